"""Expectations, most of them carried by a far tail."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from benchmarks.audit.cases import Case, kind
from benchmarks.audit.truths import laws, scenarios
from benchmarks.audit.truths.dependence import any_dependence
from benchmarks.audit.truths.numerics import log_uniform, logit_rule, rarity
from benchmarks.audit.truths.pairs import any_pair
from benchmarks.audit.truths.scenarios import total
from skcopula import Above, Exceeds, JointDistribution, copulas, marginals, risk


@kind
def reinsurance_layer(rng):
    law, p = laws.unbounded_law(rng), rarity(rng, 1e-10)
    model, low = scenarios.with_first_column(rng, law), law.bound(1, p)
    high = law.bound(1, p * rng.uniform(0.01, 0.5)) if rng.random() < 0.6 else np.inf
    ask = partial(model.expectation, lambda rows: np.clip(rows["loss"], low, high) - low)
    return Case(model, ask, law.layer(low, high))


@kind
def stop_loss(rng):
    if rng.random() < 0.3:
        claims = scenarios.RareClaims(rng)
        retention = claims.quantile(claims.above(0) * log_uniform(rng, 1e-3, 1))
        model, function, truth = claims.model, total, claims.stop_loss(retention)
    else:
        model, weights, law = scenarios.elliptical_portfolio(rng)
        retention = law.bound(1, rarity(rng, 1e-10))
        function, truth = (lambda rows: rows @ weights), law.layer(retention)
    ask = partial(model.expectation, lambda rows: np.maximum(function(rows) - retention, 0))
    return Case(model, ask, truth)


@kind
def mean_without_variance(rng):
    dependence = any_dependence(rng, most=10)
    shapes, scales = rng.uniform(1.1, 2, dependence.dim), np.exp(rng.normal(size=dependence.dim))
    model = scenarios.joint(map(laws.lomax, shapes, scales), dependence)
    return Case(model, partial(model.expectation, total), (scales / (shapes - 1)).sum())


@kind
def infinite_mean(rng):
    law = laws.lomax(rng.choice([1.0, rng.uniform(0.5, 1)]), log_uniform(rng, 1e-3, 10))
    model, level = scenarios.with_first_column(rng, law), 1 - rarity(rng, 1e-6)
    asks = [
        partial(model.expectation, lambda rows: rows[:, 0]),
        partial(model.expectation, total, given={"loss": (law.bound(-1, level), None)}),
        partial(risk.expected_shortfall, model, level, tail="upper"),
        partial(risk.expected_shortfall, model, level, tail="upper", weights={"loss": 1}),
    ]
    return Case(model, rng.choice(asks), np.inf)


@kind
def mean_given_other_column(rng):
    pair, columns = any_pair(rng), [laws.unbounded_law(rng) for _ in range(2)]
    sign, p = rng.choice([-1, 1]), rarity(rng)
    model, bound = scenarios.joint(columns, pair), -sign * logit(p)
    given = {1: scenarios.beyond(sign, columns[1].bound(sign, p))}
    # The absolute value keeps the truth away from 0, where a relative error means nothing.
    ask = partial(model.expectation, lambda rows: np.abs(rows[:, 0]), given=given)
    logits, weights = logit_rule([-bound, 0.0, bound, columns[0].logits(0.0)])
    masses = weights * expit(-sign * pair.conditional(logits, bound)) / p
    return Case(model, ask, masses @ np.abs(columns[0].values(logits)))


@kind
def mean_given_large_sum(rng):
    both, p = scenarios.pair_sum(rng), rarity(rng, 1e-10)
    ask = partial(both.model.expectation, total, given=Exceeds(total, both.quantile(p)))
    return Case(both.model, ask, both.shortfall(p))


@kind(at_most=4)
def mean_under_own_density(rng):
    shape, scale = rng.choice([1.0, rng.uniform(1.1, 3)]), log_uniform(rng, 0.1, 100)
    law = marginals.Custom(stats.lomax(shape, scale=scale).pdf, support=(0, np.inf))
    model = JointDistribution(law, any_pair(rng).copula)
    routes = {
        "column": partial(model.expectation, 0),
        "function": partial(model.expectation, lambda rows: rows[:, 0], n_samples=10_000),
    }
    return Case(model, routes, scale / (shape - 1) if shape > 1 else np.inf)


@kind(at_most=4)
def mean_of_count_in_its_tail(rng):
    mean = rng.uniform(1, 20)
    law = rng.choice([stats.poisson(mean), stats.nbinom(2, 2 / (2 + mean))])
    model, bound = JointDistribution(law, any_pair(rng).copula), law.isf(rarity(rng))
    masses = law.pmf(counts := bound + np.arange(1, 2000))
    ask = partial(model.expectation, 0, given={0: Above(bound)})
    return Case(model, ask, masses @ counts / masses.sum())


@kind(at_most=4)
def stop_loss_of_observed_claims(rng):
    """A column that repeats observed claims, or smooths them, beside a normal one."""
    claims, width = rng.lognormal(size=50), rng.choice([0.0, 0.3])
    law = marginals.KDE(bandwidth=width, data=claims) if width else marginals.Empirical(claims)
    model = JointDistribution([law, marginals.Normal(0, 1)], copulas.Independence())
    sd = np.hypot(1, width)
    retention = claims.max() + sd * stats.norm.isf(rarity(rng, 1e-8))
    ask = partial(model.expectation, lambda rows: np.maximum(total(rows) - retention, 0))
    z = (retention - claims) / sd
    return Case(model, ask, sd * np.mean(stats.norm.pdf(z) - z * stats.norm.sf(z)))
