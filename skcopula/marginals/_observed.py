"""A column's cells as a fit needs them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from skcopula._core.cells import Cells, Levels, Table
from skcopula._numerics import Array
from skcopula._warnings import warn

# Turnbull's iteration only nears a mass of 0.
_NO_MASS = 1e-9


def usable(cells: Cells) -> Cells:
    """The cells that tell something, in a form that cannot tell a whole weight from repeats."""
    cells = cells.observed
    if not (cells.weights > 0).all():
        cells = cells.take(cells.weights > 0)
    if (cells.weights == 1).all() and cells.plain:
        return cells
    if cells.plain:
        x = cells.stand_in
        return replace(cells, low=x, high=x, weights=np.ones(len(x)))
    return merged(cells) if is_whole(cells.weights) else cells


def merged(cells: Cells) -> Cells:
    """The distinct cells, with their total weights."""
    table, places = Table([cells], None).distinct()
    # The same object keeps its cached estimate.
    return cells if np.array_equal(places, np.arange(len(places))) else table.cells[0]


def is_whole(x: Array) -> bool:
    return bool(np.array_equal(x, np.rint(x)))


def repeats(cells: Cells) -> Array:
    """How often each cell was seen. A fractional weight is no evidence that a value repeats."""
    return cells.weights if is_whole(cells.weights) else np.ones(len(cells.weights))


def sample_size(cells: Cells) -> float:
    """The total of whole weights, and Kish's effective size of others."""
    if is_whole(cells.weights):
        return cells.total
    return float(1.0 / np.sum((cells.weights / cells.total) ** 2))


def finite_ends(cells: Cells) -> Array:
    if cells.exact.all():
        return cells.low
    ends = np.append(cells.low, cells.high)
    return ends[np.isfinite(ends)]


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
