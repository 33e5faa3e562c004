"""Probabilities of intervals, by every route."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

import skcopula
from benchmarks.audit.cases import Case, Reading, kind
from benchmarks.audit.truths import laws
from benchmarks.audit.truths.dependence import any_dependence
from benchmarks.audit.truths.numerics import log_uniform, rarity
from benchmarks.audit.truths.pairs import any_pair
from benchmarks.audit.truths.scenarios import beyond, corner, joint
from skcopula import AtLeast, Exceeds, JointDistribution, marginals

# `cdf` states no error, so this stands for it where there is no closed form.
CDF_RELATIVE_ERROR = 0.02


def _cdf(c, random_state):
    value = float(c.model.cdf(c.bounds))
    share = 0.0 if c.dependence.has_closed_cdf else CDF_RELATIVE_ERROR
    return Reading(value, share * c.truth, "cdf")


@kind
def box(rng):
    c = corner(rng)
    return Case(c.model, partial(c.model.probability, c.box), c.truth)


@kind
def at_least(rng):
    dependence = any_dependence(rng)
    k = int(rng.integers(1, dependence.dim))
    c = corner(rng, dependence, k)
    return Case(c.model, partial(c.model.probability, AtLeast(k, c.box)), c.truth)


@kind
def band(rng):
    """One column lies in an open interval with two ends."""
    c = corner(rng)
    sign, p = c.tails[0]
    outer = sign, p * rng.uniform(0.05, 0.5)
    ends = sorted(c.columns[0].bound(*tail) for tail in (c.tails[0], outer))
    event = c.box | {0: pd.Interval(*ends, closed="neither")}
    truth = c.truth - c.dependence.all_of(c.tails | {0: outer})
    return Case(c.model, partial(c.model.probability, event), truth)


@kind
def box_given_box(rng):
    c = corner(rng)
    split, tails = rng.integers(1, c.dependence.dim), list(c.tails.items())
    event, given = dict(tails[:split]), dict(tails[split:])
    ask = partial(c.model.probability, c.box_of(event), given=c.box_of(given))
    return Case(c.model, ask, c.truth / c.dependence.all_of(given))


@kind
def tail_given_value(rng):
    pair, columns = any_pair(rng), [laws.unbounded_law(rng) for _ in range(2)]
    (first, second), (p, q) = rng.choice([-1, 1], 2), (rarity(rng, 1e-6), rarity(rng, 1e-4))
    model, given = joint(columns, pair), {0: columns[0].bound(first, p)}
    ask = partial(model.probability, {1: beyond(second, columns[1].bound(second, q))}, given=given)
    return Case(
        model, ask, expit(-second * pair.conditional(-first * logit(p), -second * logit(q)))
    )


@kind
def counts_in_open_intervals(rng):
    dependence, law = any_dependence(rng, most=6), stats.binom(12, rng.uniform(0.3, 0.7))
    column = marginals.Discrete(np.arange(13.0), law.pmf(np.arange(13)))
    model = JointDistribution(column, dependence.copula)
    if rng.random() < 0.5:
        bound = float(law.isf(log_uniform(rng, 0.02, 0.2)))
        interval, tail = skcopula.Above(bound), (1, law.sf(bound))
    else:
        bound = float(law.ppf(log_uniform(rng, 0.02, 0.2)))
        interval, tail = skcopula.Below(bound), (-1, law.cdf(bound - 1))
    ask = partial(model.probability, dict.fromkeys(range(dependence.dim), interval))
    return Case(model, ask, dependence.all_of(dict.fromkeys(range(dependence.dim), tail)))


@kind(at_most=3)
def empty_box(rng):
    dependence, law = any_dependence(rng, most=6), laws.bounded_law(rng)
    model = JointDistribution(law.marginal, dependence.copula)
    return Case(model, partial(model.probability, {0: (law.bound(1, 0) + 1, None)}), 0.0)


@kind
def cdf(rng):
    c = corner(rng, sign=-1)
    return Case(c.model, partial(_cdf, c), c.truth)


@kind
def box_three_ways(rng):
    c = corner(rng, any_dependence(rng, most=8), sign=-1)
    margins = c.margins()
    routes = {
        "dict": partial(c.model.probability, c.box),
        "Exceeds": partial(c.model.probability, Exceeds(lambda rows: margins(rows).min(axis=1), 0)),
        "cdf": partial(_cdf, c),
    }
    return Case(c.model, routes, c.truth)


@kind
def box_by_each_method(rng):
    c = corner(rng, any_dependence(rng, most=12), target=log_uniform(rng, 0.01, 0.05))
    methods = ("auto", "rejection", "subset")
    return Case(
        c.model, {m: partial(c.model.probability, c.box, method=m) for m in methods}, c.truth
    )
