"""One column of a user's table, as numbers, intervals or labels."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcopula._core.cells import Cells, Levels
from skcopula._core.tables.misread_text import MOST_LABELS, about_text, check_labels
from skcopula._core.tables.values import GAP, to_ends, to_number
from skcopula._numerics import Array

_FLAGS = Levels((False, True), ordered=True)
_MOST_SHOWN = 12


class Numbers(NamedTuple):
    """Closed intervals, with NaN at both ends for a gap. ``low is high`` where all are exact."""

    low: Array
    high: Array
    integer: bool


def read_column(
    column: Any, name: Hashable, weights: Array, levels: Levels | None, find_labels: bool
) -> Cells:
    """A column with the labels ``levels``; without them, with any that it may be found to have."""
    if levels is None and find_labels:
        levels = _own_levels(column, name)
    if levels is None:
        low, high, integer = read_numbers(column, name)
    else:
        low, high = _positions(column, name, levels)
        integer = column.dtype.kind in "biu" or are_flags(levels.labels)
    if (gaps := np.isnan(low)).any():
        low, high = np.where(gaps, -np.inf, low), np.where(gaps, np.inf, high)
    return Cells(low, high, weights, levels, integer)


def read_numbers(column: Any, name: Hashable) -> Numbers:
    """A copy of a column that must hold numbers, intervals or gaps."""
    dtype = column.dtype
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r}; pass its real part.")
    if dtype.kind in "mM":
        raise ValueError(
            f"column {name!r} holds {len(column)} dates or times, not numbers; drop it, or make "
            f"it the index with X.set_index({name!r})."
        )
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype):
            x = np.array(getattr(column, "values", column), dtype=float)
        else:
            x = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return Numbers(x, x, dtype.kind != "f")
    if isinstance(dtype, pd.IntervalDtype) and dtype.subtype.kind in "iuf":
        given, integer = column.array, False
        low, high = np.array(given.left, dtype=float), np.array(given.right, dtype=float)
        if given.open_left:
            np.nextafter(low, np.inf, out=low, where=np.isfinite(low))
        if given.open_right:
            np.nextafter(high, -np.inf, out=high, where=np.isfinite(high))
    else:
        codes, values = distinct(column, name)
        ends = [to_ends(value) for value in values]
        if None in ends:
            raise ValueError(about_text(name, codes, values))
        low, high = (end[codes] for end in np.array([*ends, GAP]).T)
        integer = bool(values) and all(isinstance(value, int) for value in values)
    if (empty := np.flatnonzero(low > high)).size:
        raise ValueError(
            f"column {name!r} has {len(empty)} empty intervals, such as "
            f"{np.asarray(column)[empty[0]]}; make intervals with skcopula.between(low, high)."
        )
    # The whole line is a gap.
    whole = (low == -np.inf) & (high == np.inf)
    low[whole] = high[whole] = np.nan
    return Numbers(low, high, integer)


def as_numbers(cells: Cells) -> Cells:
    """Labels that are all numbers or booleans as those numbers, for a marginal that takes numbers.

    Any other cells come back as they are.
    """
    numbers = [to_number(label) for label in cells.levels.labels] if cells.levels else [None]
    if cells.levels is None or None in numbers:
        return cells
    low, high = cells.low.copy(), cells.high.copy()
    for end in (low, high):
        end[np.isfinite(end)] = np.array(numbers)[end[np.isfinite(end)].astype(int)]
    integer = all(isinstance(label, int) for label in cells.levels.labels)
    return replace(cells, low=low, high=high, levels=None, integer=integer)


def are_flags(values: Sequence[Any]) -> bool:
    return len(values) > 0 and all(isinstance(value, bool | np.bool_) for value in values)


def distinct(column: Any, name: Hashable) -> tuple[Array, list[Any]]:
    """The distinct values, and each row's position among them, which is -1 for a gap."""
    try:
        codes, found = pd.factorize(column)
        values = found.tolist()
    except TypeError:
        values = [value for value in column if not isinstance(value, Hashable)] or [()]
    for value in values:
        if isinstance(value, tuple) or not isinstance(value, Hashable):
            raise TypeError(
                f"column {name!r} holds a {type(value).__name__}, but each argument must be a "
                "string or a number; give one value in each cell, and make intervals with "
                "skcopula.between(low, high)."
            )
    return codes, [_plain(value) for value in values]


