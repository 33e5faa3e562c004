"""What a condition is, as users write it and as the samplers read it."""

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skcopula._core.cells import Levels
from skcopula._core.checks import check_count, column_index
from skcopula._core.rows import ColumnLevels, apply_scalar
from skcopula._core.tables.columns import known_labels, position
from skcopula._numerics import Array
from skcopula._numerics.decimals import as_decimals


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
class Above:
    """The interval above a number, ordered label or :class:`Quantile`, without that bound.

    Examples
    --------
    >>> wet_days = {"rain": Above(0)}
    """

    bound: Hashable


@dataclass(frozen=True)
class Below:
    """The interval below a number, ordered label or :class:`Quantile`, without that bound."""

    bound: Hashable


@dataclass(frozen=True)
class AtLeast:
    """The event that ``k`` or more of some columns lie in their intervals.

    Examples
    --------
    >>> two_crashes = AtLeast(2, {stock: (None, -0.05) for stock in ("GE", "JPM", "XOM")})
    """

    k: int
    intervals: Mapping[Hashable, Any]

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

    The function reads a column as ``rows["loss"]`` or ``rows[:, 0]``. One that grades how near a
    row is to the event, as a loss does, reaches further than a flag.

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


class EmptyEvent(ValueError):
    """An event that provably has probability 0."""


