"""Where a tail starts: from what a user writes to a value."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from skcopula._core.cells import Cells
from skcopula.marginals._observed import finite_ends, sample_size

SIGNS = {"lower": -1.0, "upper": 1.0}


def as_threshold(spec: Any, side: str) -> float | str | None:
    """None, a number, ``"auto"``, or a level such as ``"95%"``."""
    if spec is None:
        return None
    # The class Quantile lives in a layer above.
    text = f"{100.0 * spec.p:.14g}%" if isinstance(getattr(spec, "p", None), Real) else spec
    if isinstance(text, str):
        with suppress(ValueError):
            if text.lower() == "auto" or (text.endswith("%") and 0 < float(text[:-1]) < 100):
                return text.lower()
    elif isinstance(spec, Real) and not isinstance(spec, bool) and np.isfinite(float(spec)):
        return float(spec)
    raise ValueError(
        f"ParetoTails' {side} is {spec!r}; give a value, a level inside (0, 1) such as "
        'Quantile(0.95) or "95%", "auto", or None for no tail.'
    )


def place_threshold(spec: Any, side: str, cells: Cells, share: float | None) -> float | None:
    """The threshold on these data. ``share`` is the tail's, if that is given."""
    if not isinstance(spec, str):
        return spec
    if spec != "auto":
        return float(np.quantile(cells.stand_in, float(spec[:-1]) / 100.0))
    sign = SIGNS[side]
    if share is None and (sign * finite_ends(cells) <= 0).all():
        return None
    x = np.sort(sign * cells.stand_in)
    if share is None:
        # Ever more rows and an ever smaller share, so that both noise and bias vanish.
        share = min(0.2, (2.0 / sample_size(cells)) ** (1.0 / 3.0))
        # Rows censored at a cap say little of the shape, so twice as many others join them.
        beyond = cells.estimate.high[-1] if sign > 0 else cells.estimate.low[0]
        if np.isinf(beyond) and len(others := x[x < x[-1]]):
            x, share = others, np.clip(2.0 * (len(x) / len(others) - 1.0), share, 0.5)
    last = x[-1 - min(round(share * len(x)), len(x) - 1)]
    # Half-way to the next value, so that rounding does not shift the excesses.
    return float(sign * (last / 2.0 + np.min(x[x > last], initial=x[-1]) / 2.0))
