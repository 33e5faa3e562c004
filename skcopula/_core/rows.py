"""Users' functions of rows, and the array that they are given."""

import numbers
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from skcopula._core.checks import column_index
from skcopula._numerics import Array
from skcopula._numerics.decimals import as_decimals


class Rows(np.ndarray):
    """A 2-d array that also gives columns by name. Whatever is made from it is a plain array."""

    _names: Sequence[Hashable] = ()

    def __getitem__(self, key: Any) -> Any:
        plain = self.view(np.ndarray)
        if self._is_name(key):
            return plain[:, column_index(key, self._names, "The function")]
        if isinstance(key, list) and key and all(map(self._is_name, key)):
            return plain[:, [column_index(name, self._names, "The function") for name in key]]
        return plain[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)

    def copy(self, order: Any = "C") -> "Rows":
        return _named(np.array(self, order=order), self._names)

    def _is_name(self, key: Any) -> bool:
        """Whether a key names a column. An integer or a slice keeps NumPy's meaning."""
        if isinstance(key, tuple):
            plain = all(isinstance(part, Hashable) for part in key)
            return plain and (key in self._names or any(map(self._is_name, key)))
        indices = numbers.Integral | slice | type(Ellipsis) | None
        return bool(self._names) and isinstance(key, Hashable) and not isinstance(key, indices)


def _named(rows: Array, names: Sequence[Hashable]) -> Rows:
    named = rows.view(Rows)
    named._names = names
    return named


def apply(function: Callable[[Array], Array], columns: Array, names: Sequence[Hashable]) -> Array:
    """A user's function of rows, with one result for each. It may hold NaN."""
    try:
        values = np.asarray(function(_named(as_decimals(columns.T), names)), dtype=float)
    except (IndexError, AttributeError) as error:
        error.add_note(
            f"The function gets a NumPy array of rows, with the columns {list(names)} in that "
            f"order; take one as rows[:, 0] or rows[{names[0]!r}]."
        )
        raise
    if values.shape[:1] != columns.shape[1:]:
        raise ValueError(
            f"The function gave the shape {values.shape} for {columns.shape[1]} rows; it takes a "
            "2-d array, and must return one result for each row."
        )
    return values


def apply_scalar(
    function: Callable[[Array], Array], columns: Array, names: Sequence[Hashable]
) -> Array:
    """As :func:`apply`, for a function that must give one number a row."""
    if (values := apply(function, columns, names)).size != columns.shape[1]:
        raise ValueError(f"The function gave the shape {values.shape}; return one value a row.")
    return values.ravel()


def defined(values: Array) -> Array:
    """A function's values, which must not be NaN."""
    if count := np.count_nonzero(np.isnan(values)):
        raise ValueError(f"The function gave {count} NaN values; define it for every possible row.")
    return values
