"""The one place that reads users' tables, and hands results back in kind."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skcopula._numerics import Array

_COMMA_NUMBER = re.compile(r"\s*[-+]?[\d. ]*\d,\d[\d,.]*([eE][-+]?\d+)?\s*")


class Table(NamedTuple):
    columns: Array  # float64, shape (d, n), owned by the package
    names: list[Hashable] | None  # None where the input had none

    @property
    def labels(self) -> list[Hashable]:
        return labels(self.names, len(self.columns))


class Expected(NamedTuple):
    """The columns that a model takes."""

    owner: str
    names: Sequence[Hashable] | None
    dim: int


def labels(names: Sequence[Hashable] | None, dim: int) -> list[Hashable]:
    """The columns' names, or ``x0, x1, ...`` where they have none."""
    return [f"x{j}" for j in range(dim)] if names is None else list(names)


def to_rows(columns: Array, names: Sequence[Hashable] | None) -> Any:
    """A DataFrame for named columns, and otherwise an array of rows."""
    rows = np.ascontiguousarray(columns.T)
    return rows if names is None else pd.DataFrame(rows, columns=as_index(names))


def as_index(names: Sequence[Hashable]) -> pd.Index:
    """Names as pandas' labels. Tuples of one length are a MultiIndex, so ``.loc`` finds them."""
    depths = {len(name) if isinstance(name, tuple) else 0 for name in names}
    return pd.Index(list(names), tupleize_cols=len(depths) == 1)


@contextmanager
def about_column(name: Hashable) -> Iterator[None]:
    """Put a column's name on the errors of code that sees only its values."""
    try:
        yield
    except ValueError as error:
        text = str(error)
        subject = f"column {name!r}"
        named = text.replace("the data", subject, 1) if text.startswith("the data") else None
        raise ValueError(named or f"{subject}: {text}") from error


def read_table(X: Any, like: Expected | None = None, *, allow_infinite: bool = False) -> Table:
    """Copy a 2-d table of numbers, or say which column is not one and how to mend it."""
    if sparse.issparse(X):
        raise TypeError("X is sparse, but a copula needs dense data; pass X.toarray().")
    names: list[Hashable] | None = None
    if hasattr(X, "columns"):
        names = [name.item() if isinstance(name, np.generic) else name for name in X.columns]
        check_unique(names)
        is_pandas = isinstance(X, pd.DataFrame)
        raw = [X.iloc[:, j] if is_pandas else np.asarray(X[name]) for j, name in enumerate(names)]
        shape = tuple(X.shape)
    else:
        rows = _as_rows(X)
        raw, shape = list(rows.T), rows.shape
    for count, unit in zip(shape, ("sample(s)", "feature(s)")):
        if not count:
            raise ValueError(f"X has 0 {unit} (shape={shape}) while a minimum of 1 is required.")
    if like is not None:
        _check_same_columns(names, len(raw), *like)
    shown = labels(names, len(raw))
    columns = np.array([_numbers(column, name) for column, name in zip(raw, shown)])
    _check_finite(columns, shown, allow_infinite)
    return Table(columns, names)


def check_unique(names: Sequence[Hashable]) -> None:
    # Compared as text, because summaries and saved files label by it.
    for name, count in Counter(map(str, names)).items():
        if count > 1:
            raise ValueError(f"{count} columns have the duplicate name {name!r}; rename them.")


def _check_same_columns(
    given: list[Hashable] | None, width: int, owner: str, names: Sequence[Hashable] | None, dim: int
) -> None:
    """Refuse a table whose columns are not the model's, in the model's order."""
    if given is not None and names is not None and given != list(names):
        unseen = sorted((name for name in given if name not in names), key=str)
        missing = sorted((name for name in names if name not in given), key=str)
        moved = [name for name, expected in zip(given, names) if name != expected]
        # The opening lines are the ones that scikit-learn's own estimators use.
        text = "The feature names should match those that were passed during fit.\n"
        for heading, found in (
            ("unseen at fit time", unseen),
            ("seen at fit time, yet now missing", missing),
        ):
            if found:
                text += f"Feature names {heading}:\n" + "".join(f"- {n}\n" for n in found)
        if unseen or missing:
            text += f"{len(missing)} columns are missing and {len(unseen)} are new"
        else:
            text += "Feature names must be in the same order as they were in fit.\n"
            text += f"{len(moved)} columns have moved: {moved}"
        raise ValueError(f"{text}; pass X[{list(names)}].")
    if width != dim:
        raise ValueError(
            f"X has {width} features, but {owner} is expecting {dim} features as "
            f"input; pass the columns {labels(names, dim)}."
        )


