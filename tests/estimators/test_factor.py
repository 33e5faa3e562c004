import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcopula import FactorCopulaSampler, JointDistribution, risk
from skcopula import copulas as c
from skcopula import marginals as m
from tests.helpers import data_path, real_table


def test_oh_and_pattons_simulation_is_recovered_with_honest_errors():
    truth, count = c.LinearFactor(df=4, skew=-0.5, market_loading=1.0, dim=10), 40
    fits = [
        FactorCopulaSampler(marginals="empirical", n_bootstrap=50, random_state=0).fit(
            truth.sample(1000, random_state=seed)
        )
        for seed in range(count)
    ]
    tables = [fit.summary().filter(like="copula", axis=0) for fit in fits]
    df, skew, loading = np.transpose([table["value"] for table in tables])
    estimates = np.array([loading**2, 1 / df, skew])
    sds = estimates.std(axis=1, ddof=1)
    print("sds of the factor variance, 1 / df and skew:", sds.round(3))
    # An sd from this many fits has a relative standard error of 1 / sqrt(2 count).
    slack = 1 + 3 / np.sqrt(2 * count)
    assert (sds < slack * np.array([0.085, 0.079, 0.071])).all()
    assert (np.abs(estimates.mean(axis=1) - [1, 0.25, -0.5]) < 4 * sds / np.sqrt(count)).all()
    assert 1 / slack < np.mean([fit.stderr_["copula.skew"] for fit in fits]) / sds[2] < slack
    assert np.mean([fit.j_pvalue_ < 0.05 for fit in fits]) < 0.05 + 3 * np.sqrt(0.05 / count)


def test_groups_in_any_form_and_a_group_of_one():
    labels = pd.Series(list("aaabbbccd"), index=[f"s{j}" for j in range(9)])
    copula = c.LinearFactor(labels, 6, -0.3, [1.2, 0.8, -1.0, 0.6], [0.8, 0.5, 0.6, 0.0])
    truth = JointDistribution(m.Student(5, 0, 1), copula, labels.index)
    X = truth.sample(3000, random_state=0)
    forms = (labels[::-1], {**labels, "unused": "z"}, labels.tolist())
    first, *others = (
        FactorCopulaSampler(groups=g, n_bootstrap=60, random_state=0).fit(X) for g in forms
    )
    assert all(other.distribution_ == first.distribution_ for other in others)
    found = first.summary().filter(like="copula", axis=0)
    assert (
        np.abs(found["value"] - truth.summary()["value"][found.index]) <= 4 * found["stderr"]
    ).all()
    assert (np.abs(first.moments_.eval("(data - model) / stderr")) < 4.5).all()
    with pytest.raises(ValueError, match=r"no entry for the columns \['s8'\]"):
        FactorCopulaSampler(groups=labels[:-1]).fit(X)


def test_the_score_is_a_log_likelihood():
    X = stats.norm.ppf(c.Gaussian(0.5, dim=4).sample(300, random_state=0))
    model = FactorCopulaSampler("gaussian", m.Normal(0, 1)).fit(X)
    share = (loading := model.distribution_.copula.market_loading[0] ** 2) / (1 + loading)
    exact = stats.multivariate_normal(cov=share + (1 - share) * np.eye(4)).logpdf(X)
    np.testing.assert_allclose(model.score_samples(X), exact, atol=1e-6)


def test_a_wrong_model_fails_the_test_of_its_moments():
    u = c.Clayton(2, dim=5).sample(2000, random_state=0)
    assert FactorCopulaSampler("gaussian", "passthrough", random_state=0).fit(u).j_pvalue_ < 0.01


def test_any_factor_map_is_fitted_by_simulated_moments():
    family = c.Factor(lambda z: z[:, :1] / z[:, 1:], [m.Gamma(rate=1), *[m.Exponential(1)] * 4])
    model = FactorCopulaSampler(family, "passthrough", random_state=0).fit(
        c.Clayton(2, dim=4).sample(2000, random_state=0)
    )
    row = model.summary().loc["copula.latent0.shape"]
    assert abs(row["value"] - 0.5) < 4 * row["stderr"] < 0.15


def test_a_hundred_stocks():
    X, sectors = (
        real_table("stock_returns"),
        pd.read_csv(data_path("stock_sectors"), index_col=0)["sector"],
    )
    model = FactorCopulaSampler(groups=sectors, random_state=0).fit(X)
    shortfall = risk.k_expected_shortfall(model, 30, -0.05, tail="lower", n_samples=5000)
    rows = model.sample(40_000, random_state=1)
    crashes = rows[(rows <= -0.05).sum(axis=1) >= 30].mean(axis=1)
    assert shortfall.method == "exact"
    assert shortfall.value.mean() == pytest.approx(crashes.mean(), abs=4.5 * stats.sem(crashes))