class Box(NamedTuple):
    """A closed interval for each column. ``low == high`` is a value, and ``low > high`` nothing."""

    low: Array
    high: Array

    @classmethod
    def whole(cls, dim: int) -> Self:
        return cls(np.full(dim, -np.inf), np.full(dim, np.inf))

    @property
    def bounded(self) -> Array:
        return np.flatnonzero((self.low > -np.inf) | (self.high < np.inf))

    def __and__(self, other: "Box") -> "Box":
        return Box(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def inside(self, columns: Array) -> Array:
        return (self.low[:, None] <= columns) & (columns <= self.high[:, None])

    def confine(self, columns: Array) -> Array:
        """Undo the rounding that can leave a draw just outside."""
        if not len(self.bounded):
            return columns
        return np.clip(columns, self.low[:, None], self.high[:, None])


class Count(NamedTuple):
    """That ``least`` of all columns lie in their intervals."""

    box: Box
    least: int


@dataclass(frozen=True)
class Among:
    """That a column lies in one of some intervals; as a function, positive where it does."""

    column: int
    runs: list[tuple[float, float]]

    def __call__(self, columns: Array) -> Array:
        x = columns[self.column]
        return np.any([(low <= x) & (x <= high) for low, high in self.runs], axis=0) - 0.5


class Condition(NamedTuple):
    """An event in numbers: a box, counts, and functions of columns that must be positive."""

    names: Sequence[Hashable]
    box: Box
    counts: tuple[Count, ...] = ()
    margins: tuple[Callable[[Array], Array], ...] = ()

    def __and__(self, other: "Condition") -> "Condition":
        counts, margins = self.counts + other.counts, self.margins + other.margins
        return Condition(self.names, self.box & other.box, counts, margins)

    def holds(self, columns: Array) -> Array:
        flags = [self.box.inside(columns).all(axis=0)]
        flags += [box.inside(columns).sum(axis=0) >= least for box, least in self.counts]
        return np.all(flags + [margin(columns) > 0 for margin in self.margins], axis=0)


def resolve(
    event: Event,
    names: Sequence[Hashable],
    place: Callable[[int, Any], float],
    levels: ColumnLevels = (),
) -> Condition:
    """Read an event; ``place(column, bound)`` gives the value of a number or a Quantile."""
    whole = Condition(names, Box.whole(len(names)))
    if isinstance(event, Exceeds):
        function, threshold = event.function, as_decimals(event.threshold)
        return whole._replace(
            margins=(lambda x: apply_scalar(function, x, names, levels) - threshold,)
        )
    ranges = event.intervals if isinstance(event, AtLeast) else {} if event is None else event
    if not isinstance(ranges, Mapping | pd.Series):
        raise ValueError(
            f"{event!r} is no event; give a dict from column to a value or (low, high), an AtLeast "
            "or an Exceeds."
        )
    box, seen = Box.whole(len(names)), set()
    sets: list[Among] = []
    for key, given in ranges.items():
        j = column_index(key, names, "The event")
        if j in seen:
            raise ValueError(f"The event names column {names[j]!r} twice; keep one entry.")
        seen.add(j)
        if levels and (own := levels[j]):
            runs = _runs(_chosen(given, names[j], own, partial(place, j)))
            box.low[j], box.high[j] = (runs[0][0], runs[-1][1]) if runs else (np.inf, -np.inf)
            sets += [Among(j, runs)] if runs[1:] else []
        else:
            box.low[j], box.high[j] = _interval(given, names[j], partial(place, j))
    if isinstance(event, AtLeast):
        # The columns that it leaves out are always inside.
        count = Count(box, event.k + len(names) - len(seen))
        margins = (partial(_surplus, count, sets),) if sets else ()
        return whole._replace(counts=(count,), margins=margins)
    return whole._replace(box=box, margins=tuple(sets))


def _surplus(count: Count, sets: list[Among], columns: Array) -> Array:
    inside = count.box.inside(columns)
    for among in sets:
        inside[among.column] = among(columns) > 0
    return inside.sum(axis=0) - count.least + 0.5


def _runs(chosen: Array) -> list[tuple[float, float]]:
    """The first and last position of each run of chosen labels."""
    edges = np.flatnonzero(np.diff(np.r_[0, chosen, 0])).astype(float)
    return list(zip(edges[::2], edges[1::2] - 1))


def _chosen(given: Any, name: Hashable, levels: Levels, place: Callable[[Any], float]) -> Array:
    """Which of a column's labels an event allows."""
    places = np.arange(len(levels.labels))
    if isinstance(given, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        given = given.tolist()
    if isinstance(given, list) and any(end is None or isinstance(end, Quantile) for end in given):
        given = tuple(given)
    if isinstance(given, list | set | frozenset):
        found = [_label(label, name, levels) for label in given]
        pair = isinstance(given, list) and len(given) == 2 and abs(found[0] - found[1]) > 1
        if pair and levels.ordered and all(isinstance(end, numbers.Real) for end in given):
            raise ValueError(
                f"The event has {given} for column {name!r}, which could be a range or two labels; "
                f"write {tuple(given)} or {set(given)}."
            )
        return np.isin(places, found)
    is_range = isinstance(given, tuple | Above | Below | Quantile | pd.Interval)
    if not is_range or given in levels.labels:
        return places == _label(given, name, levels)
    if not levels.ordered:
        raise ValueError(
            f"The event has {given!r} for column {name!r}, whose labels have no order; give one "
            f"label or a set of them, out of {known_labels(levels)}."
        )

    def placed(bound: Any) -> Any:
        if isinstance(bound, Quantile):
            return place(bound)
        return None if bound is None else _bound(bound, name, levels)

    if isinstance(given, Above | Below):
        given = type(given)(placed(given.bound))
    elif isinstance(given, pd.Interval):
        given = pd.Interval(placed(given.left), placed(given.right), given.closed)
    else:
        given = tuple(map(placed, given)) if isinstance(given, tuple) else placed(given)
    low, high = _interval(given, name, float)
    return (low <= places) & (places <= high)


def _bound(bound: Any, name: Hashable, levels: Levels) -> float:
    """Among labels that are rising numbers, a bound may also lie between two."""
    labels: Any = levels.labels
    numeric = all(isinstance(each, numbers.Real) for each in (bound, *labels)) and bound == bound
    if numeric and bound not in labels and list(labels) == sorted(labels):
        return sum(label < bound for label in labels) - 0.5
    return _label(bound, name, levels)


def _label(label: Any, name: Hashable, levels: Levels) -> int:
    if (found := position(label, levels)) is None:
        raise ValueError(
            f"The event has the unknown label {label!r} for column {name!r}; the labels are "
            f"{known_labels(levels)}."
        )
    return found


def _interval(given: Any, name: Hashable, place: Callable[[Any], float]) -> tuple[float, float]:
    """The closed interval that holds the same floats as what the user wrote."""
    bounds: tuple[Any, ...] = (given, given)
    open_ends = (False, False)
    if isinstance(given, Above | Below):
        bounds = (given.bound, np.inf) if isinstance(given, Above) else (-np.inf, given.bound)
        open_ends = (True, True)
    elif isinstance(given, pd.Interval):
        bounds, open_ends = (given.left, given.right), (given.open_left, given.open_right)
    elif isinstance(given, tuple | list | np.ndarray) and np.shape(given) == (2,):
        bounds = tuple(far if end is None else end for end, far in zip(given, (-np.inf, np.inf)))
    if not all(
        isinstance(end, Quantile) or (isinstance(end, numbers.Real) and end == end)
        for end in bounds
    ):
        raise ValueError(
            f"The event has {given!r} for column {name!r}; give a number, a Quantile, (low, high) "
            "with None for no bound, Above, Below or a pandas Interval."
        )
    low, high = map(place, bounds)
    if low > high and isinstance(bounds[0], Quantile) == isinstance(bounds[1], Quantile):
        raise ValueError(
            f"The event is empty: column {name!r} has the bounds ({low:g}, {high:g}); give "
            "(low, high) with low below high."
        )
    if low == np.inf or high == -np.inf:
        return np.inf, -np.inf
    return (
        np.nextafter(low, np.inf) if open_ends[0] and low > -np.inf else low,
        np.nextafter(high, -np.inf) if open_ends[1] and high < np.inf else high,
    )