def _as_rows(X: Any) -> Array:
    if np.ma.is_masked(X):
        X = X.astype(float).filled(np.nan)
    try:
        rows = np.asarray(X)
    except ValueError:
        raise ValueError("X has rows of different lengths; give each row every column.") from None
    if rows.ndim != 2:
        raise ValueError(
            f"X must be a 2-d table of rows, but has the shape {rows.shape}. Reshape your data "
            "with X.reshape(-1, 1) for one column, or X.reshape(1, -1) for one row."
        )
    return rows


def _numbers(column: Any, name: Hashable) -> Array:
    kind = column.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r}; pass its real part.")
    if kind in "mM":
        raise ValueError(
            f"column {name!r} holds {len(column)} dates or times, not numbers; drop it, or make "
            f"it the index with X.set_index({name!r})."
        )
    if kind in "biuf":
        if isinstance(column, pd.Series):
            return column.to_numpy(dtype=float, na_value=np.nan)
        return column.astype(float)
    values, refused = np.full(len(column), np.nan), []
    for row, cell in enumerate(np.asarray(column, dtype=object)):
        if isinstance(cell, dict | list | tuple | set):
            raise TypeError(
                f"column {name!r} holds a {type(cell).__name__}, but each argument must be a "
                "string or a number; give one number in each cell."
            )
        if not (pd.isna(cell) or (isinstance(cell, str) and not cell.strip())):
            try:
                # float() would read the label "2020_01" as 202001.
                values[row] = float(cell.replace("_", "?") if isinstance(cell, str) else cell)
            except (TypeError, ValueError):
                refused.append(cell)
    if refused:
        commas = all(isinstance(cell, str) and _COMMA_NUMBER.fullmatch(cell) for cell in refused)
        cure = (
            "with a comma; read the file with decimal=',' for decimal commas, or thousands=','"
            if commas
            else "that are text or dates, not numbers; drop the column, or convert it"
        )
        raise ValueError(
            f"column {name!r} has {len(refused)} values such as {refused[0]!r} {cure}."
        )
    return values


def _check_finite(columns: Array, names: Sequence[Hashable], allow_infinite: bool) -> None:
    if (missing := np.isnan(columns)).any():
        raise ValueError(_about_missing(missing, names))
    if not allow_infinite and (infinite := np.isinf(columns)).any():
        raise ValueError(f"X contains infinity: {_counts(infinite, names)}; drop those rows.")


def _about_missing(missing: Array, names: Sequence[Hashable]) -> str:
    if len(missing) > 1 and (empty := np.flatnonzero(missing.all(axis=0))).size:
        return (
            f"X has {len(empty)} empty rows, NaN in every column ({_counts(missing, names)}), the "
            f"first at position {empty[0]}; drop them with X.dropna(how='all')."
        )
    blank = missing & missing.all(axis=1, keepdims=True)
    if missing.shape[1] > 1 and blank.any():
        return (
            f"X has columns that are NaN in every row ({_counts(blank, names)}); drop them with "
            "X.dropna(axis=1, how='all')."
        )
    return (
        f"X contains NaN: {_counts(missing, names)}; drop those rows with X.dropna(), or "
        "impute them."
    )


def _counts(flags: Array, names: Sequence[Hashable]) -> str:
    found = [f"column {name!r} has {n}" for name, n in zip(names, flags.sum(axis=1)) if n]
    return ", ".join(found[:5]) + (f", and {len(found) - 5} more columns" if found[5:] else "")
