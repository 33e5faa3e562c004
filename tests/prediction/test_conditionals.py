"""Conditional laws under models that are given in full, against independent truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from skcopula import (
    AutoCopula,
    CopulaImputer,
    CopulaRegressor,
    JointDistribution,
    between,
    copulas,
    marginals,
)
from skcopula._prediction.mixture import Mixture

NORMAL = marginals.Normal(0, 1)
CORR = np.array([[1, 0.5, 0.7], [0.5, 1, 0.6], [0.7, 0.6, 1]])
LEVELS = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
ROWS = np.array([[0.3, -1.0], [4.0, 2.0], [np.nan, 1.5], [-2.0, np.nan], [np.nan, np.nan]])
VINE = copulas.Vine.dvine(
    [0, 2, 1], [[copulas.Gumbel(2.5), copulas.Clayton(2.0)], [copulas.Frank(-3.0)]]
)


def given(copula, laws, kind=CopulaRegressor, **options):
    """An estimator whose joint model is exactly this one; y is the last column."""
    rows = JointDistribution(laws, copula).sample(40, random_state=0)
    model = kind(AutoCopula(copula, laws), **options)
    return model.fit(rows[:, :-1], rows[:, -1]) if kind is CopulaRegressor else model.fit(rows)


def elliptical_terms(row):
    seen = np.flatnonzero(~np.isnan(row))
    inverse = np.linalg.inv(CORR[np.ix_(seen, seen)])
    slopes, x = CORR[2, seen] @ inverse, row[seen]
    return slopes @ x, 1 - slopes @ CORR[2, seen], x @ inverse @ x, len(seen)


def assert_like_draws(model, X, draws):
    """The quantiles' ranks and the mean are within 4.5 standard errors."""
    ranks = (draws[:, None] <= model.predict_quantiles(X, LEVELS)[0]).mean(axis=0)
    np.testing.assert_array_less(
        np.abs(ranks - LEVELS), 4.5 * np.sqrt(LEVELS * (1 - LEVELS) / len(draws))
    )
    assert model.predict(X)[0] == pytest.approx(draws.mean(), abs=4.5 * stats.sem(draws))


def test_normal_conditionals():
    model = given(copulas.Gaussian(CORR), [NORMAL] * 3)
    means, variances = np.array([elliptical_terms(row)[:2] for row in ROWS]).T
    levels = [1e-9, *LEVELS]
    expected = stats.norm(means[:, None], np.sqrt(variances)[:, None]).ppf(levels)
    np.testing.assert_allclose(model.predict_quantiles(ROWS, levels), expected, atol=3e-4)
    np.testing.assert_allclose(model.predict(ROWS), means, atol=1e-5)


def test_t_conditionals():
    df = 3.0
    model = given(copulas.Student(CORR, df), [marginals.SciPy(stats.t(df))] * 3)
    means, variances, distances, counts = np.array([*map(elliptical_terms, ROWS)]).T[..., None]
    law = stats.t(df + counts, means, np.sqrt(variances * (df + distances) / (df + counts)))
    np.testing.assert_allclose(law.cdf(model.predict_quantiles(ROWS, LEVELS)) / LEVELS, 1, 2e-3)
    np.testing.assert_allclose(model.predict(ROWS), means[:, 0], atol=5e-4)


@pytest.mark.parametrize(
    "pair",
    [
        copulas.Clayton(18.0),
        copulas.Gumbel(10.0, rotation=90),
        copulas.Frank(30.0),
        copulas.Student(0.95, 2.5),
        copulas.Student(0.0, 2.1),
        copulas.Gaussian(0.9999),
    ],
    ids=repr,
)
def test_pairs_of_strong_dependence(pair):
    x, model = np.array([-5.0, -2.0, 0.1, 3.0, 5.0]), given(pair, [NORMAL] * 2)
    found = model.predict_quantiles(x[:, None], LEVELS)
    u = stats.norm.cdf(np.column_stack([np.repeat(x, len(LEVELS)), found.ravel()]))
    ranks = pair.rosenblatt(u)[:, 1].reshape(found.shape)
    np.testing.assert_allclose(stats.norm.ppf(ranks) - stats.norm.ppf(LEVELS), 0, atol=2e-3)