def position(value: Any, levels: Levels) -> int | None:
    """Where a label is. A file may give ``"2"`` back as 2.0, or True as ``"True"``."""
    if value in levels.labels:
        return levels.labels.index(value)
    number = to_number(value)
    twins = [
        j
        for j, label in enumerate(levels.labels)
        if isinstance(value, str) != isinstance(label, str)
        and (str(label) == str(value) or (number is not None and to_number(label) == number))
    ]
    return twins[0] if len(twins) == 1 else None


def known_labels(levels: Levels) -> str:
    more = len(levels.labels) - _MOST_SHOWN
    return f"{list(levels.labels[:_MOST_SHOWN])}" + (f" and {more} more" if more > 0 else "")


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip()


def _own_levels(column: Any, name: Hashable) -> Levels | None:
    """The labels that a column's type declares, or that its text amounts to."""
    dtype = column.dtype
    if dtype.kind == "b":
        return _FLAGS
    if dtype.kind in "iufcmM" or isinstance(dtype, pd.IntervalDtype):
        return None
    if isinstance(dtype, pd.CategoricalDtype):
        return _declared_levels(column)
    codes, values = distinct(column, name)
    filled = [value for value in values if not _is_blank(value)]
    if are_flags(filled):
        return _FLAGS
    if all(to_ends(value) is not None for value in filled):
        return None
    check_labels(name, codes, values)
    return Levels(tuple(sorted(filled, key=str)), ordered=False)


def _declared_levels(column: pd.Series) -> Levels | None:
    found = [_plain(value) for value in column.cat.categories.tolist() if not _is_blank(value)]
    if are_flags(found):
        return _FLAGS
    if all(isinstance(value, pd.Interval) and to_ends(value) for value in found):
        return None
    # Numbers that hardly repeat are measurements, whatever their type.
    measured = column.nunique() > max(MOST_LABELS, column.count() / 2)
    if measured and all(to_number(value) is not None for value in found):
        return None
    return Levels(tuple(found), bool(column.cat.ordered))


def _positions(column: Any, name: Hashable, levels: Levels) -> tuple[Array, Array]:
    codes, values = distinct(column, name)
    lookup = {label: j for j, label in enumerate(levels.labels)}
    spans = []
    for code, value in enumerate(values):
        span = (lookup[value],) * 2 if value in lookup else _span(value, levels)
        if span is None:
            raise ValueError(
                f"column {name!r} has the unknown label {value!r} in "
                f"{np.count_nonzero(codes == code)} rows; the labels are {known_labels(levels)}. "
                "Correct it, make it NaN, or fit with a pandas Categorical that lists it."
            )
        spans.append(span)
    low, high = np.array([*spans, GAP], dtype=float).T
    return low[codes], high[codes]


def _span(value: Any, levels: Levels) -> tuple[float, float] | None:
    """The positions that a value stands for, where it is not itself a label."""
    if (place := position(value, levels)) is not None:
        return place, place
    if (ends := to_ends(value)) is None:
        return None
    if math.isnan(ends[0]) or ends == (-math.inf, math.inf):
        return GAP
    # An interval of numbers, such as a censored rating, covers a run of labels that are numbers.
    numbers = np.array([to_number(label) for label in levels.labels], dtype=float)
    inside = np.flatnonzero((ends[0] <= numbers) & (numbers <= ends[1]))
    rising = levels.ordered and (np.diff(numbers) > 0).all()
    if len(inside) and (rising or (len(inside) == 1 and isinstance(value, pd.Interval))):
        return inside[0], inside[-1]
    return None
