"""Plots and measures of models whose tables have gaps, intervals, counts and labels."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcopula import AutoCopula, censored, dependence, marginals, plotting, risk
from tests.helpers import assert_within_error, mixed_table

X = mixed_table(150)
LAWS = {"loss": "lognormal", "alae": "gamma", "count": "poisson"}


@pytest.fixture(scope="module")
def model():
    yield AutoCopula("gaussian", LAWS).fit(X)
    plt.close("all")


@pytest.mark.filterwarnings("ignore:.*fits badly")
def test_labels_and_counts_get_a_bar_each(model):
    given = marginals.Categorical(["a", "c", "b"], [0.5, 0.3, 0.2])
    other = AutoCopula("independence", LAWS | {"kind": given}).fit(X)
    loss, _, kind, count = plotting.plot_marginals([model, other], X).axes
    ticks = [tick.get_text() for tick in kind.get_xticklabels()]
    shares = X["kind"].value_counts(normalize=True)[ticks]
    np.testing.assert_allclose(kind.patches[0].get_data().values, shares)
    np.testing.assert_allclose(kind.lines[1].get_ydata(), given.pdf(ticks))
    places, masses = count.lines[0].get_data()
    np.testing.assert_allclose(masses, stats.poisson(X["count"].mean()).pmf(places), rtol=1e-5)
    capped = np.mean(X["loss"].array.right == np.inf)
    assert loss.patches[0].get_data().values.sum() == pytest.approx(1 - capped, abs=1e-5)
    assert "censored" in loss.get_title()


def test_a_histogram_under_censoring_is_kaplan_and_meiers():
    rows = pd.DataFrame({"t": censored([0.5, 1.5, 2.5, 3.5], right=[False, True, False, False])})
    figure = plotting.plot_marginals(AutoCopula(marginals="exponential").fit(rows), rows)
    heights = figure.axes[0].patches[0].get_data().values
    np.testing.assert_allclose(heights[heights > 0], [0.25, 0.375, 0.375], atol=1e-5)


def test_pairs_mark_censored_rows(model):
    panel = plotting.plot_pairs(model, X, columns=["loss", "alae"]).axes[2]
    capped, seen = np.isinf(X["loss"].array.right), X["alae"].notna()
    counts = [len(points.get_offsets()) for points in panel.collections]
    assert counts == [np.sum(seen & ~capped), np.sum(seen & capped)]


def test_dependence_has_no_sign_for_unordered_labels(model):
    for source in (model, X[["kind", "count"]]):
        with pytest.warns(UserWarning, match=r"\['kind'\] have no order"):
            tau = dependence.kendall_tau(source)
        assert tau["kind"].isna().all() and tau.loc["count", "count"] == 1
    ordered = X[["count"]].assign(kind=pd.Categorical(X["kind"], list("bca"), ordered=True))
    truth = stats.kendalltau(X["count"], ordered["kind"].cat.codes).statistic
    assert dependence.kendall_tau(ordered).iloc[0, 1] == pytest.approx(truth)
    with pytest.raises(ValueError, match="column 'loss' .* measure a fitted model"):
        dependence.kendall_tau(X)


def test_risk_refuses_labels_by_name(model):
    options = {"tail": "upper", "n_samples": 2000, "random_state": 0}
    with pytest.raises(ValueError, match="column 'kind' holds labels.*portfolio"):
        risk.value_at_risk(model, **options)
    with pytest.raises(ValueError, match="column 'kind' holds labels.*correlation"):
        risk.semi_correlation(model, "kind", "loss", **options)
    means = risk.k_expected_shortfall(model, 1, {"loss": 1.0}, **options)
    draws = model.sample(20_000, random_state=0).query("loss >= 1").drop(columns="kind")
    assert means.value.index.tolist() == list(draws)
    assert_within_error(means, draws.mean().to_numpy(), draws.sem().to_numpy())
