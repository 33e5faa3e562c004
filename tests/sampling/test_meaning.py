"""Events, functions and results, read and shown as the user meant them."""

import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.preprocessing import StandardScaler

from skcopula import (
    Above,
    AtLeast,
    AutoCopula,
    Below,
    CopulaPipeline,
    Estimate,
    Exceeds,
    JointDistribution,
    Quantile,
    risk,
)
from skcopula import copulas as c
from skcopula import marginals as m
from skcopula._sampling import progress
from tests.helpers import assert_within_error

NORMAL = m.Normal(0, 1)
PAIR = JointDistribution(NORMAL, c.Gaussian(0.5), ["bank", "oil"])
WEATHER = JointDistribution(
    {"rain": m.Discrete([0.0], [0.6], m.Exponential(1.0)), "storms": stats.poisson(2)}, c.Gumbel(2)
)


def test_an_interval_can_leave_out_its_bounds():
    counts = stats.poisson(2)
    for event, truth in [
        ({"rain": Above(0)}, 0.4),
        ({"rain": (0, None)}, 1),
        ({"rain": Above(Quantile(0.3))}, 0.4),
        ({"storms": Below(2)}, counts.cdf(1)),
        ({"storms": pd.Interval(1, 3)}, counts.pmf([2, 3]).sum()),
        ({"storms": pd.Interval(1, 3, "neither")}, counts.pmf(2)),
    ]:
        assert WEATHER.probability(event).value == pytest.approx(truth)
    assert WEATHER.sample(100, given={"rain": Above(0)}, random_state=0)["rain"].min() > 0


@pytest.mark.parametrize(
    ("event", "given"),
    [
        ({"rain": Below(0)}, None),
        ({"rain": -1}, None),
        ({"storms": 2.5}, None),
        (AtLeast(2, {"rain": Below(0), "storms": (1, None)}), None),
        ({"rain": (2, 3)}, {"rain": (3, None)}),
        ({"rain": 0}, {"rain": Above(0)}),
    ],
)
def test_an_event_that_is_provably_empty_has_probability_0(event, given):
    assert repr(WEATHER.probability(event, given)) == "Estimate(value=0, stderr=0, method='exact')"


def test_probabilities_given_values_intervals_and_functions():
    options, sd = {"n_samples": 10_000, "random_state": 0}, 0.75**0.5
    assert_within_error(PAIR.probability({"oil": (8, None)}, {"bank": 2}), stats.norm.sf(7 / sd))
    assert PAIR.probability({"bank": (1, 3)}, {"bank": 2}).value == 1
    both = AtLeast(2, dict.fromkeys(PAIR.names, (2, None)))
    assert_within_error(PAIR.probability(both, {"bank": 2}, **options), stats.norm.sf(1 / sd))
    for first, second in [(3, 3.1), (3, 6)]:
        given, event = (Exceeds(lambda x: x.sum(axis=1), 3**0.5 * t) for t in (first, second))
        truth = stats.norm.sf(second) / stats.norm.sf(first)
        assert_within_error(PAIR.probability(event, given, **options), truth)
    with pytest.raises(ValueError, match="empty"):
        WEATHER.probability({"storms": 1}, {"rain": Below(0)})


def test_an_event_that_only_far_probes_reach_keeps_a_small_error():
    model, truth = JointDistribution(m.Lomax(1.5, 1), c.Gumbel(2)), (101 / 100_001) ** 1.5
    found = model.probability({0: Above(1e5)}, Exceeds(lambda x: x[:, 0], 100), random_state=0)
    assert found.stderr < 0.05 * truth
    assert_within_error(found, truth)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("stored", [np.float32, np.float64])
def test_a_decimal_matches_its_point_mass_in_either_precision(stored, scaled):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"rate": rng.choice([0.1, 0.2, 0.7], 300), "y": rng.normal(size=300)})
    model = AutoCopula("gaussian", ["discrete", "normal"], random_state=0)
    model = CopulaPipeline([("scale", StandardScaler()), ("model", model)]) if scaled else model
    model.fit(X.astype(stored))
    low, middle = (X["rate"] == 0.1).mean(), (X["rate"] == 0.2).mean()
    for typed in (0.2, np.float32(0.2)):
        events = [typed, (None, typed), Below(typed), (typed, None)]
        found = [model.probability({"rate": event}).value for event in events]
        assert found == pytest.approx([middle, low + middle, low, 1 - low])
        above = model.probability(Exceeds(lambda x: x["rate"], typed), n_samples=1000)
        assert_within_error(above, 1 - low - middle)
    assert model.score(X) == pytest.approx(model.score(X.astype("float32")), rel=1e-5)


