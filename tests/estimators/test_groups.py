"""Fits of tables whose labels have no order."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skcopula import AutoCopula, copulas, marginals
from tests.helpers import data_path

REGIONS = np.array(["north", "east", "south", "west"])
MEANS = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])
NORMAL = {"x": "normal", "y": "normal"}


def regions(size=600, effect=1.0):
    rng = np.random.default_rng(0)
    codes = rng.integers(4, size=size)
    values = effect * MEANS[codes] + rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], size)
    return pd.DataFrame({"x": values[:, 0], "region": REGIONS[codes], "y": values[:, 1]})


def fitted(X, weights=None, **options):
    options = {"marginals": NORMAL, "pair_families": ["gaussian"], "random_state": 0} | options
    return AutoCopula(**options).fit(X, sample_weight=weights)


def assert_means_match(rows, X, label, columns, sigmas):
    truth = X.groupby(label)[columns]
    found = rows.groupby(rows[label].astype(str))[columns].mean()
    assert (abs(found - truth.mean()) < sigmas * truth.sem()).all(axis=None)


def test_effects_in_no_common_order_are_recovered():
    model = fitted(X := regions())
    assert_means_match(model.sample(20_000), X, "region", ["x", "y"], 2)
    value, stderr = model.summary().loc["copula.rest.corr", ["value", "stderr"]]
    assert abs(value - 0.5) < 3 * stderr and stderr == pytest.approx(0.75 / 600**0.5, rel=0.2)
    assert model.summary().loc["copula.loc[y | region=east]", "value"] == pytest.approx(1, abs=0.25)
    assert model.copula_gof_.loc[0, "n_parameters"] == 3 + 3 + 1
    assert pickle.loads(pickle.dumps(model)).score(X) == model.score(X)


def test_gaps_anywhere_and_a_constant_column():
    X = regions(800)
    holed = X.mask(np.random.default_rng(1).random(X.shape) < 0.2).assign(one=1.0)
    model = fitted(holed)
    assert_means_match(model.sample(20_000), X, "region", ["x", "y"], 2.5)
    assert model.summary().filter(like="corr", axis=0)["value"].item() == pytest.approx(
        0.5, abs=0.09
    )


@pytest.mark.parametrize("column", ["region", "y"])
def test_gaps_that_depend_on_another_column(column):
    X = regions(800)
    hidden = np.random.default_rng(1).logistic(size=800) < 2 * (X["x"] - 1)
    rows = fitted(X.assign(**{column: X[column].mask(hidden)})).sample(20_000)
    assert_means_match(rows, X, "region", ["x", "y"], 3)
    shares = rows["region"].astype(str).value_counts() / 20_000 - X["region"].value_counts() / 800
    assert shares.abs().max() < 0.025


def test_labels_without_values():
    X = regions(200)
    X["region"] = pd.Categorical(X["region"], [*REGIONS, "abroad"])
    model, row = fitted(X), X.iloc[:1]
    unseen, gap = (model.score(row.assign(region=label)) for label in ("abroad", None))
    assert unseen == pytest.approx(gap + np.log(1 / 400))
    with pytest.warns(UserWarning, match="'y' has only gaps where 'region' is 'east'"):
        fitted(X.assign(y=X["y"].mask(X["region"] == "east")))


def test_spelling_plays_no_part_and_weights_are_repeats():
    X, weights = regions(200), np.random.default_rng(1).integers(1, 4, 200)
    respelt = X.assign(
        region=pd.Categorical(X["region"].str[::-1], ["tsew", "htron", "tsae", "htuos"])
    )
    repeated = fitted(respelt.loc[X.index.repeat(weights)])
    np.testing.assert_allclose(fitted(X, weights).score_samples(X), repeated.score_samples(respelt))


def test_independent_labels_get_no_effects():
    X = regions(effect=0.0)
    assert not isinstance(fitted(X).distribution_.copula, copulas.Grouped)
    X = regions().assign(colour=np.random.default_rng(1).choice(list("rgb"), 600))
    assert not fitted(X).summary().index.str.contains("colour=").any()


def test_a_table_of_labels_alone():
    rng = np.random.default_rng(0)
    first = rng.integers(4, size=400)
    X = pd.DataFrame({"a": REGIONS[first], "b": REGIONS[(first + rng.integers(2, size=400)) % 4]})
    rows = fitted(X, marginals="auto").sample(20_000).astype(str)
    found, truth = (pd.crosstab(each["a"], each["b"], normalize=True) for each in (rows, X))
    np.testing.assert_allclose(found, truth, atol=0.01)


def test_one_order_warns_only_where_it_fails():
    with pytest.warns(UserWarning, match="'region' has unordered labels.*AutoCopula"):
        fitted(regions(), copula="gaussian")
    with pytest.warns(UserWarning, match="joint=False"):
        fitted(regions(100), joint=True)
    X = regions(effect=0.0)
    X["region"] = REGIONS[
        np.digitize(X["x"] + np.random.default_rng(1).normal(size=600), [-1, 0, 1])
    ]
    fitted(X, copula="gaussian")


def test_too_many_cells_warn(monkeypatch):
    monkeypatch.setattr("skcopula._fitting.label_screen.MAX_LABEL_CELLS", 3)
    with pytest.warns(UserWarning, match=r"\['region'\] matter"):
        fitted(regions(100))


def test_a_given_family_needs_the_steps_of_its_marginal():
    X, family = regions(), copulas.Grouped({1: [0.25] * 4}, "gaussian")
    with pytest.raises(ValueError, match="Categorical marginal with those steps"):
        fitted(X, copula=family)
    law = marginals.Categorical(REGIONS, [0.25] * 4)
    copula = fitted(X, copula=family, marginals=NORMAL | {"region": law}).distribution_.copula
    np.testing.assert_allclose(copula.loc, MEANS, atol=0.3)


def test_penguins():
    X = pd.read_csv(data_path("penguins")).iloc[:, :4]
    rows, bill = AutoCopula(random_state=0).fit(X).sample(20_000), list(X.columns[2:])
    assert_means_match(rows, X, "species", bill, 2)
    assert rows[bill].corr().iloc[0, 1] < -0.1
    assert (rows.groupby("species")[bill].corr().to_numpy() > 0.3).all()
    found, truth = (
        pd.crosstab(each["species"].astype(str), each["island"].astype(str), normalize=True)
        for each in (rows, X)
    )
    np.testing.assert_allclose(found, truth, atol=0.01)
