import numpy as np
import pytest
from scipy import signal, stats

from skcopula import BayesOptCV, CopulaPipeline, CutCopula, SMICopula, make_lagged
from skcopula import marginals as m
from skcopula._fitting.smooth_test import smooth_test
from tests.helpers import claims


def test_the_wrong_marginal_is_named_with_the_shift_that_refits_show():
    X = claims(1000)
    model = SMICopula("gumbel", "lognormal").fit(X)
    table = model.marginal_conflicts(X)
    assert table.index.tolist() == ["loss", "alae"]
    assert table.loc["alae", "pvalue"] < 1e-6 and table.loc["loss", "pvalue"] > 0.05
    for (_, row), gamma in zip(table.iterrows(), [(1, 0), (0, 1)]):
        alone, cut = (
            SMICopula("gumbel", "lognormal", g).fit(X).summary().loc[row["parameter"], "mean"]
            for g in (gamma, 0)
        )
        sd = model.summary().loc[row["parameter"], "sd"]
        assert row["shift"] == pytest.approx((alone - cut) / sd, abs=0.1)
    assert table.loc["alae", "shift"] < -1 < table.loc["loss", "shift"]


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (m.LogNormal(), stats.lognorm(1)),
        (m.Gamma(), stats.gamma(2)),
        (m.Laplace(), stats.laplace()),
        (m.SinhArcsinh(), stats.norm()),
        (m.Normal(0, 1), stats.norm()),
        (m.SciPy(stats.poisson(3)), stats.poisson(3)),
    ],
    ids=["lognormal", "gamma", "laplace", "sinh_arcsinh", "given", "counts"],
)
def test_a_right_family_has_uniform_p_values(family, truth):
    samples = truth.rvs((300, 300), random_state=0).astype(float)
    pvalues = np.array([smooth_test(family, family.fit(x), x, False) for x in samples])
    for level in (0.05, 0.5):
        error = np.sqrt(level * (1 - level) / 300)
        assert np.mean(pvalues < level) == pytest.approx(level, abs=3.5 * error)


def test_the_room_beside_an_estimated_bound_is_no_conflict():
    samples = np.random.default_rng(0).random((30, 100))
    pvalues = [smooth_test(m.Uniform(), m.Uniform().fit(x), x, False) for x in samples]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001
    humped = samples[:3].mean(axis=0)
    assert smooth_test(m.Uniform(), m.Uniform().fit(humped), humped, False) < 0.05


@pytest.mark.filterwarnings("ignore:.*fits badly")
def test_persistence_is_no_conflict():
    noise = np.random.default_rng(0).normal(size=(300, 800))
    series = signal.lfilter([1], [1, -0.9], noise)[:, 100:]
    flagged = [
        [smooth_test(m.Normal(), m.Normal().fit(x), x, s) < 0.05 for x in series] for s in (1, 0)
    ]
    assert np.mean(flagged[0]) < 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / 300) < np.mean(flagged[1])
    X = make_lagged(np.column_stack([series[0], np.exp(series[1] / 3)]))
    model = SMICopula("gaussian", "normal", n_lags=1, approximation="gaussian").fit(X)
    assert (model.marginal_conflicts(X)["pvalue"] < 0.01).tolist() == [False, True]


def test_ranks_have_no_conflict_and_wrappers_pass_the_question_on():
    X = claims()
    model = CutCopula("gumbel", ["empirical", "auto"])
    table = model.fit(X).marginal_conflicts(X)
    assert np.isnan(table.loc["loss", "pvalue"]) and abs(table.loc["loss", "shift"]) < 0.05
    search = BayesOptCV(CopulaPipeline([("model", model)]), {"model__n_draws": [8]}, cv="train")
    np.testing.assert_allclose(search.fit(X).marginal_conflicts(X)["pvalue"], table["pvalue"])
