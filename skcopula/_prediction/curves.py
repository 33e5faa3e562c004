"""One cell's law in each row, as a log density that is tabulated on panels until it is accurate.

The variable is the place inside the cell: the normal score of the share of the cell that lies
below. In a gap that is the column's own normal score.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import between, finite, log_between

# From rows (p,) and logits (p, g) to the copula's log density there, up to a constant for each row.
Density = Callable[[Array, Array], Array]

# The normal score at which floats end.
REACH = 37.4
_NODES = chebyshev.chebpts2(7)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_FIRST_EDGES = np.array([-8.0, -3.0, 0.0, 3.0, 8.0])
_ROUNDS, _MOST_PANELS = 40, 160
# What the slices of a panel can follow: its quadratic term, and for a mean its whole rise.
_MOST_BEND, _MOST_RISE = 3.0, 24.0
_QUANTILE_SLICES = 24


class Span(NamedTuple):
    """The logits of each row's cell."""

    low: Array
    high: Array

    def logits(self, rows: Array, places: Array) -> Array:
        """At ``places``, whose first axis goes with ``rows``."""
        result = xp.normal_to_logit(places)
        if len(at := np.flatnonzero((np.isfinite(self.low) | np.isfinite(self.high))[rows])):
            low, high = (end[rows[at]].reshape(-1, *[1] * (places.ndim - 1)) for end in self)
            result[at] = between(low, high, result[at])
        return finite(result)

    @quiet
    def places(self, rows: Array, logits: Array) -> Array:
        low, high = (end[rows].reshape(-1, *[1] * (logits.ndim - 1)) for end in self)
        shares = log_between(low, logits) - log_between(logits, high)
        shares = np.where(logits >= high, np.inf, np.where(logits <= low, -np.inf, shares))
        return xp.logit_to_normal(finite(shares))


class Need(NamedTuple):
    """What the curves are for."""

    tail: float = 1e-4  # the least probability that is to have a small relative error
    depth: float = 0.0  # the normal score out to which the nodes in other cells must hold
    # For a mean: the log size of the values at some logits, and the logits at which they end.
    log_sizes: Callable[[Array], Array] | None = None
    ends: tuple[float, float] = (-np.inf, np.inf)


class Slices(NamedTuple):
    edges: Array  # (p, slices + 1)
    rises: Array  # (p, slices), of the log density
    masses: Array  # (p, slices), which add up to 1 in each row
    log_totals: Array  # (n,), by which the densities were divided


@dataclass(frozen=True, eq=False)
class Curves:
    span: Span
    rows: Array  # (p,), ascending; a row's panels are in order
    edges: Array  # (p, 2)
    logs: Array  # (p, nodes)
    rough: Array  # (n,), the rows that did not reach their accuracy

    @cached_property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.rows, prepend=-1))

    @quiet
    def slices(self, count: int) -> Slices:
        logs = self.logs @ _spread(2 * count + 1)
        tops = np.maximum.reduceat(logs.max(axis=1), self.starts)
        densities = np.exp(logs - tops[self.rows, None])
        widths = np.diff(self.edges) / count
        # Simpson's rule.
        masses = (densities[:, :-1:2] + 4.0 * densities[:, 1::2] + densities[:, 2::2]) * widths / 6
        totals = np.bincount(self.rows, masses.sum(axis=1))
        edges = self.edges[:, :1] + widths * np.arange(count + 1)
        rises = np.diff(logs[:, ::2])
        return Slices(edges, rises, masses / totals[self.rows, None], tops + np.log(totals))

    def outermost(self, side: int) -> tuple[Array, Array]:
        """The two places ``(n, 2)`` at one end, outwards, with the log densities found there."""
        panels = self.starts if side < 0 else np.append(self.starts[1:], len(self.rows)) - 1
        nodes = [1, 0] if side < 0 else [-2, -1]
        return _places(self.edges[panels])[:, nodes], self.logs[panels][:, nodes]

    @cached_property
    def cdfs(self) -> "Cdfs":
        return Cdfs(self)


class Cdfs:
    """The curves' cdfs and quantiles, from logit to logit, for flat lists of rows."""

    @quiet
    def __init__(self, curves: Curves) -> None:
        found, self._span = curves.slices(_QUANTILE_SLICES), curves.span
        ranks = np.arange(len(curves.rows)) - curves.starts[curves.rows]

        def by_row(values: Array, filler: float) -> Array:
            table = np.full((len(curves.starts), ranks.max() + 1, _QUANTILE_SLICES), filler)
            table[curves.rows, ranks] = values
            return table.reshape(len(table), -1)

        self._lefts, self._rises = by_row(found.edges[:, :-1], np.inf), by_row(found.rises, 0.0)
        self._widths, masses = by_row(np.diff(found.edges), 1.0), by_row(found.masses, 0.0)
        # Sums from both ends keep both tails precise.
        below = np.cumsum(np.pad(masses, [(0, 0), (1, 0)]), axis=1)
        above = np.cumsum(np.pad(masses, [(0, 0), (0, 1)])[:, ::-1], axis=1)[:, ::-1]
        self._levels = np.log(below) - np.log(above)

    @quiet
    def quantiles(self, rows: Array, levels: Array) -> Array:
        at = rows, _last_below(self._levels, rows, levels)
        low, high = self._levels[at], self._levels[rows, at[1] + 1]
        shares, rises = np.exp(log_between(low, levels) - log_between(low, high)), self._rise(at)
        across = np.log1p(shares * np.expm1(rises)) / rises
        return self._span.logits(rows, self._lefts[at] + self._widths[at] * across.clip(0.0, 1.0))

    @quiet
    def __call__(self, rows: Array, logits: Array) -> Array:
        places = self._span.places(rows, logits)
        at = rows, _last_below(self._lefts, rows, places)
        across, rises = ((places - self._lefts[at]) / self._widths[at]).clip(0, 1), self._rise(at)
        shares = np.log(np.expm1(across * rises) / -np.expm1((across - 1.0) * rises)) - rises
        return between(self._levels[at], self._levels[rows, at[1] + 1], _mended(shares, across))

    def _rise(self, at: tuple[Array, Array]) -> Array:
        """Inside a slice the density is taken as exponential."""
        rises = self._rises[at].clip(-30.0, 30.0)
        return np.where(np.abs(rises) < 1e-9, 1e-9, rises)