@pytest.mark.parametrize(
    "copula",
    [VINE, copulas.Student(CORR, 4.0), copulas.Clayton(3.0, dim=3)],
    ids=lambda copula: copula.name,
)
def test_boxes_against_rejection(copula):
    laws = [marginals.Poisson(2.0), NORMAL, marginals.Gamma(2, 1)]
    model, rows = (
        given(copula, laws),
        JointDistribution(laws, copula).sample(150_000, random_state=1),
    )
    for count, low, high in [(1, 0.2, np.inf), (np.nan, -1.0, -0.5), (4, -np.inf, np.inf)]:
        kept = (np.isnan(count) | (rows[:, 0] == count)) & (low < rows[:, 1]) & (rows[:, 1] < high)
        X = pd.DataFrame({"x0": [count], "x1": between([low], [high])})
        assert_like_draws(model, X, rows[kept, 2])


def test_far_quantiles_beside_three_steps():
    corr, coin = 0.3 * np.eye(4) + 0.7, marginals.Binomial(1, 0.5)
    flags, factor = np.array([[1, 1, 1], [0, 1, 0]]), np.linspace(-8, 8, 801)
    found = given(copulas.Gaussian(corr), [coin] * 3 + [NORMAL]).predict_quantiles(flags, LEVELS)
    # Given their common factor, the columns are independent.
    signed = (2 * flags[..., None] - 1) * factor * np.sqrt(0.7 / 0.3)
    weights = stats.norm.cdf(signed).prod(axis=1) * stats.norm.pdf(factor)
    cdfs = stats.norm.cdf(found[..., None], np.sqrt(0.7) * factor, np.sqrt(0.3))
    ranks = np.einsum("nqk,nk->nq", cdfs, weights) / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(stats.norm.ppf(ranks) - stats.norm.ppf(LEVELS), 0, atol=0.02)


def test_a_gap_that_is_nearly_the_target():
    vine = copulas.Vine({(0, 1): copulas.Gaussian(0.6), (1, 2): copulas.Gaussian(0.99)})
    found = given(vine, [NORMAL] * 3).predict_quantiles([[1.0, np.nan]], LEVELS)[0]
    np.testing.assert_allclose(
        found, stats.norm(0.594, np.sqrt(1 - 0.594**2)).ppf(LEVELS), atol=3e-3
    )


def test_a_mixture_against_rejection():
    covariances = np.array([CORR * 0.5, np.diag([0.3, 1.0, 0.1])])
    means, rng = np.array([[-0.5, 0.0, -0.7], [1.0, 0.2, 1.5]]), np.random.default_rng(0)
    model = given(copulas.Gaussian(CORR), [NORMAL, NORMAL, marginals.LogNormal(0, 1)])
    model.mixture_ = Mixture(np.array([0.75, 0.25]), means, covariances)
    rows = np.vstack([*map(rng.multivariate_normal, means, covariances, [300_000, 100_000])])
    kept = (rows[:, 0] > 0.2) & (np.abs(rows[:, 1] - 0.5) < 0.05)
    X = pd.DataFrame({"x0": between([0.2], [np.inf]), "x1": [0.5]})
    assert_like_draws(model, X, np.exp(rows[kept, 2]))


@pytest.mark.parametrize("rho", [0.0, 0.3, 0.8])
def test_means_of_heavy_tails(rho):
    x, sd = np.array([-2.0, 0.0, 3.0]), np.sqrt(1 - rho**2)
    found = given(copulas.Gaussian(rho), [NORMAL, marginals.LogNormal(0, 2)]).predict(x[:, None])
    np.testing.assert_allclose(found, np.exp(2 * rho * x + 2 * sd**2), rtol=2e-4)

    def lomax(z):
        return np.exp(-stats.norm.logsf(z) / 1.5 + stats.norm.logpdf(z, rho * x, sd))

    model = given(copulas.Gaussian(rho), [NORMAL, marginals.SciPy(stats.lomax(1.5))])
    z = np.linspace(-15, 30, 2000)[:, None]
    expected = integrate.trapezoid(lomax(z), z, axis=0) - 1
    np.testing.assert_allclose(model.predict(x[:, None]), expected, rtol=5e-4)


