"""Mixtures, against scikit-learn's EM and sums of SciPy's laws."""

import numpy as np
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

from skcopula import AutoCopula, censored
from skcopula import marginals as m

RNG = np.random.default_rng(0)
Z, FIRST = RNG.normal(size=500), RNG.random(500) < 0.3
TWO = m.Mixture(["normal", "normal"])


@pytest.mark.parametrize("gap", [4, 1000])
def test_fit_matches_em_in_any_units(gap):
    x = np.where(FIRST, Z, gap + 2 * Z)
    em = GaussianMixture(2, tol=1e-10, reg_covar=0, max_iter=2000, random_state=0).fit(x[:, None])
    for unit in (1, 1e-9):
        law = TWO.fit(x * unit)
        found = law.logpdf(x * unit) + np.log(unit)
        # A hundredth of a standard error costs 5e-5.
        assert found.sum() == pytest.approx(em.score_samples(x[:, None]).sum(), abs=1e-4)
        assert law.components[0].loc < law.components[1].loc


def test_a_small_far_group_and_a_wide_one_are_found():
    law = TWO.fit(np.append(np.resize(Z, 6000) + RNG.normal(size=6000), 60 + Z[:12]))
    assert law.weights[1] == pytest.approx(12 / 6012, rel=1e-2)
    scales = sorted(part.scale for part in TWO.fit(np.where(FIRST, 8 * Z, Z)).components)
    np.testing.assert_allclose(scales, [1, 8], rtol=0.15)


def test_quantiles_are_exact_in_both_far_tails():
    law = m.Mixture([m.Normal(0, 1), m.Normal(1e3, 1), m.LogNormal(0, 2)], [0.3, 0.6, 0.1])
    levels = np.array([1e-300, 1e-100, 1e-20])
    np.testing.assert_allclose(law.ppf(levels), stats.norm.ppf(levels / 0.3), rtol=1e-11)
    np.testing.assert_allclose(law.isf(levels), stats.lognorm(2).isf(levels / 0.1), rtol=1e-9)
    steep = m.Mixture([m.Gamma(0.1, 1), m.Gamma(5, 1)], [0.5, 0.5])
    assert steep.ppf(1e-20) == pytest.approx(stats.gamma(0.1).ppf(2e-20), rel=1e-9, abs=0)


def test_no_component_collapses_on_ties():
    law = TWO.fit(np.where(FIRST, Z, 6 + Z).round())
    assert all(0.9 < part.scale < 1.2 for part in law.components)
    with pytest.raises(ValueError, match="Discrete"):
        TWO.fit(np.where(FIRST, 0.0, 10 + Z))


def test_censored_and_weighted_fits_beat_the_truth():
    truth = m.Mixture([m.Exponential(1), m.Normal(8, 1)], [0.3, 0.7])
    x, weights = truth.sample(400, random_state=0), RNG.uniform(0.5, 1.5, 400)
    law = m.Mixture(["exponential", "normal"]).fit(
        censored(np.minimum(x, 8.5), right=x > 8.5), weights
    )
    totals = [weights @ np.where(x > 8.5, np.log(f.sf(8.5)), f.logpdf(x)) for f in (law, truth)]
    assert 0 < totals[0] - totals[1] < 10


def test_every_weight_has_its_error():
    table = AutoCopula(marginals=TWO).fit(np.where(FIRST, Z, 50 + Z)[:, None]).summary()
    error = np.sqrt(FIRST.var() / 500)
    np.testing.assert_allclose(table["stderr"][["x0.weight_1", "x0.weight_2"]], error, rtol=1e-3)


@pytest.mark.parametrize(
    ("components", "weights"),
    [
        (["normal"], None),
        (["normal", "poisson"], None),
        *[(["normal", other], None) for other in ("auto", "kde", "uniform", "gpd")],
        (["normal", "normal"], [0.5, 0.6]),
    ],
)
def test_what_cannot_be_mixed_is_refused(components, weights):
    with pytest.raises(ValueError, match=r"give|mix"):
        m.Mixture(components, weights)
