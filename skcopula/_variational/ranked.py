"""A table with its ranks, which are computed once for a whole fit."""

import hashlib
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from skcopula._core.cells import Cells, Table
from skcopula._fitting.gaps import boosted
from skcopula._likelihood.uniforms import Uniforms, ranks_of
from skcopula._numerics import Array


class Ranked:
    """``boosts`` are those of the distinct rows."""

    def __init__(self, table: Table, distinct: Table, places: Array, boosts: Array) -> None:
        self.table, self.distinct, self.places, self.boosts = table, distinct, places, boosts
        # The distinct rows' columns, each as a fair sample of itself.
        self.columns: list[Cells] = boosted(distinct, boosts)

    @property
    def names(self) -> list[Hashable]:
        return self.table.labels

    @cached_property
    def uniforms(self) -> Uniforms:
        return Uniforms(ranks_of(self.columns), self.distinct.weights, self.boosts)

    @cached_property
    def digest(self) -> bytes:
        arrays = (part for c in self.columns for part in (c.low, c.high, c.weights))
        return hashlib.sha256(b"".join(map(np.ndarray.tobytes, arrays))).digest()
