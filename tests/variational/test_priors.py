"""Given priors, against the posterior of a normal mean on a fine grid."""

import numpy as np
import pytest
from scipy import stats

from skcopula import JointDistribution, SMICopula, copulas, marginals
from tests.variational import exact

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

x = np.random.default_rng(0).normal(size=(100, 1))
x -= x.mean()  # so the likelihood of the mean is Normal(0, 0.1)


def fit(prior, **options):
    law = marginals.Normal(scale=1)
    return SMICopula(marginals=law, priors={"x0.loc": prior}, calibrate=False, **options).fit(x)


def assert_is_the_posterior(model, prior, low, high):
    grid = np.linspace(low, high, 200_001)[1:-1]
    log_density = prior.logpdf(grid) - 50 * grid**2
    shares = np.cumsum(np.exp(log_density - log_density.max()))
    ends = np.interp([0.05, 0.95], shares / shares[-1], grid)
    found = model.summary().loc["x0.loc", ["5%", "95%"]]
    # A 90% interval is 3.3 sds wide, so this is 0.2 sd.
    np.testing.assert_allclose(found, ends, atol=0.06 * np.ptp(ends))
    assert np.isfinite(prior.logpdf(model.sample_posterior(5000, random_state=0)["x0.loc"])).all()


@pytest.mark.parametrize(
    ("prior", "low", "high"),
    [
        (stats.expon(), 0, 1),
        (stats.uniform(-1, 0.85), -1, -0.15),
        (stats.uniform(0.1, 1e-7), 0.1, 0.1 + 1e-7),
        (stats.uniform(-1e12, 2e12), -1, 1),
        (stats.triang(0.2, -0.1, 0.3), -0.1, 0.2),
        (stats.laplace(0.1, 0.03), -1, 1),
        (stats.norm(0.2, 1e-7), 0.2 - 1e-6, 0.2 + 1e-6),
        (stats.rv_histogram(([1, 0, 1], [-1, 0.1, 0.4, 1]), density=True), -1, 1),
    ],
    ids=["half", "bounded", "narrow", "vast", "kinked", "peaked", "sharp", "gapped"],
)
def test_a_prior_of_any_shape(prior, low, high):
    assert_is_the_posterior(fit(prior), prior, low, high)


@pytest.mark.parametrize(("prior", "low"), [(stats.uniform(0.5, 1), 0.5), (stats.norm(1, 0.1), 0)])
def test_a_prior_that_the_data_contradict_is_named_and_obeyed(prior, low):
    with pytest.warns(UserWarning, match=r"contradict the prior of 'x0.loc'.*-0.16\d+ to 0.16"):
        model = fit(prior)
    assert_is_the_posterior(model, prior, low, 1.5)


def test_a_prior_that_splits_the_posterior_is_named():
    with pytest.warns(UserWarning, match="prior of 'x0.loc' splits the posterior.*about 50%"):
        fit(stats.rv_histogram(([1, 0, 1], [-1, -0.1, 0.1, 1]), density=True))


def test_an_impossible_prior_is_refused():
    with pytest.raises(ValueError, match="prior of 'x0.scale' excludes every value"):
        SMICopula(marginals="normal", priors={"x0.scale": marginals.Uniform(-2, -1)}).fit(x)


@pytest.mark.parametrize(
    ("name", "prior"),
    [("x0.scale", marginals.Uniform(0, 1)), ("copula.tau", marginals.Uniform(0.2, 0.45))],
)
def test_a_bound_near_the_mode_leaves_the_other_parameters_their_spread(name, prior):
    X = JointDistribution(marginals.LogNormal(0, 1), copulas.Gumbel(2)).sample(100, random_state=1)
    column, default = exact.NAMES.index(name), exact.PRIORS[name]
    draws = exact.chains(
        X,
        (1, 1),
        [1] * 5,
        lambda v: prior.logpdf(v[:, column]) - default.logpdf(v[:, column]),
        size=1000,
        steps=150,
        scatter=4,
    )
    options = {"calibrate": False, "random_state": 0}
    model = SMICopula("gumbel", "lognormal", 1, priors=exact.PRIORS | {name: prior}, **options)
    summary = model.fit(X).summary().loc[exact.NAMES]
    assert np.abs((summary["mean"] - draws.mean(axis=0)) / draws.std(axis=0)).max() < 0.2
    np.testing.assert_allclose(summary["sd"], draws.std(axis=0), rtol=0.2)
    model.set_params(calibrate=True, approximation="gaussian")
    found = model.fit(X).sample_posterior(9999, random_state=0)
    assert prior.low <= found[name].min() < found[name].max() <= prior.high
