"""Tables of series and their lags."""

from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.cells import Cells
from skcopula._core.checks import check_count
from skcopula._core.tables import check_unique, read_cells
from skcopula._core.tables.output import to_labels


def make_lagged(X: Any, n_lags: int = 1) -> Any:
    """Put each series' last ``n_lags`` values beside it, and drop the rows that lack them.

    Rows must be in the order of time. Named columns give a DataFrame, and others an array.
    Gaps, intervals and labels are kept.

    Examples
    --------
    >>> import pandas as pd
    >>> make_lagged(pd.DataFrame({"VIX": [17, 19, 18], "AAA": [2.1, 2.2, 2.3]}), 1)
        VIX  AAA  VIX_lag1  AAA_lag1
    1  19.0  2.2      17.0       2.1
    2  18.0  2.3      19.0       2.2
    """
    table = read_cells(X)
    columns, names, size = list(map(_values, table.cells)), table.names, table.shape[1]
    if check_count(n_lags, "n_lags", least=0) >= size:
        raise ValueError(f"n_lags={n_lags} leaves none of the {size} rows; use fewer lags.")
    index = X.index if isinstance(X, pd.DataFrame) else None
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing:
        raise ValueError("The rows of X are not in the order of time; pass X.sort_index().")
    lagged = [x[n_lags - lag : size - lag] for lag in range(n_lags + 1) for x in columns]
    rows = pd.DataFrame(dict(enumerate(lagged)))
    if names is None:
        plain = all(x.dtype == float for x in columns)
        return np.array(rows, float if plain else object, order="C")
    names = names + [f"{name}_lag{lag}" for lag in range(1, n_lags + 1) for name in names]
    check_unique(names)
    rows = rows.set_axis(names, axis=1)
    return rows if index is None else rows.set_axis(index[n_lags:])


def _values(cells: Cells) -> Any:
    low, high = (np.where(cells.missing, np.nan, end) for end in (cells.low, cells.high))
    if cells.levels:
        return to_labels(low, cells.levels)
    if cells.observed.exact.all():
        return low
    return pd.arrays.IntervalArray.from_arrays(low, high, closed="both")
