import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcopula import (
    AutoCopula,
    BayesOptCV,
    Quantile,
    SMICopula,
    copulas,
    marginals,
    metrics,
)
from tests.helpers import claims, real_table

X = claims()
MODEL = SMICopula("gumbel", "lognormal", random_state=0)


class Bowl(BaseEstimator):
    """Its best score is 0, at x=0.3, rate=0.01, count=7 and kind=2."""

    def __init__(self, x=0.3, rate=0.01, count=7, kind=2):
        self.x, self.rate, self.count, self.kind = x, rate, count, kind

    def fit(self, X, y=None):
        if self.x > 0.9:
            raise ValueError("x is too large")
        return self

    def score(self, X, y=None):
        return (
            -((self.x - 0.3) ** 2)
            - np.log10(self.rate / 0.01) ** 2 / 20
            - (self.count - 7) ** 2 / 400
            - (self.kind != 2) / 4
        )


def test_the_default_search_tunes_gamma_for_each_marginal():
    groups = np.arange(200) % 4
    search = BayesOptCV(
        MODEL, scoring="copula_log_score", cv=GroupKFold(2), n_iter=6, random_state=0
    ).fit(X, groups=groups)
    results = search.cv_results_
    assert [p["gamma"] for p in results["params"][:2]] == [(0, 0), (1, 1)]
    assert len({p["gamma"] for p in results["params"]}) == 6
    grid = GridSearchCV(
        MODEL,
        [{"gamma": [p["gamma"]]} for p in results["params"]],
        scoring=metrics.copula_log_score,
        cv=GroupKFold(2),
    ).fit(X, groups=groups)
    assert set(grid.cv_results_) <= set(results)
    for key in ("split1_test_score", "std_test_score", "rank_test_score"):
        np.testing.assert_allclose(results[key], grid.cv_results_[key])
    assert (search.best_params_, search.score(X)) == (grid.best_params_, grid.score(X))
    assert search.sample(3, random_state=0).equals(grid.best_estimator_.sample(3, random_state=0))


def test_gamma_is_found_inside_a_pipeline_that_changes_the_columns():
    pipeline = make_pipeline(FunctionTransformer(lambda rows: rows[["loss", "alae"]]), MODEL)
    search = BayesOptCV(pipeline, scoring="marginal_log_score", cv="train", n_iter=2).fit(
        X.assign(extra=1.0)
    )
    assert len(search.best_params_["smicopula__gamma"]) == 2
    assert search.best_score_ == metrics.marginal_log_score(search.best_estimator_[-1], X)


@pytest.mark.parametrize("n_points", [1, 4])
@pytest.mark.slow
def test_ranges_and_choices_beat_random_search(n_points):
    space = {"x": (0.0, 0.9), "rate": (1e-5, 1.0, "log"), "count": (1, 20), "kind": [1, 2]}
    search = BayesOptCV(
        Bowl(), space, cv="train", n_iter=28, n_points=n_points, random_state=0
    ).fit(X)
    assert type(search.best_params_["count"]) is int
    # One random candidate in 700 scores this well.
    assert search.best_score_ > -0.015


def test_a_small_space_is_tried_once_each():
    assert len(BayesOptCV(Bowl(), {"kind": [1, 2, 3]}, cv=2).fit(X).cv_results_["params"]) == 3


def test_a_failed_candidate_is_recorded_and_the_search_goes_on():
    space = {"x": [0.1, 0.95, 0.2, 0.4, 0.35, 0.99]}
    with pytest.warns(FitFailedWarning, match="4 of 12 fits failed.*x is too large"):
        search = BayesOptCV(Bowl(), space, cv=2, random_state=0).fit(X)
    failed = search.cv_results_["param_x"] > 0.9
    np.testing.assert_array_equal(np.isnan(search.cv_results_["mean_test_score"]), failed)
    assert search.best_params_ == {"x": 0.35}
    with pytest.warns(FitFailedWarning):
        assert (
            BayesOptCV(Bowl(), space, cv=2, error_score=-9)
            .fit(X)
            .cv_results_["mean_test_score"]
            .min()
            == -9
        )
    with pytest.raises(ValueError, match="^x is too large"):
        BayesOptCV(Bowl(), space, cv=2, error_score="raise").fit(X)
    with pytest.raises(ValueError, match="All 1 candidates failed.*x is too large"):
        BayesOptCV(Bowl(), {"x": [1.0]}).fit(X)