def test_a_float32_point_mass_beside_a_density_survives_a_step():
    x = np.random.default_rng(0).lognormal(size=(300, 2)).clip(0.7).astype(np.float32)
    model = CopulaPipeline([("scale", StandardScaler()), ("model", AutoCopula("gaussian"))]).fit(x)
    assert model.probability({0: 0.7}).value == pytest.approx(np.mean(x[:, 0] == x.min()))


@pytest.mark.parametrize("names", [["bank", "oil"], [("us", "bank"), ("us", 1)], [(9, 0), (9, 1)]])
def test_functions_and_measures_take_columns_by_name(names):
    model, (first, second) = JointDistribution(NORMAL, c.Gaussian(0.5), names), names
    functions = [
        lambda rows: rows[:, 0] * rows[:, 1],
        lambda rows: rows[first] * rows[second],
        lambda rows: rows[[second, first]].prod(axis=1),
    ]
    means = [model.expectation(f, n_samples=1000, random_state=0).value for f in functions]
    assert means[0] == means[1] == means[2]
    assert model.marginals[second] is model.marginals[1]
    assert model.quantile(0.5, second).value == pytest.approx(0, abs=1e-10)
    assert model.expectation().value[first] == pytest.approx(0, abs=1e-10)
    covar = risk.covar(
        model, second, first, [0.9, 0.99], tail="upper", at_quantile=True, random_state=0
    )
    assert_within_error(covar, (0.5 + 0.75**0.5) * stats.norm.ppf([0.9, 0.99]))
    assert risk.tail_dependence(model, second, first, 0.5, tail="upper").value == pytest.approx(
        2 / 3
    )
    with pytest.raises(ValueError, match="unknown column 'gas'"):
        model.expectation(lambda rows: rows["gas"], given={first: (0, None)})


def test_marginals_are_a_list_that_knows_its_names():
    laws = pickle.loads(pickle.dumps(WEATHER)).marginals
    assert isinstance(laws, list) and laws["storms"] == laws[1] == laws[-1] == WEATHER.marginals[1]
    with pytest.raises(KeyError, match="'snow'.*'rain'"):
        laws["snow"]


def test_arithmetic_carries_errors_and_knows_a_repeated_estimate():
    a, b = Estimate(6.0, 0.03, "rejection"), Estimate(2.0, 0.02, "subset")
    x, y = np.random.default_rng(0).normal([[6], [2]], [[0.03], [0.02]], (2, 100_000))
    for formula in [
        lambda a, b: sum([a, b, a]),
        lambda a, b: 1 - a * b,
        lambda a, b: a / (a + b),
        lambda a, b: -3 / b,
    ]:
        found, draws = formula(a, b), formula(x, y)
        assert (found.value, found.method) == (pytest.approx(formula(6, 2)), "subset")
        assert found.stderr == pytest.approx(draws.std(), rel=4 / np.sqrt(2 * len(draws)))
    assert (a - a).stderr == 0
    shares = pd.Series({"bank": 1.0, "oil": -2.0}) * a
    assert shares.stderr.to_dict() == {"bank": 0.03, "oil": 0.06}
    assert (np.array([1.0, 2.0]) / b).value.tolist() == [0.5, 1.0]


def test_an_estimate_shows_its_names_and_never_exact_beside_an_error():
    means = PAIR.expectation(given={"bank": 2.0})
    assert re.search(r"\nbank +2\.0+ +0\.0+\noil", repr(means))
    assert means.method == "exact" and "exact" not in repr(means)
    assert f"{PAIR.probability({'oil': (0, None)}):.2f}" == "0.50 +- 0.00"


def test_only_a_long_query_shows_a_bar(capsys, monkeypatch):
    PAIR.sample(10)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "tqdm", partial(progress.tqdm, disable=False))  # TQDM_DISABLE
    risk.value_at_risk(PAIR, tail="upper", n_samples=1000)
    assert re.search("risk: .* draws", capsys.readouterr().err)
