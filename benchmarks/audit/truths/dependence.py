"""Copulas of any dimension, each with the law of how many of some tails occur together.

Tails are a dict from column to ``(sign, p)``: the upper ``p`` for the sign 1, the lower for -1.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy import stats
from scipy.special import expit, logit, ndtr, stdtr

from benchmarks.audit.truths import pairs
from benchmarks.audit.truths.laws import hansen
from benchmarks.audit.truths.numerics import RAREST, dimension, logit_rule, panels, solve
from skcopula import copulas, marginals

_NORMAL_GRID = np.arange(-10, 10.01, 0.1)
_NORMAL_WEIGHTS = 0.1 * stats.norm.pdf(_NORMAL_GRID)
_SPREADING = 0.05 * 1.4 ** np.arange(48)


class Dependence(NamedTuple):
    copula: Any
    dim: int
    counts: Callable  # from tails to the probabilities that 0, 1, ... of them occur
    has_closed_cdf: bool = False
    rarest: float = RAREST

    def at_least(self, k, tails):
        return float(self.counts(tails)[k:].sum())

    def all_of(self, tails):
        return self.at_least(len(tails), tails)


def _convolve(first, second):
    total = np.zeros((len(first) + len(second) - 1, *first.shape[1:]))
    for count, mass in enumerate(second):
        total[count : count + len(first)] += first * mass
    return total


def _mixed_counts(cdf, scores, weights):
    """For columns that are independent at each node, and occur there with chance ``cdf(score)``."""
    return reduce(_convolve, (np.array([cdf(-z), cdf(z)]) for z in scores)) @ weights


def _linear(loadings, density, noise_cdf, peak=0.0):
    """For ``loading * factor + noise``, where the noise is symmetric."""

    def rule(steps):
        graded = np.add.outer(np.r_[peak, steps], np.r_[-_SPREADING, 0, _SPREADING])
        factor, weights = panels(np.r_[np.arange(-12, 12, 0.25), graded.ravel()])
        return factor, weights * density(factor)

    @cache
    def bound(loading, sign, p):
        def chance(stretched):
            factor, weights = rule(np.sinh(stretched) / loading)
            return weights @ noise_cdf(sign * (loading * factor - np.sinh(stretched)))

        return np.sinh(solve(chance, p, -10, 10))

    def counts(tails):
        terms = [(sign, loadings[j], bound(loadings[j], sign, p)) for j, (sign, p) in tails.items()]
        factor, weights = rule([y / loading for _, loading, y in set(terms)])
        return _mixed_counts(noise_cdf, (s * (b * factor - y) for s, b, y in terms), weights)

    return counts


def _loadings(rng, dim):
    """Few distinct ones, since each costs a root search."""
    return rng.choice(rng.uniform(0.3, 2.0, 3), dim)


def _correlation(loadings):
    covariance = np.outer(loadings, loadings) + np.eye(len(loadings))
    return covariance / np.outer(np.hypot(1, loadings), np.hypot(1, loadings))


def independence(rng, dim):
    def counts(tails):
        return reduce(np.convolve, ([1 - p, p] for _, p in tails.values()), [1.0])

    return Dependence(copulas.Independence(dim), dim, counts, has_closed_cdf=True)


def gaussian(rng, dim):
    loadings = _loadings(rng, dim)
    counts = _linear(loadings, stats.norm.pdf, ndtr)
    return Dependence(copulas.Gaussian(_correlation(loadings)), dim, counts)


def student(rng, dim):
    loadings, df = _loadings(rng, dim), rng.uniform(3, 12)
    divisor = np.exp(np.arange(-16, 2, 0.07))
    masses = 0.07 * divisor * stats.chi(df, scale=df**-0.5).pdf(divisor)

    def counts(tails):
        scores = (
            np.subtract.outer(
                sign * loadings[j] * _NORMAL_GRID,
                np.hypot(1, loadings[j]) * stats.t.isf(p, df) * divisor,
            ).ravel()
            for j, (sign, p) in tails.items()
        )
        return _mixed_counts(ndtr, scores, np.outer(_NORMAL_WEIGHTS, masses).ravel())

    return Dependence(copulas.Student(_correlation(loadings), df), dim, counts)


def skew_normal(rng, dim):
    """A half-normal factor gives Azzalini's law."""
    loadings = _loadings(rng, dim) * rng.choice([-1, 1])
    corr, delta = _correlation(loadings), loadings / np.hypot(1, loadings)
    direction = np.linalg.solve(corr, delta)
    copula = copulas.SkewNormal(corr, direction / np.sqrt(1 - delta @ direction))
    return Dependence(copula, dim, _linear(loadings, stats.halfnorm.pdf, ndtr))


def linear_factor(rng, dim):
    loadings, df, skew = _loadings(rng, dim), rng.uniform(4, 12), rng.uniform(-0.5, 0.5)
    market, unit = hansen(df, skew), np.sqrt(1 - 2 / df)
    counts = _linear(loadings, market.pdf, lambda z: stdtr(df, z / unit), market.mode)
    copula = copulas.LinearFactor(df=df, skew=skew, market_loading=list(loadings), dim=dim)
    return Dependence(copula, dim, counts)


def grouped_factor(rng, dim):
    groups, (market, own) = np.arange(dim) % 2, rng.uniform(0.3, 1.3, (2, 2))

    def given_market(g, tails):
        common = np.add.outer(market[g] * _NORMAL_GRID, own[g] * _NORMAL_GRID)
        spread = np.sqrt(1 + market[g] ** 2 + own[g] ** 2)
        scores = [s * common - spread * stats.norm.isf(p) for s, p in tails]
        return _mixed_counts(ndtr, scores, _NORMAL_WEIGHTS)

    def counts(tails):
        parts = (
            given_market(g, [tail for j, tail in tails.items() if groups[j] == g])
            for g in set(groups[list(tails)])
        )
        return reduce(_convolve, parts) @ _NORMAL_WEIGHTS

    return Dependence(copulas.LinearFactor(groups, np.inf, 0, list(market), list(own)), dim, counts)


