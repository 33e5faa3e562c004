"""Each plot draws the numbers that it claims to."""

import numpy as np
import pytest
from scipy import stats
from sklearn.preprocessing import FunctionTransformer

from skcopula import (
    AutoCopula,
    BayesOptCV,
    CopulaPipeline,
    JointDistribution,
    MarginalTransformer,
    SMICopula,
    copulas,
    dependence,
    extremes,
    marginals,
    plotting,
)
from tests.helpers import claims

X = claims()
MODEL = AutoCopula("gumbel", "lognormal").fit(X)


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def test_marginals_show_the_share_of_a_bin_for_models_and_pipelines():
    logged = CopulaPipeline(
        [("log", FunctionTransformer(np.log, np.exp)), ("model", AutoCopula("gumbel", "normal"))]
    ).fit(X)
    ax = plotting.plot_marginals({"plain": MODEL, "logged": logged}, X).axes[1]
    x, shares = line(ax, "plain").get_data()
    np.testing.assert_allclose(
        shares[50:], MODEL.distribution_.marginals[1].pdf(x[50:]) * np.ptp(x) / 40, rtol=0.01
    )
    np.testing.assert_allclose(line(ax, "logged").get_ydata(), shares, atol=1e-6)


def test_quantile_dependence_and_asymmetry():
    ax = plotting.plot_quantile_dependence(MODEL, X).axes[0]
    x, y = line(ax, "upper right").get_data()
    assert y[4] == pytest.approx(dependence.quantile_dependence(MODEL, 1 - x[4], "UR").iloc[0, 1])
    assert line(ax, "data").get_ydata()[4] == pytest.approx(
        dependence.quantile_dependence(X, 0.1, "LL").iloc[0, 1]
    )
    np.testing.assert_allclose(
        plotting.plot_asymmetry(MODEL).axes[0].images[0].get_array(),
        dependence.asymmetry(MODEL).major,
    )


def test_pairs_put_the_data_below_the_diagonal():
    np.testing.assert_array_equal(
        plotting.plot_pairs(MODEL, X).axes[2].collections[0].get_offsets(), X
    )


def test_the_search_and_its_utility():
    search = BayesOptCV(SMICopula("gumbel", "lognormal"), n_iter=3, cv="train").fit(X)
    assert (
        line(plotting.plot_search(search).axes[0], "best so far").get_ydata()[-1]
        == search.best_score_
    )
    ax = plotting.plot_utility(search).axes[0]
    assert tuple(line(ax, "best").get_xydata()[0]) == search.best_params_["gamma"]
    assert ax.get_ylabel() == "gamma of alae"


def test_a_vine_shows_each_edge():
    figure = plotting.plot_vine(copulas.Vine.dvine(range(4), copulas.Clayton(2, rotation=90)))
    assert [len(ax.lines) for ax in figure.axes] == [3, 2, 1]
    assert figure.axes[0].texts[0].get_text() == "clayton 90°\ntau -0.50"
    with pytest.raises(ValueError, match="not a vine"):
        plotting.plot_vine(MODEL)


@pytest.mark.filterwarnings("ignore:The running cdf")
def test_the_chains_converge_to_the_mean():
    model = JointDistribution(marginals.Normal(5, 1), copulas.Gumbel(2))
    ax = plotting.plot_convergence(model, n_samples=16_000, random_state=0).axes[0]
    assert line(ax, "mean of the chains").get_ydata()[-1] == pytest.approx(5, abs=0.05)


def test_a_list_of_models_and_a_very_skewed_column():
    skewed = X.assign(loss=X["loss"] ** 2)
    model = AutoCopula("gumbel", "lognormal").fit(skewed)
    assert line(plotting.plot_marginals([model, model], skewed).axes[0], "model 2")
    ax = plotting.plot_pairs(model, skewed).axes[2]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")


def test_a_list_of_rows_is_one_table():
    np.testing.assert_allclose(
        plotting.plot_asymmetry(list(X.to_numpy())).axes[0].images[0].get_array(),
        dependence.asymmetry(X).major,
    )


def test_pairs_have_the_same_axes_in_mirror_panels_and_room_for_every_row():
    _, drawn, seen, _ = plotting.plot_pairs(MODEL, X).axes
    assert (drawn.get_xlabel(), drawn.get_ylabel()) == ("loss", "alae")
    assert (drawn.get_xlim(), drawn.get_ylim()) == (seen.get_xlim(), seen.get_ylim())
    places = (seen.transData - seen.transAxes).transform(X.to_numpy())
    assert places.min() > 0.03 and places.max() < 0.97


def test_marginals_name_the_family_and_keep_a_mass_out_of_the_bins():
    rows = X[["alae"]].mask(X["loss"] < 0.3, 0.0)
    model = MarginalTransformer(marginals.Discrete([0.0], rest=marginals.Gamma())).fit(rows)
    ax, share = plotting.plot_marginals(model, rows).axes[0], np.mean(rows["alae"] == 0)
    assert ax.get_title() == "gamma with point mass"
    assert ax.patches[0].get_data().values.sum() == pytest.approx(1 - share)
    assert ax.texts[0].get_text().startswith(f"{100 * share:.3g}% at 0")
    assert line(ax, "model").get_ydata().max() < 0.1


def test_qq_and_return_levels_put_the_data_at_their_ranks():
    logs, ranks = np.log(X["alae"]), np.arange(1, 201) / 201
    law = stats.lognorm(logs.std(ddof=0), scale=np.exp(logs.mean()))
    x, y = line(plotting.plot_qq(MODEL, X).axes[1], "data").get_data()
    np.testing.assert_allclose([x, y], [law.ppf(ranks), np.sort(X["alae"])], rtol=1e-4)
    ax = plotting.plot_return_levels(MODEL, X, per_year=10, columns=["alae"], n_bootstrap=20).axes[
        0
    ]
    years, levels = line(ax, "model").get_data()
    np.testing.assert_allclose(levels, law.isf(0.1 / years), rtol=1e-4)
    np.testing.assert_allclose(line(ax, "data").get_xydata()[-1], [20.1, X["alae"].max()])
    assert years[-1] == pytest.approx(100) and len(ax.collections) == 1


def test_contours_lie_over_the_data():
    ax = plotting.plot_contours(MODEL, X, per_year=10, columns=["alae", "loss"]).axes[0]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), X[["alae", "loss"]])
    np.testing.assert_allclose(
        line(ax, "100 years").get_xydata(),
        extremes.contour(MODEL, ["alae", "loss"], 100, per_year=10),
    )
