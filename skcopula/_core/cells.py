"""Data as intervals: an exact value is [x, x], a censored one [c, inf], a gap the whole line."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skcopula._numerics import Array
from skcopula._numerics.turnbull import Turnbull, turnbull

# Whole weights are spelled out as repeats up to this many rows.
_MOST_REPEATS = 2_000_000
_LEAST_STAND_IN = 1000


class Levels(NamedTuple):
    """The labels of a categorical column, whose cells hold their positions."""

    labels: tuple[Hashable, ...]
    ordered: bool


@dataclass(frozen=True, eq=False)
class Cells:
    """One column: a closed interval for each row, and the row's weight, which counts as repeats."""

    low: Array
    high: Array
    weights: Array
    levels: Levels | None = None
    integer: bool = False  # whether the column came with an integer or boolean type

    @classmethod
    def of(cls, x: Array) -> Self:
        """Exact values of weight 1."""
        return cls(x, x, np.ones(len(x)))

    def take(self, rows: Array) -> Self:
        return replace(self, low=self.low[rows], high=self.high[rows], weights=self.weights[rows])

    @cached_property
    def exact(self) -> Array:
        return self.low == self.high

    @cached_property
    def missing(self) -> Array:
        return np.isneginf(self.low) & np.isposinf(self.high)

    @cached_property
    def observed(self) -> Self:
        """The cells that are not gaps."""
        return self.take(~self.missing) if self.missing.any() else self

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def plain(self) -> bool:
        """Whether ``stand_in`` is the observed data themselves."""
        return bool(self.observed.exact.all() and are_repeats(self.observed.weights))

    @cached_property
    def estimate(self) -> Turnbull:
        """The column's distribution, with no family assumed."""
        return turnbull(self.low, self.high, self.weights)

    @cached_property
    def stand_in(self) -> Array:
        """Exact values of equal weight with about this distribution: for starts, and for checks."""
        seen = self.observed
        if self.plain:
            return np.repeat(seen.low, seen.weights.astype(int))
        low: Array
        high: Array
        low, high, masses = self.estimate[:3]
        low, high = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
        count = max(len(seen.low), _LEAST_STAND_IN)
        places = np.searchsorted(np.cumsum(masses), (np.arange(count) + 0.5) / count)
        values = low / 2.0 + high / 2.0
        # The outermost places stay in it, however light.
        return np.concatenate([values[:1], values[places[1:-1]], values[-1:]])

    @cached_property
    def rank_box(self) -> tuple[Array, Array]:
        """The part of (0, 1) that each cell's rank spans. Tied values share one."""
        return self.scaled(*self.estimate.boxes)

    def scaled(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Boxes of an estimated cdf as ranks over n + 1, but for ends that are open."""
        scale = self.total / (self.total + 1.0)
        return low * scale, np.where(np.isposinf(self.high), 1.0, high * scale)


def are_repeats(weights: Array) -> bool:
    """Whether rows with these weights can be spelled out."""
    few = weights.sum() <= max(_MOST_REPEATS, len(weights))
    return bool(few and np.array_equal(weights, np.rint(weights)))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells with the same rows."""

    cells: Sequence[Cells]
    names: list[Hashable] | None  # None where the input had none

    @classmethod
    def of(cls, columns: Array, names: list[Hashable] | None = None) -> Self:
        return cls([Cells.of(x) for x in columns], names)

    @property
    def labels(self) -> list[Hashable]:
        return labels(self.names, len(self.cells))

    @property
    def weights(self) -> Array:
        return self.cells[0].weights

    @property
    def shape(self) -> tuple[int, int]:
        """Columns first."""
        return len(self.cells), len(self.weights)

    @cached_property
    def exact(self) -> bool:
        return all(cells.exact.all() for cells in self.cells)

    @cached_property
    def columns(self) -> Array:
        """The values ``(d, n)``, with NaN for those that are not exact."""
        return np.array([np.where(cells.exact, cells.low, np.nan) for cells in self.cells])

    def named(self, names: Sequence[Hashable] | None) -> Self:
        return replace(self, names=None if names is None else list(names))

    def weighted(self, weights: Array) -> Self:
        return replace(self, cells=[replace(cells, weights=weights) for cells in self.cells])

    def take(self, rows: Array) -> Self:
        return replace(self, cells=[cells.take(rows) for cells in self.cells])

    def distinct(self) -> tuple[Self, Array]:
        """The distinct rows in a fixed order, with their total weights; and each row's place there.

        So a fit cannot tell a weight from repeats, or one order of the rows from another.
        """
        keys = np.array([end for cells in self.cells for end in (cells.low, cells.high)])
        keys = keys[:: 1 + self.exact]
        # The first column alone often tells all rows apart.
        order = np.argsort(keys[0])
        if (keys[0, order[1:]] == keys[0, order[:-1]]).any():
            order = np.lexsort(keys[::-1])
        new = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
        places = np.empty(len(order), int)
        places[order] = np.cumsum(new) - 1
        return self.take(order[new]).weighted(np.bincount(places, self.weights)), places


def labels(names: Sequence[Hashable] | None, dim: int) -> list[Hashable]:
    """The columns' names, or ``x0, x1, ...`` where they have none."""
    return [f"x{j}" for j in range(dim)] if names is None else list(names)
