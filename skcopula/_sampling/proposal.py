"""Mixtures of Gaussians to draw from in place of independent normals."""

from typing import NamedTuple, Self

import numpy as np

from skcopula._numerics import Array, xp

_BATCH_CELLS = 250_000


class Proposal(NamedTuple):
    """Each component is a standard normal that is moved to a centre and stretched along an axis."""

    shares: Array  # (k,)
    centres: Array  # (k, d)
    axes: Array  # (k, d), of length 1, or 0 for none
    sds: Array  # (k,)

    @classmethod
    def of(cls, centres: Array, axes: Array, sds: Array | float = 1.0) -> Self:
        count = len(centres)
        return cls(np.full(count, 1.0 / max(count, 1)), centres, axes, sds * np.ones(count))

    @classmethod
    def mix(cls, *parts: tuple[float, "Proposal"]) -> Self:
        shares = np.concatenate([share * part.shares for share, part in parts])
        fields = [np.concatenate(field) for field in zip(*(part[1:] for _, part in parts))]
        return cls(shares / shares.sum(), *fields)

    def subset(self, kept: Array) -> "Proposal":
        shares, *fields = (field[kept] for field in self)
        return Proposal(shares / shares.sum(), *fields)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points ``(d, size)``, and the component of each."""
        source = rng.choice(len(self.shares), size, p=self.shares)
        noise, axes = rng.standard_normal((size, self.centres.shape[1])), self.axes[source]
        along = np.einsum("nd,nd->n", axes, noise) * (self.sds[source] - 1.0)
        return np.ascontiguousarray(
            (self.centres[source] + noise + along[:, None] * axes).T
        ), source

    def log_terms(self, z: Array) -> Array:
        """Each component's share times its density, over the standard normal's: ``(k, n)``."""
        terms = self.axes @ z
        terms -= np.sum(self.axes * self.centres, axis=1)[:, None]
        terms *= terms
        terms *= 0.5 * (1.0 - self.sds**-2)[:, None]
        terms += self.centres @ z
        terms += (np.log(self.shares / self.sds) - 0.5 * np.sum(self.centres**2, axis=1))[:, None]
        return terms

    def log_weights(self, z: Array) -> Array:
        """The standard normal's density over the mixture's."""
        parts = np.array_split(z, 1 + z.shape[1] * len(self.shares) // _BATCH_CELLS, axis=1)
        return -np.concatenate([xp.logsumexp(self.log_terms(part)) for part in parts])
