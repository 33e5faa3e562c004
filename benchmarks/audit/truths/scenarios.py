"""Whole models with a known tail, which several kinds of case share."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.audit.truths import laws
from benchmarks.audit.truths.dependence import Dependence, any_dependence
from benchmarks.audit.truths.numerics import dimension, log_uniform, rarity, solve
from benchmarks.audit.truths.pairs import PairSum, any_pair
from skcopula import JointDistribution, copulas, marginals


class Corner(NamedTuple):
    """A tail of each column, and the probability that ``k`` or more occur."""

    model: JointDistribution
    dependence: Dependence
    columns: list[laws.Law]
    tails: dict
    truth: float

    @property
    def bounds(self):
        return np.array([self.columns[j].bound(*tail) for j, tail in self.tails.items()])

    @property
    def box(self):
        return self.box_of(self.tails)

    def box_of(self, tails):
        return {j: beyond(sign, self.columns[j].bound(sign, p)) for j, (sign, p) in tails.items()}

    def margins(self):
        """A function of rows: how far each column is into its tail, in its own units."""
        signs, bounds = np.array([sign for sign, _ in self.tails.values()]), self.bounds
        return lambda rows: signs * (np.asarray(rows) - bounds)


def beyond(sign, bound):
    return (bound, None) if sign > 0 else (None, bound)


def tail_name(sign):
    return "upper" if sign > 0 else "lower"


def rare_tails(rng, dependence, k, signs, target):
    """Tails of two sizes, widened until ``k`` of them occur with about the target's probability."""
    powers, p = rng.choice([1.0, rng.uniform(0.8, 1)], dependence.dim), target
    while True:
        tails = {j: (int(s), 1 - (1 - p**power)) for j, (s, power) in enumerate(zip(signs, powers))}
        truth = dependence.at_least(k, tails)
        if truth >= max(target / 3, dependence.rarest):
            return tails, truth
        p **= np.clip(np.log(target) / np.log(max(truth, 1e-100)), 0.3, 0.95)


def corner(rng, dependence=None, k=None, sign=None, target=None):
    dependence = dependence or any_dependence(rng)
    signs = np.full(dependence.dim, sign or rng.choice([-1, 1]))
    if sign is None and dependence.dim <= 6 and rng.random() < 0.3:
        signs = rng.choice([-1, 1], dependence.dim)
    target = target or rarity(rng, dependence.rarest)
    tails, truth = rare_tails(rng, dependence, k or dependence.dim, signs, target)
    columns = [laws.any_law(rng, p) for _, p in tails.values()]
    return Corner(joint(columns, dependence), dependence, columns, tails, truth)


def joint(columns, dependence, names=None):
    return JointDistribution([law.marginal for law in columns], dependence.copula, names)


def with_first_column(rng, law):
    """A model whose column "loss" has this law, whatever the others do."""
    dependence = any_dependence(rng, most=6)
    others = [laws.unbounded_law(rng) for _ in range(dependence.dim - 1)]
    return joint([law, *others], dependence, ["loss", *(f"x{j}" for j in range(len(others)))])


def pair_sum(rng, law=laws.unbounded_law):
    return PairSum(any_pair(rng), law(rng), law(rng))


def random_correlation(rng, dim):
    return np.corrcoef(rng.normal(size=(dim, 2 * dim + 2)) + rng.normal(size=2 * dim + 2))


def elliptical_portfolio(rng):
    """A model, weights, and the law of the weighted sum, which stays in the columns' family."""
    dim, df = dimension(rng), log_uniform(rng, 1.5, 10)
    corr, scales = random_correlation(rng, dim), np.exp(rng.normal(size=dim))
    weights = rng.uniform(-0.5, 1.5, dim)
    spread = np.sqrt((weights * scales) @ corr @ (weights * scales))
    if rng.random() < 0.4:
        model = JointDistribution([marginals.Normal(0, s) for s in scales], copulas.Gaussian(corr))
        return model, weights, laws.normal(0, spread)
    columns = [marginals.Student(df, 0, s) for s in scales]
    return JointDistribution(columns, copulas.Student(corr, df)), weights, laws.student(df, spread)


def loan_book(rng):
    """Columns that are 1 on a default, and the probabilities of at least 0, 1, ... defaults."""
    dependence = any_dependence(rng)
    chances = rng.choice([rarity(rng, 1e-6), rarity(rng, 1e-4)], dependence.dim)
    columns = [marginals.Discrete([0.0, 1.0], [1 - p, p]) for p in chances]
    counts = dependence.counts({j: (1, p) for j, p in enumerate(chances)})
    at_least = np.cumsum(counts[::-1])[::-1]
    return JointDistribution(columns, dependence.copula), at_least[at_least >= dependence.rarest]


class RareClaims:
    """Independent policies with rare exponential claims, whose total is a mixture of gamma laws."""

    def __init__(self, rng):
        dim, p, self._mean = dimension(rng, 12), rarity(rng, 1e-8), log_uniform(rng, 0.1, 1e4)
        column = laws.rare_loss(p, marginals.Exponential(1 / self._mean))
        self.model = JointDistribution(column, copulas.Independence(dim))
        self._claims = np.arange(1, dim + 1)
        self._masses = stats.binom.pmf(self._claims, dim, p)

    def above(self, total):
        return self._masses @ stats.gamma.sf(total / self._mean, self._claims)

    def quantile(self, p):
        return 0.0 if self.above(0) <= p else solve(self.above, p, 0, 100 * self._mean)

    def stop_loss(self, retention):
        beyond = self._claims * stats.gamma.sf(retention / self._mean, self._claims + 1)
        return self._mean * self._masses @ beyond - retention * self.above(retention)


def total(rows):
    return np.asarray(rows).sum(axis=1)
