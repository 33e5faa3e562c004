"""Tables whose columns are a MultiIndex."""

import pickle

import pandas as pd
import pytest

from skcopula import (
    AutoCopula,
    CutCopula,
    JointDistribution,
    MarginalTransformer,
    SMICopula,
    copulas,
    dependence,
    load,
    make_lagged,
    marginals,
    metrics,
    save,
)

A, B, C = NAMES = [("fire", "loss"), ("fire", "fee"), ("wind", "loss")]
X = JointDistribution(marginals.Normal(0, 1), copulas.Clayton(1), NAMES).sample(80, random_state=0)


def test_results_are_labelled_as_the_table_was(tmp_path):
    laws = {C: "normal", A: "logistic", B: "normal"}
    model = AutoCopula("cvine", laws, structure=[C, A, B], pair_families=["gaussian"]).fit(X)
    save(model, tmp_path / "model.json")
    for fitted in (model, load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert list(fitted.sample(2)["fire"]) == ["loss", "fee"]
        assert fitted.summary().loc[f"{A}.loc", "family"] == "logistic"
    assert model.expectation().value.loc[B] == pytest.approx(X[B].mean())
    assert dependence.kendall_tau(X).loc[A, B] == pytest.approx(X[A].corr(X[B], "kendall"))
    scorers = [metrics.quantile_scorer(key, 0.9) for key in (C, 2)]
    assert scorers[0](model, X) == scorers[1](model, X)
    for step in (model, MarginalTransformer(laws).fit(X)):
        restored = step.inverse_transform(step.set_output(transform="pandas").transform(X))
        pd.testing.assert_frame_equal(restored, X)
    assert make_lagged(X)[f"{B}_lag1"].tolist() == X[B].tolist()[:-1]


def test_feedback_is_cut_by_name():
    for model in (CutCopula(cut=[B]), SMICopula(gamma={B: 0, C: 1, A: 1})):
        assert model._stages(NAMES)[0].tolist() == [1, 0, 1]
