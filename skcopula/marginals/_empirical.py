"""Marginals that take a column as it is: by its ranks, or already on the copula scale."""

from typing import Any

import numpy as np

from skcopula._core.checks import check_probabilities
from skcopula._numerics import Array, xp
from skcopula._numerics.logits import to_logit, to_open_unit
from skcopula.marginals._base import Marginal, sorted_values


class Empirical(Marginal):
    """The observed values themselves, which the copula sees as mid-ranks divided by ``n + 1``.

    Samples repeat observed values and never leave their range. There is no density: ``logpdf``
    is 0, so the column adds nothing of its own to a score.

    Parameters
    ----------
    data : array-like, optional
        The observations. Without them, :meth:`fit` supplies them.
    """

    name = "empirical"
    _regular = False
    _has_atoms = True
    _has_density = False

    def __init__(self, data: Any = None) -> None:
        self.data = sorted_values(data, "Empirical's data")

    def _require_given(self) -> None:
        if self.data is None:
            raise ValueError("Empirical() has no observations: give data, or fit it.")

    def _support(self) -> tuple[Array, Array]:
        return self.data[0], self.data[-1]

    def _check_data(self, x: Array) -> None:
        """Any numbers have ranks."""

    def _fit(self, x: Array) -> tuple[Marginal, bool]:
        return (Empirical(x) if self.data is None else self), True

    def _log_density(self, x: Array) -> Array:
        return np.zeros_like(x)

    def _logit_cdf(self, x: Array) -> Array:
        share = np.searchsorted(self.data, x, side="right") / len(self.data)
        return np.where(np.isnan(x), np.nan, to_logit(share))

    def _atoms(self) -> Array:
        return self.data

    def _mid_logits(self, x: Array) -> Array:
        below, up_to = (np.searchsorted(self.data, x, side=side) for side in ("left", "right"))
        return to_logit((below + up_to + 1.0) / (2.0 * len(self.data) + 2.0))

    def _quantile(self, logit: Array) -> Array:
        # The slack keeps the round trip through a logit from stepping past an observation.
        rank = np.ceil(xp.sigmoid(logit) * len(self.data) * (1.0 - 1e-14)).astype(int)
        return self.data[np.maximum(rank, 1) - 1]


class Passthrough(Marginal):
    """A column that is already uniform on [0, 1]."""

    name = "passthrough"
    _closed = True
    _regular = False

    def _support(self) -> tuple[Array, Array]:
        return 0.0, 1.0

    def _check_data(self, x: Array) -> None:
        check_probabilities(x, "the data")

    def _check_scored(self, x: Array) -> None:
        self._check_data(x)

    def _logpdf(self, x: Array) -> Array:
        return 0.0 * x

    def _logits(self, x: Array) -> Array:
        return to_logit(np.clip(x, 0.0, 1.0))

    def _quantile(self, logit: Array) -> Array:
        return to_open_unit(logit)
