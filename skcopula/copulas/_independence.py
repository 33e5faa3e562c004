"""The independence copula."""

from collections.abc import Sequence

import numpy as np

from skcopula._numerics import Array, xp
from skcopula._numerics.logits import log_between
from skcopula.copulas._base import Copula


class Independence(Copula):
    """Independent columns. Without ``dim`` it takes that of the data, or else 2."""

    name = "independence"
    _pair_rotations = (0,)

    def __init__(self, dim: int | None = None) -> None:
        self._store_dim(dim)

    def _logpdf(self, logits: Array) -> Array:
        return xp.zeros_like(logits[0])

    def _rosenblatt(self, logits: Array) -> Array:
        return logits

    _inverse_rosenblatt = _rosenblatt

    def _h(self, given: Array, logit: Array) -> Array:
        return logit

    _h_inverse = _h

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.logistic(size=(self._size, size))

    def _select(self, columns: Sequence[int]) -> Copula:
        return Independence(len(columns))

    def _log_box_with_error(self, low: Array, high: Array) -> tuple[Array, Array]:
        return log_between(low, high).sum(axis=0), np.zeros(low.shape[1])

    def _kendall(self) -> Array:
        return 0.0

    _spearman = _kendall
