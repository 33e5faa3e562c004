"""The generalised Pareto law of the excesses over a threshold: its formulas and its fit."""

from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import minimize

from skcopula._core.cells import Cells
from skcopula._core.domains import Interval
from skcopula._numerics import Array, quiet, xp

# Below -1 the density diverges at the bound, and so does the likelihood.
SHAPE = Interval(-1.0, closed=True, prior_mean=0.0, prior_sd=0.5)
# The last part of a bounded tail's length, over which the soft formulas leave the true ones.
_EDGE = 1e-4


def hazard(z: Array, shape: Array, soft: bool = False) -> Array:
    """Minus the log survival function of an excess of ``z`` scales.

    A negative shape's bound moves with the parameters, and a posterior's search steps across it.
    ``soft`` keeps the value finite there, with a gradient that leads back.
    """
    w = shape * z
    small = xp.abs(w) < 1e-4
    near = xp.where(small, w, 0.0)
    series = z * (1.0 - near * (1.0 / 2.0 - near * (1.0 / 3.0 - near / 4.0)))
    log_base = xp.log1p(xp.maximum(w, _EDGE - 1.0 if soft else -1.0))
    if soft:
        log_base = log_base - xp.log1p(_overshoot(w))
    result = xp.where(small, series, log_base / xp.where(small, 1.0, shape))
    return xp.where(z == np.inf, np.inf, result)


def _overshoot(w: Array) -> Array:
    return xp.maximum(_EDGE - 1.0 - w, 0.0) / _EDGE


def log_density(excess: Array, shape: Array, scale: Array, soft: bool = False) -> Array:
    z = excess / scale
    if soft:
        return -(1.0 + shape) * hazard(z, shape, True) - xp.log(scale) - _overshoot(shape * z)
    decay = xp.where(shape == -1.0, 0.0, (1.0 + shape) * hazard(z, shape))
    return xp.where(shape * z < -1.0, -np.inf, -decay - xp.log(scale))


def excess_at(hazards: Array, shape: Array, scale: Array) -> Array:
    return scale * hazards * special.exprel(shape * hazards)


def length(shape: Any, scale: Any) -> float:
    """The largest excess; infinite unless both parameters are single known numbers."""
    known = isinstance(shape, float) and isinstance(scale, float)
    return -scale / shape if known and shape < 0 else np.inf


def rough(excesses: Array, shape: float | None, scale: float | None) -> tuple[float, float]:
    """A shape and a scale that follow the units, under which every excess is possible."""
    positive = excesses[excesses > 0]
    if shape is None:
        median, upper = np.quantile(positive, [0.5, 0.75])
        shape = float(np.clip(np.log2(max(upper / median - 1.0, 1.0)), 0.05, 5.0))
    if scale is None:
        scale = np.median(positive) / excess_at(np.log(2.0), shape, 1.0)
        scale = max(scale, -1.1 * shape * positive.max())
    return shape, float(scale)


def shape_penalty(shape: Array, scale: Array, record: float) -> Array:
    """The default prior on the shape, and a barrier against a bound just beyond the record."""
    used = np.clip(-shape * record / scale, 0.0, 1.0)
    return 0.5 * (np.log1p(shape) / SHAPE.prior_sd) ** 2 - np.log1p(-used) - used


@quiet
def fit_excesses(
    cells: Cells, shape: float | None, scale: float | None, penalty: float = 0.0
) -> tuple[float, float, bool]:
    """The most likely shape and scale, of which None is free, and whether that is a maximum."""
    if shape is not None and scale is not None:
        return shape, scale, True
    exact, wide = cells.take(cells.exact), cells.take(~cells.exact)
    ends = np.append(cells.low, wide.high[np.isfinite(wide.high)])
    first, record, total = rough(ends, shape, scale), cells.low.max(), cells.total
    free = np.array([shape is None, scale is None])

    def at(point: Array) -> tuple[float, float]:
        steps = np.zeros(2)
        steps[free] = point
        return first[0] + (1.0 + first[0]) * np.expm1(steps[0]), first[1] * np.exp(steps[1])

    def loss(point: Array) -> float:
        xi, sigma = at(point)
        value = exact.weights @ (log_density(exact.low, xi, sigma) + np.log(first[1]))
        if len(wide.low):
            low, high = hazard(wide.low / sigma, xi), hazard(wide.high / sigma, xi)
            value += wide.weights @ (np.log(-np.expm1(low - high)) - low)
        if penalty:
            value -= penalty * shape_penalty(xi, sigma, record)
        return -value / total if np.isfinite(value) and xi * record > -sigma else np.inf

    # A simplex needs no gradient at the bound, and keeps to the maximum that is nearest.
    point = np.zeros(free.sum())
    simplex = np.vstack([point, 0.1 * np.eye(len(point))])
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-12, "maxfev": 2000}
    found = minimize(loss, point, method="Nelder-Mead", options=options)
    xi, sigma = at(found.x)
    # At -1 the bound sits on the record.
    cornered = shape is None and xi < -0.999
    return float(xi), float(sigma), bool(found.success and not cornered)


def check_penalty(penalty: Any, owner: str) -> float:
    return Interval(0.0, closed=True).check(penalty, f"{owner}'s penalty")
