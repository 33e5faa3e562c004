"""Many one-dimensional equations, solved at once."""

from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcopula._numerics.namespace import Array, quiet
from skcopula._warnings import warn

_MAX_STEPS = 200


@quiet
def solve_increasing(
    function: Callable[..., tuple[Array, Array]], target: Array, start: Array, *args: Array
) -> Array:
    """Solve ``function(x, *args)[0] == target`` by Newton steps kept inside a bracket.

    ``function`` is increasing, elementwise, and returns its value and slope. It sees only the
    entries that have not converged, as flat arrays. ``x`` should be of order 1 or larger.
    """
    shape = np.broadcast_shapes(*(np.shape(a) for a in (target, start, *args)))
    target, x, *rest = (np.broadcast_to(a, shape).ravel() for a in (target, start, *args))
    result = np.where(np.isfinite(target), x, target)
    index = np.flatnonzero(np.isfinite(target))
    target, x, rest = target[index], x[index], [a[index] for a in rest]
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    for count in range(_MAX_STEPS):
        if not len(index):
            return result.reshape(shape)
        value, slope = function(x, *rest)
        miss = value - target
        low, high = np.where(miss < 0, x, low), np.where(miss > 0, x, high)
        reach = 4.0 * (1.0 + np.abs(x))
        proposal = x - np.clip(miss / slope, -reach, reach)
        # Newton can cycle inside a bracket; an occasional bisection rules that out.
        newton = (proposal >= low) & (proposal <= high) & (count < 8 or count % 3 > 0)
        fallback = np.where(np.isfinite(high - low), (low + high) / 2, x - np.sign(miss) * reach)
        proposal = np.where(newton, proposal, fallback)
        result[index] = proposal
        settled = newton & (np.abs(miss) <= 1e-8 * (1.0 + 1e-4 * np.abs(target)))
        going = ~(settled | (np.abs(proposal - x) <= 1e-15 * reach) | np.isnan(miss))
        x = proposal
        if not going.all():
            index, x, target, low, high = (a[going] for a in (index, x, target, low, high))
            rest = [a[going] for a in rest]
    warn(
        f"A numerical inverse did not converge at {len(index)} points, which are inexact.",
        ConvergenceWarning,
    )
    return result.reshape(shape)


def least_reaching(
    function: Callable[[Array], Array], target: Array, start: float, whole: bool
) -> Array:
    """The least ``x`` where a rising function reaches each target; NaN where it is undefined.

    With ``whole``, ``x`` differs from ``start`` by a whole number.
    """
    low, high = np.full(len(target), -np.inf), np.full(len(target), np.inf)
    x, index = np.full(len(target), start), np.arange(len(target))
    while len(index):
        found = function(x)
        reached = found >= target[index]
        high[index[reached]], low[index[~reached]] = x[reached], x[~reached]
        high[index[np.isnan(found)]] = np.nan
        below, above, step = low[index], high[index], 1.0 + np.abs(x - start)
        # Steps outwards grow ever faster, since a heavy tail's quantile can be any float.
        outwards = x + np.where(reached, -1.0, 1.0) * step * np.ceil(1.0 + step**0.1)
        half = np.floor((above - below) / 2.0) if whole else (above - below) / 2.0
        x = np.where(np.isinf(half), outwards, below + half)
        going = (x > below) & (x < above)
        x, index = x[going], index[going]
    return high


@quiet
def solve_between(
    function: Callable[[Array], tuple[Array, Array]], target: Array, low: Array, high: Array
) -> Array:
    """As ``solve_increasing``, inside a known bracket and at any scale of ``x``.

    ``function`` always sees the whole array, so it may hold batches of parameters.
    """
    largest = np.finfo(float).max
    low, high = np.clip(low, -largest, largest), np.clip(high, -largest, largest)
    x: Array = np.where(target > 0, high, low)
    going = low < high
    for count in range(_MAX_STEPS):
        value, slope = function(x)
        miss = value - target
        low, high = np.where(miss < 0, x, low), np.where(miss > 0, x, high)
        # Halving the count of floats in the bracket ends within 64 steps, however wide it is.
        middle = _middle_float(low, high) if count % 2 and count > 8 else low / 2.0 + high / 2.0
        newton = x - miss / slope
        going = going & (np.abs(miss) > 1e-13 * (1.0 + np.abs(target)))
        going &= (np.nextafter(low, np.inf) < high) & ((newton != x) | np.isinf(slope))
        if not going.any():
            break
        trusted = (newton > low) & (newton < high) & (count <= 8 or count % 2 == 0)
        x = np.where(going, np.where(trusted, newton, middle), x)
    return np.where(np.abs(x) == largest, x * np.inf, x)


def _middle_float(low: Array, high: Array) -> Array:
    ranks = [
        np.sign(e).astype(np.int64) * np.asarray(np.abs(e)).view(np.int64) for e in (low, high)
    ]
    middle = ranks[0] // 2 + ranks[1] // 2
    return np.sign(middle) * np.asarray(np.abs(middle)).view(float)
