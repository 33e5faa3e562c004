"""Queries warn where fits that are about as good disagree far beyond the data, and only there."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer

import skcopula
from skcopula import Above, AutoCopula, CopulaPipeline, Exceeds, Quantile, extremes, marginals, risk

X = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["a", "b"])
SEED = {"random_state": 0}
FEW = {"n_samples": 2000, "random_state": 0}


def with_rival(model, rival):
    (model[-1] if isinstance(model, CopulaPipeline) else model).marginal_records_[0]["rivals"] = [
        rival
    ]
    return model


def fitted():
    return AutoCopula("gaussian", "normal").fit(X)


def said(query, model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        query(model)
    return [str(each.message) for each in caught]


FAR = {
    "probability": lambda m: m.probability({"a": Above(6)}),
    "given": lambda m: m.probability({"b": (0, None)}, {"a": (None, -6)}, **FEW),
    "quantile": lambda m: m.quantile([1e-6, 1 - 1e-6], "a"),
    "sample": lambda m: m.sample(5, given={"a": (Quantile(1 - 1e-6), None)}, **SEED),
    "expectation": lambda m: m.expectation("b", given={"a": 6}, **FEW),
    "shortfall": lambda m: risk.expected_shortfall(m, 1 - 1e-6, tail="lower", weights={"a": 2}),
    "portfolio": lambda m: risk.value_at_risk(m, 1 - 1e-5, tail="upper", **FEW),
    "exceeds": lambda m: m.probability(Exceeds(lambda rows: rows.sum(axis=1), 6), **FEW),
    "covar": lambda m: risk.covar(
        m, "a", "b", [1 - 1e-6, 1 - 1e-7], tail="upper", distress_level=0.9, **FEW
    ),
    "level": lambda m: extremes.return_level(m, "a", 1000, per_year=365, level=None),
    "contour": lambda m: extremes.contour(m, ["b", "a"], 1000, per_year=365),
}
SAFE = {
    "inside": lambda m: m.probability({"a": (2.5, None)}),
    "ranks alone": lambda m: m.probability({"a": Above(Quantile(1 - 1e-7))}),
    "a wide interval": lambda m: m.probability({"a": (-9, 9)}),
    "quantile": lambda m: m.quantile(0.999, "a"),
    "sample": lambda m: m.sample(100_000, **SEED),
    "another column": lambda m: m.expectation(given={"b": 6}, **FEW),
    "a small part": lambda m: risk.value_at_risk(
        m, 1 - 1e-5, tail="upper", weights=[1e-3, 1], **FEW
    ),
}
HEAVY = marginals.Student(3, 0, 0.8)


@pytest.mark.parametrize("name", FAR)
def test_a_far_query_warns_once_and_names_the_column(name):
    (message,) = said(FAR[name], with_rival(fitted(), HEAVY))
    assert "column 'a' far beyond its data" in message and "student" in message


@pytest.mark.parametrize("name", SAFE)
def test_other_queries_are_silent(name):
    assert not said(SAFE[name], with_rival(fitted(), HEAVY))


@pytest.mark.parametrize("name", ["probability", "quantile", "contour"])
def test_given_families_and_rivals_that_agree_are_silent(name):
    model = fitted()
    assert not said(FAR[name], model)
    law = model.distribution_.marginals[0]
    assert not said(FAR[name], with_rival(model, marginals.Normal(law.loc, 1.02 * law.scale)))


def test_the_doubt_follows_the_units_of_a_pipeline_and_survives_saving(tmp_path):
    step = FunctionTransformer(np.reciprocal, np.reciprocal)
    piped = CopulaPipeline([("step", step), ("model", AutoCopula("gaussian", "lognormal"))])
    with_rival(piped.fit(np.exp(X)), marginals.LogNormal(0, 1.5))
    assert said(lambda m: m.probability({"a": (400, None)}), piped)
    assert not said(lambda m: m.probability({"a": (6, None)}), piped)
    skcopula.save(with_rival(fitted(), HEAVY), tmp_path / "model.json")
    assert said(FAR["quantile"], skcopula.load(tmp_path / "model.json"))
