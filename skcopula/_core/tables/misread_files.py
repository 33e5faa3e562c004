"""Signs that a file was not split into the header, columns and rows that its writer meant."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.tables.values import to_number
from skcopula._warnings import warn

_HEAD = 20
_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|_duplicated_\d+|")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", None: r"r'\s+'"}


def check_parsing(X: Any, columns: list[Any], names: list[Hashable] | None) -> None:
    """Refuse a table that was read with the wrong separator, or with a title for its header."""
    # pandas moves the fields that the header lacks into an index without names.
    index = X.index if isinstance(X, pd.DataFrame) and not any(X.index.names) else pd.RangeIndex(0)
    spilled = [index[:_HEAD].get_level_values(j) for j in range(index.nlevels)]
    spilled = spilled if any(map(_has_text, spilled)) else []
    if not spilled and not any(map(_has_text, columns)):
        return
    heads = [_head(column) for column in (*spilled, *columns)]
    rows = [["" if pd.isna(cell) is True else str(cell) for cell in row] for row in zip(*heads)]
    header = [] if names is None else [str(name) for name in names]
    _check_separator(header, rows, len(columns))
    if header:
        _check_title(header, rows)
        _check_repeated_header(header, columns)


def check_columns(X: Any, columns: list[Any], names: list[Hashable] | None) -> None:
    """Refuse or point out columns and rows that are readable, but hardly meant as data."""
    if names is None:
        return
    for name, column in zip(names, columns):
        if re.fullmatch(r"Unnamed: 0(\.\d+)?|", str(name)) and not pd.isna(column).all():
            raise ValueError(
                f"column {name!r} has no name in its file, so it seems to be a saved index; read "
                "the file with index_col=0, or drop the column. If it is data, give it a name."
            )
        if name in ("index", "level_0", "rownames") and _counts_rows(column):
            warn(
                f"column {name!r} only numbers the rows, so it seems to be a saved index; read the "
                f"file with index_col={name!r}, or drop the column. If it is data, rename it."
            )
    if isinstance(X, pd.DataFrame) and _index_has_whole_parts(X):
        warn(
            "X has whole numbers in an index without names, and in every column. If its file has "
            "decimal commas, they split each number in two: read it with sep=';' and decimal=','. "
            "Otherwise pass X.reset_index(drop=True)."
        )
    if all(map(_is_value_of, names, columns)) and any(map(_is_measurement, names)):
        warn(
            f"The column names {names[:5]} look like a row of data; if the file has no header, "
            "read it with header=None, and otherwise rename the columns."
        )
    _warn_of_footer(columns, names[0])


def _has_text(column: Any) -> bool:
    return column.dtype.kind in "OUT" and not isinstance(
        column.dtype, pd.CategoricalDtype | pd.IntervalDtype
    )


def _head(column: Any) -> list[Any]:
    return list(getattr(column, "iloc", column)[:_HEAD])


def _check_separator(header: list[str], rows: list[list[str]], dim: int) -> None:
    lines = [line for row in rows if (line := ",".join(row).strip(", "))]
    title = ",".join(header)
    for separator, shown in _SEPARATORS.items():
        fields = [line.split(separator) for line in lines]
        width = len(title.split(separator))
        if separator in (",", None):
            # Names and labels may hold these, so more is asked: a header to match, and numbers.
            fit = [
                len(row) == width > 1 and any(to_number(field) is not None for field in row)
                for row in fields
            ]
            fit = fit if dim == 1 and rows and len(rows[0]) == 1 else []
        else:
            fit = [len(row) > 1 and (width > 1 or dim == 1 < len(row) - 1) for row in fields]
        if 2 * sum(fit) > len(lines):
            line = lines[fit.index(True)]
            commas = separator != "," and any(map(_DECIMAL_COMMA.search, lines))
            above = header and (width == 1 or title.lower().startswith("sep="))
            raise ValueError(
                f"X has {dim} column(s), but rows such as {line[:60]!r} hold more, so its file was "
                f"not split at the right mark; read it with sep={shown}"
                + (" and decimal=','" if commas else "")
                + (", and with skiprows= for the lines above the header." if above else ".")
            )


def _check_title(header: list[str], rows: list[list[str]]) -> None:
    """A title fills one field, and the true header is then a row of text above numbers."""
    named = [name for name in header if not _UNNAMED.fullmatch(name)]
    if len(named) > 1 and 2 * len(named) > len(rows[0]):
        return
    for place, row in enumerate(rows[:-1]):
        if any(cell.strip() and to_number(cell) is not None for cell in row[1:]):
            return
        if len(row) > len(named) and all(cell.strip() for cell in row[1:]) and row[1:]:
            below = [cell for later in rows[place + 1 :] for cell in later[1:] if cell.strip()]
            if any(to_number(cell) is not None for cell in below) or len(header) > len(named) + 1:
                raise ValueError(
                    f"X's header {header[:3]} seems to be a title, and its row {row[:5]} the true "
                    f"header; read the file with skiprows={place + 1}, or more if blank lines lie "
                    "between them."
                )
            return


def _check_repeated_header(header: list[str], columns: list[Any]) -> None:
    # With one column, a label may well equal the name.
    if len(columns) < 2 or not all(map(_has_text, columns)):
        return
    rows = np.arange(len(columns[0]))
    for name, column in zip(header, columns):
        rows = rows[
            [cell == name if isinstance(cell, str) else False for cell in np.asarray(column)[rows]]
        ]
        if not len(rows):
            return
    # Columns such as "smoker" and "drinker" may hold their names as labels, but then often.
    if 10 * len(rows) <= len(columns[0]):
        raise ValueError(
            f"X repeats its header in {len(rows)} rows, the first at position {rows[0]}; read the "
            f"file with skiprows={(rows[:10] + 1).tolist()}, or read each part of it alone."
        )


def _counts_rows(column: Any) -> bool:
    return column.dtype.kind in "iu" and bool((np.diff(np.sort(np.asarray(column))) == 1).all())


def _index_has_whole_parts(X: pd.DataFrame) -> bool:
    """Whether the rows had twice the header's fields, all whole, as "1,5,2,25" has under "a,b"."""
    index = X.index
    if isinstance(index, pd.RangeIndex) or index.nlevels != X.shape[1] or any(index.names):
        return False
    parts = [*(index.get_level_values(j).dtype for j in range(index.nlevels)), *X.dtypes]
    if any(dtype.kind != "i" for dtype in parts) or index.is_monotonic_increasing:
        return False
    # The row labels of a shuffled, resampled or stacked table repeat far less.
    return index.nlevels > 1 or (5 * index.nunique() < len(index) and not _restarts(index))


