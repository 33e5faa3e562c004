"""Marginals and copulas whose far tails are beyond their own tables, or beyond SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from skcopula import Above, JointDistribution, risk
from skcopula import copulas as c
from skcopula import marginals as m
from tests.helpers import assert_within_error

pytestmark = pytest.mark.filterwarnings("error")


def beside_a_normal(law):
    return JointDistribution([law, m.Normal(0, 1)], c.Gumbel(2))


@pytest.mark.parametrize(("shape", "mean"), [(0.8, np.inf), (1.0, np.inf), (1.05, 20), (1.2, 5)])
def test_a_users_density_keeps_its_power_tail(shape, mean):
    model = beside_a_normal(
        m.Custom(lambda x: shape * (1 + x) ** -(shape + 1), support=(0, np.inf))
    )
    assert model.expectation(0).value == pytest.approx(mean, rel=1e-8)
    assert np.log10(model.probability({0: Above(1e40)}).value) == pytest.approx(-40 * shape)


def test_a_count_has_quantiles_beyond_those_of_scipy():
    law, counts = stats.poisson(3), np.arange(31, 99)
    model, far = beside_a_normal(law), {0: Above(30)}
    assert model.quantile([0.5, 0.99], 0, far).value.tolist() == [31, 32]
    assert model.expectation(0, given=far).value == pytest.approx(
        law.pmf(counts) @ counts / law.sf(30)
    )
    assert np.isin(model.sample(50, given=far, random_state=0)[:, 0], counts).all()


def test_a_count_with_a_power_tail():
    model = beside_a_normal(stats.zipf(2.5))
    assert model.quantile([0.5, 0.999], 0).value.tolist() == [1, 63]
    assert model.expectation(0).value == pytest.approx(special.zeta(1.5) / special.zeta(2.5))
    assert beside_a_normal(stats.zipf(2)).expectation(0).value == np.inf


def test_scipys_doubts_about_far_quantiles_are_settled():
    assert beside_a_normal(stats.invgauss(2)).expectation(0).value == pytest.approx(2)


def test_a_tabulated_copula_does_not_hide_an_infinite_mean():
    copula = c.Factor(lambda z: z[:, :1] + z[:, 1:], [m.Laplace(0, 1), *[m.Normal(0, 1)] * 2])
    model, options = (
        JointDistribution(m.Lomax(1, 1), copula),
        {"n_samples": 2000, "random_state": 0},
    )
    assert risk.expected_shortfall(model, tail="upper", **options).value == np.inf
    with pytest.warns(UserWarning, match="beyond the simulated table"):
        model.expectation(lambda rows: rows.sum(axis=1), **options)
    light = JointDistribution(m.Exponential(1), copula)
    assert_within_error(light.expectation(lambda rows: rows.sum(axis=1), **options), 2)
