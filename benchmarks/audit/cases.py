"""What a case is, and how its answers are measured."""

import itertools
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

# A closed form or a quadrature may miss by this share, which counts as 2 standard errors.
EXACT_TOLERANCE = 1e-6
KINDS = {}


class Case(NamedTuple):
    """``ask`` is called with ``random_state=``; a dict of such calls holds routes to one truth."""

    model: Any
    ask: Callable | dict[str, Callable]
    truth: Any
    truth_stderr: float = 0.0


class Reading(NamedTuple):
    """Stands in for an ``Estimate`` where a query gives no error of its own."""

    value: float
    stderr: float
    method: str


@dataclass(frozen=True)
class Answer:
    truth: float
    value: float = np.nan
    stderr: float = np.nan
    truth_stderr: float = 0.0
    kind: str = ""
    index: int = 0
    route: str = ""
    method: str = ""
    model: str = ""
    warning: str = ""
    error: str = ""
    seconds: float = 0.0
    disagrees: bool = False

    @property
    def z(self):
        """The miss in standard errors; infinite for anything but a usable number."""
        if self.value == self.truth:
            return 0.0
        return _in_errors(self.value - self.truth, self.truth, self.stderr, self.truth_stderr)


def kind(build=None, *, at_most=np.inf):
    """Register a function from a generator to a ``Case``, for ``at_most`` so many cases a run."""
    if build is None:
        return lambda build: kind(build, at_most=at_most)
    if build.__name__ in KINDS:
        raise ValueError(f"Two kinds are named {build.__name__}.")
    KINDS[build.__name__] = build, at_most
    return build


def schedule(names, count):
    """The kinds in turn, as ``(name, index)``."""
    turns = ((name, i) for i in range(count) for name in names if i < KINDS[name][1])
    return list(itertools.islice(turns, count))


def run(name, index=0, seed=0):
    """The answers to one case. Its seed holds its name, so new kinds leave the others unchanged."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), index])
    with np.errstate(over="ignore", divide="ignore"):
        case = KINDS[name][0](rng)
    return [replace(answer, kind=name, index=index) for answer in measure(case, rng)]


def measure(case, rng):
    """An answer for each route and each number of the truth."""
    routes = case.ask if isinstance(case.ask, dict) else {"": case.ask}
    by_route = [_ask(case, route, ask, int(rng.integers(2**31))) for route, ask in routes.items()]
    return [
        replace(answer, disagrees=any(_disagree(answer, rival) for rival in rivals))
        for rivals in zip(*by_route)
        for answer in rivals
    ]


def _ask(case, route, ask, random_state):
    truths, start = np.atleast_1d(case.truth).astype(float), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            got = ask(random_state=random_state)
            values, stderrs = (np.reshape(a, truths.shape) for a in (got.value, got.stderr))
            found = [
                {"value": float(value), "stderr": float(stderr), "method": got.method}
                for value, stderr in zip(values, stderrs)
            ]
        except Exception as error:
            if isinstance(error, ValueError) and np.isinf(truths).all():
                found = [{"value": truth, "stderr": 0.0, "method": "refused"} for truth in truths]
            else:
                found = [{"error": f"{type(error).__name__}: {error}"}] * len(truths)
    shared = {
        "truth_stderr": case.truth_stderr,
        "route": route,
        "model": " ".join(repr(case.model).split()),
        "warning": "; ".join(dict.fromkeys(str(w.message) for w in caught)),
        "seconds": (time.perf_counter() - start) / len(truths),
    }
    return [Answer(truth, **shared, **own) for truth, own in zip(truths, found)]


def _disagree(one, other):
    if one is other or one.value == other.value or any(a.warning or a.error for a in (one, other)):
        return False
    return abs(_in_errors(one.value - other.value, one.truth, one.stderr, other.stderr)) > 5


def _in_errors(gap, size, *stderrs):
    scale = np.hypot.reduce([*stderrs, EXACT_TOLERANCE / 2 * size])
    return float(gap / scale) if np.isfinite(gap) and 0 < scale < np.inf else np.inf
