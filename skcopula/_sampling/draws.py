"""Weighted draws, and estimates from them with standard errors."""

from typing import NamedTuple

import numpy as np

from skcopula._numerics import Array
from skcopula._sampling.estimate import Estimate, from_replicates

# Independent draws are dealt into this many groups, which gives a standard error good to 13%.
GROUPS = 32


class Draws(NamedTuple):
    """Rows inside an event. Groups are independent, but rows within one need not be."""

    columns: Array  # (d, n)
    weights: Array  # their sum times exp(log_scale) estimates the event's probability
    log_scale: float
    groups: Array
    n_groups: int
    method: str

    @property
    def log_mass(self) -> float:
        return float(self.log_scale + np.log(self.weights.sum()))

    def by_group(self, values: Array) -> Array:
        """Each group's part of the weighted mean: ``(m, groups)`` from values ``(m, n)``."""
        weights = self.weights / self.weights.sum()
        return np.array([np.bincount(self.groups, weights * v, self.n_groups) for v in values])

    def relative_error(self) -> float:
        """That of the event's probability."""
        shares = self.by_group(np.ones((1, len(self.weights))))[0]
        error = from_replicates(shares * self.n_groups, self.method).stderr
        # Where no proposal was rejected, the next one might have been.
        return max(error, (self.method == "rejection") / len(self.weights))

    def probability(self) -> Estimate:
        value = float(np.exp(self.log_mass))
        return Estimate(value, value * self.relative_error(), self.method)

    def mean(self, values: Array) -> Estimate:
        """The plain weighted mean over the first axis."""
        flat = values.reshape(len(self.weights), -1).T
        # Centring on one row keeps a constant column exact.
        mean, stderr = self.ratio(self.by_group(flat - flat[:, :1]))
        shape = values.shape[1:]
        return Estimate(
            (flat[:, 0] + mean).reshape(shape)[()], stderr.reshape(shape)[()], self.method
        )

    def ratio(self, parts: Array) -> tuple[Array, Array]:
        """The mean that has these parts ``(m, groups)``, and the ratio estimator's error."""
        mean = parts.sum(axis=1)
        return mean, spread(parts - mean[:, None] * self.by_group(np.ones((1, len(self.weights)))))


def spread(parts: Array) -> Array:
    """The standard error of a sum over independent groups, which are the last axis."""
    count, residuals = parts.shape[-1], parts - parts.mean(axis=-1, keepdims=True)
    return np.hypot.reduce(residuals, axis=-1) * np.sqrt(count / (count - 1))


def effective_size(weights: Array) -> Array:
    """How many equal draws are as good as these, on the last axis."""
    weights = weights / np.maximum(weights.max(axis=-1, keepdims=True, initial=0.0), 1e-320)
    return weights.sum(axis=-1) ** 2 / np.maximum((weights**2).sum(axis=-1), 1.0)
