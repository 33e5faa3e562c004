"""Calibrated posteriors against closed-form sampling variances. benchmarks/ has their coverage."""

import numpy as np
import pytest
from scipy import signal, stats

from skcopula import CutCopula, JointDistribution, SMICopula, dependence, make_lagged
from skcopula import copulas as c
from skcopula import marginals as m
from skcopula._numerics.influence import long_run_scatter, through_ranks
from tests.helpers import SIMULATION

RHO, ROWS = 0.8, 4000
NORMAL = JointDistribution(m.Normal(0, 1), c.Gaussian(RHO)).sample(ROWS, random_state=0)
# An sd from n scores of kurtosis up to 15 has this standard error, relative to itself; times 4.
SLACK = 4 * np.sqrt(14 / ROWS) / 2


def sds(model, X):
    return model.fit(X).summary()["sd"]


def autoregression(rho, size, seed=0):
    noise = np.random.default_rng(seed).normal(0, np.sqrt(1 - rho**2), size + 300)
    return signal.lfilter([1], [1, -rho], noise)[300:, None]


@pytest.mark.parametrize(
    "model",
    [
        *(SMICopula("gaussian", "normal", gamma) for gamma in (0, 0.5, 1)),
        *(CutCopula("gaussian", "normal", cut) for cut in ("copula", [1])),
        SMICopula("gaussian", "empirical", 1),
    ],
    ids=repr,
)
def test_a_normal_pair_has_its_efficient_errors(model):
    """Ranks lose nothing here (Klaassen and Wellner), so every gamma has the errors of the MLE."""
    found = sds(model, NORMAL) * np.sqrt(ROWS)
    assert found["copula.corr"] == pytest.approx(1 - RHO**2, rel=SLACK)
    if model.marginals == "normal":
        np.testing.assert_allclose(found[["x0.loc", "x1.loc"]], 1, rtol=SLACK)
        np.testing.assert_allclose(found[["x0.scale", "x1.scale"]], 0.5**0.5, rtol=SLACK)


def test_the_uncalibrated_posterior_takes_ranks_for_known_uniforms():
    found = sds(CutCopula("gaussian", "normal", calibrate=False), NORMAL)["copula.corr"]
    assert found * np.sqrt(ROWS) == pytest.approx((1 - RHO**2) / np.sqrt(1 + RHO**2), rel=0.08)


def test_a_table_of_two_by_two_has_the_error_of_the_tetrachoric_correlation():
    """At median cuts rho is sin(pi (a - 1/2)), for the share a of rows that agree."""
    X = (NORMAL > 0).astype(float)
    agree = np.mean(X[:, 0] == X[:, 1])
    expected = np.pi * np.cos(np.pi * (agree - 0.5)) * np.sqrt(agree * (1 - agree) / ROWS)
    found = sds(SMICopula("gaussian", "empirical"), X)["copula.corr"]
    assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("law", [stats.laplace(), stats.uniform()], ids=["wider", "narrower"])
def test_a_wrong_family_gets_the_error_of_its_estimate(law):
    x = law.rvs((ROWS, 1), random_state=0)
    expected = np.std((x - x.mean()) ** 2) / (2 * x.std() * np.sqrt(ROWS))
    # A result narrower than the model's own is taken higher on purpose, here by about 3%.
    assert 0.98 < sds(SMICopula(marginals="normal"), x)["x0.scale"] / expected < 1.05


def test_a_wild_marginal_does_not_reach_the_spread_of_a_cut_copula():
    X = SIMULATION.sample(500, random_state=0)
    plain = sds(CutCopula("gumbel", "gamma"), X)["copula.tau"]
    X[X[:, 0].argmax(), 0] *= 5
    with pytest.warns(UserWarning, match="fits badly"):
        wild = sds(CutCopula("gumbel", "normal", approximation="gaussian"), X)["copula.tau"]
    assert wild == pytest.approx(plain, rel=0.02)


def test_a_given_copula_leaves_the_marginals_their_errors():
    found = sds(SMICopula(c.Gaussian(RHO), "normal"), NORMAL) * np.sqrt(ROWS)
    np.testing.assert_allclose(found[["x0.loc", "x1.loc"]], 1, rtol=SLACK)


def test_a_cut_copula_is_centred_on_the_two_step_estimate():
    X = JointDistribution(m.Normal(0, 1), c.Gaussian(0.99)).sample(300, random_state=0)
    row = CutCopula("gaussian", "normal", "copula").fit(X).summary().loc["copula.corr"]
    assert row["mean"] == pytest.approx(np.corrcoef(X.T)[0, 1], abs=0.5 * row["sd"])
    assert row["sd"] == pytest.approx((1 - 0.99**2) / np.sqrt(300), rel=SLACK * np.sqrt(ROWS / 300))


def test_a_strong_prior_keeps_its_own_spread():
    priors = {"x0.loc": m.Normal(0, 1e-3)}
    found = sds(SMICopula("gaussian", "normal", 0, priors=priors), NORMAL[:200])["x0.loc"]
    assert found == pytest.approx(1e-3, rel=0.02)


