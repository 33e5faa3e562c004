"""Candidates fitted and scored on one split each, and the trouble that they met."""

import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import cross_validate

from skcopula._estimators.bayesian import BayesianCopula
from skcopula._numerics import Array
from skcopula._variational.doubts import PoorApproximationWarning
from skcopula._warnings import warn
from skcopula.model_selection._leave_one_out import LeftOut

# In place of a split: every row is left out in turn.
LEAVE_ONE_OUT = "loo"


class Outcome(NamedTuple):
    """Without ``scores``, it failed."""

    scores: dict[str, float] | None
    fit_time: float
    score_time: float
    rows: dict[str, Array] | None = None  # each row's score, where they were left out one by one
    error: str = ""
    warnings: tuple[tuple[type[Warning], str], ...] = ()


def evaluate(
    estimator: Any, X: Any, y: Any, split: Any, scoring: Any, params: dict, strict: bool
) -> Outcome:
    started = time.perf_counter()
    # A flow takes seconds and barely moves a score, so it is left to the refit.
    estimator = clone(estimator)
    parts = (estimator, *estimator.get_params().values())
    hurried = [p for p in parts if isinstance(p, BayesianCopula) and p.approximation == "auto"]
    for part in hurried:
        part.set_params(approximation="gaussian")
    run: Callable[..., Outcome] = _left_out if isinstance(split, str) else _held_out
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if hurried:
            warnings.simplefilter("ignore", PoorApproximationWarning)
        try:
            outcome = run(estimator, X, y, split, scoring, params)
        except Exception as error:
            if strict:
                raise
            elapsed = time.perf_counter() - started
            return Outcome(None, elapsed, 0.0, error=f"{type(error).__name__}: {error}")
    return outcome._replace(warnings=tuple((w.category, str(w.message)) for w in caught))


def _held_out(estimator: Any, X: Any, y: Any, split: Any, scoring: Any, params: dict) -> Outcome:
    result = cross_validate(
        estimator, X, y, cv=[split], scoring=scoring, params=params, error_score="raise"
    )
    scores = {key[5:]: float(value[0]) for key, value in result.items() if key.startswith("test_")}
    return Outcome(scores, result["fit_time"][0], result["score_time"][0])


def _left_out(estimator: Any, X: Any, y: Any, split: Any, scoring: Any, params: dict) -> Outcome:
    started = time.perf_counter()
    fit = LeftOut(estimator, X, y, params)
    fitted = time.perf_counter()
    scorers = scoring if isinstance(scoring, dict) else {"score": scoring}
    rows = {name: fit.scores(scorer) for name, scorer in scorers.items()}
    scores = {name: float(values.mean()) for name, values in rows.items()}
    return Outcome(scores, fitted - started, time.perf_counter() - fitted, rows)


def report(outcomes: list[list[Outcome]], interrupted: bool) -> None:
    """One warning for each kind of trouble, and not one for each fit."""
    flat = [outcome for each in outcomes for outcome in each]
    if errors := [outcome.error for outcome in flat if outcome.error]:
        text = f'{len(errors)} of {len(flat)} fits failed; see cv_results_["error"].'
        warn(f"{text} The first: {errors[0]}", FitFailedWarning)
    # Messages of one kind start alike, and end in figures that differ from fit to fit.
    kinds = [{text[:20]: (category, text) for category, text in o.warnings} for o in flat]
    for kind, count in Counter(kind for each in kinds for kind in each).items():
        category, text = next(each[kind] for each in kinds if kind in each)
        warn(
            f'{count} of {len(flat)} fits warned; see cv_results_["warning"]. The first: {text}',
            category,
        )
    if interrupted:
        warn(f"The search was interrupted; it keeps {len(outcomes)} finished candidates.")
