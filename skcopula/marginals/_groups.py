"""Groups of values with a valley between them, and their mixture."""

from contextlib import suppress

import numpy as np

from skcopula._core.cells import Cells
from skcopula._core.criteria import penalty
from skcopula._numerics import Array
from skcopula.marginals._candidates import Fit, attempt, climbed, goes_negative
from skcopula.marginals._likelihood import log_likelihood
from skcopula.marginals._mixture import Mixture
from skcopula.marginals._normal import LogNormal, Normal
from skcopula.marginals._observed import sample_size
from skcopula.marginals._positive import Gamma, Weibull
from skcopula.marginals._student import Student
from skcopula.marginals._truncated import Truncated

_LEAST_ROWS, _MOST_GROUPS, _MOST_ROWS = 8, 12, 100_000
# Minus the log of the chance at which a gap is real.
_SURPRISE = 7.0


def mixture(cells: Cells, bounds: tuple[float, float]) -> Fit | None:
    """A component for each group, within the bounds; None for a column that is one group."""
    if len(parts := _groups(cells)) < 2:
        return None
    fits = [fit for part in parts if (fit := _component(part, positive=cells.low.min() > 0))]
    if len(fits) < len(parts):
        return None
    shares = [part.total / cells.total for part in parts]
    pair = Mixture([fit.marginal for fit in fits], shares), Mixture([fit.family for fit in fits])
    start, family = (Truncated(m, *bounds) if np.isfinite(bounds).any() else m for m in pair)
    return Fit(climbed(family, start, cells), family)


def _component(cells: Cells, positive: bool) -> Fit | None:
    """The normal law, unless another leads it by the price of a parameter in BIC."""
    fits, price = {}, penalty("bic", sample_size(cells))
    for family in (Normal(), LogNormal(), Gamma(), Weibull(), Student()):
        with suppress(ValueError):
            fitted, note = attempt(family, cells)
            if not (note or (positive and goes_negative(fitted))):
                fit = Fit(fitted, family)
                fits[fit] = log_likelihood(fitted, cells) - price * (family != Normal())
    return max(fits, key=fits.__getitem__, default=None)


def _groups(cells: Cells) -> list[Cells]:
    """The column, cut at each valley of its density. Only exact values are cut."""
    size = int(min(sample_size(cells) + 1e-6, _MOST_ROWS))
    if not cells.exact.all() or size <= 3 * _LEAST_ROWS:
        return [cells]
    values, masses = cells.estimate.low, cells.estimate.masses
    # Tied values are spread towards their neighbours, or each tie would be a peak.
    x = np.interp((np.arange(size) + 0.5) / size, np.cumsum(masses) - masses / 2.0, values)
    # Nor is a heap of round numbers a group, so a run is longer than any tie.
    cuts = _valleys(x, max(_LEAST_ROWS, int(2.0 * size * masses.max())))
    pieces = np.split(values, np.searchsorted(values, cuts, side="right"))
    cuts = sorted([*cuts, *(cut for piece in pieces for cut in _gaps(piece))])
    places = np.searchsorted(cuts, cells.low)
    parts = [cells.take(places == place) for place in range(len(cuts) + 1)]
    if len(parts) > _MOST_GROUPS or min(len(np.unique(part.low)) for part in parts) < 5:
        return [cells]
    return parts


def _gaps(values: Array) -> list[float]:
    """Where one gap between distinct values sets off a group too small or wide to be a peak.

    A tail's gaps widen outwards, however heavy it is. So a gap is ``r`` times the span of the next
    ``k`` with a chance of at most ``(1 + r) ** -k``.
    """
    first = np.arange(_LEAST_ROWS, len(values) - _LEAST_ROWS + 1)
    if not len(first):
        return []
    sizes = np.minimum(first, len(values) - first)
    # Half the group, so that a few close values in a tail, as from one storm, are not enough.
    runs = np.maximum(sizes // 2, _LEAST_ROWS - 1)
    below, above = values[first - 1], values[first]
    spans = np.maximum(below - values[first - 1 - runs], values[first + runs] - above)
    ratios = (above - below) / spans
    # Larger groups pay more, so that the chances of all the gaps have a small sum.
    surprise = runs * np.log1p(ratios) - 2.0 * np.log(sizes / _LEAST_ROWS)
    best = np.argmax(surprise := np.where(ratios > 0.5, surprise, 0.0))
    if surprise[best] < _SURPRISE:
        return []
    lower, upper = np.split(values, [first[best]])
    return [*_gaps(lower), below[best] / 2.0 + above[best] / 2.0, *_gaps(upper)]


def _valleys(x: Array, least: int) -> list[float]:
    """Where a run of sorted values is wider than runs on both sides, by more than chance allows."""
    for run in (max(least, int(len(x) ** 0.5)), least):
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
            below, above = _valleys(x[:cut], least), _valleys(x[cut:], least)
            return [*below, x[cut - 1] / 2.0 + x[cut] / 2.0, *above]
    return []
