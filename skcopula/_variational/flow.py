"""An autoregressive flow, as a fitted model evaluates it. ``flow_fit`` trains its twin."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skcopula._core.state import storable
from skcopula._numerics import Array, xp

# Features level off at this many standard deviations, so that no far draw is thrown farther.
_REACH = 25.0
# Up to this many coordinates, the product of every pair is a feature.
PAIRED = 32


@storable("Flow")
@dataclass(frozen=True, eq=False)
class Flow:
    """Along each axis, noise is skewed, and then shifted and scaled by features of earlier axes."""

    axes: Array  # (size, size), orthogonal, with an axis in each column
    shapes: Array  # (2, size): the skewness and the log tail weight
    shifts: Array  # (features, size)
    log_scales: Array  # (size, size), of the features that are no products

    @classmethod
    def identity(cls, size: int) -> "Flow":
        rows = (2, pairs(size).shape[1], size)
        return cls(np.eye(size), *(np.zeros((count, size)) for count in rows))

    def leading(self, count: int) -> "Flow":
        """The flow along the first axes, which leaves the others as they are."""
        chosen = np.arange(len(self.axes)) < count
        return Flow(self.axes, self.shapes * chosen, self.shifts * chosen, self.log_scales * chosen)

    def __call__(self, noise: Array) -> tuple[Array, Array]:
        """The images of noise ``(draws, size)``, and the log Jacobian of each."""
        noise = noise @ self.axes
        skewness, tailweight = self.shapes[0], np.exp(self.shapes[1])
        angle = (np.arcsinh(noise) + skewness) * tailweight
        factor = 2.0 / np.sinh(np.arcsinh(2.0) * tailweight)
        x, paired = factor * np.sinh(angle), pairs(noise.shape[1])
        slope = factor * tailweight * np.cosh(angle) / np.hypot(1.0, noise)
        log_jacobian, basis = np.log(slope).sum(axis=1), np.empty((len(x), len(self.shifts)))
        singles = np.flatnonzero(paired[0] == 0)
        for axis, (start, end) in enumerate(pairwise([0, *counts(len(self.axes))])):
            basis[:, start:end] = features(x, paired[:, start:end])
            log_scale = basis[:, singles[: axis + 1]] @ self.log_scales[: axis + 1, axis]
            x[:, axis] = x[:, axis] * np.exp(log_scale) + basis[:, :end] @ self.shifts[:end, axis]
            log_jacobian += log_scale
        return x @ self.axes.T, log_jacobian


def pairs(size: int) -> Array:
    """The two factors ``(2, k)`` of each feature, by the later one: 0 is 1, and j is axis j - 1."""
    later, sooner = np.tril_indices(size)
    chosen = (size <= PAIRED) | (sooner == 0) | (sooner == later)
    return np.array([sooner[chosen], later[chosen]])


def counts(size: int) -> Array:
    """How many of the features come before each axis."""
    return np.cumsum(np.bincount(pairs(size)[1]))


def features(x: Array, paired: Array) -> Array:
    x = xp.maximum(xp.minimum(x, _REACH), -_REACH)
    factors = xp.concat([1.0 + xp.zeros_like(x[..., :1]), x], axis=-1)
    return xp.take(factors, paired[0], axis=-1) * xp.take(factors, paired[1], axis=-1)


def principal_axes(root: Array, blocks: Sequence[Array]) -> Array:
    """The axes of the noise of a block-triangular root: block by block, the widest first.

    A posterior that is far from Gaussian is mostly a bent ridge, on which the narrow directions
    follow the wide ones.
    """
    identity = np.eye(len(root))
    return np.hstack([identity[:, b] @ np.linalg.svd(root[np.ix_(b, b)])[2].T for b in blocks])
