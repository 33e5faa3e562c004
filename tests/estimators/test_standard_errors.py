"""AutoCopula's standard errors and criteria, against closed forms and the jackknife."""

import numpy as np
import pytest
from scipy import stats

from skcopula import AutoCopula, JointDistribution
from skcopula import copulas as c
from skcopula import marginals as m
from tests.helpers import claims

CORR = np.array([[1, 0.8, 0.4], [0.8, 1, 0.5], [0.4, 0.5, 1]])
ROWS = 30_000
NORMAL = JointDistribution(m.Normal(0, 1), c.Gaussian(CORR)).sample(ROWS, random_state=0)
# Four standard errors of an sd from 20,000 scores of kurtosis up to 15, relative to it.
SLACK = 4 * np.sqrt(14 / 20_000) / 2


@pytest.mark.parametrize("law", ["normal", "empirical"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_correlation_has_fishers_error(law, dim):
    errors = AutoCopula("gaussian", law).fit(NORMAL[:, :dim]).stderr_.filter(like="corr")
    rho = CORR[np.triu_indices(dim, 1)]
    np.testing.assert_allclose(errors * np.sqrt(ROWS), 1 - rho**2, rtol=SLACK)


def test_known_marginals_add_no_error_and_other_rows_add_their_own():
    X, other, known = NORMAL[:15_000, :2], NORMAL[15_000:, :2], 0.36 / np.sqrt(1.64 * 15_000)
    summary = AutoCopula("gaussian", m.Normal(0, 1)).fit(X).summary()["stderr"]
    assert summary["copula.corr"] == pytest.approx(known, rel=1.2 * SLACK)
    assert summary["x0.loc"] == 0
    model = AutoCopula("gaussian", "normal")
    found = model.fit(X, copula_uniforms=stats.norm.cdf(other)).stderr_["copula.corr"]
    assert found == pytest.approx(known, rel=1.2 * SLACK)
    for rows in (other, X.copy()):
        found = model.fit(X, copula_data=rows).stderr_["copula.corr"]
        assert found == pytest.approx(0.36 / np.sqrt(15_000), rel=1.2 * SLACK)


VINE = c.Vine.dvine([0, 1, 2], [["gumbel", c.Clayton(rotation=180)], ["frank"]])


@pytest.mark.parametrize(
    ("copula", "law"),
    [(VINE, "logistic"), ("student", "normal"), (c.Product(["joe", c.Independence(1)]), "normal")],
    ids=["vine", "student", "blocks"],
)
@pytest.mark.slow
def test_the_errors_are_those_of_the_jackknife(copula, law):
    """Without each of 100 groups of rows; its sds have a standard error of 7%."""
    X = JointDistribution(m.Normal(0, 1), c.Student(CORR, 4)).sample(1500, random_state=0)
    model, groups = AutoCopula(copula, law), np.arange(1500) % 100
    values = [model.fit(X[groups != g]).summary()["value"] for g in range(100)]
    ratios = model.fit(X).summary()["stderr"] / (np.std(values, axis=0) * np.sqrt(99))
    assert np.abs(ratios - 1).max() < 3.5 * 0.071


def test_kinks_masses_and_bounds():
    rng = np.random.default_rng(0)
    rain = rng.exponential(size=2000) * (rng.random(2000) < 0.3)
    X = np.c_[rng.laplace(size=2000), rain, rng.random(2000), np.ones(2000)]
    laws = ["laplace", m.Discrete([0], rest=m.Exponential()), "uniform", "auto"]
    errors = AutoCopula("gaussian", laws, random_state=0).fit(X).summary()["stderr"]
    expected = {"x0.loc": 1, "x0.scale": 1, "x1.P(0)": np.sqrt(0.21), "x1.rate": 0.3**-0.5}
    np.testing.assert_allclose(errors[list(expected)] * np.sqrt(2000), list(expected.values()), 0.2)
    assert errors[["x2.low", "x2.high"]].isna().all()
    assert errors["copula.block0.corr[x0,x2]"] == pytest.approx(2000**-0.5, rel=0.15)


def test_a_parameter_that_ran_off_has_no_error():
    X = JointDistribution(m.Normal(0, 1), c.Gaussian(0.5, dim=3)).sample(300, random_state=1)
    summary = AutoCopula("student", "normal").fit(X).summary()
    assert summary.loc["copula.df", "value"] > 1000
    assert summary.index[summary["stderr"].isna()].tolist() == ["copula.df"]
    X = JointDistribution(m.Normal(0, 1), c.Gaussian(-0.1)).sample(300, random_state=0)
    assert np.isnan(AutoCopula("clayton", "normal").fit(X).stderr_["copula.theta"])


def test_ties_hide_information():
    X = (NORMAL[:, [0, 2]] > 0).astype(float)[:5000]
    agree = np.mean(X[:, 0] == X[:, 1])
    tetrachoric = np.pi * np.cos(np.pi * (agree - 0.5)) * np.sqrt(agree * (1 - agree) / 5000)
    found = AutoCopula("gaussian", random_state=0).fit(X).stderr_["copula.corr"]
    # The fit to one draw of the hidden uniforms is a little noisier than the best estimate.
    assert 0.95 * tetrachoric < found < 1.35 * tetrachoric


def test_the_criteria_are_those_of_the_joint_normal_law():
    X = NORMAL[:500]
    total = stats.multivariate_normal(X.mean(axis=0), np.cov(X.T, bias=True)).logpdf(X).sum()
    model = AutoCopula("gaussian", "normal").fit(X)
    assert model.aic(X) == pytest.approx(2 * 9 - 2 * total, abs=1e-3)
    assert model.bic(X) == pytest.approx(np.log(500) * 9 - 2 * total, abs=1e-3)


def test_the_criteria_prefer_the_true_model():
    X = claims(500)
    specs = [("gumbel", ["lognormal", "gamma"]), ("gumbel", "lognormal"), ("frank", "auto")]
    values = [AutoCopula(*spec).fit(X).bic(X) for spec in [*specs, ("gumbel", "kde")]]
    assert np.argmin(values) == 0
