"""Means, quantiles and shortfalls on heavy tails and point masses, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from skcopula import AtLeast, Exceeds, JointDistribution, Quantile, risk
from skcopula import copulas as c
from skcopula import marginals as m
from skcopula._sampling import means
from tests.helpers import assert_within_error

pytestmark = pytest.mark.filterwarnings("error")
NORMAL, CAUCHY = m.Normal(0, 1), m.Student(1, 0, 1)
DEFAULT = m.Discrete([0.0], [1 - 1e-5], rest=m.Exponential(1.0))


def total(rows):
    return rows.sum(axis=1)


def independent(*laws):
    return JointDistribution(list(laws), c.Independence())


def poisson_shortfall(mean, chance):
    law = stats.poisson(mean)
    level, counts = law.isf(chance), np.arange(10 * mean)
    return level + np.maximum(counts - level, 0) @ law.pmf(counts) / chance


@pytest.mark.parametrize(
    ("law", "mean", "shortfall"),
    [
        (m.Lomax(1.1, 1), 10, 11 * 100 ** (1 / 1.1) - 1),
        (m.Lomax(1.001, 1), 1000, 1001 * 100 ** (1 / 1.001) - 1),
        (m.Lomax(1, 1), np.inf, np.inf),
        (m.Lomax(0.05, 1), np.inf, np.inf),
        (stats.pareto(0.9), np.inf, np.inf),
        (
            m.LogNormal(0, 6),
            np.exp(18),
            np.exp(18) * stats.norm.cdf(6 - stats.norm.isf(0.01)) * 100,
        ),
        (m.Uniform(2, 4), 3, 3.99),
        (DEFAULT, 1e-5, 1e-3),
        (stats.poisson(300), 300, poisson_shortfall(300, 0.01)),
        (m.Empirical(np.arange(1000.0)), 499.5, 994.5),
        (m.Constant(3), 3, 3),
    ],
    ids=lambda value: str(value)[:20],
)
def test_one_column_needs_no_draws(law, mean, shortfall):
    model = JointDistribution([law, CAUCHY], c.Gumbel(2))
    found = model.expectation(0), risk.expected_shortfall(model, tail="upper", weights=[2, 0]) / 2
    assert [e.value for e in found] == pytest.approx([mean, shortfall], rel=1e-7)
    assert risk.expected_shortfall(model, tail="lower", weights=[-1, 0]).value == pytest.approx(
        -shortfall
    )


def test_a_mean_that_is_infinite_both_ways_is_refused_by_name():
    model = JointDistribution({"wild": CAUCHY, "tame": NORMAL}, c.Frank(3))
    for function in ("wild", total):
        with pytest.raises(ValueError, match="does not exist.*'wild'"):
            model.expectation(function, random_state=0)
    with pytest.warns(UserWarning, match="does not exist.*'wild'"):
        assert model.expectation().value.isna().tolist() == [True, False]
    assert risk.expected_shortfall(model, tail="lower", random_state=0).value == -np.inf
    with pytest.raises(ValueError, match="'wild' has an infinite variance"):
        risk.semi_correlation(model, "wild", "tame", tail="upper", random_state=0)
    inside = model.expectation("wild", given={"wild": (0, 1e6)})
    assert_within_error(inside, np.log1p(1e12) / 2 / np.arctan(1e6))


@pytest.mark.parametrize(
    "copula",
    [
        c.Gaussian(0.6, dim=3),
        c.Student(0.3, 4, dim=3),
        c.Gumbel(2, dim=3),
        c.Vine.dvine([0, 1, 2], c.Clayton(2)),
        c.LinearFactor(df=5, skew=0.2, market_loading=1, dim=3),
    ],
    ids=lambda copula: copula.name,
)
def test_a_sum_with_infinite_variance_has_the_sum_of_the_means(copula):
    estimate = JointDistribution(m.Lomax(1.1, 1), copula).expectation(total, random_state=0)
    assert estimate.stderr < 1
    assert_within_error(estimate, 30)


def test_a_heavy_column_keeps_its_mean_inside_a_rare_event():
    model, event = (
        independent(NORMAL, NORMAL, m.Lomax(1.15, 1)),
        Exceeds(lambda x: total(x[:, :2]), 8),
    )
    assert_within_error(model.expectation(2, given=event, random_state=0), 1 / 0.15)


@pytest.mark.parametrize(("df", "k"), [(2.5, 2), (6, 4), (np.inf, 2)])
def test_heavy_columns_in_a_factor_event_and_its_opposite_add_up(df, k, monkeypatch):
    # Under normal factors the draws reach less far, and may leave a column to the probes.
    if np.isfinite(df):
        monkeypatch.delattr(means, "draw_excess")
    laws = [m.Student(1.8, 1, 1), m.Lomax(2.2, 1), m.Student(2.5, -1, 1), m.Lomax(1.8, 1)]
    model = JointDistribution(laws, c.LinearFactor([0, 0, 1, 1], df, 0.0, [1, 1.4], [0.8, 0]))
    event = AtLeast(k, dict.fromkeys(range(4), (Quantile(0.8), None)))
    rest = AtLeast(5 - k, dict.fromkeys(range(4), (None, Quantile(0.8))))
    inside, outside = (
        model.expectation(given=given, random_state=seed) * model.probability(given).value
        for seed, given in enumerate([event, rest])
    )
    assert_within_error(inside, [1, 1 / 1.2, -1, 1 / 0.8] - outside.value, outside.stderr)


def test_a_factor_event_keeps_the_means_that_lie_far_out():
    laws = [NORMAL, m.Lomax(1, 1), m.Lomax(1.1, 1)]
    model = JointDistribution(laws, c.LinearFactor([0, 1, 1], 4, 0.0, [0, 1], [0, 0.5]))
    found = model.expectation(given={0: (2, None)}, random_state=0)
    assert found.value[1] == np.inf
    assert found.value[2] == pytest.approx(10, abs=4.5 * found.stderr[2])


def test_a_value_can_give_a_column_the_mean_that_it_lacks():
    # Given x, log(1 + y) is minus the log of a normal tail, whose score has the sd 0.6.
    model, z = JointDistribution(m.Lomax(0.8, 1), c.Gaussian(0.8)), np.linspace(-20, 20, 4001)
    mean = np.sum(np.expm1(-stats.norm.logsf(0.6 * z) / 0.8) * stats.norm.pdf(z)) * 0.01
    given = {0: model.marginals[0].ppf(0.5)}
    assert_within_error(model.expectation(1, given=given, random_state=0), mean)


def test_a_high_layer_is_priced_in_one_call():
    model = independent(*[NORMAL] * 9)
    price = model.expectation(lambda x: np.maximum(total(x) / 3 - 6, 0), random_state=0)
    assert price.stderr < 0.05 * price.value
    assert_within_error(price, stats.norm.pdf(6) - 6 * stats.norm.sf(6))


def test_means_that_no_draw_can_vouch_for_warn():
    model = JointDistribution(NORMAL, c.Gaussian(0.5))
    with pytest.warns(UserWarning, match="A few draws dominate"):
        model.expectation(lambda x: x[:, 0] / x[:, 1], random_state=0)
    with pytest.warns(UserWarning, match="Only 0 draws give a value other than 0"):
        model.expectation(lambda x: np.abs(x[:, 0] - 3) < 1e-12, random_state=0)


def test_a_portfolio_of_rare_defaults():
    model, options = independent(DEFAULT, DEFAULT), {"tail": "upper", "random_state": 0}
    var = risk.value_at_risk(model, [0.999, 1 - 1e-6], **options)
    assert_within_error(var, [0, np.log(20)], 1e-4)
    assert_within_error(risk.expected_shortfall(model, 0.999, **options), 0.02)


def test_a_quantile_near_the_edge_of_a_point_mass_has_an_honest_error():
    bond = m.Discrete([0.0, 100.0], [1 - 0.0049, 0.0049])
    model = independent(bond, bond)
    runs = [risk.value_at_risk(model, 0.99, tail="upper", random_state=seed) for seed in range(30)]
    assert {run.value for run in runs} == {0, 100}
    assert all(run.value <= 4 * run.stderr for run in runs)
    far = risk.value_at_risk(model, 1 - 1e-9, tail="upper", random_state=0)
    assert (far.value, far.stderr) == (200, 0)


def test_quantiles_of_a_function_in_both_tails_and_given_an_event():
    model, levels = JointDistribution(NORMAL, c.Gaussian(0.5, dim=3)), [1e-10, 0.3, 0.5, 0.999]
    found = model.quantile(levels, total, random_state=0)
    assert_within_error(found, 6**0.5 * stats.norm.ppf(levels))
    given = model.quantile(1 - 1e-7, 1, {0: 2.0}, random_state=0)
    assert_within_error(given, 1 + 0.75**0.5 * stats.norm.isf(1e-7))
    assert model.quantile([0, 0.9], 0, {0: (0, None)}).value == pytest.approx(
        [0, stats.norm.ppf(0.95)]
    )


def test_a_level_on_the_top_of_a_point_mass():
    model = independent(m.Discrete([-100, 0, 100], [0.01, 0.98, 0.01]), NORMAL)
    assert model.quantile([0.01, 0.99], 0).value.tolist() == [-100, 0]
    for tail in ("lower", "upper"):
        assert risk.value_at_risk(model, 0.99, tail=tail, weights=[1, 0]).value == 0
