"""Columns of intervals, as users make them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcopula import between, censored

INF, NAN = np.inf, np.nan


def ends(intervals):
    array = pd.arrays.IntervalArray(intervals)
    assert array.closed == "both"
    return np.c_[array.left, array.right]


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series])
@pytest.mark.parametrize("kind", [bool, int, float])
def test_flags_open_one_end(form, kind):
    left, right = (form([kind(flag) for flag in flags]) for flags in ([1, 0, 0, 0], [0, 0, 1, 1]))
    found = censored(form([1.0, 2.0, 3.0, NAN]), left=left, right=right)
    np.testing.assert_array_equal(ends(found), [[-INF, 1], [2, 2], [3, INF], [NAN, NAN]])


def test_series_keep_their_labels_and_match_by_them():
    values = pd.Series([1, 2, 3], list("abc"), name="loss")
    found = censored(values, right=pd.Series([True, False, False, True], list("cbad")))
    assert found.name == "loss" and list(found.index) == list("abc")
    np.testing.assert_array_equal(ends(found), [[1, 1], [2, 2], [3, INF]])
    np.testing.assert_array_equal(ends(between(values, values[::-1] + 1))[:, 1], [2, 3, 4])


def test_text_gives_bounds():
    found = censored(["<0.01", " > 500", "<=2", "≥3", "0.5", "", None, 7, "<-1e-3"])
    expected = [[-INF, 0.01], [500, INF], [-INF, 2], [3, INF], [0.5, 0.5], [NAN] * 2, [NAN] * 2]
    np.testing.assert_array_equal(ends(found), [*expected, [7, 7], [-INF, -0.001]])


def test_a_strict_bound_leaves_out_a_value_that_may_have_probability():
    under, most, over = censored(["<2", "<=2", ">5"])
    assert 2 not in under and 1 in under and 2 in most and 5 not in over and 6 in over
    assert 0.01 not in censored(["<0.01", "0.01"])[0]


def test_between_leaves_missing_ends_open():
    found = between([1, None, 2, NAN, 4], [2, 3, INF, None, 4])
    np.testing.assert_array_equal(ends(found), [[1, 2], [-INF, 3], [2, INF], [NAN, NAN], [4, 4]])
    np.testing.assert_array_equal(ends(between(0, [1, None])), [[0, 1], [0, INF]])
    np.testing.assert_array_equal(ends(between([1], None)), [[1, INF]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: censored([1, 2], right=[1, 2]), "right holds 2.*comparison"),
        (lambda: censored([1, 2], left=["yes", "no"]), "left holds 'yes'"),
        (lambda: censored([1, 2], right=[1, None]), "1 rows have a value but NaN in right"),
        (lambda: censored([1, 2], right=[True]), "lengths differ"),
        (lambda: censored([1, 2], left=[0, 1], right=[0, 1]), "both.*position 1"),
        (lambda: censored(["<1", "2"], right=[1, 0]), "both"),
        (lambda: censored(pd.Series([1, 2]), left=pd.Series([0, 1], [5, 6])), "to_numpy"),
        (lambda: censored([[1, 2]]), "one column"),
        (lambda: censored(3), "give a column"),
        (lambda: censored([1, INF], right=[0, 1]), "infinity"),
        (lambda: censored(["<0,5", "1"]), "decimal=','"),
        (lambda: censored(["ND", "1"]), "detection limit"),
        (lambda: between([1, 3], [2, 2]), "low above high.*position 1"),
        (lambda: between(pd.date_range("2020", periods=2), None), "dates"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
