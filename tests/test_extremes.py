"""Return levels, periods and contours, against closed forms and published fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn.preprocessing import FunctionTransformer, PowerTransformer

import skcopula
from skcopula import (
    AtLeast,
    AutoCopula,
    CopulaPipeline,
    FactorCopulaSampler,
    JointDistribution,
    MarginalTransformer,
    Quantile,
    SMICopula,
    censored,
    copulas,
    extremes,
    marginals,
)
from tests.helpers import assert_within_error, real_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NORMAL = marginals.Normal(0, 1)
X = JointDistribution(marginals.LogNormal(0, 1), copulas.Gaussian(0.5), ["a", "b"]).sample(
    200, random_state=0
)
LOGGED = ("log", FunctionTransformer(np.log, np.exp))


def exact_interval(x, chance, level):
    """Of a log-normal quantile, by the non-central t law."""
    logs, root = np.log(x), np.sqrt(len(x))
    factors = stats.nct(len(x) - 1, stats.norm.isf(chance) * root).interval(level)
    return np.exp(logs.mean() + logs.std(ddof=1) * np.array(factors) / root)


MODELS = {
    "auto": lambda: AutoCopula("gaussian", "lognormal"),
    "transformer": lambda: MarginalTransformer("lognormal"),
    "factor": lambda: FactorCopulaSampler("gaussian", "lognormal", n_bootstrap=2),
    "posterior": lambda: SMICopula("gaussian", "lognormal", random_state=0),
    "pipeline": lambda: CopulaPipeline([LOGGED, ("model", AutoCopula("gaussian", "normal"))]),
    "falling": lambda: CopulaPipeline(
        [
            ("inverse", FunctionTransformer(np.reciprocal, np.reciprocal)),
            ("model", AutoCopula("gaussian", "lognormal")),
        ]
    ),
    "scores": lambda: CopulaPipeline(
        [
            ("scores", MarginalTransformer("lognormal", output_distribution="normal")),
            ("model", AutoCopula("gaussian", NORMAL)),
        ]
    ),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k == "posterior")) for k in MODELS]
)
def test_intervals_match_the_exact_one_of_a_lognormal(kind):
    model = MODELS[kind]().fit(X)
    found = extremes.return_level(model, "a", 100, per_year=10, level=0.8, random_state=0)
    logs = np.log(X["a"])
    assert found.value == pytest.approx(np.exp(logs.mean() + 3.09 * logs.std(ddof=0)), rel=0.08)
    np.testing.assert_allclose([found.low, found.high], exact_interval(X["a"], 1e-3, 0.8), 0.08)
    assert found.basis == ("posterior" if kind == "posterior" else "bootstrap")
    if kind != "transformer":
        points = extremes.contour(model, ["a", "b"], 100, per_year=10)
        assert points["a"].max() == pytest.approx(found.value, rel=1e-3)


def test_censoring_widens_the_interval_as_the_information_says(tmp_path):
    x = np.random.default_rng(0).exponential(size=400)
    rows = pd.DataFrame({"a": censored(np.minimum(x, 0.2), right=x > 0.2)})
    skcopula.save(MarginalTransformer("exponential").fit(rows), tmp_path / "model.json")
    model = skcopula.load(tmp_path / "model.json")
    found = extremes.return_level(model, "a", [10, 100], per_year=1, random_state=0)
    factor = np.exp(1.96 / np.sqrt(np.sum(x <= 0.2)))
    assert found.basis == "covariance"
    np.testing.assert_allclose([found.high / found.value, found.value / found.low], factor, 0.03)


def test_a_model_without_uncertainty_says_so():
    given = JointDistribution(NORMAL, copulas.Gumbel(2))
    found = extremes.return_level(given, 0, 50, per_year=4, tail="lower", extremal_index=0.5)
    assert found.value == pytest.approx(stats.norm.ppf(0.01))
    assert np.isnan(found.low) and "given parameters" in repr(found)
    old = MarginalTransformer("lognormal").fit(X)
    del old.marginal_records_
    with pytest.warns(UserWarning, match="'a' has no interval.*fit it again"):
        assert np.isnan(extremes.return_level(old, "a", 100, per_year=1).high)
    options = {"per_year": 1, "n_bootstrap": 20, "random_state": 0}
    with pytest.warns(UserWarning, match="only follows its data"):
        found = extremes.return_level(MarginalTransformer("kde").fit(X), "a", [5, 500], **options)
    assert np.isnan(found.high).tolist() == [False, True]
    steps = [("power", PowerTransformer("box-cox")), ("model", AutoCopula("gaussian", "normal"))]
    with pytest.warns(UserWarning) as caught:
        extremes.return_level(CopulaPipeline(steps).fit(X), "a", 10, **options)
    assert any("too narrow" in str(each.message) for each in caught)


def test_joint_periods_of_gumbel():
    model, u = JointDistribution(NORMAL, copulas.Gumbel(2)), 0.999
    both, cdf = dict.fromkeys([0, 1], (Quantile(u), None)), u ** np.sqrt(2)
    assert_within_error(extremes.return_period(model, both, per_year=5), 0.2 / (1 - 2 * u + cdf))
    either = extremes.return_period(model, AtLeast(1, both), per_year=5, random_state=0)
    assert_within_error(either, 0.2 / (1 - cdf))
    positive = JointDistribution(marginals.Exponential(1.0), copulas.Gumbel(2))
    assert extremes.return_period(positive, {0: (None, -1)}, per_year=1).value == np.inf


@pytest.mark.parametrize(("theta", "rotation", "dim"), [(1.0001, 0, 2), (2, 180, 2), (2, 0, 3)])
def test_kendalls_period_of_gumbel(theta, rotation, dim):
    model = JointDistribution(NORMAL, copulas.Gumbel(theta, rotation=rotation, dim=dim))
    point = np.array([3.3, 3.6])
    t = np.exp(-(np.sum((-stats.norm.logcdf(point)) ** theta) ** (1 / theta)))
    event = {j: (None, -x) if rotation else x for j, x in enumerate(point)}
    found = extremes.kendall_return_period(
        model, event, per_year=2, n_samples=20_000, random_state=0
    )
    assert_within_error(found, 0.5 / (1 - t + t * np.log(t) / theta))
    assert found.stderr < 0.04 * found.value


CORR = np.array([[1, 0.6, -0.5], [0.6, 1, -0.2], [-0.5, -0.2, 1]])
# The outer columns of this vine have the correlation 0.6 * 0.7, and no pair copula of their own.
VINE = copulas.Vine.dvine(range(3), [[copulas.Gaussian(0.6), copulas.Gaussian(0.7)]])


@pytest.mark.parametrize(
    ("method", "copula", "rho", "tolerance"),
    [
        ("iform", copulas.Gaussian(CORR), -0.5, 1e-9),
        ("direct", copulas.Gaussian(CORR), -0.5, 0.005),
        pytest.param("iform", VINE, 0.42, 0.04, marks=pytest.mark.slow),
        ("direct", VINE, 0.42, 0.04),
    ],
)
def test_a_gaussian_contour_is_its_ellipse(method, copula, rho, tolerance):
    laws = {"a": marginals.Normal(5, 100), "b": NORMAL, "c": marginals.Normal(-1, 0.01)}
    points = extremes.contour(
        JointDistribution(laws, copula),
        ["c", "a"],
        10,
        per_year=365.25,
        method=method,
        n_points=48,
        n_samples=4000,
        random_state=0,
    )
    x, y = ((points - [-1, 5]) / [0.01, 100]).to_numpy().T
    radii, beta = (
        np.sqrt((x * x - 2 * rho * x * y + y * y) / (1 - rho**2)),
        stats.norm.isf(1 / 3652.5),
    )
    np.testing.assert_allclose(radii, beta, rtol=tolerance)
    area = abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
    assert area == pytest.approx(np.pi * beta**2 * np.sqrt(1 - rho**2), rel=0.01 + tolerance)
    assert list(points) == ["c", "a"] and points.iloc[0].equals(points.iloc[-1])


def test_each_side_of_a_direct_contour_cuts_off_its_chance():
    laws = [marginals.LogNormal(0, 0.5), marginals.Gamma(3, 1)]
    model = JointDistribution(laws, copulas.Clayton(1.5))
    points = extremes.contour(
        model, [0, 1], 50, per_year=1, method="direct", n_points=16
    ).to_numpy()
    rows, sides = model.sample(100_000, random_state=0), np.diff(points, axis=0)
    shares = [np.mean((rows - at) @ [dy, -dx] > 0) for at, (dx, dy) in zip(points, sides)]
    np.testing.assert_allclose(shares, 0.02, rtol=0.1)


def test_storms_count_once():
    # The largest of three Frechet values in a row has the extremal index 1 / 3.
    noise = pd.Series(1 / np.random.default_rng(0).exponential(size=60_000))
    x = noise.rolling(3).max()
    assert extremes.extremal_index(x, x.quantile(0.98)) == pytest.approx(1 / 3, abs=0.04)
    peaks = extremes.decluster(x.to_frame("x"), "x", 2000, calm=1)
    np.testing.assert_array_equal(peaks["x"], noise[signal.find_peaks(noise, 2000, distance=4)[0]])


@pytest.mark.parametrize(
    ("function", "arguments", "options", "message"),
    [
        (extremes.return_level, (0, 0.5), {}, "years must be above 1"),
        (extremes.return_level, (0, 10), {"extremal_index": 3}, "at most 1"),
        (extremes.return_level, (0, 10), {"level": 95}, "level"),
        (extremes.contour, ([0, 0], 10), {}, "two different"),
        (extremes.contour, ([0, 1], 2), {}, "years must be above 2"),
        (extremes.kendall_return_period, ({0: (1, 2), 1: 3},), {}, "belongs to a point"),
        (extremes.kendall_return_period, ({0: 3, 1: 3},), {}, "tie with it"),
    ],
)
def test_mistakes_are_refused(function, arguments, options, message):
    counts = JointDistribution(marginals.Poisson(2.0), copulas.Gumbel(2))
    with pytest.raises(ValueError, match=message):
        function(counts, *arguments, per_year=1, **options)


@pytest.mark.parametrize(
    ("name", "column", "threshold", "per_year", "truth"),
    [("rain", "rain_mm", 30, 365, 106.3), ("ndbc_waves_daily", "hs_m", "95%", 365.25, 6.9)],
)
def test_published_100_year_levels(name, column, threshold, per_year, truth):
    law = marginals.ParetoTails("empirical", lower=None, upper=threshold)
    model = MarginalTransformer(law).fit(real_table(name)[[column]])
    found = extremes.return_level(
        model, column, 100, per_year=per_year, n_bootstrap=50, random_state=0
    )
    assert found.value == pytest.approx(truth, abs=0.05)
    assert found.high - found.value > 1.3 * (found.value - found.low) > 0
