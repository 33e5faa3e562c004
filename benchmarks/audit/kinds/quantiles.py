"""Quantiles, and the measures of ``skcopula.risk``."""

from functools import partial

import numpy as np

from benchmarks.audit.cases import Case, kind
from benchmarks.audit.truths import laws, scenarios
from benchmarks.audit.truths.dependence import any_dependence
from benchmarks.audit.truths.numerics import log_uniform, rarity, solve
from benchmarks.audit.truths.scenarios import tail_name, total
from skcopula import risk


def _quantile(model, *args, **kwargs):
    return model.quantile(*args, **kwargs)


@kind
def measure_of_column(rng):
    law, sign, p = laws.unbounded_law(rng), rng.choice([-1, 1]), rarity(rng)
    model = scenarios.with_first_column(rng, law)
    options = {"tail": tail_name(sign), "weights": {"loss": 1}}
    choices = [
        (partial(_quantile, model, [p, 1 - p], "loss"), [law.bound(-1, p), law.bound(1, p)]),
        (partial(risk.value_at_risk, model, 1 - p, **options), law.bound(sign, p)),
        (partial(risk.expected_shortfall, model, 1 - p, **options), law.shortfall(sign, p)),
    ]
    return Case(model, *choices[rng.integers(len(choices))])


@kind
def portfolio_at_two_levels(rng):
    model, weights, law = scenarios.elliptical_portfolio(rng)
    sign, chances = rng.choice([-1, 1]), [rarity(rng, 1e-4), rarity(rng)]
    measures = [(risk.value_at_risk, law.bound), (risk.expected_shortfall, law.shortfall)]
    measure, truth = measures[rng.integers(2)]
    ask = partial(measure, model, [1 - p for p in chances], tail=tail_name(sign), weights=weights)
    return Case(model, ask, [truth(sign, p) for p in chances])


@kind
def quantile_of_sum(rng):
    both, p = scenarios.pair_sum(rng), rarity(rng)
    routes = {
        "quantile": partial(_quantile, both.model, 1 - p, total),
        "value_at_risk": partial(risk.value_at_risk, both.model, 1 - p, tail="upper"),
    }
    return Case(both.model, routes, both.quantile(p))


@kind
def shortfall_without_variance(rng):
    both, p = scenarios.pair_sum(rng, laws.heavy_law), rarity(rng, 1e-9)
    ask = partial(risk.expected_shortfall, both.model, 1 - p, tail="upper")
    return Case(both.model, ask, both.shortfall(p))


@kind
def value_at_risk_of_defaults(rng):
    """The level lies beside a step of the cdf, often too near to tell on which side."""
    model, at_least = scenarios.loan_book(rng)
    # The last step is left out, since the one after it is too rare to be listed.
    step = at_least[rng.integers(1, max(len(at_least) - 1, 2))]
    level = 1 - min(step * np.exp(rng.choice([-1, 1]) * log_uniform(rng, 0.02, 0.7)), 0.4)
    ask = partial(risk.value_at_risk, model, level, tail="upper")
    return Case(model, ask, (at_least[1:] > 1 - level).sum())


@kind
def measure_of_rare_claims(rng):
    claims = scenarios.RareClaims(rng)
    level = 1 - min(claims.above(0) * log_uniform(rng, 1e-3, 30), 0.1)
    quantile = claims.quantile(1 - level)
    shortfall = quantile + claims.stop_loss(quantile) / (1 - level)
    measures = [(risk.value_at_risk, quantile), (risk.expected_shortfall, shortfall)]
    measure, truth = measures[rng.integers(2)]
    return Case(claims.model, partial(measure, claims.model, level, tail="upper"), truth)


def _in_distress(rng, rarest):
    """A model, and tails of one size for one or two columns after the first."""
    dependence, sign, p = any_dependence(rng, most=5), int(rng.choice([-1, 1])), rarity(rng, rarest)
    columns = [laws.unbounded_law(rng) for _ in range(dependence.dim)]
    distressed = dict.fromkeys(range(1, min(dependence.dim, rng.integers(2, 4))), (sign, p))
    return scenarios.joint(columns, dependence), dependence, columns[0], distressed, sign, p


@kind
def covar(rng):
    model, dependence, target, distressed, sign, p = _in_distress(rng, 1e-5)
    q = rarity(rng, 1e-4)
    both = q * dependence.all_of(distressed)
    # The joint probability is at most the target's own, which bounds the search.
    log_chance = solve(
        lambda x: dependence.all_of(distressed | {0: (sign, np.exp(x))}),
        both,
        np.log(both / 2),
        -1e-9,
    )
    options = {"tail": tail_name(sign), "distress_level": 1 - p}
    ask = partial(risk.covar, model, 0, list(distressed), 1 - q, **options)
    return Case(model, ask, target.bound(sign, np.exp(log_chance)))


@kind
def tail_dependence(rng):
    model, dependence, _, distressed, sign, p = _in_distress(rng, 1e-5)
    ask = partial(risk.tail_dependence, model, 0, list(distressed), 1 - p, tail=tail_name(sign))
    truth = dependence.all_of(distressed | {0: (sign, p)}) / dependence.all_of(distressed)
    return Case(model, ask, truth)