def factor(rng, dim):
    loadings = _loadings(rng, min(dim, 6))
    latent = [marginals.Laplace(0, 1)] + [marginals.Normal(0, 1)] * len(loadings)
    copula = copulas.Factor(lambda z: z[:, :1] * loadings + z[:, 1:], latent)
    # Its marginals are tabulated, and it rightly warns beyond the table.
    return Dependence(
        copula, len(loadings), _linear(loadings, stats.laplace.pdf, ndtr), rarest=1e-7
    )


# Each generator and its inverse.
_GENERATORS = {
    "Clayton": (lambda t, k: (1 + t) ** (-1 / k), lambda u, k: u**-k - 1),
    "Gumbel": (lambda t, k: mpmath.exp(-(t ** (1 / k))), lambda u, k: (-mpmath.log(u)) ** k),
    "Frank": (
        lambda t, k: -mpmath.log(1 + mpmath.expm1(-k) * mpmath.exp(-t)) / k,
        lambda u, k: -mpmath.log(mpmath.expm1(-k * u) / mpmath.expm1(-k)),
    ),
    "Joe": (
        lambda t, k: 1 - (-mpmath.expm1(-t)) ** (1 / k),
        lambda u, k: -mpmath.log(1 - (1 - u) ** k),
    ),
}


def archimedean_counts(family, theta, rotation=0):
    """Inclusion and exclusion, with enough digits to outlast its cancellation."""
    (psi, phi), k, unit = _GENERATORS[family], mpmath.mpf(theta), 2**600

    @mpmath.workdps(120)
    def counts(tails):
        # Keys are a count and the generator's argument, an integer so that equal sums merge.
        terms = Counter({(0, 0): 1})
        for sign, p in tails.values():
            is_lower = (sign < 0) == (rotation == 0)
            step = int(unit * phi(mpmath.mpf(p) if is_lower else 1 - mpmath.mpf(p), k))
            terms, earlier = Counter(), terms
            for (count, t), times in earlier.items():
                terms[count + is_lower, t + step] += times
                terms[count + (not is_lower), t] += times
                terms[count + (not is_lower), t + step] -= times
        cdf, masses = cache(lambda t: psi(mpmath.mpf(t) / unit, k)), [0] * (len(tails) + 1)
        for (count, t), times in terms.items():
            masses[count] += times * cdf(t)
        return np.array(masses, dtype=float)

    return counts


def archimedean(rng, dim):
    family, rotation = str(rng.choice(list(_GENERATORS))), int(rng.choice([0, 180]))
    (theta,) = pairs.parameters(rng, family)
    copula = getattr(copulas, family)(theta, rotation=rotation, dim=dim)
    return Dependence(copula, dim, archimedean_counts(family, theta, rotation), rotation == 0)


def star_counts(links):
    """For columns that are independent given column 0, to which ``links`` tie them."""

    def counts(tails):
        bounds = {j: -sign * logit(p) for j, (sign, p) in tails.items()}
        root, weights = logit_rule(list({s * b for b in bounds.values() for s in (-1, 1)}))
        below = (
            links[j - 1].conditional(root, b) if j else np.where(root < b, np.inf, -np.inf)
            for j, b in bounds.items()
        )
        return _mixed_counts(expit, (-s * z for (s, _), z in zip(tails.values(), below)), weights)

    return counts


def pair(rng, dim):
    link = pairs.any_pair(rng)
    return Dependence(link.copula, 2, star_counts([link]), has_closed_cdf=True)


def star_vine(rng, dim):
    links = [pairs.any_pair(rng) for _ in range(min(dim, 10) - 1)]
    vine = copulas.Vine({(0, j + 1): link.copula for j, link in enumerate(links)})
    return Dependence(vine, len(links) + 1, star_counts(links))


def full_vine(rng, dim):
    """Clayton's copula is also the vine with ``theta / (1 + tree * theta)`` in each tree."""
    dim, (theta,) = min(dim + 1, 6), pairs.parameters(rng, "Clayton")
    trees = [[copulas.Clayton(theta / (1 + t * theta))] * (dim - 1 - t) for t in range(dim - 1)]
    vine = copulas.Vine.dvine(rng.permutation(dim).tolist(), trees)
    return Dependence(vine, dim, archimedean_counts("Clayton", theta))


def product(rng, dim):
    families = rng.choice([gaussian, student, archimedean, pair], 2)
    first, second = (family(rng, max(dim // 2, 2)) for family in families)

    def counts(tails):
        own = {j: tail for j, tail in tails.items() if j < first.dim}
        rest = {j - first.dim: tail for j, tail in tails.items() if j >= first.dim}
        return reduce(np.convolve, (d.counts(t) for d, t in [(first, own), (second, rest)] if t))

    copula = copulas.Product([first.copula, second.copula])
    return Dependence(copula, first.dim + second.dim, counts)


# Those that stand for several families come up more often.
FAMILIES = [
    *(independence, gaussian, student, skew_normal, linear_factor, grouped_factor, factor),
    *(star_vine, full_vine, product, *[archimedean] * 3, *[pair] * 3),
]


def any_dependence(rng, most=30):
    return rng.choice(FAMILIES)(rng, dimension(rng, most))