@pytest.mark.parametrize("sigma", [2, 3])
def test_a_heavy_tail_beside_a_censored_predictor(sigma):
    model = given(copulas.Gaussian(0.9), [NORMAL, marginals.LogNormal(0, sigma)])
    expected = np.exp(sigma**2 / 2) * stats.norm.sf(1 - 0.9 * sigma) / stats.norm.sf(1)
    found = model.predict(pd.DataFrame({"x0": between([1.0], [np.inf])}))
    assert found[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*fits badly")
def test_a_mean_that_does_not_exist():
    model = given(copulas.Gaussian(0.5), [NORMAL, marginals.SciPy(stats.cauchy())])
    # Given x, this copula thins the tails enough.
    assert model.predict([[0.0]])[0] == pytest.approx(0, abs=1e-6)
    with pytest.warns(UserWarning, match="does not exist in 2 row"):
        found = model.predict(pd.DataFrame({"x0": between([-np.inf, 1.0], [np.inf, np.inf])}))
    np.testing.assert_array_equal(found, [np.nan, np.inf])
    model = given(copulas.Frank(5.0), [NORMAL, marginals.SciPy(stats.lomax(1.0))])
    with pytest.warns(UserWarning, match="does not exist"):
        assert model.predict([[-2.0]])[0] == np.inf


def test_counts():
    model, counts = given(copulas.Gaussian(0.7), [NORMAL, marginals.Poisson(3.0)]), np.arange(25)
    cdf = stats.norm(0.7 * 1.2, np.sqrt(0.51)).cdf(stats.norm.isf(stats.poisson(3).sf(counts)))
    assert model.predict([[1.2]])[0] == pytest.approx(np.sum(1 - cdf), abs=3e-4)
    np.testing.assert_array_equal(
        model.predict_quantiles([[1.2]], LEVELS)[0], cdf.searchsorted(LEVELS)
    )
    assert model.sample_y([[1.2]], 3, 0).dtype == np.int64


@pytest.mark.parametrize("strategy", ["median", "mean"])
def test_a_value_inside_its_interval(strategy):
    low, high = np.array([1.0, -np.inf, 0.2, 6.0]), np.array([np.inf, -1.0, 0.2001, 7.0])
    X = pd.DataFrame({"a": 0.5, "b": between(low, high)})
    model = given(copulas.Gaussian(0.8), [NORMAL] * 2, CopulaImputer, strategy=strategy)
    law = stats.truncnorm((low - 0.4) / 0.6, (high - 0.4) / 0.6, 0.4, 0.6)
    np.testing.assert_allclose(model.transform(X)[:, 1], getattr(law, strategy)(), atol=2e-4)


def test_draws_are_joint():
    model = given(VINE, [NORMAL] * 3, CopulaImputer, strategy="draw", random_state=0)
    rows = JointDistribution(NORMAL, VINE).sample(1500, random_state=2)
    rows[:, 1:] = rows[::2, 0] = np.nan
    shares = VINE.rosenblatt(stats.norm.cdf(model.transform(rows)))
    assert min(stats.kstest(column, "uniform").pvalue for column in shares.T) > 1e-3
    assert np.abs(np.corrcoef(shares.T) - np.eye(3)).max() < 4 / np.sqrt(len(rows))


def test_a_row_does_not_depend_on_the_others():
    model = given(VINE, [NORMAL] * 3)
    for answer in (model.predict, lambda X: model.predict_quantiles(X, LEVELS)):
        alone = np.concatenate([answer(row[None]) for row in ROWS])
        np.testing.assert_allclose(answer(ROWS), alone, rtol=1e-9, atol=1e-12)
