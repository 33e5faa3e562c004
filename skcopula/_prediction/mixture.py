"""A mixture of normal laws for the columns' normal scores, fitted to boxes by EM.

The copula families are monotone, so none of them can say that y first rises with x and then falls.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcopula._core.state import storable
from skcopula._likelihood.boxes import Boxes, alike, batches
from skcopula._likelihood.elliptical import Conditional, Latent
from skcopula._likelihood.rules import rule
from skcopula._likelihood.uniforms import Uniforms
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import finite

# EM stops when a round gains less than this in the mean log likelihood of a row.
_GAIN, _ROUNDS = 1e-3, 60
# No further component is tried beyond this many, or once EM has evaluated this many numbers.
_MOST_COMPONENTS, _MOST_WORK = 8, 4e7
# It keeps a copy of a column from making a component singular.
_RIDGE = 1e-6


@storable("ScoreMixture")
@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # (k,)
    means: Array  # (k, d)
    covariances: Array  # (k, d, d)

    @property
    def n_parameters(self) -> int:
        count, dim = self.means.shape
        return count * (1 + dim * (dim + 3) // 2) - 1


class Moments(NamedTuple):
    """What one normal law says of each row."""

    log_likelihoods: Array  # (n,)
    means: Array  # (d, n)
    # For batches of rows: the rows, their open columns (n, q), and the covariance of these.
    spreads: list[tuple[Array, Array, Array]]


class ScoreRows:
    """Boxes of normal scores. EM does with few nodes in each; ``fine`` takes enough to score."""

    def __init__(self, boxes: Boxes, fine: bool = False) -> None:
        dim, self.work = len(boxes.low), boxes.low.size
        ends = (np.where(boxes.open, end, finite(end)) for end in (boxes.low, boxes.high))
        self._low, self._high = map(xp.logit_to_normal, ends)
        order = np.argsort(np.where(boxes.gaps, 1.0, boxes.log_widths), 0, kind="stable")
        self._groups = []
        for (q, count), members in alike(boxes.open.sum(0), np.sum(boxes.open & ~boxes.gaps, 0)):
            nodes = rule((count == 1) + (3 if fine else 1), count)
            self.work += len(members) * (q * q + 4 * count * nodes.shares.shape[-1])
            for rows in batches(members, (count + 1) * nodes.shares.shape[-1] + q * q + dim):
                columns = order[dim - q :, rows]
                cells = columns[:count], rows
                shares = nodes.chosen((boxes.high - boxes.low)[cells] > 2.0, boxes.signs[cells])
                self._groups.append((rows, columns, *shares))
        # What independent standard normal scores give, from which a copula's likelihood counts.
        self._base = np.where(boxes.open, boxes.log_widths, -(self._low**2) / 2.0).sum(axis=0)

    def moments(self, mean: Array, covariance: Array) -> Moments:
        low, high, law = self._low - mean[:, None], self._high - mean[:, None], Latent(covariance)
        result = Moments(np.empty(low.shape[1]), np.empty(low.shape), [])
        for rows, columns, shares, log_weights in self._groups:
            given, count = Conditional(law, low[:, rows], columns), len(shares)
            cells, values, root = (columns[:count], rows), given.values, given.root
            residuals, log_masses = given.confine(low[cells], high[cells], shares)
            total = xp.logsumexp((log_weights + log_masses).T)
            result.log_likelihoods[rows] = given.log_density() - np.sum(values**2, 0) / 2.0 + total
            parts = np.nan_to_num(np.exp(log_weights + log_masses - total[:, None]))
            centre = np.sum(residuals * parts, axis=-1)
            centred = np.moveaxis(residuals - centre[..., None], 0, 1)
            spread = np.tile(np.eye(len(columns)), (len(rows), 1, 1))
            spread[:, :count, :count] = (centred * parts[:, None]) @ centred.swapaxes(1, 2)
            expected = given.mean + np.einsum("njk,kn->jn", root[..., :count], centre)
            np.put_along_axis(values, columns, expected, axis=0)
            result.means[:, rows] = values + mean[:, None]
            result.spreads.append((rows, columns.T, root @ spread @ root.swapaxes(1, 2)))
        return result._replace(log_likelihoods=result.log_likelihoods - self._base)

    def log_means(self, mixture: Mixture) -> Array:
        """Each row's log likelihood above independence, as for a copula."""
        found = map(self.moments, mixture.means, mixture.covariances)
        return xp.logsumexp(np.log(mixture.shares)[:, None] + [x.log_likelihoods for x in found])