@pytest.mark.parametrize("gamma", [0, 1])
@pytest.mark.slow
def test_a_bound_cuts_the_calibrated_posterior_and_not_the_overconfident_one(gamma):
    X = make_lagged(autoregression(0.8, 700))
    model = SMICopula("gaussian", "normal", gamma, n_lags=1)
    free = model.fit(X).summary()
    mean, sd = free.loc["x0.loc", ["mean", "sd"]]
    priors = {"x0.loc": m.Uniform(mean + sd, 5)}
    bounded = model.set_params(priors=priors).fit(X).summary()
    expected = stats.truncnorm(1, np.inf, mean, sd)
    found = bounded.loc["x0.loc", ["5%", "95%"]]
    np.testing.assert_allclose(found, expected.interval(0.9), atol=0.25 * expected.std())
    assert bounded.loc["copula.corr", "sd"] == pytest.approx(free.loc["copula.corr", "sd"], rel=0.1)


def test_calibration_reaches_draws_intervals_and_predictions():
    X = make_lagged(autoregression(0.85, 400))
    wide, narrow = (
        SMICopula("gaussian", "normal", n_lags=1, calibrate=flag, random_state=0).fit(X)
        for flag in (True, False)
    )
    row = wide.summary().loc["x0.loc"]
    assert row["sd"] > 3 * narrow.summary().loc["x0.loc", "sd"]
    draws = wide.sample_posterior(5000)["x0.loc"]
    assert draws.std() == pytest.approx(row["sd"], rel=4 / np.sqrt(2 * 5000))
    ends = dependence.credible_interval(lambda fit: fit.distribution_.marginals[0].loc, wide)
    np.testing.assert_allclose(ends, row[["5%", "95%"]], atol=0.5 * row["sd"])
    assert wide.score([[4.0, 4.0]]) > narrow.score([[4.0, 4.0]]) + 0.2


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_a_series_has_its_long_run_errors(rho):
    rows = 20_000
    X = make_lagged(autoregression(rho, rows))
    found = sds(SMICopula("gaussian", "normal", n_lags=1), X) * np.sqrt(rows)
    expected = [1 - rho**2, (1 + rho) / (1 - rho), (1 + rho**2) / (1 - rho**2) / 2]
    np.testing.assert_allclose(
        found[["copula.corr", "x0.loc", "x0.scale"]], np.sqrt(expected), rtol=0.12
    )


def test_series_that_cannot_be_calibrated_warn():
    model, rng = SMICopula("gaussian", "normal", n_lags=1), np.random.default_rng(0)
    with pytest.warns(UserWarning, match="not in the order of time"):
        model.fit(rng.permutation(make_lagged(autoregression(0.8, 300))))
    with pytest.warns(UserWarning, match="count as only . independent rows"):
        model.fit(make_lagged(rng.normal(size=(300, 1)).cumsum(axis=0)))


def test_a_near_copy_of_a_column_keeps_its_dependence():
    """Nodes on the diagonal of a rank box once drove theta to 13,000, and the scales to 4.6."""
    z = np.random.default_rng(0).normal(size=(100, 2))
    X = np.c_[z[:, 0], z[:, 0] + 3e-3 * z[:, 1]]
    found = CutCopula("gumbel", "normal", approximation="gaussian").fit(X).summary()["mean"]
    theta = np.pi / 2 / np.arctan(3e-3)
    assert theta / 3 < found["copula.theta"] < theta * 1.5
    assert found["x0.scale"] == pytest.approx(1, abs=0.3)


def test_the_effect_through_ranks_is_the_sum_that_defines_it():
    rng = np.random.default_rng(0)
    x, (top, bottom) = rng.integers(8, size=30), rng.normal(size=(2, 30, 3))
    direct = ((x[:, None] <= x) @ top + (x[:, None] < x) @ bottom) / 31
    np.testing.assert_allclose(through_ranks(x, top, bottom), direct - direct.mean(axis=0))


def test_the_long_run_scatter_of_a_vector_autoregression():
    step, size = np.array([[0.7, 0.2], [-0.3, 0.5]]), 50_000
    rows = np.random.default_rng(0).normal(size=(size, 2))
    for t in range(1, size):
        rows[t] += step @ rows[t - 1]
    total = np.linalg.inv(np.eye(2) - step)
    found, expected = long_run_scatter(rows, 0)[0] / size, total @ total.T
    # The kernel misses some of a rotation, which adds 5% to an sd; its noise is 1.2%. Taking the
    # rows as independent would take a third off.
    np.testing.assert_allclose(np.sqrt(found.diagonal() / expected.diagonal()), 1, atol=0.1)
    assert found[0, 1] == pytest.approx(expected[0, 1], abs=4 * 0.09)


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="calibrate='no'"):
        SMICopula(calibrate="no").fit(NORMAL)
    with pytest.raises(ValueError, match="approximation='laplace'.*flow"):
        CutCopula(approximation="laplace").fit(NORMAL)
