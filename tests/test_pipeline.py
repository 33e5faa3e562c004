"""A log transform with normal marginals must equal log-normal marginals, in every answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    PowerTransformer,
    QuantileTransformer,
    StandardScaler,
)

from skcopula import (
    Above,
    AtLeast,
    AutoCopula,
    CopulaPipeline,
    Exceeds,
    MarginalTransformer,
    Quantile,
    dependence,
    marginals,
    metrics,
    risk,
)
from tests.helpers import assert_within_error, claims

X = claims()
DIRECT = AutoCopula("gaussian", "lognormal").fit(X)


def pipeline(*steps):
    return CopulaPipeline(
        [
            *((f"step{i}", step) for i, step in enumerate(steps)),
            ("model", AutoCopula("gaussian", "normal")),
        ]
    )


LOG = FunctionTransformer(np.log, np.exp)
EQUIVALENT = {
    "log": pipeline(LOG, "passthrough", StandardScaler()),
    "frames": pipeline(LOG, MinMaxScaler()).set_output(transform="pandas"),
    "reversed": pipeline(LOG, FunctionTransformer(lambda x: x * [1, -1], lambda x: x * [1, -1])),
    "normal scores": pipeline(MarginalTransformer("lognormal", output_distribution="normal")),
}
EVENTS = [
    {"loss": (None, Quantile(0.01)), "alae": (-5, 0.4)},
    {"alae": (Quantile(0.999), None)},
    AtLeast(2, {"loss": (0, None), "alae": (9, None)}),
    Exceeds(lambda rows: rows.sum(axis=1), 12),
]


@pytest.mark.parametrize("name", EQUIVALENT)
def test_answers_are_in_the_original_units(name):
    model = EQUIVALENT[name].fit(X)
    np.testing.assert_allclose(model.score_samples(X), DIRECT.score_samples(X), atol=1e-5)
    for scorer in (metrics.marginal_log_score, metrics.copula_log_score):
        assert scorer(model, X) == pytest.approx(scorer(DIRECT, X), abs=1e-5)
    pd.testing.assert_frame_equal(dependence.kendall_tau(model), dependence.kendall_tau(DIRECT))
    for event in EVENTS:
        for query, args in (("probability", {"event": event}), ("expectation", {"given": event})):
            found, expected = (
                getattr(m, query)(**args, n_samples=5000, random_state=seed)
                for seed, m in enumerate((model, DIRECT))
            )
            assert_within_error(
                found,
                np.asarray(expected.value),
                np.asarray(expected.stderr + 1e-5 * expected.value),
            )
    draws = model.sample(50, given={"alae": 3.3}, random_state=0)
    assert list(draws) == ["loss", "alae"] and (draws["alae"] == 3.3).all()
    found, expected = (risk.value_at_risk(m, tail="upper", random_state=1) for m in (model, DIRECT))
    assert_within_error(found, expected.value, expected.stderr)


@pytest.mark.filterwarnings("ignore:.*outside the range of step")
@pytest.mark.parametrize("method", ["box-cox", "yeo-johnson"])
def test_a_power_transform_gives_a_density_that_matches_its_probabilities(method):
    model, grid = pipeline(PowerTransformer(method)).fit(X[["alae"]]), np.linspace(0.5, 4, 501)
    mass = integrate.simpson(np.exp(model.score_samples(pd.DataFrame({"alae": grid}))), x=grid)
    assert model.probability({"alae": (0.5, 4)}).value == pytest.approx(mass, rel=1e-6)


def test_scores_compare_across_transforms():
    plain, scaled, logged = (
        cross_val_score(pipeline(*steps), X).mean() for steps in ([], [StandardScaler()], [LOG])
    )
    assert scaled == pytest.approx(plain)
    assert logged > plain + 0.3


def test_draws_outside_a_transforms_range_are_reported():
    model = pipeline(PowerTransformer("box-cox")).fit(X)
    with pytest.warns(UserWarning, match="outside the range of step 'step0'"):
        assert np.isfinite(model.sample(200_000, random_state=0)).all(axis=None)


@pytest.mark.filterwarnings("ignore:.*outside the range of step")
def test_a_step_that_folds_gives_the_model_conditioned_on_its_range():
    rows = np.random.default_rng(0).gamma(0.6, 5, (1000, 2))
    rows[:, 1] += rows[:, 0]
    model = pipeline(FunctionTransformer(np.sqrt, np.square)).fit(rows)
    inner = model[-1].distribution_
    locs, scales = np.array([[law.loc, law.scale] for law in inner.marginals]).T
    normal = stats.multivariate_normal(locs, inner.copula.corr * np.outer(scales, scales))
    mass, low = (normal.cdf([top, 50], lower_limit=[0, 0]) for top in (50, np.sqrt(0.05)))
    assert mass < 0.95
    event, options = {0: (None, 0.05)}, {"n_samples": 5000, "random_state": 0}
    assert model.probability(event).value == pytest.approx(low / mass, rel=1e-4)
    assert_within_error(
        model.probability(Exceeds(lambda x: -x[:, 0], -0.05), **options), low / mass
    )
    for qmc in (None, "sobol"):
        inside = model.sample(20_000, qmc=qmc, random_state=0)[:, 0] <= 0.05
        assert inside.mean() == pytest.approx(low / mass, abs=4 * stats.sem(inside))
    assert len(np.unique(model.sample(1000, given=event, random_state=0)[:, 0])) == 1000
    assert model.probability({1: (None, Quantile(0.02))}).value == pytest.approx(0.02)
    density = normal.logpdf(np.sqrt(rows)) - np.log(2 * np.sqrt(rows)).sum(axis=1) - np.log(mass)
    np.testing.assert_allclose(model.score_samples(rows), density, atol=1e-4)


@pytest.mark.parametrize(
    "step",
    [MinMaxScaler(clip=True), QuantileTransformer(n_quantiles=200, output_distribution="normal")],
)
def test_a_step_that_clips_is_named_and_moves_no_draw_onto_its_bound(step):
    model, top = pipeline(step).fit(X), X["alae"].max()
    with pytest.warns(UserWarning, match="outside the range of step 'step0'"):
        draws = model.sample(2000, given={"alae": (Quantile(0.999), None)}, random_state=0)
        assert draws["alae"].max() <= top and draws["alae"].nunique() == 2000
        with pytest.raises(ValueError, match="'step0' clips column 'alae'"):
            model.probability({"alae": (top + 1, None)})


@pytest.mark.filterwarnings("ignore:.*outside the range of step")
def test_where_an_inverse_is_flat_probabilities_agree_with_draws():
    model = pipeline(QuantileTransformer(n_quantiles=200, output_distribution="normal")).fit(
        X.round(1)
    )
    draws = model.sample(50_000, random_state=0)["loss"]
    for event, inside in [
        (0.3, draws == 0.3),
        (Above(0.3), draws > 0.3),
        ((0.3, None), draws >= 0.3),
    ]:
        assert_within_error(model.probability({"loss": event}), inside.mean(), stats.sem(inside))


def test_a_mean_is_infinite_where_a_step_makes_it_so():
    model = CopulaPipeline([("log", LOG), ("model", AutoCopula("gaussian", marginals.Student(5)))])
    model.fit(X)
    for seed in range(3):
        assert model.expectation("loss", n_samples=5000, random_state=seed).value == np.inf
    law = DIRECT.distribution_.marginals["alae"]
    assert_within_error(
        EQUIVALENT["reversed"].fit(X).expectation("alae"), np.exp(law.loc + law.scale**2 / 2), 1e-6
    )


def test_names_survive_a_step_that_drops_them():
    def fitted(laws, step):
        return CopulaPipeline([("step", step), ("model", AutoCopula("gaussian", laws))]).fit(
            np.log(X)
        )

    model = fitted({"loss": "logistic", "alae": "normal"}, StandardScaler())
    assert model.summary().loc["loss.loc", "family"] == "logistic"
    assert model[-1].sample(3, given={"x0": 1.0})[:, 0].tolist() == [1.0] * 3
    assert "x0.loc" in fitted({"x0": "normal", "x1": "normal"}, StandardScaler()).summary().index
    assert "x0.loc" in fitted("normal", PCA(2)).summary().index


@pytest.mark.parametrize(
    ("step", "fault"),
    [
        (PCA(2), "mixes columns"),
        (PCA(1), "changes the number"),
        (FunctionTransformer(np.log), "no inverse_transform"),
        (FunctionTransformer(lambda x: (x - 1) ** 2), "not monotone"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fits badly")
def test_other_steps_get_a_clear_error(step, fault):
    model = pipeline(step).fit(X)
    assert len(model.transform(X)) == len(X)
    for query in (model.sample, lambda: model.score(X)):
        with pytest.raises(ValueError, match=f"step 'step0' .*{fault}"):
            query()


def test_an_interval_outside_a_steps_domain_never_holds():
    model = pipeline(LOG).fit(X)
    for event in (
        {"loss": (None, 0)},
        {"loss": -1},
        AtLeast(2, {"loss": (None, 0), "alae": (3, None)}),
    ):
        with pytest.raises(ValueError, match="empty"):
            model.sample(given=event)
        assert model.probability(event).value == 0
    either = model.probability(AtLeast(1, {"loss": (None, 0), "alae": (3, None)}), random_state=0)
    assert_within_error(either, DIRECT.probability({"alae": (3, None)}).value)


@pytest.mark.parametrize(
    "step",
    [
        StandardScaler(),
        MinMaxScaler(),
        FunctionTransformer(np.log1p, np.expm1),
        MarginalTransformer("empirical"),
    ],
    ids=str,
)
def test_point_masses_survive_the_steps(step):
    rng = np.random.default_rng(1)
    rows = np.column_stack([rng.lognormal(size=500) * (rng.random(500) > 0.4), rng.poisson(6, 500)])
    laws = "passthrough" if isinstance(step, MarginalTransformer) else "auto"
    model = CopulaPipeline(
        [("step", step), ("model", AutoCopula("gaussian", laws, random_state=0))]
    ).fit(rows)
    assert set(model.sample(500)[:, 1]) <= set(rows[:, 1])
    dry = np.mean(rows[:, 0] == 0)
    assert_within_error(model.probability({0: 0}), dry)
    assert_within_error(model.probability({0: Above(0)}) + model.probability({0: (None, 0)}), 1)
    assert_within_error(model.probability(Exceeds(lambda x: x[:, 0], 0)), 1 - dry)
    assert_within_error(model.probability({1: (Quantile(0.5), None)}), np.mean(rows[:, 1] >= 6))


@pytest.mark.filterwarnings("ignore:invalid value", "ignore:The provided functions")
def test_nan_is_blamed_on_a_step_only_if_a_step_made_it():
    steps = [("log", FunctionTransformer(np.log, np.exp)), ("model", AutoCopula())]
    with pytest.raises(ValueError, match="step 'log' makes NaN"):
        CopulaPipeline(steps).fit(np.array([[1.0, 2.0], [-1.0, 3.0], [2.0, 1.0]]))
    with pytest.raises(ValueError, match=r"or drop the column\.$"):
        CopulaPipeline(steps).fit(np.array([[1.0, 2.0], [np.nan, 3.0], [2.0, 1.0]]))
    with pytest.raises(ValueError, match="step 'log' makes NaN"):
        CopulaPipeline(steps).fit(X.assign(loss=X["loss"] - 0.1))
