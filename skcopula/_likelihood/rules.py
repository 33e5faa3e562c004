"""Rules for a mean over the unit cube, in levels that grow finer from 1 up."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import hadamard

from skcopula._numerics import Array, xp
from skcopula._numerics.logits import to_logit
from skcopula._numerics.optimize import inverse_root
from skcopula._numerics.quadrature import centred_net, gauss_legendre

TOP_LEVEL = 7
# The nodes of one axis, by dimension and level. They are even, which keeps them off a thin ridge:
# there a fit could gain without end by sharpening it.
_AXES = {
    1: (2, 4, 8, 16, 32, 64, 128),
    2: (2, 4, 6, 10, 16, 26, 40),
    3: (2, 0, 6, 8, 12, 16, 20),
}
_REACH = 6.5


class Rule(NamedTuple):
    """Each axis in two forms: for a function that is smooth in u, and in u's normal score."""

    shares: Array  # (2, dim, size), as logits
    log_weights: Array  # (2, dim, size), to be added over the axes

    def chosen(self, wide: Array, signs: Array) -> tuple[Array, Array]:
        """Shares ``(dim, n, size)`` and log weights ``(n, size)``, given flags ``(dim, n)``."""
        forms, axes = wide.astype(int), np.arange(len(wide))[:, None]
        return self.shares[forms, axes] * signs[..., None], self.log_weights[forms, axes].sum(0)


@cache
def rule(level: int, dim: int) -> Rule:
    if not dim:
        return Rule(*np.zeros((2, 2, 0, 1)))
    if size := _AXES.get(dim, [0] * TOP_LEVEL)[level - 1]:
        grid = np.indices([size] * dim).reshape(dim, -1)
        return Rule(*(part[:, grid] for part in _axis(size)))
    half = 1 << (dim - 1).bit_length()
    if level == 1:
        # Exact for cubics, like the two-point Gauss rule, with far fewer than 2 ** dim nodes.
        scores = hadamard(half)[:dim].astype(float)
        flat = 0.5 + scores / np.sqrt(12.0)
    else:
        # Half of a net, so that the mirrored nodes are new ones.
        flat = centred_net(max(4**level, 2 * half), dim)
        flat = np.vstack([flat[:1] / 2.0, flat[1:]])
        scores = special.ndtri(flat)
        scores = inverse_root(scores @ scores.T / scores.shape[1], floor=0.1) @ scores
    shares = np.array([to_logit(flat), xp.normal_to_logit(scores)])
    shares = np.concatenate([shares, -shares], axis=-1)
    return Rule(shares, np.full(shares.shape, -np.log(shares.shape[-1]) / dim))


def sizes(levels: Array, dims: Array) -> Array:
    """The number of nodes of each row."""
    keys, places = np.unique(dims * (TOP_LEVEL + 1) + levels, return_inverse=True)
    pairs = (divmod(int(key), TOP_LEVEL + 1) for key in keys)
    return np.array([rule(n, dim * (n > 0)).shares.shape[-1] for dim, n in pairs], int)[places]


def _axis(size: int) -> tuple[Array, Array]:
    flat, flat_weights = gauss_legendre(size)
    if size <= 16:
        scores, weights = np.polynomial.hermite_e.hermegauss(size)
    else:
        # More of Hermite's nodes would mostly lie where nothing is.
        scores = np.linspace(-_REACH, _REACH, size)
        weights = np.exp(-(scores**2) / 2.0)
    shares = np.array([to_logit(flat), xp.normal_to_logit(scores)])
    return shares, np.log([flat_weights, weights / weights.sum()])
