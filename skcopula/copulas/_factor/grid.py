"""Two-level quadrature: groups are independent given the market, and columns given their group."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcopula._numerics import Array, xp
from skcopula._numerics.logits import log_slope
from skcopula._numerics.roots import solve_increasing
from skcopula.copulas._factor.laws import Laws
from skcopula.copulas._factor.rule import TwoCentres

_BATCH_CELLS = 60_000
# Of the rule with every other node. The full rule's error is about its square.
_HALF_RULE_ERROR = 0.01


class Group(NamedTuple):
    members: Array
    market_loading: float
    group_loading: float


class Grid:
    """Nodes for a batch of rows, gathered where the latent values ``y`` put the factors.

    ``y`` has the shape ``(d, rows)``, with NaN in the columns that say nothing.
    """

    def __init__(
        self, laws: Laws, groups: Sequence[Group], y: Array, sizes: tuple[int, int]
    ) -> None:
        self.laws, self.groups, self.sizes = laws, groups, sizes
        self._targets, precision, pull = [], 1e-12, np.zeros(y.shape[1])
        for members, market, own in groups:
            known = y[members][~np.isnan(y[members, 0])]
            centre = np.median(known, axis=0) if len(known) else 0.0 * pull
            variance = 1.0 / max(len(known), 1e-12)
            self._targets.append((centre, np.sqrt(variance)))
            precision += market**2 / (own**2 + variance)
            pull = pull + market * centre / (own**2 + variance)
        self.market_rule = laws.rule(pull / precision, precision**-0.5, 1.0)
        self.market, log_weights = self.market_rule.nodes(sizes[0])
        self.log_market = _normalised(log_weights + laws.market._logpdf(self.market))

    def group_rule(self, index: int, market: Array) -> TwoCentres:
        (centre, spread), group = self._targets[index], self.groups[index]
        return self.laws.rule(
            centre[:, None] - group.market_loading * market, spread, group.group_loading
        )

    def common(self, index: int) -> tuple[Array, Array]:
        """A group's common component and its log weights, of shape ``(rows, market, group)``."""
        _, market, own = self.groups[index]
        if not own:
            return market * self.market[..., None], np.zeros((*self.market.shape, 1))
        factor, log_weights = self.group_rule(index, self.market).nodes(self.sizes[1])
        log_weights = _normalised(log_weights + self.laws.log_noise(factor))
        return market * self.market[..., None] + own * factor, log_weights


def total(log_terms: Array, step: int = 1) -> Array:
    """The log of a rule's sum over the last axis, or that of the rule with every ``step``-th node."""
    if log_terms.shape[-1] == 1:
        return log_terms[..., 0]
    return xp.logsumexp(np.moveaxis(log_terms[..., ::step], -1, 0)) + np.log(step)


def _normalised(log_weights: Array) -> Array:
    return log_weights - total(log_weights)[..., None]


def _row_batches(rows: Array, groups: Sequence[Group], sizes: tuple[int, int]) -> Iterator[Array]:
    cells = sizes[0] * (sizes[1] if any(group.group_loading for group in groups) else 1)
    step = max(1, _BATCH_CELLS // cells)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def log_density(laws: Laws, groups: Sequence[Group], y: Array) -> Array:
    """The joint density of the latent values. A row's rule is doubled until it has converged."""
    result, rows = np.empty(y.shape[1]), np.arange(y.shape[1])
    for doublings in range(6):
        sizes, errors = (64 * 2**doublings + 1, 40 * 2**doublings + 1), []
        for batch in _row_batches(rows, groups, sizes):
            grid = Grid(laws, groups, y[:, batch], sizes)
            fine = coarse = grid.log_market
            for index, group in enumerate(groups):
                common, terms = grid.common(index)
                for j in group.members:
                    terms += laws.log_noise(y[j, batch, None, None] - common)
                fine, coarse = fine + total(terms), coarse + total(terms, 2)
            result[batch] = total(fine)
            errors.append(np.abs(total(coarse, 2) - result[batch]))
        error = np.concatenate(errors)
        if not len(rows := rows[~(error < _HALF_RULE_ERROR)]):
            return result
    warnings.warn(
        f"The factor quadrature did not converge on {len(rows)} extreme rows, whose log densities "
        f"may be off by {error.max():.2g}.",
        ConvergenceWarning,
        stacklevel=2,
    )
    return result


def filter_columns(
    laws: Laws, groups: Sequence[Group], guide: Array, shares: Array | None
) -> Array:
    """The Rosenblatt map of the latent values ``guide``; or, given ``shares``, its inverse near them."""
    result, sizes = np.empty(guide.shape), (129, 41)
    owners = {int(j): index for index, group in enumerate(groups) for j in group.members}
    for rows in _row_batches(np.arange(guide.shape[1]), groups, sizes):
        grid = Grid(laws, groups, guide[:, rows], sizes)
        commons, terms = zip(*map(grid.common, range(len(groups))))
        market = grid.log_market.copy()
        for j, index in sorted(owners.items()):
            common, own = commons[index], terms[index]
            market -= total(own)
            weights = np.exp(_normalised((market[..., None] + own).reshape(len(rows), -1)))
            mixture = _Mixture(laws, common.reshape(len(rows), -1), weights)
            if shares is None:
                y, result[j, rows] = guide[j, rows], mixture.logit(guide[j, rows], slice(None))
            else:
                y = result[j, rows] = mixture.quantile(shares[j, rows])
            own += laws.log_noise(y[:, None, None] - common)
            market += total(own)
    return result


class _Mixture(NamedTuple):
    """For each row, noise around weighted centres."""

    laws: Laws
    centres: Array
    weights: Array

    def logit(self, y: Array, rows: Array) -> Array:
        logits, weights = (
            self.laws.noise._logit_cdf(y[:, None] - self.centres[rows]),
            self.weights[rows],
        )
        below, above = (
            (weights * xp.sigmoid(side * logits)).sum(axis=1) + 1e-308 for side in (1, -1)
        )
        return np.log(below) - np.log(above)

    def quantile(self, logit: Array) -> Array:
        def equation(warped: Array, rows: Array) -> tuple[Array, Array]:
            y = np.sinh(warped)
            value = self.logit(y, rows)
            density = (
                np.exp(self.laws.log_noise(y[:, None] - self.centres[rows])) * self.weights[rows]
            )
            return value, density.sum(axis=1) * np.cosh(warped) * np.exp(-log_slope(value))

        logit = np.clip(logit, -690.0, 690.0)  # the range of the sums above
        start = (self.weights * self.centres).sum(axis=1) + self.laws.noise._quantile(logit)
        return np.sinh(solve_increasing(equation, logit, np.arcsinh(start), np.arange(len(logit))))
