"""Events on columns of counts and of labels."""

from functools import partial

from scipy import stats

from benchmarks.audit.cases import Case, kind
from benchmarks.audit.truths.dependence import any_dependence
from benchmarks.audit.truths.numerics import log_uniform, rarity
from skcopula import JointDistribution, marginals


def _rare_count(rng, least):
    """A negative binomial law, a bound far in its tail, and the chance of reaching it."""
    mean, size = log_uniform(rng, 0.5, 200), log_uniform(rng, 0.2, 20)
    truth = stats.nbinom(size, size / (size + mean))
    bound = truth.isf(rarity(rng, least)) + 1
    return marginals.NegativeBinomial(mean, size), bound, truth.sf(bound - 1)


@kind(at_most=8)
def large_counts(rng):
    dependence = any_dependence(rng, most=3)
    laws, bounds, chances = zip(*(_rare_count(rng, 1e-3) for _ in range(dependence.dim)))
    model = JointDistribution(list(laws), dependence.copula)
    truth = dependence.all_of({j: (1, p) for j, p in enumerate(chances)})
    return Case(
        model, partial(model.probability, {j: (b, None) for j, b in enumerate(bounds)}), truth
    )


@kind(at_most=8)
def labels_that_are_no_neighbours(rng):
    dependence, shares = any_dependence(rng, most=4), rng.dirichlet([3, 3, 3])
    law, bound, p = _rare_count(rng, 1e-5)
    columns = [marginals.Categorical(["b", "c", "a"], shares), *[law] * (dependence.dim - 1)]
    model = JointDistribution(columns, dependence.copula)
    ends = [(-1, shares[0]), (1, shares[2])]
    truth = sum(dependence.all_of({0: end, 1: (1, p)}) for end in ends)
    return Case(model, partial(model.probability, {0: {"a", "b"}, 1: (bound, None)}), truth)
