"""What a single value stands for: a number, an interval, a gap, or none of them."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

GAP = (math.nan, math.nan)

# As pandas and R write intervals. "(1,200)" is an accountant's negative number.
_INTERVAL = re.compile(r"(?!\(\S*\)$)([(\[])([^,]+),([^,]+)([)\]])")


def to_number(value: Any) -> float | None:
    """The number, which is NaN for blank text, or None."""
    if isinstance(value, str):
        # float() would read the label "2020_01" as 202001.
        value = value.strip().replace("_", "?") or "nan"
    elif isinstance(value, complex | np.complexfloating | np.datetime64 | np.timedelta64):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def to_ends(value: Any) -> tuple[float, float] | None:
    """The closed interval that holds the same floats as a number or an interval, or None."""
    if isinstance(value, pd.Interval):
        ends, opened = (value.left, value.right), (value.open_left, value.open_right)
    elif isinstance(value, str) and (found := _INTERVAL.fullmatch(value.strip())):
        ends, opened = (found[2], found[3]), (found[1] == "(", found[4] == ")")
    else:
        number = to_number(value)
        return None if number is None else (number, number)
    low, high = map(to_number, ends)
    if low is None or high is None or math.isnan(low) or math.isnan(high):
        return None
    return (
        math.nextafter(low, math.inf) if opened[0] and math.isfinite(low) else low,
        math.nextafter(high, -math.inf) if opened[1] and math.isfinite(high) else high,
    )
