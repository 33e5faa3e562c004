"""Fixed quadrature rules and quasi-random points."""

import warnings
from functools import cache

import numpy as np
from scipy.linalg import hadamard
from scipy.stats import qmc

from skcopula._numerics.logits import log_slope
from skcopula._numerics.namespace import Array, xp

_ENGINES = {"sobol": qmc.Sobol, "halton": qmc.Halton, "lhs": qmc.LatinHypercube}


@cache
def gauss_legendre(size: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1.0) / 2.0, weights / 2.0


@cache
def tanh_sinh(size: int) -> tuple[Array, Array]:
    """Logits of the nodes and logs of the weights on (0, 1), for singular end points."""
    t = np.linspace(-3.1, 3.1, size)
    logits = np.pi * np.sinh(t)
    return logits, log_slope(logits) + np.log(np.pi * np.cosh(t) * (t[1] - t[0]))


@cache
def centred_net(size: int, dim: int) -> Array:
    """``size`` (a power of 2) Sobol points, shape ``(dim, size)``, at the centres of their cells.

    Each coordinate alone is then the midpoint rule.
    """
    return qmc.Sobol(dim, scramble=False).random(size).T + 0.5 / size


@cache
def cube_rule(level: int, dim: int, staggered: bool = False) -> tuple[Array, Array]:
    """Nodes ``(dim, size)`` and weights on the unit cube; each level from 1 up is finer.

    Equal axes put whole lines of nodes on the diagonals, where strong dependence has a thin ridge,
    and a fit can then gain without end by sharpening it. ``staggered`` axes differ in size.
    """
    if dim <= 2 or (dim == 3 and level <= 4):
        axes = [gauss_legendre(2**level - j * (staggered and level > 1)) for j in range(dim)]
        nodes, weights = (
            np.reshape(np.meshgrid(*part, indexing="ij"), (dim, -1)) for part in zip(*axes)
        )
        return nodes, weights.prod(axis=0)
    half = 1 << (dim - 1).bit_length()
    if level == 1:
        # Exact for cubics, like the two-point Gauss rule, with far fewer than 2 ** dim nodes.
        offsets = hadamard(half)[:dim] / np.sqrt(12.0)
    else:
        offsets = centred_net(max(half, 8) * 4 ** (level - 1), dim) - 0.5
    return 0.5 + np.hstack([offsets, -offsets]), np.full(
        2 * offsets.shape[1], 0.5 / offsets.shape[1]
    )


def box_rule(
    low: Array, high: Array, wide: Array, level: int, staggered: bool = False
) -> tuple[Array, Array]:
    """A rule for the mean over each of ``n`` boxes in the unit cube, with corners ``(d, n)``.

    It returns nodes ``(d, n, size)`` and log weights ``(n, size)``. Level 0, and every column that
    is not listed in ``wide``, takes the midpoint. Other nodes are spread in ``asin(sqrt(u))``, so
    that they gather at the cube's faces, where copula densities are singular.
    """
    nodes = ((low + high) / 2.0)[..., None]
    if level == 0:
        return nodes, np.zeros((low.shape[1], 1))
    shares, weights = cube_rule(level, len(wide), staggered)
    first, last = (np.arcsin(np.sqrt(end[wide]))[..., None] for end in (low, high))
    angles = first + (last - first) * shares[:, None]
    nodes = np.repeat(nodes, len(weights), axis=-1)
    nodes[wide] = np.sin(angles) ** 2
    log_weights = np.log(weights) + np.log(np.where(last > first, np.sin(2 * angles), 1.0)).sum(
        axis=0
    )
    return nodes, log_weights - xp.logsumexp(log_weights.T)[:, None]


def quasi_uniforms(kind: str, size: int, dim: int, rng: np.random.Generator) -> Array:
    """Randomised low-discrepancy points inside the unit cube, shape ``(dim, size)``."""
    if not isinstance(kind, str) or kind.lower() not in _ENGINES:
        raise ValueError(f"qmc={kind!r} is unknown; use None or one of {list(_ENGINES)}.")
    options = {"bits": 52} if kind.lower() == "sobol" else {}
    with warnings.catch_warnings():
        # Any number of Sobol points is valid; a power of 2 is only more even.
        warnings.filterwarnings("ignore", "The balance properties")
        points = _ENGINES[kind.lower()](dim, rng=rng, **options).random(size).T
    return np.maximum(points, 2.0**-53)
