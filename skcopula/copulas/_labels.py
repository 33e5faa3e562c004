"""Parameters that carry the names of their columns, and their match with a table's."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.tables import check_unique
from skcopula._warnings import warn

Names = Sequence[Hashable] | None


def plain_names(names: Any) -> list[Hashable]:
    return [name.item() if isinstance(name, np.generic) else name for name in names]


def is_default(names: Names) -> bool:
    """Whether there are no names, or only the positions that pandas gives in their place."""
    return names is None or list(names) == list(range(len(names)))


def labels_of(value: Any) -> list[Hashable] | None:
    """The names that a DataFrame, Series or dict gives its entries."""
    axes = value.axes[::-1] if isinstance(value, pd.DataFrame | pd.Series) else []
    found = map(plain_names, [value] if isinstance(value, Mapping) else axes)
    return next((labels for labels in found if not is_default(labels)), None)


def checked_names(names: Names, dim: int | None, owner: str) -> list[Hashable] | None:
    if names is None:
        return None
    if isinstance(names, str) or len(names) != dim:
        raise ValueError(f"{owner} has the names {names!r} for {dim} columns; give one for each.")
    check_unique(names)
    return plain_names(names)


def positions(labels: Names, names: Names, what: str) -> list[int] | None:
    """Where each of ``names`` is among the ``labels`` of ``what``; None to go by position."""
    if labels is None or names is None:
        return None
    places = {label: j for j, label in enumerate(labels)}
    if len(labels) == len(names) and set(labels) == set(names):
        return [places[name] for name in names]
    if is_default(labels) or is_default(names):
        return None
    if places.keys().isdisjoint(names):
        warn(
            f"{what} is labelled {list(labels)}, but meets the columns {list(names)}, so they are "
            "matched by position. Give both the same names, or pass an array."
        )
        return None
    raise ValueError(
        f"{what} has no label for the columns {[n for n in names if n not in places]}, and labels "
        f"{[label for label in labels if label not in names]} that are not among the columns "
        f"{list(names)}; give both the same names, or pass an array to go by position."
    )


def in_order(value: Any, names: Names, what: str) -> Any:
    """The entries of a DataFrame, Series or dict in the order of ``names``; others as they are."""
    if isinstance(value, Mapping):
        value = pd.Series(list(value.values()), pd.Index(list(value), tupleize_cols=False), object)
    if not isinstance(value, pd.DataFrame | pd.Series):
        return value
    entries = value.to_numpy()
    for axis, labels in enumerate(map(plain_names, value.axes)):
        check_unique(labels)
        order = None if is_default(labels) else positions(labels, names, what)
        if order is None and value.ndim == 2 and is_default(labels):
            # An axis without labels follows the other.
            order = positions(labels_of(value), names, what)
        if order is not None and len(order) == len(labels):
            entries = entries.take(order, axis)
    return entries
