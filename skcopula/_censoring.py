"""Columns of values that are known only to lie in intervals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.tables.columns import distinct, read_numbers
from skcopula._core.tables.layout import as_column
from skcopula._core.tables.values import to_number
from skcopula._numerics import Array

_BOUND = re.compile(r"\s*(<=|>=|[<>≤≥])(.*\d.*)")


def censored(values: Any, *, left: Any = None, right: Any = None) -> Any:
    """Mark the values of a column that are only bounds.

    Parameters
    ----------
    values : 1-d array or Series
        Numbers and gaps. Text may also hold bounds, such as ``"<0.01"`` and ``">=500"``. A strict
        bound moves by one float where that matters: among counts, and where another row has it.
    left : 1-d array or Series of bool, optional
        True or 1 where the true value is at most this one, as below a detection limit.
    right : 1-d array or Series of bool, optional
        True or 1 where the true value is at least this one, as at a policy limit.

    Returns
    -------
    Series or IntervalArray
        Intervals closed on both sides: a Series, with its index and name, for a Series.

    Examples
    --------
    >>> list(map(str, censored([120.0, 500.0], right=[False, True])))
    ['[120.0, 120.0]', '[500.0, inf]']
    >>> list(map(str, censored(["<0.01", "0.3", ""])))
    ['[-inf, 0.01]', '[0.3, 0.3]', 'nan']
    """
    if np.ndim(values) == 0:
        raise ValueError(f"values is {values!r}; give a column, such as X['loss'].")
    left, right = (False if flags is None else flags for flags in (left, right))
    model, (column, *flags) = _aligned({"values": values, "left": left, "right": right})
    low, high = _bounds(column, _name(values, "values"))
    below, above = (_flags(*pair, ~np.isnan(low)) for pair in zip(flags, ("left", "right")))
    both = (below | (low == -np.inf)) & (above | (high == np.inf)) & (below | above)
    _refuse(both, "are censored on both the left and the right", "keep one side, or use NaN")
    return _intervals(np.where(below, -np.inf, low), np.where(above, np.inf, high), model)


def between(low: Any, high: Any) -> Any:
    """A column of values that are known to lie between two bounds.

    Parameters
    ----------
    low, high : 1-d array, Series or number
        NaN, None or infinity leaves that end open, and equal ends make a value exact.

    Returns
    -------
    Series or IntervalArray
        Intervals closed on both sides: a Series, with its index and name, for a Series.

    Examples
    --------
    >>> list(map(str, between([2.0, 4.0, 3.0], [3.5, None, 3.0])))
    ['[2.0, 3.5]', '[4.0, inf]', '[3.0, 3.0]']
    """
    if np.ndim(low) == np.ndim(high) == 0:
        raise ValueError(f"low and high are {low!r} and {high!r}; give a column for one or both.")
    model, (lows, highs) = _aligned({"low": low, "high": high})
    first = read_numbers(lows, _name(low, "low")).low
    last = read_numbers(highs, _name(high, "high")).high
    _refuse(first > last, "have low above high", "swap or correct them")
    first, last = np.where(np.isnan(first), -np.inf, first), np.where(np.isnan(last), np.inf, last)
    return _intervals(first, last, model)


def _name(given: Any, argument: str) -> Any:
    name = getattr(given, "name", None)
    return argument if name is None else name


def _aligned(arguments: dict[str, Any]) -> tuple[pd.Series | None, list[Any]]:
    """The first Series, and all arguments as columns of the same rows. Series match by label."""
    model = next((given for given in arguments.values() if isinstance(given, pd.Series)), None)
    columns: dict[str, Any] = {}
    for name, given in arguments.items():
        if np.ndim(given) > 1:
            raise ValueError(f"{name} has the shape {np.shape(given)}; give one column at a time.")
        if isinstance(given, pd.Series):
            given = _reordered(given, model, name)
        columns[name] = as_column(given)
    sizes = {name: len(column) for name, column in columns.items() if column.ndim}
    if len(set(sizes.values())) > 1:
        raise ValueError(f"The lengths differ: {sizes}; give one entry for each row.")
    size = max(sizes.values())
    return model, [c if c.ndim else np.full(size, c[()]) for c in columns.values()]


def _reordered(given: pd.Series, model: Any, name: str) -> pd.Series:
    if given.index.equals(model.index):
        return given
    if not (given.index.is_unique and model.index.isin(given.index).all()):
        raise ValueError(
            f"{name} has other row labels than the first Series; take both from one table, or "
            f"pass {name}.to_numpy() to match them by position."
        )
    return given.reindex(model.index)


def _bounds(column: Any, name: Any) -> tuple[Array, Array]:
    """The ends of numbers, among which text may give bounds."""
    if column.dtype.kind not in "OUT" or isinstance(column.dtype, pd.IntervalDtype):
        return read_numbers(column, name)[:2]
    codes, values = distinct(column, name)
    found = [_BOUND.fullmatch(value) if isinstance(value, str) else None for value in values]
    signs = np.array([match[1] if match else "" for match in found] + [""])[codes]
    bare = [match[2] if match else value for match, value in zip(found, values)]
    low, high, _ = read_numbers(np.array([*bare, None], dtype=object)[codes], name)
    counts = np.array_equal(low, np.rint(low), equal_nan=True)
    low = np.where(np.isin(signs, ["<", "<=", "≤"]), -np.inf, low)
    high = np.where(np.isin(signs, [">", ">=", "≥"]), np.inf, high)
    # "<5" leaves out 5, which matters only where 5 itself may have probability.
    under = (signs == "<") & (counts | np.isin(high, low))
    over = (signs == ">") & (counts | np.isin(low, high))
    return (
        np.where(over, np.nextafter(low, np.inf), low),
        np.where(under, np.nextafter(high, -np.inf), high),
    )


def _flags(column: Any, name: str, observed: Array) -> Array:
    codes, values = distinct(column, name)
    numbers = [to_number(value) for value in values]
    for value, number in zip(values, numbers):
        if number not in (0, 1):
            raise ValueError(
                f"{name} holds {value!r}, but takes True or 1 for a censored row and False or 0 "
                "for the others; pass a comparison, such as status == 'censored' or loss >= limit."
            )
    flags = np.array([*numbers, np.nan])[codes]
    _refuse(np.isnan(flags) & observed, f"have a value but NaN in {name}", "fill those flags in")
    return (flags == 1) & observed


def _refuse(rows: Array, fault: str, cure: str) -> None:
    if rows.any():
        raise ValueError(
            f"{rows.sum()} rows {fault}, the first at position {rows.argmax()}; {cure}."
        )


def _intervals(low: Array, high: Array, model: pd.Series | None) -> Any:
    infinite = (low == np.inf) | (high == -np.inf)
    _refuse(infinite, "lie at infinity", "give the last finite bound that is known, or NaN")
    gaps = (low == -np.inf) & (high == np.inf)
    low, high = np.where(gaps, np.nan, low), np.where(gaps, np.nan, high)
    intervals = pd.arrays.IntervalArray.from_arrays(low, high, closed="both")
    return intervals if model is None else pd.Series(intervals, model.index, name=model.name)
