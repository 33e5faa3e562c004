"""What a column's repeated values say about its kind. Only being a count depends on the unit."""

from functools import cached_property

import numpy as np

from skcopula._core.cells import Cells
from skcopula._numerics import Array
from skcopula.marginals._lattice import lattice, onto_points
from skcopula.marginals._observed import FEW, finite_ends, is_whole, repeats

# The most values of a rating scale, and of a coarse lattice.
SCALE, _COARSE = 10, 50
# Whole numbers with a larger median are amounts.
_LARGEST_COUNTS = 1000
# Values that seldom repeat and lie so many steps from a point mass are amounts too.
_AMOUNT_STEPS = 100


class Ties:
    """Of the exact cells alone: a censoring point is no value that was seen."""

    def __init__(self, cells: Cells) -> None:
        seen, x = repeats(cells), cells.low[cells.exact]
        self.values, self.step = np.unique(x), None
        # Rounding may have split each value of a lattice into several.
        if len(self.values) <= 8 * _COARSE:
            self.values, self.step = lattice(self.values)
        places = np.searchsorted(self.values, onto_points(x, self.values, self.step))
        self.counts = np.bincount(places, seen[cells.exact], len(self.values))
        self._weights = np.bincount(places, cells.weights[cells.exact], len(self.values))
        self._total, self._ends = seen.sum(), finite_ends(cells)
        # Values among mostly intervals say nothing of the kind.
        between = seen[~cells.exact & np.isfinite(cells.high - cells.low)].sum()
        self._size = self.counts.sum() if self.counts.sum() > between else 0.0

    def _at_most(self, values: float, times: int) -> bool:
        return bool(0 < len(self.values) <= min(values, self._size / times))

    @cached_property
    def amounts(self) -> bool:
        """Whether only the point masses repeat, as zeros do beside rare claims."""
        others = ~np.isin(self.values, atoms := self.atoms())
        if not len(atoms) or others.sum() < 3 or self.counts[others].mean() >= 2:
            return False
        step = self.step
        if step is None and is_whole(self.values) and np.abs(self.values).max() < 1e15:
            step = np.gcd.reduce(np.diff(self.values).astype(np.int64))
        distances = np.abs(self.values[others, None] - atoms).min(axis=1)
        return bool(step is None or np.median(distances) > _AMOUNT_STEPS * step)

    @property
    def few(self) -> bool:
        """Whether the values repeat too often for a rounded continuous variable."""
        if self.amounts:
            return False
        if self._at_most(FEW, 4) or (self.step is not None and self._at_most(SCALE, 2)):
            return True
        atoms = len(self.atoms())
        return atoms > 0 and len(self.values) - atoms < 5 and self._size == self._total

    @property
    def coarse(self) -> bool:
        """Whether the observed shares may compete with densities."""
        return self.step is not None and self._at_most(_COARSE, 2) and not self.amounts

    @cached_property
    def counted(self) -> bool:
        """Whether the column may be counts."""
        ends = self._ends
        if self.amounts or not (
            self._at_most(np.inf, 2) and is_whole(ends) and 0 <= ends.min() <= ends.max() < 1e15
        ):
            return False
        median = self.values[np.searchsorted(np.cumsum(self.counts), self._size / 2)]
        step = np.gcd.reduce(np.diff(np.unique(ends)).astype(np.int64))
        return bool(step == 1 and median <= _LARGEST_COUNTS)

    @property
    def small_counts(self) -> bool:
        """Whether it is counts whose steps no density can stand for."""
        return self.counted and self.values[0] <= 1 and self.counts.max() >= 0.05 * self._total

    @property
    def tails_off(self) -> bool:
        """Whether the largest value is rare, so that larger ones are to be expected."""
        return bool(self.counts[-1] <= max(2, 0.05 * self._total))

    @property
    def open_ends(self) -> list[int]:
        """The sides, -1 and 1, on which the values thin out with no sign of a last one."""
        if len(self.values) <= 2 or self._on_a_scale:
            return []
        rare = self.counts[[0, -1]] <= max(2, 0.2 * self.counts.mean())
        return [-1] * bool(rare[0] and not self._from_zero) + [1] * bool(rare[1])

    @property
    def _from_zero(self) -> bool:
        """Whether the values stop at 0, or one step short of it."""
        return bool(0 <= self.values[0] <= 1.5 * (self.step or 0.0))

    @property
    def _on_a_scale(self) -> bool:
        """Whether the values are those of a usual rating scale, however rare its ends."""
        least, top = self.values[[0, -1]]
        if not is_whole(self.values):  # half stars
            return bool(is_whole(2.0 * self.values) and least >= 0 and top == 5 < self.counts[-1])
        from_one, centred = least >= 1 and top <= SCALE, least >= -5 and top <= 5
        return bool(from_one or centred or (least, top) == (0, SCALE))

    @property
    def measured(self) -> bool:
        """Whether it may be rounded measurements: a lattice beyond a scale, which thins out."""
        # Counts that crowd on 0 or 1 have steps that no density can stand for.
        if not (self.step and self.coarse) or (self.small_counts and self.common_least):
            return False
        # Rounding leaves multiples of the step. A lattice that was rescaled may as well be counts.
        steps = self.values[0] / self.step
        if abs(steps - np.rint(steps)) > 1e-3 or np.allclose(self.values[[0, -1]], [0.0, 1.0]):
            return False
        # A density would spill over an end on which the values crowd, unless it is the floor at 0.
        mode = self.counts.argmax()
        if mode == len(self.values) - 1 or (mode == 0 and not self._from_zero):
            return False
        return bool(self.open_ends and np.ptp(self.values) / self.step > SCALE + 0.5)

    @property
    def rating(self) -> bool:
        """Whether it looks like answers on a scale from 1 up, whose top is in use."""
        return bool(self._ends.min() >= 1 and self._ends.max() <= SCALE and not self.tails_off)

    @property
    def may_be_rating(self) -> bool:
        """Whether it may be such answers with a rare top: the scale is short, or ends abruptly."""
        abrupt = self.counts[-1] > max(2, 0.01 * self._total)
        return bool(self._ends.min() >= 1 and self._ends.max() <= (SCALE if abrupt else 5))

    @property
    def common_least(self) -> bool:
        """Whether the least value is seen so often that smaller ones would have been too."""
        return bool(self.counts[0] >= max(5, 0.05 * self._total))

    def atoms(self, support: tuple[float, float] | None = None) -> Array:
        """The point masses beside a continuous family, whose support may be given."""
        values, counts = self.values, self.counts
        if not len(values):
            return values
        neighbours = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
        spikes = counts >= np.maximum(5, 5 * neighbours)
        common = counts >= 0.05 * self._total
        if len(values) > FEW:
            # A cap or a floor shows however few rows reach it.
            common[[0, -1]] |= counts[[0, -1]] >= 5 * np.max([counts[1:11], counts[-11:-1]], axis=1)
        # An exact 0 under positive data, or 1 above proportions, is where continuous families end.
        ends = (self._ends.min() >= 0) & ((values == 0) | ((values == 1) & (self._ends.max() == 1)))
        if support is None:
            # Rows with fractional weights show that they repeat only by their total.
            ends &= (counts > 1) | (self._weights >= 5 * np.median(self._weights))
        else:
            ends &= spikes | (values <= support[0]) | (values >= support[1])
        return values[ends | (spikes & common)]