def _restarts(index: pd.Index) -> bool:
    return bool((np.diff(index) == 1).mean() > 0.5)


def _is_value_of(name: Hashable, column: Any) -> bool:
    if not isinstance(name, str):
        return False
    if column.dtype.kind not in "iuf":
        return _has_text(column) and name in set(map(str, column))
    if (number := to_number(name)) is None:
        return bool(_UNNAMED.fullmatch(name))
    values = pd.Series(column).astype(float)
    low, high = values.min(), values.max()
    return not (number < low - (high - low) / 2 or number > high + (high - low) / 2)


def _is_measurement(name: Hashable) -> bool:
    """Whether a name is a fraction, but no round one such as a maturity or a level."""
    number = to_number(name)
    return number is not None and np.isfinite(number) and abs(number * 4 - round(number * 4)) > 0


def _warn_of_footer(columns: list[Any], name: Hashable) -> None:
    """Under a first column of labels, a total or a note would pass for one more label."""
    if len(columns) < 2 or not _has_text(columns[0]):
        return
    first, *others = (np.asarray(getattr(c, "iloc", c)[-1:], dtype=object)[0] for c in columns)
    if not isinstance(first, str) or to_number(first) is not None:
        return
    alone = len(others) > 1 and all(pd.isna(cell) is True for cell in others)
    if alone or _SUMMARY.fullmatch(first.strip()):
        seen = pd.Series(columns[0]).value_counts()
        if seen[first] == 1 and len(seen) <= len(columns[0]) / 2 and seen.iloc[0] > 1:
            warn(
                f"The last row of X, with {first!r} in column {name!r}, seems to be a total or a "
                "note; read the file with skipfooter=1, or confirm the labels with "
                "astype('category')."
            )
