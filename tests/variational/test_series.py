"""Stationary models, and the search for the skew-normal copula's best mode."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from skcopula import SMICopula, copulas, dependence, make_lagged, marginals, metrics
from skcopula._variational import modes
from tests.helpers import real_table

tolerant = pytest.mark.filterwarnings("ignore:The Gaussian approximation is poor")


def autoregression(size=600):
    noise, series = np.random.default_rng(0).normal(size=(size, 2)), np.zeros((size, 2))
    for t in range(1, size):
        series[t] = np.array([[0.7, 0.0], [0.3, 0.4]]) @ series[t - 1] + noise[t]
    return pd.DataFrame(series, columns=["a", "b"])


def test_make_lagged():
    series = autoregression(10)
    lagged = make_lagged(series, 2)
    assert list(lagged) == ["a", "b", "a_lag1", "b_lag1", "a_lag2", "b_lag2"]
    pd.testing.assert_series_equal(lagged["b_lag2"], series["b"].shift(2)[2:], check_names=False)
    np.testing.assert_array_equal(make_lagged(series.to_numpy(), 2), lagged)
    with pytest.raises(ValueError, match="sort_index"):
        make_lagged(series.set_axis(pd.date_range("2020", periods=10)[::-1]), 1)
    with pytest.raises(ValueError, match="make_lagged"):
        SMICopula(n_lags=1).fit(series)


@pytest.mark.parametrize("family", ["gaussian", "student"])
def test_a_lagged_model_is_stationary_and_forecasts(family):
    X = make_lagged(autoregression(), 2)
    model = SMICopula(
        family, "normal", {"a": 1, "b": 0.5}, n_lags=2, calibrate=False, random_state=0
    ).fit(X)
    joint = model.distribution_
    np.testing.assert_allclose(joint.copula.corr[2:, 2:], joint.copula.corr[:4, :4], atol=1e-12)
    assert joint.marginals[:2] == joint.marginals[2:4] == joint.marginals[4:]
    assert len(model.posterior_.mean) == 1 + 4 + 4 + 4 + (family == "student")
    forecast = model.expectation(given={"a_lag1": 1.0, "b_lag1": 0.0, "a_lag2": 0.0, "b_lag2": 0.0})
    # A least-squares forecast from five coefficients has a standard error near 0.06 here.
    np.testing.assert_allclose(forecast.value[["a", "b"]], [0.7, 0.3], atol=0.2)
    once = sum(law.logpdf(X[name]).mean() for law, name in zip(joint.marginals, "ab"))
    assert metrics.marginal_log_score(model, X) == pytest.approx(once, abs=4 / len(X))


def test_families_without_a_stationary_form_are_refused():
    with pytest.raises(ValueError, match="no stationary form"):
        SMICopula("gumbel", n_lags=1).fit(make_lagged(autoregression(), 1))
    with pytest.raises(ValueError, match="n_lags=1 only"):
        SMICopula("skew_normal", n_lags=2).fit(make_lagged(autoregression(), 2))


@tolerant
def test_the_mode_search_leaves_slant_zero_and_does_not_depend_on_earlier_fits():
    truth = copulas.SkewNormal(-0.6, [0.5, -5.0])
    u = truth.sample(2500, random_state=0)

    def fit(gamma):
        return SMICopula("skew_normal", "passthrough", gamma, random_state=0).fit(u)

    fit(0.9)
    remembered = fit(0.3)
    modes._ANCHORS.clear()
    pd.testing.assert_frame_equal(fit(0.3).summary(), remembered.summary())
    low, high = dependence.credible_interval(
        dependence.asymmetry, remembered, 0.1, level=0.99, n_draws=64
    )
    assert high.minor.iloc[0, 1] < -0.05
    assert (
        low.minor.iloc[0, 1] - 0.03
        < dependence.asymmetry(truth, 0.1).minor.iloc[0, 1]
        < high.minor.iloc[0, 1]
    )


@tolerant
def test_a_close_rival_mode_warns():
    half = copulas.SkewNormal(0.8, [5.0, 5.0]).sample(400, random_state=0)
    mirrored = np.vstack([half, 1 - half])  # so that opposite slants fit equally well
    with pytest.warns(ConvergenceWarning, match="rival mode"):
        SMICopula(
            "skew_normal",
            "passthrough",
            1,
            approximation="gaussian",
            priors={
                "copula.slant[x0]": marginals.Normal(0, 5),
                "copula.slant[x1]": marginals.Normal(0, 5),
            },
        ).fit(mirrored)


def fit_yields(series, gamma):
    options = {"n_lags": 1, "calibrate": False, "approximation": "gaussian"}
    return SMICopula("skew_normal", gamma=gamma, **options).fit(make_lagged(series, 1))


@tolerant
@pytest.mark.slow
def test_the_bond_yields():
    series = np.log(real_table("vix_yields"))
    cut = fit_yields(series, 0)
    assert (cut.posterior_.layout.slices[0].stop, len(cut.posterior_.mean), len(cut.gamma_)) == (
        15,
        27,
        3,
    )
    delta = cut.distribution_.copula._delta
    np.testing.assert_allclose(delta[:3], delta[3:], atol=1e-10)
    tau, minor = (
        table.loc["VIX", "AAA"]
        for table in (dependence.kendall_tau(cut), dependence.asymmetry(cut, 0.1).minor)
    )
    print(f"fully cut: tau {tau:.4f}, minor asymmetry {minor:.4f}")
    assert tau == pytest.approx(-0.258, abs=0.02)
    assert minor == pytest.approx(-0.154, abs=0.04)

    conventional = fit_yields(series, 1).modes_.filter(regex=r"gap|slant\[...\]")
    np.testing.assert_allclose(conventional.iloc[0], [0, 0.52, -3.00, -2.95], atol=0.1)

    # Negating VIX turns the minor diagonal into the major one. The paper's rank boxes end at
    # n / (n + 1) but start at 0, so the likelihood is not quite mirrored: its mode moves by 0.03.
    turned = fit_yields(series[["BBB", "VIX", "AAA"]].assign(VIX=-series["VIX"]), 0)
    assert dependence.kendall_tau(turned).loc["VIX", "AAA"] == pytest.approx(0.258, abs=0.02)
    assert dependence.asymmetry(turned, 0.1).major.loc["VIX", "AAA"] == pytest.approx(
        -0.154, abs=0.04
    )


@tolerant
def test_reordering_the_series_gives_the_same_answer():
    u = copulas.SkewNormal(0.3, [0.0, -4.0, 1.0]).sample(800, random_state=0)
    X = pd.DataFrame(u, columns=list("abc"))
    plain, turned = (
        SMICopula("skew_normal", "empirical").fit(X[list(order)]) for order in ("abc", "cab")
    )
    for name in ("copula.slant[b]", "copula.tau[a,b]"):
        mean, sd = plain.summary().loc[name, ["mean", "sd"]]
        assert turned.summary().loc[name, "mean"] == pytest.approx(mean, abs=0.25 * sd)
