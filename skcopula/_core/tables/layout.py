"""A user's table taken apart into named columns, whatever they hold."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skcopula._core.cells import Levels, labels
from skcopula._numerics import Array


class Expected(NamedTuple):
    """The columns that a model takes."""

    owner: str
    names: Sequence[Hashable] | None
    dim: int
    # For each column, the model's labels, or None where it takes numbers.
    levels: Sequence[Levels | None] | None = None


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


def split(X: Any, like: Expected | None = None) -> tuple[list[Any], list[Hashable] | None]:
    """The columns, as Series or arrays that may share X's memory, and their names."""
    if sparse.issparse(X):
        raise TypeError("X is sparse, but a copula needs dense data; pass X.toarray().")
    names: list[Hashable] | None = None
    if hasattr(X, "columns"):
        names = [name.item() if isinstance(name, np.generic) else name for name in X.columns]
        check_unique(names)
        if isinstance(X, pd.DataFrame):
            columns = [column for _, column in X.items()]
        else:
            columns = [as_column(X[name]) for name in names]
        shape = tuple(X.shape)
    else:
        rows = _as_array(X)
        if rows.ndim != 2:
            raise ValueError(
                f"X must be a 2-d table of rows, but has the shape {rows.shape}. Reshape your data "
                "with X.reshape(-1, 1) for one column, or X.reshape(1, -1) for one row."
            )
        columns, shape = list(rows.T), rows.shape
    for count, unit in zip(shape, ("sample(s)", "feature(s)")):
        if not count:
            raise ValueError(f"X has 0 {unit} (shape={shape}) while a minimum of 1 is required.")
    if like is not None:
        _check_same_columns(names, len(columns), *like[:3])
    return columns, names


def as_column(given: Any) -> Any:
    """A Series or an array, with the types that NumPy would drop from a pandas or polars column."""
    if isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(given)
    if type(given).__module__.startswith("polars") and hasattr(given, "dtype"):
        kind = type(given.dtype).__name__
        if kind in ("Enum", "Categorical"):
            order = given.dtype.categories.to_list() if kind == "Enum" else None
            return pd.Series(pd.Categorical(given.to_list(), order, ordered=kind == "Enum"))
        if given.dtype.is_integer() and given.null_count():
            return pd.Series(given.to_list(), dtype=object)
    return _as_array(given)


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


def _as_array(X: Any) -> Array:
    if np.ma.is_masked(X):
        return X.filled(np.nan) if X.dtype.kind == "f" else np.where(X.mask, None, X.data)
    try:
        array = np.asarray(X)
    except ValueError:
        raise ValueError("X has rows of different lengths; give each row every column.") from None
    # Beside one string, NumPy would turn a list's numbers and gaps into text.
    return np.asarray(X, dtype=object) if array.dtype.kind in "SU" else array
