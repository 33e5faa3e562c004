"""Probabilities that a function passes a threshold, most of them reached in several ways."""

from functools import partial

import numpy as np
from scipy import stats

from benchmarks.audit.cases import Case, kind
from benchmarks.audit.truths import laws, scenarios
from benchmarks.audit.truths.dependence import any_dependence
from benchmarks.audit.truths.numerics import dimension, log_uniform, rarity
from benchmarks.audit.truths.pairs import PairSum, pair
from benchmarks.audit.truths.scenarios import total
from skcopula import Exceeds, JointDistribution, copulas, marginals


def _exceeds(model, function, threshold, truth, truth_stderr=0.0):
    ask = partial(model.probability, Exceeds(function, float(threshold)))
    return Case(model, ask, truth, truth_stderr)


@kind
def sum_of_pair(rng):
    both, p = scenarios.pair_sum(rng), rarity(rng)
    return _exceeds(both.model, total, both.quantile(p), p)


@kind
def either_tail_of_portfolio(rng):
    (model, weights, law), p = scenarios.elliptical_portfolio(rng), rarity(rng)
    return _exceeds(model, lambda rows: np.abs(rows @ weights), law.bound(1, p / 2), p)


@kind
def sum_of_stable_columns(rng):
    """Any one column's jump reaches the event, and the sum stays in the family."""
    scales, p = np.exp(rng.normal(size=dimension(rng))), rarity(rng)
    if rng.random() < 0.5:
        columns, law = [marginals.Student(1, 0, s) for s in scales], stats.cauchy(0, scales.sum())
    else:
        columns = [marginals.SciPy(stats.levy(0, s)) for s in scales]
        law = stats.levy(0, np.sqrt(scales).sum() ** 2)
    return _exceeds(JointDistribution(columns, copulas.Independence()), total, law.isf(p), p)


@kind
def hidden_jump(rng):
    """A small heavy-tailed column, unseen at mild levels, rivals a normal one in the far tail."""
    p, df = log_uniform(rng, 1e-12, 1e-5), rng.uniform(1.5, 4)
    scale = stats.norm.isf(p) / stats.t.isf(p * log_uniform(rng, 0.1, 10), df)
    both = PairSum(pair("Independence", []), laws.normal(0, 1), laws.student(df, scale))
    return _exceeds(both.model, total, both.quantile(p), p)


@kind
def catastrophe(rng):
    """Ordinary losses, and one that is nearly always 0."""
    ordinary, p, size = dimension(rng, 10) - 1, rarity(rng, 1e-10), rng.uniform(30, 100)
    columns = [marginals.Normal(10, 1)] * ordinary + [laws.rare_loss(p, marginals.Normal(size, 5))]
    without = stats.norm(10 * ordinary, np.sqrt(ordinary))
    threshold = without.isf(p * log_uniform(rng, 0.01, 3))
    with_it = stats.norm.sf(threshold, 10 * ordinary + size, np.sqrt(ordinary + 25))
    truth = (1 - p) * without.sf(threshold) + p * with_it
    return _exceeds(JointDistribution(columns, copulas.Independence()), total, threshold, truth)


@kind
def branches_on_different_scales(rng):
    c = scenarios.corner(rng, any_dependence(rng, most=10), k=1)
    margins, units = c.margins(), 10 ** rng.uniform(-6, 6, c.dependence.dim)
    return _exceeds(c.model, lambda rows: (units * margins(rows)).max(axis=1), 0, c.truth)


@kind
def flag(rng):
    """A function that is 1 where one or two columns are in their tails, and otherwise flat."""
    k = int(rng.integers(1, 3))
    c = scenarios.corner(rng, any_dependence(rng, most=6), k)
    margins = c.margins()
    return _exceeds(c.model, lambda rows: (margins(rows) > 0).sum(axis=1) >= k, 0.5, c.truth)


@kind
def number_of_defaults(rng):
    model, at_least = scenarios.loan_book(rng)
    k = rng.integers(1, len(at_least))
    return _exceeds(model, total, k - 0.5, at_least[k])


@kind
def total_of_rare_claims(rng):
    claims = scenarios.RareClaims(rng)
    threshold = claims.quantile(claims.above(0) * log_uniform(rng, 1e-4, 1))
    return _exceeds(claims.model, total, threshold, claims.above(threshold))


@kind
def brute_force(rng):
    """A function with no closed form, at a level that plain simulation reaches."""
    dim, df, size = dimension(rng, 6), rng.uniform(3, 10), 500_000
    corr, weights = scenarios.random_correlation(rng, dim), rng.normal(size=dim)
    model = JointDistribution(marginals.Student(df, 0, 1), copulas.Student(corr, df))

    def function(rows):
        return np.prod(np.asarray(rows)[:, :2], axis=1) + np.abs(rows) @ weights

    values = function(stats.multivariate_t(shape=corr, df=df).rvs(size, random_state=rng))
    p = log_uniform(rng, 1e-3, 1e-2)
    return _exceeds(model, function, np.quantile(values, 1 - p), p, np.sqrt(p * (1 - p) / size))


@kind(at_most=3)
def either_of_two_wide_books(rng):
    """The second book's total counts in units so large that no level leads to it."""
    size, p = int(rng.integers(8, 25)), log_uniform(rng, 1e-10, 1e-5)
    bounds = np.sqrt(size) * stats.norm.isf(chances := p * np.array([1, rng.uniform(0.1, 1)]))

    def function(rows):
        return ((np.reshape(rows, (-1, 2, size)).sum(axis=2) - bounds) * [1, 1e3]).max(axis=1)

    model = JointDistribution(marginals.Normal(0, 1), copulas.Independence(2 * size))
    return _exceeds(model, function, 0, chances.sum() - chances.prod())


@kind(at_most=3)
def several_independent_defaults(rng):
    dim, p, k = int(rng.integers(6, 16)), log_uniform(rng, 1e-3, 1e-2), rng.integers(3, 5)
    model = JointDistribution(marginals.Discrete([0.0, 1.0], [1 - p, p]), copulas.Independence(dim))
    return _exceeds(model, total, k - 0.5, stats.binom.sf(k - 1, dim, p))