def _mended(shares: Array, across: Array) -> Array:
    return np.where(across <= 0.0, -np.inf, np.where(across >= 1.0, np.inf, shares))


def _last_below(table: Array, rows: Array, values: Array) -> Array:
    """A binary search in each value's own row of an ascending table."""
    low, high = np.zeros(len(rows), int), np.full(len(rows), table.shape[1])
    for _ in range(table.shape[1].bit_length()):
        middle = (low + high) // 2
        below = table[rows, middle] < values
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


@cache
def _spread(count: int) -> Array:
    """From the values at a panel's nodes to those at so many evenly spaced points."""
    return _TO_SERIES @ chebyshev.chebvander(np.linspace(-1.0, 1.0, count), len(_NODES) - 1).T


def _places(edges: Array) -> Array:
    return edges[:, :1] + np.diff(edges) * (_NODES + 1.0) / 2.0


@quiet
def tabulate(
    density: Density, span: Span, centre: Array, scale: Array, tolerance: Array, need: Need
) -> Curves:
    """Start around a guess, and halve each panel whose error in the log density could matter."""
    count = len(centre)
    ends = span.places(np.arange(count), np.tile(need.ends, (count, 1)))
    first, last = ends[:, :1].clip(-REACH, -2.0), ends[:, 1:].clip(2.0, REACH)
    inner = (centre[:, None] + scale[:, None] * _FIRST_EDGES).clip(first + 1.0, last - 1.0)
    cuts = np.hstack([first, inner, last])
    rows, ranks = np.nonzero(np.diff(cuts) > 0)
    fresh = rows, np.column_stack([cuts[rows, ranks], cuts[rows, ranks + 1]])
    kept: list[_Panels] = []
    for done in range(1, _ROUNDS + 1):
        panels = _Panels(*map(np.concatenate, zip(*kept, _measured(density, span, need, *fresh))))
        doubted = _doubted(panels, tolerance, need)
        halved = doubted & (np.bincount(panels.rows) < _MOST_PANELS)[panels.rows]
        if done == _ROUNDS or not halved.any():
            break
        kept, (left, right) = [_Panels(*(x[~halved] for x in panels))], panels.edges[halved].T
        halves = np.column_stack([left, *[(left + right) / 2.0] * 2, right]).reshape(-1, 2)
        fresh = np.repeat(panels.rows[halved], 2), halves
    # Mass at the end of the table means more beyond it.
    shares = _log_shares(panels.rows, panels.log_masses, 0.0)
    outer = panels.logs[:, [0, -1]] - (panels.log_masses - shares)[:, None]
    cut_off = ((np.abs(panels.edges) == REACH) & (outer > np.log(need.tail))).any(axis=1)
    rough = np.bincount(panels.rows, doubted | cut_off | ~np.isfinite(shares)) > 0
    order = np.lexsort([panels.edges[:, 0], panels.rows])
    return Curves(span, panels.rows[order], panels.edges[order], panels.logs[order], rough)


class _Panels(NamedTuple):
    rows: Array
    edges: Array
    logs: Array
    errors: Array
    bends: Array
    log_masses: Array
    # For a mean: the panel's part in it, and how far the logs of its factors rise.
    log_moments: Array
    rises: Array


def _measured(density: Density, span: Span, need: Need, rows: Array, edges: Array) -> _Panels:
    places = _places(edges)
    logits = span.logits(rows, places)
    logs = np.nan_to_num(density(rows, logits) - places**2 / 2.0, nan=np.nan, neginf=-1e15)
    series, finer = np.abs(logs @ _TO_SERIES), logs @ _spread(13)
    sizes = np.zeros_like(logs) if need.log_sizes is None else need.log_sizes(logits)
    widths = np.log(edges[:, 1] - edges[:, 0])
    masses, moments = (x.max(axis=1) + widths for x in (finer, finer + sizes @ _spread(13)))
    rises = np.maximum(np.ptp(logs, axis=1), np.ptp(sizes, axis=1))
    return _Panels(rows, edges, logs, series[:, -2:].sum(1), series[:, 2], masses, moments, rises)


def _doubted(panels: _Panels, tolerance: Array, need: Need) -> Array:
    rows, errors, allowed = panels.rows, panels.errors, tolerance[panels.rows]
    # A poor polynomial may hide a peak between its nodes.
    weights = np.exp(
        np.minimum(_log_shares(rows, panels.log_masses, errors) - np.log(need.tail), 0)
    )
    doubted = (errors * weights > allowed) | ((panels.bends > _MOST_BEND) & (weights > allowed))
    if need.log_sizes is not None:
        parts = np.exp(np.minimum(_log_shares(rows, panels.log_moments, errors), 0.0))
        doubted |= (errors * parts > allowed) | ((panels.rises > _MOST_RISE) & (parts > 1e-4))
    return doubted


def _log_shares(rows: Array, logs: Array, errors: Array) -> Array:
    """At most what each panel holds, beside the largest of its row."""
    tops = np.full(rows.max() + 1, -np.inf)
    np.maximum.at(tops, rows, logs)
    return logs + 2.0 * errors - tops[rows]
