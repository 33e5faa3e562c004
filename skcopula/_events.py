"""What a condition is, as users write it and as the samplers read it."""

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcopula._core.checks import check_count, column_index
from skcopula._numerics import Array


@dataclass(frozen=True)
class Quantile:
    """A bound or value at a column's own quantile of level ``p``.

    Examples
    --------
    >>> worst_thousandth = {"loss": (Quantile(0.999), None)}
    """

    p: float

    def __post_init__(self) -> None:
        if not (isinstance(self.p, numbers.Real) and 0 <= self.p <= 1):
            raise ValueError(f"Quantile's p is {self.p!r}; give a probability, such as 0.99.")


@dataclass(frozen=True)
class AtLeast:
    """The event that ``k`` or more of some columns lie in their intervals.

    Examples
    --------
    >>> two_crashes = AtLeast(2, {stock: (None, -0.05) for stock in ("GE", "JPM", "XOM")})
    """

    k: int
    intervals: Mapping[Hashable, tuple[Any, Any]]

    def __post_init__(self) -> None:
        if not isinstance(self.intervals, Mapping):
            raise ValueError("AtLeast's intervals must be a dict from column to (low, high).")
        if check_count(self.k, "k") > len(self.intervals):
            raise ValueError(
                f"The event is empty: k={self.k} exceeds its {len(self.intervals)} intervals; "
                "lower k."
            )


@dataclass(frozen=True)
class Exceeds:
    """The event ``function(rows) > threshold``, for a function from a 2-d array to a value a row.

    A rare event is reached by raising the threshold in steps, so the function should grade how near
    a row is: a loss serves better than a flag.

    Examples
    --------
    >>> large_total = Exceeds(lambda rows: rows.sum(axis=1), 1e6)
    """

    function: Callable[[Array], Array]
    threshold: float

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"Exceeds's function is {self.function!r}; give a function of rows.")
        if not (isinstance(self.threshold, numbers.Real) and np.isfinite(float(self.threshold))):
            raise ValueError(f"Exceeds's threshold is {self.threshold!r}; give a finite number.")


Event = Mapping[Any, Any] | AtLeast | Exceeds | None


class Condition(NamedTuple):
    """An event in numbers. Intervals are closed, and ``low == high`` is a value."""

    low: Array
    high: Array
    names: Sequence[Hashable]
    least: int | None = None  # how many of the bounded columns must be inside; None is all
    exceeds: Exceeds | None = None

    @property
    def bounded(self) -> Array:
        return np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high))

    def excess(self, columns: Array) -> Array:
        """By how much each row passes the threshold of ``exceeds``."""
        assert self.exceeds is not None
        values = apply(self.exceeds.function, columns, self.names)
        if values.size != columns.shape[1]:
            raise ValueError(
                f"Exceeds's function gave the shape {values.shape}; return one value a row."
            )
        return values.ravel() - self.exceeds.threshold

    def holds(self, columns: Array) -> Array:
        if self.exceeds is not None:
            return self.excess(columns) > 0
        inside = ((self.low <= columns.T) & (self.high >= columns.T))[:, self.bounded]
        return inside.sum(axis=1) >= (self.least or len(self.bounded))

    def confine(self, columns: Array) -> Array:
        """Undo the rounding that can leave a draw just outside a box."""
        return columns if self.least else np.clip(columns, self.low[:, None], self.high[:, None])


def apply(function: Callable[[Array], Array], columns: Array, names: Sequence[Hashable]) -> Array:
    """A user's function of rows, checked."""
    if not callable(function):
        raise ValueError(f"{function!r} is no function; give one such as lambda rows: rows[:, 0].")
    try:
        values = np.asarray(function(columns.T.copy()), dtype=float)
    except (IndexError, AttributeError) as error:
        error.add_note(
            f"The function gets a NumPy array of rows, with the columns {list(names)} in that "
            "order; take one as rows[:, 0]."
        )
        raise
    if values.shape[:1] != columns.shape[1:]:
        raise ValueError(
            f"The function gave the shape {values.shape} for {columns.shape[1]} rows; it takes a "
            "2-d array, and must return one result for each row."
        )
    if count := np.count_nonzero(np.isnan(values)):
        raise ValueError(f"The function gave {count} NaN values; define it for every possible row.")
    return values


def resolve(
    event: Event, names: Sequence[Hashable], quantile: Callable[[int, float], float]
) -> Condition:
    """Read an event; ``quantile(column, p)`` places its quantiles."""
    condition = Condition(np.full(len(names), -np.inf), np.full(len(names), np.inf), names)
    if isinstance(event, Exceeds):
        return condition._replace(exceeds=event)
    ranges = event.intervals if isinstance(event, AtLeast) else {} if event is None else event
    if not isinstance(ranges, Mapping | pd.Series):
        raise ValueError(
            f"{event!r} is no event; give a dict from column to a value or (low, high), an AtLeast "
            "or an Exceeds."
        )
    seen = set()
    for key, given in ranges.items():
        j = column_index(key, names, "The event")
        if j in seen:
            raise ValueError(f"The event names column {names[j]!r} twice; keep one entry.")
        seen.add(j)
        is_interval = isinstance(given, tuple | list | np.ndarray) and np.shape(given) == (2,)
        for ends, bound in zip(condition[:2], given if is_interval else (given, given)):
            if isinstance(bound, Quantile):
                ends[j] = quantile(j, bound.p)
            elif isinstance(bound, numbers.Real) and not np.isnan(float(bound)):
                ends[j] = bound
            elif not (bound is None and is_interval):
                raise ValueError(
                    f"The event has {given!r} for column {names[j]!r}; give a number, a Quantile, "
                    "or (low, high) with None for an open end."
                )
        low, high = condition.low[j], condition.high[j]
        if low > high or low == np.inf or high == -np.inf:
            raise ValueError(
                f"The event is empty: column {names[j]!r} has the bounds ({low:g}, {high:g}); give "
                "(low, high) with low below high."
            )
    if not isinstance(event, AtLeast):
        return condition
    # Intervals that are open at both ends always count.
    least = event.k - (len(seen) - len(condition.bounded))
    return condition._replace(least=least) if least > 0 else resolve(None, names, quantile)
