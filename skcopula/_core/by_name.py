"""A list with an item for each column."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from skcopula._core.checks import column_index


class ByName(list):
    """A list that also takes a column's name as its index. A position goes before a name."""

    def __init__(self, items: Iterable = (), names: Sequence[Hashable] = ()) -> None:
        super().__init__(items)
        self.names = list(names)

    def _position(self, key: Any) -> Any:
        if isinstance(key, slice) or (isinstance(key, numbers.Integral) and int(key) < len(self)):
            return key
        if key not in self.names:
            kind = IndexError if isinstance(key, numbers.Integral) else KeyError
            raise kind(f"There is no column {key!r}; the columns are {self.names}.")
        return column_index(key, self.names, "The index")

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._position(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(self._position(key), value)
