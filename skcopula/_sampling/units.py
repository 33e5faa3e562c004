"""The map from a model's columns to the units in which queries are asked and answered."""

from skcopula._events import Box
from skcopula._numerics import Array


class Units:
    """The identity. A pipeline's steps give another monotone map of each column."""

    def __init__(self, dim: int) -> None:
        # The model is conditioned on this box of its own columns, where the map is defined.
        self.limits = Box.whole(dim)

    def inner(self, box: Box) -> Box:
        """The model's values that map into a box."""
        return box

    def outer(self, columns: Array) -> Array:
        return columns

    def outer_column(self, column: int, values: Array) -> Array:
        return values

    def rising(self, column: int) -> bool:
        return True
