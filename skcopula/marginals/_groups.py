"""Groups of values with a valley between them."""

import numpy as np

from skcopula._core.cells import Cells
from skcopula._numerics import Array
from skcopula.marginals._observed import sample_size

_LEAST_ROWS, _MOST_GROUPS, _MOST_ROWS = 8, 6, 100_000


def groups(cells: Cells) -> list[Cells]:
    """The column, cut at each valley of its density. Only exact values are cut."""
    size = int(min(sample_size(cells) + 1e-6, _MOST_ROWS))
    if not cells.exact.all() or size <= 3 * _LEAST_ROWS:
        return [cells]
    values, masses = cells.estimate.low, cells.estimate.masses
    # Tied values are spread towards their neighbours, or each tie would be a peak.
    x = np.interp((np.arange(size) + 0.5) / size, np.cumsum(masses) - masses / 2.0, values)
    cuts = _valleys(x)
    places = np.searchsorted(cuts, cells.low)
    parts = [cells.take(places == place) for place in range(len(cuts) + 1)]
    if len(parts) > _MOST_GROUPS or min(len(np.unique(part.low)) for part in parts) < 5:
        return [cells]
    return parts


def _valleys(x: Array) -> list[float]:
    """Where a run of sorted values is wider than runs on both sides, by more than chance allows."""
    for run in (max(_LEAST_ROWS, int(len(x) ** 0.5)), _LEAST_ROWS):
        if len(x) <= 3 * run:
            continue
        widths = x[run:] - x[:-run]
        before = np.minimum.accumulate(widths)[: -2 * run]
        after = np.minimum.accumulate(widths[::-1])[::-1][2 * run :]
        peaks = np.maximum(before, after)
        depths = np.divide(widths[run:-run], peaks, out=np.zeros(len(peaks)), where=peaks > 0)
        if depths.max() > np.exp((4.5 + np.log(len(x) / run)) / run**0.5):
            first = run + int(np.argmax(depths))
            cut = first + 1 + int(np.argmax(np.diff(x[first : first + run + 1])))
            return [*_valleys(x[:cut]), x[cut - 1] / 2.0 + x[cut] / 2.0, *_valleys(x[cut:])]
    return []
