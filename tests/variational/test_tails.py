"""The uncertainty of a tail's shape reaches the posterior."""

import numpy as np
import pytest
from scipy import stats

from skcopula import SMICopula
from skcopula import marginals as m


@pytest.mark.slow
def test_a_bounded_tail_has_the_posterior_of_a_grid():
    rng = np.random.default_rng(0)
    excesses = stats.genpareto(-0.3).rvs(200, random_state=rng)
    x = np.append(rng.random(400), 1 + excesses)
    shape, scale = np.meshgrid(np.linspace(-0.7, 0.1, 70), np.geomspace(0.6, 1.7, 70))
    log_posterior = stats.genpareto.logpdf(excesses[:, None, None], shape, 0, scale).sum(axis=0)
    log_posterior += stats.lognorm(0.5).logpdf(1 + shape)
    weights = np.exp(log_posterior - log_posterior.max())
    mean = np.average(shape, weights=weights)
    sd = np.sqrt(np.average((shape - mean) ** 2, weights=weights))
    model = SMICopula(marginals=m.ParetoTails("kde", upper=1), random_state=0).fit(x[:, None])
    found = model.summary().loc["x0.upper_shape"]
    assert found["mean"] == pytest.approx(mean, abs=0.3 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.3)
