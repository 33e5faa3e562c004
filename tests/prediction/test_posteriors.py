"""Prediction with a posterior mixes its draws, each weighted by the row's likelihood."""

import numpy as np
from scipy import special, stats

from skcopula import CopulaRegressor, SMICopula

LEVELS = np.array([0.001, 0.5, 0.9])


def test_the_posterior_predictive():
    rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 25)
    estimator = SMICopula(
        "gaussian", "normal", n_draws=16, approximation="gaussian", random_state=0
    )
    model, x = CopulaRegressor(estimator).fit(rows[:, :1], rows[:, 1]), np.array([[0.0], [3.0]])
    parts = []
    for (first, second), copula in model.estimator_.posterior_.models:
        rho, z = copula.corr[0, 1], (x - first.loc) / first.scale
        sd = second.scale * np.sqrt(1 - rho**2)
        parts.append([first.logpdf(x), second.loc + rho * second.scale * z, sd + 0 * z])
    logs, means, sds = np.swapaxes(parts, 0, 1)
    weights = special.softmax(logs, axis=0)

    def cdf(values):
        return np.sum(weights * stats.norm.cdf(values, means, sds), axis=0)

    np.testing.assert_allclose(model.predict(x), np.sum(weights * means, axis=0)[:, 0], atol=1e-4)
    np.testing.assert_allclose(cdf(model.predict_quantiles(x, LEVELS)) / LEVELS, 1, rtol=1e-3)
    for shares in cdf(model.sample_y(x, 2000, 0)):
        assert stats.kstest(shares, "uniform").pvalue > 1e-3
