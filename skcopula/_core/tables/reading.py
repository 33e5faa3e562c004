"""Whole tables: exact numbers alone, or cells of every kind with their weights."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.cells import Levels, Table, labels
from skcopula._core.limits import check_cells
from skcopula._core.tables.columns import read_column, read_numbers
from skcopula._core.tables.layout import Expected, split
from skcopula._core.tables.misread_files import check_columns, check_parsing
from skcopula._numerics import Array

_LEAST_ROWS = 3
_ESTIMATORS = "an estimator such as AutoCopula"


def read_table(X: Any, like: Expected | None = None, *, allow_infinite: bool = False) -> Table:
    """Copy a 2-d table of exact numbers, or say which column is not one and how to mend it."""
    raw, names = split(X, like)
    shown = labels(names, len(raw))
    if like is None:
        check_parsing(X, raw, names)
    columns = np.empty((len(raw), len(raw[0])))
    for j, (column, name) in enumerate(zip(raw, shown)):
        low, high, _ = read_numbers(column, name)
        if low is not high and (count := np.count_nonzero(low < high)):
            raise ValueError(
                f"column {name!r} has {count} censored values, but exact numbers are needed here; "
                f"give the table to {_ESTIMATORS}, which takes intervals."
            )
        columns[j] = low
    if (missing := np.isnan(columns)).any():
        raise ValueError(_about_missing(missing, shown))
    if not allow_infinite:
        _check_finite(np.isinf(columns), shown)
    return Table.of(columns, names)


def read_cells(
    X: Any,
    like: Expected | None = None,
    sample_weight: Any = None,
    *,
    levels: Sequence[Levels | None] | None = None,
    allow_infinite: bool = False,
) -> Table:
    """Copy a table that may also hold gaps, intervals and labels. Rows of weight 0 stay.

    With ``like``, a column has the model's labels or else numbers. Without it, a column has the
    labels that ``levels`` declares, or else whatever it is found to hold.
    """
    raw, names = split(X, like)
    shown = labels(names, len(raw))
    if like is None:
        check_parsing(X, raw, names)
        check_columns(X, raw, names)
    weights = read_weights(sample_weight, len(raw[0]), X)
    declared = (like and like.levels) or levels or [None] * len(raw)
    cells = [
        read_column(column, name, weights, own, find_labels=like is None)
        for column, name, own in zip(raw, shown, declared, strict=True)
    ]
    if not allow_infinite:
        _check_finite(np.array([(c.low == np.inf) | (c.high == -np.inf) for c in cells]), shown)
    return Table(cells, names)


def read_weights(sample_weight: Any, size: int, X: Any = None) -> Array:
    """A checked copy of the weights of the ``size`` rows of ``X``."""
    if sample_weight is None:
        return np.ones(size)
    if isinstance(sample_weight, pd.Series) and isinstance(X, pd.DataFrame):
        own = sample_weight.index
        if len(own) == size and not own.equals(X.index) and own.isin(X.index).all():
            raise ValueError(
                "sample_weight has the row labels of X in another order; pass "
                "sample_weight.loc[X.index] to match by label, or sample_weight.to_numpy() to "
                "match by position."
            )
    try:
        given = np.asarray(sample_weight)
        if given.dtype.kind in "cmM":
            raise TypeError
        weights = np.where(pd.isna(given), np.nan, given).astype(float)
    except (TypeError, ValueError):
        raise ValueError("sample_weight holds more than numbers; give a number a row.") from None
    if np.ma.is_masked(sample_weight):
        weights[sample_weight.mask] = np.nan
    if weights.ndim == 0:
        weights = np.full(size, weights)
    if weights.shape != (size,):
        raise ValueError(
            f"sample_weight has the shape {weights.shape}, but X has {size} rows; give one weight "
            "for each row."
        )
    if (wrong := np.flatnonzero(~np.isfinite(weights) | (weights < 0))).size:
        raise ValueError(
            f"sample_weight has {len(wrong)} values that are negative, NaN or infinite, the first "
            f"{weights[wrong[0]]} at position {wrong[0]}; give 0 to leave a row out."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; give some rows a positive weight.")
    return weights


def check_training(table: Table) -> None:
    """Refuse a table that is too large or too empty to fit. Weights count as repeats."""
    dim, rows = table.shape
    check_cells(rows, dim, "X")
    weights = table.weights
    if (total := weights.sum()) < _LEAST_ROWS:
        if (weights == 1).all():
            raise ValueError(f"X has {rows} sample(s), too few to fit; give at least 3 rows.")
        raise ValueError(
            f"sample_weight sums to {total:g}, too few samples to fit: a weight counts as repeats "
            "of its row. Scale relative weights to sum to the number of rows, as w / w.mean()."
        )
    missing = np.array([cells.missing for cells in table.cells])
    if not missing.any():
        return
    if (blank := missing.all(axis=1, keepdims=True)).any():
        raise ValueError(
            _about_blank(missing & blank, table.labels)
            + " If the file's lines end in a separator, first read it with index_col=False."
        )
    for name, seen in zip(table.labels, ~missing):
        if (count := weights[seen].sum()) < _LEAST_ROWS:
            unit = "values" if (weights == 1).all() else "values, counted by sample_weight,"
            raise ValueError(
                f"column {name!r} has {count:g} {unit} and is otherwise NaN, too few to fit; give "
                "at least 3, or drop the column."
            )


def _check_finite(infinite: Array, names: Sequence[Hashable]) -> None:
    if infinite.any():
        raise ValueError(
            f"X contains infinity: {_counts(infinite, names)}; drop those rows, or give what is "
            "known of the values with skcopula.censored."
        )


def _about_missing(missing: Array, names: Sequence[Hashable]) -> str:
    if len(missing) > 1 and (empty := np.flatnonzero(missing.all(axis=0))).size:
        return (
            f"X has {len(empty)} empty rows, NaN in every column ({_counts(missing, names)}), the "
            f"first at position {empty[0]}; drop them with X.dropna(how='all')."
        )
    blank = missing & missing.all(axis=1, keepdims=True)
    if missing.shape[1] > 1 and blank.any():
        return _about_blank(blank, names)
    return (
        f"X contains NaN: {_counts(missing, names)}; drop those rows with X.dropna(), or give the "
        f"table to {_ESTIMATORS}, which takes gaps."
    )


def _about_blank(blank: Array, names: Sequence[Hashable]) -> str:
    return (
        f"X has columns that are NaN in every row ({_counts(blank, names)}); drop them with "
        "X.dropna(axis=1, how='all')."
    )


def _counts(flags: Array, names: Sequence[Hashable]) -> str:
    found = [f"column {name!r} has {n}" for name, n in zip(names, flags.sum(axis=1)) if n]
    return ", ".join(found[:5]) + (f", and {len(found) - 5} more columns" if found[5:] else "")
