"""One column's latent law: a normal for each cell of the labels."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.roots import solve_increasing

LOG_ROOT = 0.5 * np.log(2.0 * np.pi)
_NODES, _BATCH_CELLS = 128, 100_000
# Between groups far apart the cdf is flat, and a true Newton step would leap into one of them.
_LEAST_SLOPE = 1e-4


class Mixture:
    """Maps between a column's logits, its latent values, and its residuals' logits in a cell."""

    def __init__(self, shares: Array, loc: Array, scale: Array) -> None:
        self.loc, self.scale = loc, scale
        distinct, places = np.unique(loc + 1j * scale, return_inverse=True)
        self._loc, self._scale = distinct.real[:, None], distinct.imag[:, None]
        self._shares = np.bincount(places, shares)
        self.moved = len(distinct) > 1

    def _in_batches(self, z: Array) -> list[Array]:
        return np.array_split(z, 1 + len(z) * len(self._shares) // _BATCH_CELLS)

    @quiet
    def log_density(self, z: Array) -> Array:
        heights = np.log(self._shares[:, None] / self._scale) - LOG_ROOT
        residuals = ((part - self._loc) / self._scale for part in self._in_batches(z))
        return np.concatenate([xp.logsumexp(heights - r**2 / 2.0) for r in residuals])

    def _batch(self, z: Array) -> Array:
        r, shares = (z - self._loc) / self._scale, self._shares
        tail = ndtr(-np.abs(r))
        below, above = (shares @ np.where(side, tail, 1.0 - tail) for side in (r < 0, r > 0))
        density = (shares / self._scale[:, 0]) @ np.exp(-(r**2) / 2.0 - LOG_ROOT)
        logs = np.log([below, above, density])
        if (far := np.minimum(below, above) < 1e-280).any():
            for row, sign in enumerate((1.0, -1.0)):
                terms = np.log(shares)[:, None] + xp.log_ndtr(sign * r[:, far])
                logs[row, far] = xp.logsumexp(terms)
            logs[2, far] = self.log_density(z[far])
        slope = np.maximum(np.exp(logs[2] - logs[0] - logs[1]), _LEAST_SLOPE)
        return np.array([logs[0] - logs[1], slope])

    @quiet
    def _logits_and_slopes(self, z: Array) -> tuple[Array, Array]:
        logits, slopes = np.hstack([self._batch(part) for part in self._in_batches(z)])
        return logits, slopes

    @cached_property
    def _starts(self) -> tuple[Array, Array]:
        z = np.sort((self._loc + self._scale * np.linspace(-5.0, 5.0, 41)).ravel())
        z = z[np.linspace(0, len(z) - 1, min(len(z), _NODES)).astype(int)]
        reach = np.geomspace(1.0, 40.0, 8) * self._scale.max()
        z = np.concatenate([z[0] - reach[::-1], z, z[-1] + reach])
        return self._logits_and_slopes(z)[0], z

    def latent(self, logits: Array) -> Array:
        """The mixture's quantiles."""
        return solve_increasing(self._logits_and_slopes, logits, np.interp(logits, *self._starts))

    @quiet
    def inward(self, logits: Array, cells: Array, rows: Array = slice(None)) -> tuple[Array, Array]:
        """For ``logits[rows]`` in their cells: the residuals' logits, and the log densities."""
        if not self.moved:
            return logits[rows], np.zeros(np.shape(logits[rows]))
        z = self.latent(logits)
        r = (z[rows] - self.loc[cells]) / self.scale[cells]
        own = -(r**2) / 2.0 - LOG_ROOT - np.log(self.scale[cells])
        return xp.normal_to_logit(r), own - self.log_density(z)[rows]

    @quiet
    def outward(self, residuals: Array, cells: Array) -> Array:
        if not self.moved:
            return residuals
        z = self.loc[cells] + self.scale[cells] * xp.logit_to_normal(residuals)
        return self._logits_and_slopes(z)[0]
