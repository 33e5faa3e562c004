"""Storms that last several rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.checks import check_count, column_index
from skcopula._core.domains import Interval
from skcopula._numerics import Array


def extremal_index(x: Any, threshold: float) -> float:
    """One over the mean number of rows above ``threshold`` in a storm, from a series in time order.

    This is Ferro and Segers' intervals estimator, which needs no rule for where a storm ends. Rows
    must be evenly spaced, and a gap counts as a row below the threshold.
    """
    waits = np.diff(_exceedances(x, threshold)[1]).astype(float)
    if len(waits) < 2:
        raise ValueError(f"Under 3 values lie above {threshold:g}; lower the threshold.")
    if waits.max() <= 2:
        raise ValueError(f"The values above {threshold:g} form one storm; raise the threshold.")
    return float(min(1.0, 2.0 * np.mean(waits - 1) ** 2 / np.mean((waits - 1) * (waits - 2))))


def decluster(X: Any, column: Hashable, threshold: float, *, calm: int) -> Any:
    """The row at the peak of each storm, from a table in time order.

    A storm is a run of rows with ``column`` above ``threshold``. It ends once ``calm`` rows in
    succession are not above it. For a model of the peaks, ``per_year`` is their number over the
    record's years.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"wave": [1, 5, 2, 6, 1, 1, 4, 1]})
    >>> decluster(X, "wave", 3, calm=2)["wave"].tolist()
    [6, 4]
    """
    table = pd.DataFrame(X)
    series = table.iloc[:, column_index(column, list(table.columns), "column")]
    values, rows = _exceedances(series, threshold)
    if not len(rows):
        raise ValueError(f"No value of column {column!r} is above {threshold:g}; lower it.")
    storms = np.split(rows, np.flatnonzero(np.diff(rows) > check_count(calm, "calm")) + 1)
    peaks = [storm[values[storm].argmax()] for storm in storms]
    return table.iloc[peaks] if isinstance(X, pd.DataFrame | pd.Series) else np.asarray(X)[peaks]


def _exceedances(x: Any, threshold: float) -> tuple[Array, Array]:
    """The series, and the positions at which it is above the threshold."""
    if np.ndim(x) != 1:
        raise ValueError(f"x has {np.ndim(x)} dimensions; give one column.")
    series = pd.Series(x)
    if isinstance(series.index, pd.DatetimeIndex) and not series.index.is_monotonic_increasing:
        raise ValueError("The rows are not in the order of their dates; use sort_index.")
    values = series.to_numpy(dtype=float, na_value=np.nan)
    return values, np.flatnonzero(values > Interval().check(threshold, "threshold"))
