"""A column's cells as a fit needs them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from skcopula._core.cells import Cells, Levels, Table
from skcopula._numerics import Array
from skcopula._warnings import warn
from skcopula.marginals._lattice import lattice

# Turnbull's iteration only nears a mass of 0.
_NO_MASS = 1e-9
# Above so many rows, with so many of them for each value, a fit takes the distinct values.
_MANY_ROWS, _MANY_REPEATS = 5000, 10
# The most values of a short list, and the fewest of a stand-in.
FEW, _STAND_IN = 30, 1000


def usable(cells: Cells) -> Cells:
    """The cells that tell something, in a form that cannot tell a whole weight from repeats."""
    cells = cells.observed
    if not (cells.weights > 0).all():
        cells = cells.take(cells.weights > 0)
    if not cells.plain or _mostly_repeats(cells):
        return merged(cells) if is_whole(cells.weights) else cells
    if (cells.weights == 1).all():
        return cells
    x = cells.stand_in
    return replace(cells, low=x, high=x, weights=np.ones(len(x)))


def _mostly_repeats(cells: Cells) -> bool:
    most = int(cells.total) // _MANY_REPEATS
    # The first rows alone settle it for a column without ties.
    parts = (cells.low[: most + 1], cells.low)
    return cells.total > _MANY_ROWS and all(len(np.unique(x)) <= most for x in parts)


def stand_in(cells: Cells) -> Array:
    """The stand-in of usable cells, without more repeats than a start needs."""
    x, size = cells.stand_in, max(len(cells.low), _STAND_IN)
    return x if len(x) <= size else np.sort(x)[np.linspace(0, len(x) - 1, size).astype(int)]


def merged(cells: Cells) -> Cells:
    """The distinct cells, with their total weights."""
    table, places = Table([cells], None).distinct()
    # The same object keeps its cached estimate.
    return cells if np.array_equal(places, np.arange(len(places))) else table.cells[0]


def is_whole(x: Array) -> bool:
    return bool(np.array_equal(x, np.rint(x)))


def repeats(cells: Cells) -> Array:
    """How often each cell was seen. A fractional weight is no evidence that a value repeats.

    Nor is a whole one that nearly every value has, as in a survey: that is one row's weight.
    """
    if not is_whole(cells.weights):
        return np.ones(len(cells.weights))
    weights = cells.weights[cells.exact]
    if cells.total <= _MANY_ROWS or len(weights) <= FEW:
        return cells.weights
    if np.mean(weights < _MANY_REPEATS) > 0.05:
        return cells.weights
    # Values that fill a lattice repeat because they are rounded or counted.
    values, step = lattice(np.unique(cells.low[cells.exact]))
    if step is not None and np.ptp(values) < 2.0 * step * len(values):
        return cells.weights
    # Only a value heavy enough for a point mass is taken for several rows.
    rows = np.maximum(cells.weights // np.median(weights), 1.0)
    return np.where(cells.weights >= 0.05 * cells.total, rows, 1.0)


def sample_size(cells: Cells) -> float:
    """The total of weights that are repeats, and Kish's effective size of others."""
    if np.array_equal(seen := repeats(cells), cells.weights):
        return cells.total
    return float(1.0 / np.sum((cells.weights / cells.total) ** 2 / seen))


def finite_ends(cells: Cells) -> Array:
    if cells.exact.all():
        return cells.low
    ends = np.append(cells.low, cells.high)
    return ends[np.isfinite(ends)]


def hides_floor(cells: Cells) -> bool:
    """Whether the data are at least 0 as far as they show, and some lie under a limit."""
    return bool(np.isneginf(cells.low).any() and finite_ends(cells).min() >= 0)


def reach(cells: Cells) -> Array:
    """The cells' ends, within the least and the greatest value that the data surely reach."""
    return np.clip(finite_ends(cells), *sorted([cells.high.min(), cells.low.max()]))


def clipped(cells: Cells, low: float, high: float) -> Cells:
    """Intervals cut to a support. Exact values stay."""
    if cells.exact.all():
        return cells
    ends = (np.where(cells.exact, e, np.clip(e, low, high)) for e in (cells.low, cells.high))
    return replace(cells, **dict(zip(("low", "high"), ends)))


def middles(low: Array, high: Array) -> Array:
    """The middle of each interval, or its only finite end."""
    ends: Array = np.where(np.isinf([low, high]), [high, low], [low, high])
    return np.where(low == high, low, ends[0] / 2.0 + ends[1] / 2.0)


def recoded(cells: Cells, codes: Array, levels: Levels | None) -> Cells:
    """Labels with each position replaced by its code."""
    if not (cells.exact | cells.missing).all() and not (np.diff(codes) > 0).all():
        raise ValueError("the data has ranges of labels in another order; use the column's order.")
    low, high = (at_finite(lambda x: codes[x.astype(int)], e) for e in (cells.low, cells.high))
    return replace(cells, low=low, high=high, levels=levels)


def open_mass(cells: Cells) -> float:
    """The estimated probability beyond the outermost censoring points."""
    low, high, masses = cells.estimate[:3]
    return float(masses[np.isinf(high - low) & (masses > _NO_MASS)].sum())


def weighted_points(cells: Cells, owner: str) -> tuple[Array, Array]:
    """Turnbull's estimate as values, and weights that sum to the sample size."""
    low, high, masses = cells.estimate[:3]
    kept = masses > _NO_MASS * (low < high)
    values = middles(low, high)
    if share := open_mass(cells):
        ends = " and ".join(f"{end:g}" for end in values[kept & np.isinf(high - low)])
        warn(
            f"{share:.2%} of a column's probability lies beyond the censoring at {ends}, where "
            f"the data cannot place it. {owner} puts it at that point, so its tail and mean fall "
            'short; a parametric family or "auto" extends the tail.'
        )
    return values[kept], masses[kept] * sample_size(cells) / masses[kept].sum()


def at_finite(function: Callable[[Array], Array], x: Array) -> Array:
    """A function of the finite entries. The infinite ones stay."""
    finite = np.isfinite(x)
    if finite.all():
        return function(x)
    return scattered(x, [(finite, function(x[finite]))] if finite.any() else [])


def scattered(others: Array, parts: Sequence[tuple[Array, Array]]) -> Array:
    """A copy of ``others`` with values, which may be batches, put where their masks say."""
    batch = np.broadcast_shapes(*(np.shape(values)[:-1] for _, values in parts))
    result = np.array(np.broadcast_to(others, (*batch, len(others))), dtype=float)
    for mask, values in parts:
        result[..., mask] = values
    return result


def moved_ends(move: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Cells' ends, mended of rounding. One just inside a whole number is open, and stays so."""
    first, last = move(low), move(high)
    open_low = (low < high) & (first == np.rint(first)) & (low == np.nextafter(first, np.inf))
    open_high = (low < high) & (last == np.rint(last)) & (high == np.nextafter(last, -np.inf))
    return np.where(open_low, low, first), np.where(open_high, high, last)
