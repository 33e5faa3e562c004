"""Pipelines whose last step has given parameters, so that the truth does not depend on a fit."""

import warnings
from functools import partial

import numpy as np
from scipy import special, stats
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler

from benchmarks.audit.cases import Case, kind
from benchmarks.audit.truths import laws
from benchmarks.audit.truths.dependence import archimedean, gaussian, student
from benchmarks.audit.truths.numerics import dimension, rarity
from benchmarks.audit.truths.pairs import PairSum, any_pair
from benchmarks.audit.truths.scenarios import beyond, joint, rare_tails, total
from skcopula import AutoCopula, CopulaPipeline, Exceeds, JointDistribution, risk


def _fitted(rng, steps, marginal, copula, to_data):
    rows = JointDistribution(marginal, copula).sample(200, random_state=rng)
    named = [(f"step{i}", step) for i, step in enumerate(steps)]
    with warnings.catch_warnings():
        # What a fit says of its rows is no part of the query.
        warnings.simplefilter("ignore")
        return CopulaPipeline([*named, ("model", AutoCopula(copula, marginal))]).fit(to_data(rows))


def _lognormal_twins(rng, copula):
    """A pipeline of a log and a scaler, and the lognormal laws that it amounts to."""
    loc, scale = rng.normal(), rng.uniform(0.3, 1.5)
    steps = [FunctionTransformer(np.log, np.exp), scaler := StandardScaler()]
    normal = laws.normal(0, 1).marginal
    pipeline = _fitted(rng, steps, normal, copula, lambda rows: np.exp(loc + scale * rows))
    return pipeline, list(map(laws.lognormal, scaler.mean_, scaler.scale_))


def _dependence(rng):
    return rng.choice([gaussian, student, archimedean])(rng, dimension(rng, 6))


@kind
def pipeline_box(rng):
    dependence = _dependence(rng)
    pipeline, columns = _lognormal_twins(rng, dependence.copula)
    signs = np.full(dependence.dim, rng.choice([-1, 1]))
    tails, truth = rare_tails(rng, dependence, dependence.dim, signs, rarity(rng))
    box = {j: beyond(sign, columns[j].bound(sign, p)) for j, (sign, p) in tails.items()}
    models = {"pipeline": pipeline, "marginals": joint(columns, dependence)}
    return Case(pipeline, {name: partial(m.probability, box) for name, m in models.items()}, truth)


@kind
def pipeline_sum(rng):
    pair, p = any_pair(rng), rarity(rng, 1e-10)
    pipeline, columns = _lognormal_twins(rng, pair.copula)
    both = PairSum(pair, *columns)
    models = {"pipeline": pipeline, "marginals": both.model}
    if rng.random() < 0.5:
        event = Exceeds(total, both.quantile(p))
        return Case(
            pipeline, {name: partial(m.probability, event) for name, m in models.items()}, p
        )
    shortfall = partial(risk.expected_shortfall, level=1 - p, tail="upper")
    routes = {name: partial(shortfall, m) for name, m in models.items()}
    return Case(pipeline, routes, both.shortfall(p))


@kind
def pipeline_with_falling_step(rng):
    """The reciprocal turns each upper tail into a lower one."""
    dependence, law = _dependence(rng), laws.lognormal(rng.normal(), rng.uniform(0.3, 1.5))
    step = FunctionTransformer(np.reciprocal, np.reciprocal)
    pipeline = _fitted(rng, [step], law.marginal, dependence.copula, np.reciprocal)
    tails, truth = rare_tails(rng, dependence, dependence.dim, [-1] * dependence.dim, rarity(rng))
    box = {j: (1 / law.bound(*tail), None) for j, tail in tails.items()}
    return Case(pipeline, partial(pipeline.probability, box), truth)


@kind(at_most=3)
def pipeline_with_limited_range(rng):
    """A root is never negative, so the model is the inner one given that. It warns by design."""
    dependence, law = _dependence(rng), laws.normal(rng.uniform(0.8, 1.6), 1)
    step = FunctionTransformer(np.sqrt, np.square)
    pipeline = _fitted(rng, [step], law.marginal, dependence.copula, np.square)
    in_range, p = dict.fromkeys(range(dependence.dim), (1, law.twin.sf(0))), rarity(rng, 1e-8)
    truth = dependence.all_of(in_range | {0: (1, p)}) / dependence.all_of(in_range)
    return Case(pipeline, partial(pipeline.probability, {0: (law.bound(1, p) ** 2, None)}), truth)


@kind(at_most=4)
def pipeline_with_box_cox(rng):
    """The step's range has an end, but one that this model hardly ever passes."""
    pair, step = any_pair(rng), PowerTransformer("box-cox", standardize=False)
    law, p = laws.normal(0, 0.1), rarity(rng, 1e-8)
    pipeline = _fitted(rng, [step], law.marginal, pair.copula, lambda rows: np.exp(5 * rows))
    bound = special.inv_boxcox(0.1 * stats.norm.isf(p), step.lambdas_[0])
    routes = {
        "dict": partial(pipeline.probability, {0: (bound, None)}),
        "Exceeds": partial(pipeline.probability, Exceeds(lambda rows: rows[:, 0], bound)),
    }
    return Case(pipeline, routes, p)
