"""The skew-normal law with density ``2 phi(x) Phi(slant x)``, and its conditional laws."""

import numpy as np
from scipy import special

from skcopula._numerics.logits import from_log, log_slope
from skcopula._numerics.namespace import Array, quiet, xp
from skcopula._numerics.quadrature import gauss_legendre
from skcopula._numerics.roots import solve_increasing
from skcopula._numerics.surface import Surface

_LOG_ROOT_TWO_PI = 0.5 * np.log(2.0 * np.pi)
# The integrand is followed until it has fallen by this much, in logs.
_DROP = 38.0
_BATCH = 2048


def log_density(x: Array, slant: Array) -> Array:
    return xp.log_ndtr(slant * x) - 0.5 * x**2 + (np.log(2.0) - _LOG_ROOT_TWO_PI)


@quiet
def logit_cdf(x: Array, slant: Array) -> Array:
    side = np.where(slant < 0, -1.0, 1.0)
    return side * _CDF(np.arcsinh(side * x * np.hypot(1.0, slant)), np.arcsinh(np.abs(slant)))


def quantile(logit: Array, slant: Array) -> Array:
    return xp.elementwise(_quantile, logit, slant, slopes=[_slope_in_logit, _slope_in_slant])


def _slope_in_logit(x: Array, logit: Array, slant: Array) -> Array:
    return xp.exp(log_slope(logit) - log_density(x, slant))


def _slope_in_slant(x: Array, logit: Array, slant: Array) -> Array:
    stretch = 1.0 + slant**2
    return xp.exp(-0.5 * stretch * x**2 - log_density(x, slant)) / (np.pi * stretch)


@quiet
def _quantile(logit: Array, slant: Array) -> Array:
    side = np.where(slant < 0, -1.0, 1.0)
    return side * _QUANTILE(np.arcsinh(side * logit / 2.0), np.arcsinh(np.abs(slant)))


# The extended law, with density proportional to phi(x) Phi(shift + slant x), is that of one
# coordinate of a skew-normal vector given the earlier ones.
@quiet
def extended_logit_cdf(x: Array, shift: Array, slant: Array) -> Array:
    return _extended(x, shift, slant)[0]


@quiet
def extended_quantile(logit: Array, shift: Array, slant: Array) -> Array:
    mean, sd, _ = _moments(shift, slant)
    return solve_increasing(_extended, logit, mean + sd * xp.logit_to_normal(logit), shift, slant)


def _moments(shift: Array, slant: Array) -> tuple[Array, Array, Array]:
    """The mean, the standard deviation and the log of the normalising constant."""
    stretch = np.hypot(1.0, slant)
    level, delta = shift / stretch, slant / stretch
    hazard = _hazard(level)
    lost = np.clip(hazard * (level + hazard), 0.0, 1.0)
    return delta * hazard, np.sqrt(1.0 - delta**2 * lost), special.log_ndtr(level)


def _hazard(z: Array) -> Array:
    """``phi(z) / Phi(z)``."""
    return np.sqrt(2.0 / np.pi) / special.erfcx(-z / np.sqrt(2.0))


def _log_kernel(x: Array, shift: Array, slant: Array) -> Array:
    return special.log_ndtr(shift + slant * x) - 0.5 * x**2 - _LOG_ROOT_TWO_PI


def _extended(x: Array, shift: Array, slant: Array) -> tuple[Array, Array]:
    """The logit of the cdf and its slope. Only the smaller tail is integrated."""
    x, shift, slant = np.broadcast_arrays(x, shift, slant)
    mean, _, log_total = _moments(shift, slant)
    side = np.where(x < mean, 1.0, -1.0)
    flat = [a.ravel() for a in (side * x, shift, side * slant)]
    parts = [_log_lower(*(a[i : i + _BATCH] for a in flat)) for i in range(0, x.size, _BATCH)]
    log_tail = np.concatenate([np.empty(0), *parts]).reshape(x.shape) - log_total
    logit = np.where(np.isinf(x), x, side * from_log(log_tail))
    return logit, np.exp(_log_kernel(x, shift, slant) - log_total - log_slope(logit))


def _log_lower(x: Array, shift: Array, slant: Array) -> Array:
    def rise(t: Array) -> Array:
        return slant * _hazard(shift + slant * t) - t

    # The log kernel is concave with curvature of at least 1, so Newton steps from this bound
    # approach the cut-off from outside.
    level, slope = _log_kernel(x, shift, slant) - _DROP, rise(x)
    low = x - 2.0 * _DROP / (slope + np.sqrt(slope**2 + 2.0 * _DROP))
    for _ in range(8):
        low = low + (level - _log_kernel(low, shift, slant)) / rise(low)
    # Panels end around the step of Phi, and part of the way up the Gaussian flank.
    steps = (np.array([[-3.0], [1.5], [7.0]]) - shift) / np.where(slant == 0, 1e-300, slant)
    edges = np.sort(np.vstack([low, np.clip(steps, low, x), 0.4 * low + 0.6 * x, x]), axis=0)
    nodes, weights = gauss_legendre(16)
    widths = np.diff(edges, axis=0)
    t = edges[:-1] + widths * nodes[:, None, None]
    scaled = np.exp(_log_kernel(t, shift, slant) - (level + _DROP))
    return level + _DROP + np.log((np.tensordot(weights, scaled, 1) * widths).sum(axis=0))


_CDF = Surface(
    lambda x, shape: extended_logit_cdf(np.sinh(x) / np.cosh(shape), 0.0, np.sinh(shape)),
    (-3.0, 7.5),
    105,
    (0.0, 7.0),
)
_QUANTILE = Surface(
    lambda x, shape: extended_quantile(2.0 * np.sinh(x), 0.0, np.sinh(shape)),
    (-3.6, 3.6),
    90,
    (0.0, 7.0),
)
