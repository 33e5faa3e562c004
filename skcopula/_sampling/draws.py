"""Weighted draws, and estimates from them with standard errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skcopula._numerics import Array
from skcopula._warnings import warn

# Independent draws are dealt into this many groups, which gives a standard error good to 9%.
GROUPS = 64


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
        ``"exact"``, ``"rejection"``, ``"subset"`` or ``"transform_mcmc"``.
    """

    value: Any
    stderr: Any
    method: str

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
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
        squares = residuals**2
        if len(weights) >= 100 and (squares.max(axis=0) > 0.8 * squares.sum(axis=0)).any():
            warn(
                "One draw dominates this mean, so it may not exist and its standard error is not "
                "reliable. Use a quantile, or condition on the tail that matters."
            )
        sums = np.array([np.bincount(self.groups, r, self.n_groups) for r in residuals.T])
        stderr = np.sqrt((sums**2).sum(axis=1) * self.n_groups / (self.n_groups - 1))
        shape = values.shape[1:]
        return Estimate(mean.reshape(shape)[()], stderr.reshape(shape)[()], self.method)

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
