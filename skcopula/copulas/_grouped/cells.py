"""The steps of label columns, and the joint table of their combinations."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import between, log_between

# A marginal and a table sum the same shares in other ways, so their edges differ by rounding.
_SAME = 1e-9
_STRENGTHS = 2.0 ** np.arange(12)


class Terms(NamedTuple):
    """The cells that some rows may lie in. Every row has one or more, and they are neighbours."""

    rows: Array
    cells: Array
    log_shares: Array  # of the row's box that lies in the cell

    @property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.rows, prepend=-1))

    def log_sums(self, values: Array) -> Array:
        return np.logaddexp.reduceat(values, self.starts) if len(values) else values

    def chances(self, values: Array) -> Array:
        """Each term's part of its row's sum, from their logs."""
        return np.exp(values - self.log_sums(values)[self.rows])


@quiet
def edges_of(shares: Array) -> Array:
    """The logits that cut the unit interval into the shares on the last axis."""
    zero = np.zeros((*shares.shape[:-1], 1))
    below = np.concatenate([zero, np.cumsum(shares, -1)], -1)
    above = np.concatenate([np.cumsum(shares[..., ::-1], -1)[..., ::-1], zero], -1)
    return np.log(below) - np.log(above)


def level_at(edges: Array, logits: Array) -> Array:
    return np.searchsorted(edges[1:-1], logits)


def snapped(edges: Array, logits: Array) -> Array:
    for edge in edges[1:-1]:
        logits = np.where(np.abs(logits - edge) < _SAME, edge, logits)
    return logits


@quiet
def carried(logits: Array, source: Sequence[Array], target: Sequence[Array]) -> Array:
    """What lies as far across the ``target`` interval as the logits do across the ``source``."""
    share = log_between(source[0], logits) - log_between(logits, source[1])
    return between(target[0], target[1], share)


class Grid:
    """The cells of some label columns, numbered with the last column running fastest."""

    def __init__(self, steps: Sequence[Array]) -> None:
        self.steps, self.shape = list(steps), tuple(map(len, steps))
        self.edges = [edges_of(shares) for shares in steps]
        self.volumes = reduce(np.multiply.outer, steps).ravel()
        self.levels = np.indices(self.shape).reshape(len(steps), -1)
        # The label column of each level, with the levels of all columns in a row.
        self.owners = np.repeat(np.arange(len(steps)), self.shape)

    @cached_property
    def design(self) -> Array:
        """Which levels each cell has."""
        return np.hstack([np.eye(size)[level] for size, level in zip(self.shape, self.levels)])

    @property
    def n_interactions(self) -> int:
        """What a table has free, once its margins are given."""
        return len(self.volumes) - 1 - sum(size - 1 for size in self.shape)

    def cells_at(self, logits: Array) -> Array:
        return np.ravel_multi_index(tuple(map(level_at, self.edges, logits)), self.shape)

    @quiet
    def terms(self, low: Array, high: Array) -> Terms:
        """The cells that the boxes of the label columns meet."""
        rows = np.arange(low.shape[1])
        cells, log_shares = np.zeros(len(rows), int), np.zeros(len(rows))
        for edges, size, *ends in zip(self.edges, self.shape, low, high):
            a, b = (snapped(edges, end)[rows] for end in ends)
            last = level_at(edges, b)
            first = np.where(a < b, np.searchsorted(edges[1:-1], a, "right"), last)
            counts = last - first + 1
            at = np.repeat(np.arange(len(rows)), counts)
            level = last[at] - (np.cumsum(counts)[at] - 1 - np.arange(len(at)))
            a, b = a[at], b[at]
            inside = log_between(np.maximum(a, edges[level]), np.minimum(b, edges[level + 1]))
            log_shares = log_shares[at] + np.where(a < b, inside - log_between(a, b), 0.0)
            rows, cells = rows[at], cells[at] * size + level
        return Terms(rows, cells, log_shares)

    @quiet
    def fit_table(self, terms: Terms, weights: Array) -> Array:
        """Counts that are smoothed towards independence, and raked to the steps."""
        table = self.volumes
        for _ in range(1 if len(terms.rows) == len(weights) else 100):
            chances = terms.chances(terms.log_shares + np.log(table / self.volumes)[terms.cells])
            counts = np.bincount(terms.cells, chances * weights[terms.rows], len(table))
            before, table = table, self.raked(counts + self._prior_counts(counts))
            if np.abs(table - before).max() < 1e-7:
                break
        return table

    def _prior_counts(self, counts: Array) -> Array:
        """Those of the Dirichlet prior under which the counts are likeliest."""
        priors = _STRENGTHS[:, None] * self.volumes
        evidence = np.sum(gammaln(counts + priors) - gammaln(priors), axis=1)
        evidence += gammaln(_STRENGTHS) - gammaln(_STRENGTHS + counts.sum())
        return priors[np.argmax(evidence)]

    def raked(self, table: Array) -> Array:
        """The table with the same odds ratios whose margins are the steps."""
        wanted, design = np.concatenate(self.steps), self.design
        for _ in range(500):
            for shares, level in zip(self.steps, self.levels):
                table = table * (shares / np.bincount(level, table))[level]
            miss = wanted - table @ design
            if np.abs(miss / wanted).max() < 1e-12:
                return table
            # Scaling alone crawls where one label all but decides another; Newton does not.
            step = design @ np.linalg.lstsq((design.T * table) @ design, miss, rcond=1e-13)[0]
            table = table * xp.exp(step / max(1.0, np.abs(step).max()))
        raise ValueError("The table of the labels cannot be given their shares; merge rare labels.")