@quiet
def best_mixture(uniforms: Uniforms, rival: float | None) -> Mixture | None:
    """The mixture whose log likelihood less its parameters is best, if that beats ``rival``.

    Each starts from the one before, with a component split in two, so nothing is random. The
    search ends when two in a row are no better, or a parameter would have under two distinct rows.
    """
    rows, weights = ScoreRows(uniforms.boxes), uniforms.weights
    guide = (1.0 - _RIDGE) * uniforms.guide + _RIDGE * np.eye(uniforms.dim)
    mixture = Mixture(np.ones(1), np.zeros((1, len(guide))), guide[None])
    fits = [(weights @ rows.log_means(mixture) - mixture.n_parameters, mixture)]
    best, work = 0, 0.0
    while len(fits) < min(best + 3, _MOST_COMPONENTS) and work < _MOST_WORK:
        if 2 * (mixture := _split(mixture)).n_parameters > len(weights):
            break
        mixture, level, rounds = _climbed(rows, weights, mixture, guide)
        fits.append((level - mixture.n_parameters, mixture))
        best = int(np.argmax([merit for merit, _ in fits]))
        work += rounds * len(mixture.shares) * rows.work
    mixture = fits[best][1]
    if rival is None or not best:
        return mixture if rival is None else None
    level = weights @ ScoreRows(uniforms.boxes, fine=True).log_means(mixture)
    return mixture if level - mixture.n_parameters > rival else None


def _climbed(
    rows: ScoreRows, weights: Array, mixture: Mixture, guide: Array
) -> tuple[Mixture, float, int]:
    before = -np.inf
    for done in range(1, _ROUNDS + 1):
        found = list(map(rows.moments, mixture.means, mixture.covariances))
        terms = np.log(mixture.shares)[:, None] + [each.log_likelihoods for each in found]
        level = weights @ (total := xp.logsumexp(terms))
        # Two halves part slowly at first.
        if done == _ROUNDS or (done > 11 and level - before < _GAIN * weights.sum()):
            break
        before, parts = level, np.exp(terms - total) * weights
        sizes = parts.sum(axis=1) + 1.0
        means, covariances = zip(*(_normal(*pair, guide) for pair in zip(found, parts)))
        mixture = Mixture(sizes / sizes.sum(), np.array(means), np.array(covariances))
    return mixture, float(level), done


def _normal(moments: Moments, weights: Array, guide: Array) -> tuple[Array, Array]:
    """A component's law. As many rows as columns, spread as the guide, keep it from collapsing."""
    dim = len(guide)
    mean = moments.means @ weights / (weights.sum() + 1e-3)
    centred = moments.means - mean[:, None]
    scatter = (centred * weights) @ centred.T + dim * guide
    for rows, columns, spread in moments.spreads:
        places = (columns[:, :, None] * dim + columns[:, None]).ravel()
        spread = (weights[rows, None, None] * spread).ravel()
        scatter += np.bincount(places, spread, dim * dim).reshape(dim, dim)
    return mean, scatter / (weights.sum() + dim)


def _split(mixture: Mixture) -> Mixture:
    """Halve the heaviest component along its longest axis."""
    k = np.argmax(mixture.shares)
    variances, axes = np.linalg.eigh(mixture.covariances[k])
    step = 0.8 * np.sqrt(variances[-1]) * axes[:, -1]
    kept = [*range(len(mixture.shares)), k]
    shares, means, covariances = (x[kept] for x in vars(mixture).values())
    shares[[k, -1]] /= 2.0
    means[[k, -1]] += [step, -step]
    covariances[[k, -1]] -= np.outer(step, step)
    return Mixture(shares, means, covariances)
