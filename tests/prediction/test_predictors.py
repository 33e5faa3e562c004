"""The imputer and the regressor on users' tables, around each kind of estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn import config_context
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from skcopula import (
    AutoCopula,
    CopulaImputer,
    CopulaPipeline,
    CopulaRegressor,
    FactorCopulaSampler,
    between,
    censored,
    load,
    save,
)
from skcopula._likelihood.boxes import Boxes
from skcopula._likelihood.uniforms import Uniforms
from skcopula._prediction.mixture import best_mixture

LEVELS = [0.01, 0.5, 0.9]
NORMAL = AutoCopula("gaussian", "normal")
CHECKED = [CopulaImputer(NORMAL), CopulaRegressor(NORMAL)]


def linear(size=300):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(size, 2)), columns=["a", "b"])
    return X, X["a"] - 0.5 * X["b"] + 0.5 * rng.normal(size=size)


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(0)
    z = 0.95 * rng.normal(size=200) + 0.3 * rng.normal(size=(6, 200))
    full = pd.DataFrame(
        {
            "size": z[0],
            "visits": stats.poisson(3).ppf(stats.norm.cdf(z[1])).astype(int),
            "colour": np.array(["red", "blue", "green"])[np.digitize(z[2], [-0.5, 0.5])],
            "grade": pd.cut(z[3], [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"]),
            "flag": pd.array(z[4] > 0),
        }
    ).set_axis(np.arange(200)[::-1])
    holed = full.mask(rng.random(full.shape) < 0.15)
    estimator = AutoCopula("gaussian", {"size": "normal", "visits": "poisson"})
    return full, holed, CopulaImputer(estimator, random_state=0).fit(holed)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
@estimator_checks.parametrize_with_checks(CHECKED)
def test_estimator_checks(estimator, check):
    try:
        check(estimator)
    except ValueError as error:
        # In a few checks y copies a predictor, which only the slower default takes.
        if "no copula density fits" not in str(error):
            raise
        check(type(estimator)())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_checks_of_feature_names():
    for estimator in CHECKED:
        estimator_checks.check_dataframe_column_names_consistency(
            type(estimator).__name__, estimator
        )
    estimator_checks.check_set_output_transform_pandas("CopulaImputer", CHECKED[0])
    estimator_checks.check_transformer_get_feature_names_out_pandas("CopulaImputer", CHECKED[0])


@pytest.mark.parametrize("strategy", ["median", "mean", "draw"])
def test_a_table_comes_back_in_kind(mixed, strategy):
    full, holed, model = mixed
    filled = model.set_params(strategy=strategy).transform(holed)
    assert filled.index.equals(full.index) and filled.notna().all(axis=None)
    assert ((filled == full) | holed.isna()).all(axis=None)
    assert filled["visits"].dtype == (float if strategy == "mean" else np.int64)
    assert filled.dtypes[["colour", "grade"]].equals(full.dtypes[["colour", "grade"]])
    for name in ("colour", "grade", "flag"):
        assert (filled[name] == full[name])[holed[name].isna()].mean() > 0.5


def test_polars_keeps_labels(mixed):
    pytest.importorskip("polars")
    _, holed, model = mixed
    with config_context(transform_output="polars"):
        assert set(model.transform(holed)["colour"]) == {"red", "blue", "green"}


def test_an_unordered_label_is_the_likeliest_and_an_ordered_one_the_median():
    labels, x = np.repeat(["a", "b", "c"], [45, 15, 40]), np.linspace(-1, 1, 100)
    for ordered, expected in ((False, "a"), (True, "b")):
        X = pd.DataFrame({"x": x, "label": pd.Categorical(labels, ordered=ordered)})
        model = CopulaImputer(AutoCopula("independence", {"x": "normal"})).fit(X)
        assert model.transform(X[:1].assign(label=None))["label"].item() == expected


def test_least_squares_and_shapes():
    X, y = linear()
    both = np.column_stack([y, y + np.random.default_rng(1).normal(size=len(y)) / 4])
    model, expected = CopulaRegressor(NORMAL).fit(X, both), LinearRegression().fit(X, both)
    np.testing.assert_allclose(model.predict(X), expected.predict(X), atol=1e-4)
    assert model.score(X, both) == pytest.approx(expected.score(X, both))
    assert model.predict_quantiles(X[:4], 0.5).shape == (4, 2)
    assert model.predict_quantiles(X[:4], LEVELS).shape == (4, 2, 3)
    draws, residuals = model.sample_y(X[:1], 2000, 0), both - expected.predict(X)
    np.testing.assert_allclose(np.cov(draws[0]), np.cov(residuals.T), rtol=4 * np.sqrt(2 / 2000))
    with pytest.raises(ValueError, match="strictly between"):
        model.predict_quantiles(X, 90)


def test_a_censored_target_by_its_name():
    X, y = linear(1000)
    estimator = AutoCopula("gaussian", dict.fromkeys(["a", "b", "y"], "normal"))
    model = CopulaRegressor(estimator).fit(X, censored(y.clip(upper=0.5), right=y > 0.5))
    assert model.predict([[2.0, 0.0]])[0] == pytest.approx(2.0, abs=0.2)
    with pytest.raises(ValueError, match="R2 is not defined"):
        model.score(X, censored(y, right=y > 0.5))
    with pytest.raises(ValueError, match="both have a column 'a'"):
        model.fit(X, y.rename("a"))
    with pytest.raises(ValueError, match="labels, which have no mean"):
        CopulaRegressor(AutoCopula("gaussian", {"a": "normal"})).fit(
            X[["a"]][:50], np.where(y[:50] > 0, "up", "down")
        )


def test_predictors_that_the_model_cannot_give():
    X, y = linear()
    X = X.assign(
        a=np.exp(X["a"]), b=pd.Categorical(np.where(X["b"] > 0, "u", "v"), ["u", "v", "w"])
    )
    model = CopulaRegressor(AutoCopula("gaussian", {"a": "lognormal", "y": "normal"})).fit(X, y)

    def predicted(a, b):
        return model.predict(pd.DataFrame({"a": [a], "b": [b]}))[0]

    with pytest.warns(UserWarning, match="'a' has 1 values outside"):
        assert predicted(-1.0, "u") == pytest.approx(predicted(X["a"].min(), "u"), abs=1.0)
    with pytest.warns(UserWarning, match="extrapolated"):
        predicted(1e6, "u")
    with pytest.warns(UserWarning, match="taken as gaps"):
        assert predicted(1.0, "w") == predicted(1.0, None)
    with pytest.raises(ValueError, match="unknown label 'x'"):
        predicted(1.0, "x")


def test_the_default_follows_a_curve_and_survives_storage(tmp_path):
    rng = np.random.default_rng(0)
    x, rows = rng.normal(size=(400, 1)), [[-1.5], [0.0], [1.5]]
    model = CopulaRegressor().fit(x, x[:, 0] ** 2 + 0.3 * rng.normal(size=400))
    np.testing.assert_allclose(model.predict(rows), [2.25, 0, 2.25], atol=0.4)
    save(model, tmp_path / "model.json")
    for copy in (load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict(rows), model.predict(rows))


@pytest.mark.filterwarnings("ignore:.*(sum|determin)")
def test_the_default_takes_a_copy_of_a_predictor():
    X, y = linear()
    model = CopulaRegressor().fit(X.assign(c=1.8 * X["a"] + 32), y)
    assert model.predict([[1.0, 0.0, 33.8]])[0] == pytest.approx(1.0, abs=0.2)


def test_an_imputer_survives_storage(mixed, tmp_path):
    _, holed, model = mixed
    save(model, tmp_path / "model.json")
    assert load(tmp_path / "model.json").transform(holed[:9]).equals(model.transform(holed[:9]))


def test_a_pipeline_answers_in_the_original_units():
    X, y = linear()
    falling = FunctionTransformer(lambda x: -np.log(x), lambda x: np.exp(-x))
    pipeline = CopulaPipeline([("log", falling), ("model", NORMAL)])
    model = CopulaRegressor(pipeline).fit(np.exp(X), np.exp(y))
    direct = CopulaRegressor(AutoCopula("gaussian", "lognormal")).fit(np.exp(X), np.exp(y))
    rows = pd.DataFrame({"a": [0.5, np.nan, 3.0], "b": between([1, 1, 2], [1, 1, np.inf])})
    np.testing.assert_allclose(model.predict(rows), direct.predict(rows), rtol=1e-3)
    expected = direct.predict_quantiles(rows, LEVELS)
    np.testing.assert_allclose(model.predict_quantiles(rows, LEVELS), expected, rtol=1e-3)


@pytest.mark.parametrize(
    "estimator",
    [
        FactorCopulaSampler("gaussian", "normal", n_bootstrap=2, random_state=0),
        GridSearchCV(NORMAL, {"copula": ["independence", "gaussian"]}, cv=2),
    ],
    ids=["factor", "search"],
)
def test_other_estimators(estimator):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 3))
    model = CopulaRegressor(estimator).fit(z[:, :2], z[:, 2])
    np.testing.assert_allclose(model.predict([[1, 2], [2, np.nan]]), 1.0, atol=0.2)


def test_an_estimator_that_is_no_joint_model():
    with pytest.raises(TypeError, match="no joint model"):
        CopulaImputer(LinearRegression()).fit(linear()[0])


def test_a_mixture_is_found_through_gaps_and_bounds_and_only_where_it_is():
    rng, size = np.random.default_rng(0), 600
    z = rng.normal(size=(3, size))
    gaps, means = rng.random(z.shape) < 0.15, np.array([0.8, -0.8, 0.6])

    def uniforms(z):
        logits, capped = special.logit(stats.norm.cdf(z)), z > 1.2
        low = np.where(gaps, -np.inf, np.minimum(logits, special.logit(stats.norm.cdf(1.2))))
        return Uniforms(Boxes(low, np.where(gaps | capped, np.inf, logits)), np.ones(size))

    assert best_mixture(uniforms(z), 0.0) is None
    found = best_mixture(uniforms(0.4 * z + np.outer(means, np.resize([1, -1], size))), 0.0)
    ordered = found.means[np.argsort(found.means[:, 0])]
    np.testing.assert_allclose(ordered, [-means, means], atol=4 * 0.4 / np.sqrt(0.8 * size / 2))
