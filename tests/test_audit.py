"""A slice of ``make audit``, and checks of the audit's own truths and verdicts."""

import warnings

import numpy as np
import pytest
from scipy import stats

from benchmarks.audit import report
from benchmarks.audit.cases import KINDS, Case, Reading, measure, run, schedule
from benchmarks.audit.truths import dependence, laws, pairs

# A cheap case of a kind, where its first one is slow.
QUICK = {
    "at_least": 3,
    "band": 1,
    "box": 1,
    "box_by_each_method": 8,
    "box_given_box": 2,
    "box_three_ways": 4,
    "branches_on_different_scales": 7,
    "catastrophe": 4,
    "counts_in_open_intervals": 8,
    "empty_box": 1,
    "flag": 3,
    "infinite_mean": 1,
    "mean_given_large_sum": 2,
    "number_of_defaults": 5,
    "pipeline_box": 8,
    "pipeline_with_falling_step": 5,
    "portfolio_at_two_levels": 4,
    "quantile_of_sum": 1,
    "shortfall_without_variance": 2,
    "stop_loss": 2,
    "sum_of_pair": 1,
    "sum_of_stable_columns": 6,
    "total_of_rare_claims": 2,
    "value_at_risk_of_defaults": 5,
}


# No case of these is cheap, so they are left to the full audit.
SLOW = {
    "brute_force",
    "either_tail_of_portfolio",
    "pipeline_sum",
    "pipeline_with_box_cox",
    "either_of_two_wide_books",
    "several_independent_defaults",
}


@pytest.mark.parametrize("name", [name for name in KINDS if name not in SLOW])
def test_one_case_of_each_kind_is_right(name):
    for answer in run(name, QUICK.get(name, 0)):
        assert not answer.error, answer
        assert abs(answer.z) < 5, answer
        assert not answer.disagrees, answer
        assert bool(answer.warning) == (name == "pipeline_with_limited_range"), answer


def test_schedule_takes_kinds_in_turn_up_to_their_limits():
    cases = schedule(["box", "empty_box"], 9)
    assert cases[:3] == [("box", 0), ("empty_box", 0), ("box", 1)]
    assert cases[-3:] == [("box", 3), ("box", 4), ("box", 5)]


def says(value, stderr, warning=None):
    def ask(random_state):
        if warning:
            warnings.warn(warning, stacklevel=1)
        return Reading(value, stderr, "subset")

    return ask


def refuses(random_state):
    raise ValueError("The mean does not exist.")


@pytest.mark.parametrize(
    ("ask", "truth", "times", "missed"),
    [
        (says(1 + 9e-7, 0), 1, 20, None),
        (says(1 + 1e-5, 0), 1, 1, "beyond 5"),
        (says(1.1, 0.01), 1, 1, "beyond 5"),
        (says(1.1, 0.01, "Mixed poorly."), 1, 1, None),
        (says(1.03, 0.01), 1, 5, "within 2"),
        (says(1, 0.01, "Mixed poorly."), 1, 2, "under 5% warn"),
        (says(np.nan, 0.01), 1, 1, "beyond 5"),
        (says(2, np.inf), 1, 1, "beyond 5"),
        (says(1, 0.2), 1, 40, "relative standard error"),
        (says(1e-9, 0), 0, 1, "beyond 5"),
        (says(231, 47), np.inf, 1, "beyond 5"),
        (says(np.inf, 0), np.inf, 40, None),
        (refuses, np.inf, 40, None),
        (refuses, 1, 1, "none raises"),
        ({"low": says(0.96, 0.01), "high": says(1.04, 0.01)}, 1, 1, "two routes"),
    ],
)
def test_verdict_on_answers_among_thirty_right_ones(ask, truth, times, missed):
    rng = np.random.default_rng(0)
    answers = 30 * measure(Case(None, says(1.001, 0.01), 1), rng)
    answers += times * measure(Case(None, ask, truth), rng)
    found = report.missed_targets(report.table(answers))
    assert [missed in target for target in found] == ([True] if missed else [])


@pytest.mark.parametrize("family", ["Clayton", "Gumbel", "Frank", "Joe"])
@pytest.mark.parametrize("rotation", [0, 180])
def test_conditional_cdfs_agree_with_generators(family, rotation):
    tails = {0: (1, 1e-9), 1: (1, 1e-7)}
    with np.errstate(divide="ignore"):
        integrated = dependence.star_counts([pairs.pair(family, [2.2], rotation)])(tails)
    summed = dependence.archimedean_counts(family, 2.2, rotation)(tails)
    np.testing.assert_allclose(integrated, summed, rtol=1e-7)


def test_quadrature_of_a_sum_agrees_with_the_elliptical_closed_form():
    df, p = 1.5, 1e-9
    both = pairs.PairSum(pairs.pair("Student", [0.5, df]), laws.student(df, 1), laws.student(df, 2))
    z = stats.t.isf(p, df)
    shortfall = stats.t.pdf(z, df) * (df + z**2) / (df - 1) / p
    with np.errstate(divide="ignore"):
        found = both.quantile(p), both.shortfall(p)
    np.testing.assert_allclose(found, np.sqrt(7) * np.array([z, shortfall]), rtol=1e-7)
