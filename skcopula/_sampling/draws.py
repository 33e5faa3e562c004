"""Weighted draws, and estimates from them with standard errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcopula._numerics import Array
from skcopula._warnings import warn

# Independent draws are dealt into this many groups, which gives a standard error good to 9%.
GROUPS = 64
# A mean that fewer draws than this can move has no usable standard error.
_FEW_DRAWS = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number, or an array of them, with its Monte Carlo error.

    Attributes
    ----------
    value : float, array or Series
    stderr : float, array or Series
        The standard error of the computation, from independent replicates. It says nothing about
        how well the model fits. It is 0 for a closed form.
    method : str
        ``"exact"``, ``"rejection"``, ``"subset"`` or ``"transform_mcmc"``. ``"exact"`` is a closed
        form, a quadrature, or a mean of independent draws from the exact law, which still has a
        Monte Carlo error.
    """

    value: Any
    stderr: Any
    method: str

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return f"{float(self):{spec}} +- {float(self.stderr):{spec}}" if spec else repr(self)

    def __repr__(self) -> str:
        if isinstance(self.value, pd.Series):
            table = pd.DataFrame({"value": self.value, "stderr": self.stderr})
            return f"Estimate(method={self.method!r})\n{table!r}"

        def brief(x: Any) -> str:
            if np.ndim(x) == 0:
                return f"{x:.6g}"
            return np.array2string(np.asarray(x), precision=4, threshold=8, separator=", ")

        value, stderr = brief(self.value), brief(self.stderr)
        return f"Estimate(value={value}, stderr={stderr}, method={self.method!r})"


class Draws(NamedTuple):
    """Rows inside an event. Groups are independent, but rows within one need not be."""

    columns: Array  # (d, n)
    weights: Array  # their sum times exp(log_scale) estimates the event's probability
    log_scale: float
    groups: Array
    n_groups: int
    method: str

    def probability(self) -> Estimate:
        shares = np.bincount(self.groups, self.weights, self.n_groups)
        return from_replicates(shares * self.n_groups * np.exp(self.log_scale), self.method)

    def mean(self, values: Array) -> Estimate:
        """The weighted mean over the first axis, with the ratio estimator's standard error."""
        weights = self.weights / self.weights.sum()
        flat = values.reshape(len(weights), -1)
        if not np.isfinite(flat).all():
            raise ValueError(
                "Some draws are infinite, so the mean does not exist; bound the function."
            )
        # Centring on one row keeps a constant column exact.
        mean = flat[0] + weights @ (flat - flat[0])
        residuals = weights[:, None] * (flat - mean)
        self._warn_of_few_draws(flat, residuals**2)
        sums = np.array([np.bincount(self.groups, r, self.n_groups) for r in residuals.T])
        stderr = np.sqrt((sums**2).sum(axis=1) * self.n_groups / (self.n_groups - 1))
        shape = values.shape[1:]
        return Estimate(mean.reshape(shape)[()], stderr.reshape(shape)[()], self.method)

    def _warn_of_few_draws(self, values: Array, squares: Array) -> None:
        """Warn where a mean rests on so few draws that their spread does not show its error."""
        if len(values) < 100:
            return
        usual = np.median(values[:99], axis=0)
        moved = np.count_nonzero(values != usual, axis=0)
        # A column that is given, or constant, is rightly the same in every draw.
        fixed = np.isin(usual, self.columns[np.ptp(self.columns, axis=1) == 0, 0]) & (moved == 0)
        if (scarce := np.flatnonzero((moved < _FEW_DRAWS) & ~fixed)).size:
            warn(
                f"Only {moved[scarce[0]]} of {len(values)} draws give a value other than "
                f"{usual[scarce[0]]:g}, so this mean and its standard error may miss a rare event. "
                "Multiply that event's probability by the expectation given it."
            )
        elif (squares.max(axis=0) > 0.8 * squares.sum(axis=0)).any():
            warn(
                "One draw dominates this mean, so it may not exist and its standard error is not "
                "reliable. Use a quantile, or condition on the tail that matters."
            )

    def jackknife(self, statistic: Callable[[Array], Array]) -> Estimate:
        """A statistic of the rows' probabilities, with an error from leaving out each group."""
        count, weights = self.n_groups, self.weights * np.exp(self.log_scale)
        others = np.array(
            [statistic(weights * (self.groups != g) * count / (count - 1)) for g in range(count)]
        )
        return Estimate(statistic(weights), others.std(axis=0) * np.sqrt(count - 1), self.method)


def from_replicates(values: Array, method: str) -> Estimate:
    mean = float(np.mean(values))
    if len(values) == 1 or mean == 0:
        return Estimate(mean, 0.0, method)
    return Estimate(
        mean, mean * float(np.std(values / mean, ddof=1) / np.sqrt(len(values))), method
    )
