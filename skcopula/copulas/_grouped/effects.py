"""The effects of the labels on one column, by maximum likelihood with mild shrinkage."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import between, finite, log_between
from skcopula.copulas._grouped.cells import Grid
from skcopula.copulas._grouped.mixture import LOG_ROOT, Mixture

# What a label column does to another column.
NOTHING, SHIFTS, STRETCHES = 0, 1, 2

# Values are counted in bins, so that a fit's cost does not grow with the rows.
_HALF = np.concatenate([np.arange(0.05, 4, 0.05), np.arange(4, 10, 0.2), np.geomspace(10, 700, 20)])
_BINS = np.concatenate([[-np.inf], -_HALF[::-1], [0.0], _HALF, [np.inf]])
# A shift has a Cauchy prior, which leaves groups far apart alone, and a log scale a normal one.
_SHIFT_WIDTH, _STRETCH_SD = 2.0, 0.35
_LIMITS = np.array([40.0, 4.0])[:, None]


class Effects(NamedTuple):
    kinds: Array  # for each label column
    values: Array  # (2, levels): on the location, and on the log scale
    log_likelihood: float  # up to a constant
    converged: bool


def n_effects(grid: Grid, kinds: Array) -> int:
    return int(np.sum((np.array(grid.shape) - 1) @ kinds))


class LabelRows:
    """The distinct boxes of the label columns, and each row's place among them."""

    def __init__(self, grid: Grid, table: Array, low: Array, high: Array) -> None:
        low, high, self.places = low.copy(), high.copy(), np.zeros(low.shape[1], int)
        for edges, a, b in zip(grid.edges, low, high):
            level = np.searchsorted(edges[1:-1], a[points := a == b])
            a[points], b[points] = edges[level], edges[level + 1]
            for end in (a, b):
                codes = np.unique(end, return_inverse=True)[1]
                keys = self.places * (codes.max() + 1) + codes
                _, first, self.places = np.unique(keys, return_index=True, return_inverse=True)
        self.grid, self.table, self.low, self.high = grid, table, low[:, first], high[:, first]


def _binned(low: Array, high: Array) -> tuple[Array, Array]:
    """A point becomes its bin. Boxes keep their ends, unless these outnumber the bins."""
    wide = low < high
    ends = np.unique([low[wide], high[wide]])
    middles = np.where(wide, between(low, high, 0.0), finite(low))
    if len(ends) > len(_BINS):
        low, high = (_BINS[_nearest(end)] for end in (low, high))
    place, wide = np.searchsorted(_BINS, middles), low < high
    return np.where(wide, low, _BINS[place - 1]), np.where(wide, high, _BINS[place])


def _nearest(logits: Array) -> Array:
    inner = _BINS[1:-1]
    places = 1 + np.searchsorted((inner[1:] + inner[:-1]) / 2.0, logits)
    return np.where(np.isinf(logits), np.where(logits < 0, 0, len(_BINS) - 1), places)


