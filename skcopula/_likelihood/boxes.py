"""The boxes of some rows on the copula scale, and how wide they are beside the dependence."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import between, finite, log_between

# The logit of the normal cdf at 1.
_ONE_SD = 1.668
_BATCH_CELLS = 400_000


@dataclass(frozen=True, eq=False)
class Boxes:
    """The logits ``(d, n)`` of each cell's ends. They are equal where it is exact."""

    low: Array
    high: Array

    def take(self, rows: Array) -> "Boxes":
        return Boxes(self.low[:, rows], self.high[:, rows])

    def of_columns(self, columns: Array) -> "Boxes":
        return Boxes(self.low[columns], self.high[columns])

    @cached_property
    def open(self) -> Array:
        """The cells that are not exact."""
        return self.low < self.high

    @cached_property
    def gaps(self) -> Array:
        return np.isneginf(self.low) & np.isposinf(self.high)

    @cached_property
    def log_widths(self) -> Array:
        return log_between(self.low, self.high)

    def at(self, share: float) -> Array:
        """The logits at one share of every cell."""
        logits = finite(self.low)
        logits[self.open] = between(self.low[self.open], self.high[self.open], share)
        return logits

    @cached_property
    def middles(self) -> Array:
        return self.at(0.0)

    @cached_property
    def spreads(self) -> Array:
        """About the standard deviation of the normal score inside each cell."""
        return (xp.logit_to_normal(self.at(_ONE_SD)) - xp.logit_to_normal(self.at(-_ONE_SD))) / 2.0

    def relative_spreads(self, corr: Array) -> Array:
        """The spreads, in units of each column's own, given all the others."""
        return self.spreads * np.sqrt(np.linalg.inv(corr).diagonal())[:, None]

    @quiet
    def wide(self, corr: Array) -> Array:
        """The cells across which a density is smooth in the normal score, rather than in u."""
        return (self.relative_spreads(corr) > 0.5) | (self.high - self.low > 2.0)

    @cached_property
    def signs(self) -> Array:
        """Mirrors for each row's rule, so that the rows' errors cancel. They depend on it alone."""
        steps = np.arange(len(self.low))[:, None]
        keys = np.sum(self.middles * np.sqrt(steps + 2.0), axis=0) + 1.0
        return np.where(np.sin(keys * (37.0 + np.pi * steps**2)) < 0, -1.0, 1.0)

    def distinct(self) -> tuple["Boxes", Array]:
        """The distinct rows, and each row's place among them."""
        ends = np.vstack([self.low, self.high])
        order = np.lexsort(ends)
        new = np.append(True, (ends[:, order[1:]] != ends[:, order[:-1]]).any(axis=0))
        places = np.empty(len(order), int)
        places[order] = np.cumsum(new) - 1
        return self.take(order[new[: len(order)]]), places


def alike(*keys: Array) -> Iterator[tuple[list[int], Array]]:
    """The rows that share each combination of small whole numbers, in ascending order of these."""
    order = np.lexsort(keys[::-1])
    table = np.array(keys, dtype=int)[:, order]
    starts = np.flatnonzero(np.diff(table, prepend=-1).any(axis=0))
    return zip(table[:, starts].T.tolist(), np.split(order, starts[1:]))


def batches(rows: Array, cells: Array) -> list[Array]:
    """Split rows, each of which takes so many ``cells``, so that memory stays small."""
    filled = np.cumsum(np.broadcast_to(cells, len(rows))) // _BATCH_CELLS
    return np.split(rows, 1 + np.flatnonzero(np.diff(filled)))
