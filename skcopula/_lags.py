"""Tables of series and their lags."""

from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.checks import check_count
from skcopula._core.tables import check_unique, read_table, to_rows


def make_lagged(X: Any, n_lags: int = 1) -> Any:
    """Put each series' last ``n_lags`` values beside it, and drop the rows that lack them.

    Rows must be in the order of time. Named columns give a DataFrame, and others an array.

    Examples
    --------
    >>> import pandas as pd
    >>> make_lagged(pd.DataFrame({"VIX": [17, 19, 18], "AAA": [2.1, 2.2, 2.3]}), 1)
        VIX  AAA  VIX_lag1  AAA_lag1
    1  19.0  2.2      17.0       2.1
    2  18.0  2.3      19.0       2.2
    """
    table = read_table(X)
    columns, names = table.columns, table.names
    size = columns.shape[1]
    if check_count(n_lags, "n_lags", least=0) >= size:
        raise ValueError(f"n_lags={n_lags} leaves none of the {size} rows; use fewer lags.")
    index = X.index if isinstance(X, pd.DataFrame) else None
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing:
        raise ValueError("The rows of X are not in the order of time; pass X.sort_index().")
    lagged = np.vstack([columns[:, n_lags - lag : size - lag] for lag in range(n_lags + 1)])
    if names is not None:
        names = names + [f"{name}_lag{lag}" for lag in range(1, n_lags + 1) for name in names]
        check_unique(names)
    rows = to_rows(lagged, names)
    return rows if index is None else rows.set_axis(index[n_lags:])