class ColumnRows:
    """One column beside the labels. A gap in a label is summed over."""

    @quiet
    def __init__(self, labels: LabelRows, low: Array, high: Array, weights: Array) -> None:
        seen = ~(np.isneginf(low) & np.isposinf(high)) & (weights > 0)
        self._grid, self._table = grid, table = labels.grid, labels.table
        self._edges, ends = np.unique(_binned(low[seen], high[seen]), return_inverse=True)
        size, ends = len(self._edges), ends.reshape(2, -1)
        keys = (labels.places[seen] * size + ends[0]) * size + ends[1]
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        patterns = labels.places[seen][first]
        self._terms = terms = grid.terms(labels.low[:, patterns], labels.high[:, patterns])
        self._weights = np.bincount(places, weights[seen])
        self._log_priors = terms.log_shares + np.log(table / grid.volumes)[terms.cells]
        self._at = terms.cells * size + ends[:, first][:, terms.rows]
        masses = terms.chances(self._log_priors) * self._weights[terms.rows]
        self._counts = np.bincount(terms.cells, masses, len(table)) @ grid.design
        # Effects are measured from their mean over a label column's levels.
        same = grid.owners[:, None] == grid.owners
        self._centring = np.eye(len(same)) - same * np.concatenate(grid.steps)[:, None]

    def _log_likelihood(self, values: Array) -> tuple[float, Array]:
        """With its gradient, which follows the mixture's quantiles as they move."""
        loc, log_scale = values @ self._grid.design.T
        scale, terms, inner = np.exp(log_scale), self._terms, np.isfinite(self._edges)
        z = Mixture(self._table, loc, scale).latent(self._edges)
        r = (z - loc[:, None]) / scale[:, None]
        ends = r.ravel()[self._at]
        log_masses = np.maximum(log_between(*xp.normal_to_logit(ends)), -1e12)
        totals = terms.log_sums(logs := self._log_priors + log_masses)
        masses = np.exp(logs - totals[terms.rows]) * self._weights[terms.rows]
        rates = masses * np.exp(np.minimum(-(ends**2) / 2.0 - LOG_ROOT - log_masses, 30.0))
        pulls = np.bincount(self._at.ravel(), (rates * [[-1.0], [1.0]]).ravel(), r.size)
        pulls, r = pulls.reshape(r.shape)[:, inner] / scale[:, None], r[:, inner]
        heights = (np.log(self._table) - log_scale)[:, None] - r**2 / 2.0
        slopes = np.exp(heights - xp.logsumexp(heights)) * pulls.sum(axis=0) - pulls
        gradient = np.array([slopes.sum(axis=1), scale * np.sum(slopes * r, axis=1)])
        return float(self._weights @ totals), gradient @ self._grid.design

    @quiet
    def fit(self, kinds: Array, start: Array = 0.0) -> Effects:
        free = kinds[self._grid.owners] >= np.array([[SHIFTS], [STRETCHES]])
        # In about standard errors, all directions are alike to the optimiser.
        units = np.array([self._counts + 0.5, 2.0 * self._counts + _STRETCH_SD**-2]) ** -0.5

        def values_at(point: Array) -> Array:
            values = np.zeros(free.shape)
            values[free] = point * units[free]
            return values @ self._centring

        def loss(point: Array) -> tuple[float, Array]:
            shifts, stretches = values = values_at(point)
            level, gradient = self._log_likelihood(values)
            level -= np.log1p((shifts / _SHIFT_WIDTH) ** 2).sum()
            level -= np.sum((stretches / _STRETCH_SD) ** 2) / 2.0
            gradient -= [2.0 * shifts / (_SHIFT_WIDTH**2 + shifts**2), stretches / _STRETCH_SD**2]
            return -level, -(gradient @ self._centring.T * units)[free]

        point, converged = (start / units)[free], True
        if len(point):
            reach = (_LIMITS / units)[free]
            found = minimize(
                loss,
                point,
                jac=True,
                method="L-BFGS-B",
                bounds=np.column_stack([-reach, reach]),
                options={"gtol": 3e-3, "ftol": 1e-5 / (1.0 + self._weights.sum()), "maxcor": 30},
            )
            point, converged = found.x, found.success or np.abs(found.jac).max() < 0.3
        values = values_at(point)
        return Effects(kinds, values, self._log_likelihood(values)[0], bool(converged))

    def select(self, cost: float) -> Effects:
        """Keep the effects that gain more than ``cost`` for each parameter."""
        count = len(self._grid.shape)

        def better(best: Effects, label: int, kind: int) -> Effects:
            other = self.fit(np.where(np.arange(count) == label, kind, best.kinds), best.values)
            extra = n_effects(self._grid, other.kinds) - n_effects(self._grid, best.kinds)
            return other if other.log_likelihood - best.log_likelihood > cost * extra else best

        best = self.fit(np.full(count, SHIFTS))
        for label in reversed(range(count)):
            best = better(best, label, NOTHING)
        # A single threshold cannot tell a scale from a shift.
        if np.isfinite(self._edges).sum() > 1:
            for label in range(count):
                best = better(best, label, STRETCHES)
        return best