def test_an_interrupt_keeps_the_finished_candidates(capsys):
    calls = []

    def impatient(estimator, X, y=None):
        calls.append(1)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return estimator.score(X)

    with pytest.warns(UserWarning, match="keeps 3 finished"):
        search = BayesOptCV(
            Bowl(), {"x": (0.0, 0.9)}, scoring=impatient, cv=2, n_points=5, verbose=1
        ).fit(X)
    assert search.interrupted_ and len(search.cv_results_["params"]) == 3
    assert search.best_estimator_.score(X) == search.cv_results_["mean_test_score"].max()
    assert "7/60" in capsys.readouterr().err


def test_several_scorers_and_no_refit():
    names = ["copula_log_score", "neg_energy_score"]
    search = BayesOptCV(MODEL, scoring=names, refit=names[1], cv=2, n_iter=2).fit(X)
    assert search.best_score_ == search.cv_results_["mean_test_neg_energy_score"].max()
    bare = BayesOptCV(MODEL, refit=False, cv=2, n_iter=2).fit(X)
    assert "gamma" in bare.best_params_ and not hasattr(bare, "sample")


def scores(n_jobs):
    search = BayesOptCV(MODEL, cv=2, n_iter=6, n_points=2, n_jobs=n_jobs, random_state=0)
    results = search.fit(X).cv_results_
    return np.column_stack([results["mean_test_score"], [p["gamma"] for p in results["params"]]])


@pytest.mark.slow
def test_processes_give_the_serial_result():
    space = {"pair_alpha": (0.0, 1.0), "marginals": ["lognormal", "gamma"]}
    searches = (
        BayesOptCV(AutoCopula(), space, cv=2, n_iter=6, n_points=2, n_jobs=n, random_state=0)
        for n in (1, 2)
    )
    serial, parallel = (search.fit(X).cv_results_ for search in searches)
    assert serial["params"] == parallel["params"]
    np.testing.assert_allclose(serial["mean_test_score"], parallel["mean_test_score"], rtol=1e-12)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the threads' names from /proc")
@pytest.mark.slow
def test_a_worker_keeps_tensorflow_to_its_share_of_the_cores():
    def threads():
        MODEL.fit(X)
        return [path.read_text().strip() for path in Path("/proc/self/task").glob("*/comm")]

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        (names,) = joblib.Parallel(2)([joblib.delayed(threads)()])
    assert names.count("tf_Compute") == 1


def test_sorted_rows_under_unshuffled_folds_warn():
    with pytest.warns(UserWarning, match="sorted by column 'alae'.*shuffle=True"):
        BayesOptCV(Bowl(), {"kind": [1, 2]}).fit(X.sort_values("alae"))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result():
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = scores(-1)
        assert any(client.run(lambda: "tensorflow" in __import__("sys").modules).values())
    np.testing.assert_allclose(found, scores(None), rtol=1e-9)


def test_the_main_job_on_real_claims():
    table = real_table("loss_alae")[["loss", "alae"]]
    search = BayesOptCV(
        MODEL,
        scoring="copula_log_score",
        cv=KFold(2, shuffle=True, random_state=0),
        n_iter=5,
        random_state=0,
    ).fit(table)
    row = search.summary().loc["copula.theta"]
    assert abs(row["mean"] - 1.4417) < 2 * row["sd"]
    assert search.sample(100, given={"loss": (Quantile(0.999), None)})["loss"].min() > table[
        "loss"
    ].quantile(0.99)


def test_the_log_scores_are_posterior_means():
    model, other = SMICopula("gumbel", "lognormal", random_state=0).fit(X), claims(50, seed=1)
    draws = model.sample_posterior(3000)
    own = sum(
        stats.lognorm(draws[[f"{n}.scale"]], scale=np.exp(draws[[f"{n}.loc"]]))
        .logpdf(other[n].to_numpy())
        .mean(axis=1)
        for n in X
    )
    assert metrics.marginal_log_score(model, other) == pytest.approx(
        own.mean(), abs=4 * stats.sem(own)
    )
    coupling = [
        copulas.Gumbel(theta).logpdf(other.rank() / 51).mean()
        for theta in draws["copula.theta"][:500]
    ]
    assert metrics.copula_log_score(model, other) == pytest.approx(
        np.mean(coupling), abs=4 * stats.sem(coupling)
    )


def test_the_energy_score_of_a_normal_column_is_its_crps():
    z = np.random.default_rng(0).normal(size=(50, 1))
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    model = AutoCopula(marginals=marginals.Normal(0, 1)).fit(z)
    found = [metrics.neg_energy_score(model, z, random_state=seed) for seed in range(10)]
    assert np.mean(found) == pytest.approx(-crps.mean(), abs=4.5 * stats.sem(found))
