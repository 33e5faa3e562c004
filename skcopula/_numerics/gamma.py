"""The gamma law of rate 1, in logits."""

import numpy as np
from scipy import special

from skcopula._numerics.logits import from_log, log_slope
from skcopula._numerics.namespace import Array, quiet, xp
from skcopula._numerics.roots import solve_increasing

_LAGUERRE = np.polynomial.laguerre.laggauss(16)
# Above this shape SciPy's series for the lower tail stops before it has converged.
_HUGE = 1e5


def log_density(log_x: Array, shape: Array) -> Array:
    """The log density of ``log(x)``, centred on the mode so that a large shape cancels nothing."""
    offset = log_x - xp.log(shape)
    small, large = xp.minimum(shape, 1e3), xp.maximum(shape, 1e3)
    at_mode = xp.where(
        shape < 1e3,
        small * xp.log(small) - small - xp.lgamma(small),
        0.5 * xp.log(large / (2.0 * np.pi)) - 1.0 / (12.0 * large),
    )
    return at_mode + shape * (offset - xp.expm1(offset))


def logit_cdf(log_x: Array, shape: Array) -> Array:
    return xp.elementwise(_logit_cdf, log_x, shape, slopes=[_slope])


@quiet
def log_quantile(logit: Array, shape: Array) -> Array:
    def equation(log_x: Array, shape: Array) -> tuple[Array, Array]:
        value = _logit_cdf(log_x, shape)
        return value, _slope(value, log_x, shape)

    cube_root = 1.0 - 1.0 / (9.0 * shape) + xp.logit_to_normal(logit) / np.sqrt(9.0 * shape)
    power_law = (special.gammaln(shape + 1.0) - xp.softplus(-logit)) / shape
    start = np.fmax(np.log(shape) + 3.0 * np.log(cube_root), power_law)
    return solve_increasing(equation, logit, start, shape)


def log_sample(shape: float, size: int, rng: np.random.Generator) -> Array:
    """Logs of draws, which a small shape would underflow."""
    return np.log(rng.standard_gamma(shape + 1.0, size)) - rng.standard_exponential(size) / shape


def _slope(logit: Array, log_x: Array, shape: Array) -> Array:
    return xp.exp(log_density(log_x, shape) - log_slope(logit))


@quiet
def _logit_cdf(log_x: Array, shape: Array) -> Array:
    log_x, shape = np.broadcast_arrays(log_x, shape)
    x = np.exp(log_x)
    lower = special.gammainc(shape, x)
    upper, right = np.asarray(1.0 - lower), lower > 0.99
    upper[right] = special.gammaincc(shape[right], x[right])
    logit = np.asarray(np.log(lower) - np.log(upper))
    far = ((np.abs(logit) > 640.0) | (log_x < -690.0)) & np.isfinite(log_x) & np.isfinite(x)
    if far.any():
        # The tail underflows: integrate outwards, against the density's local exponential decay.
        at, a = log_x[far, None], shape[far, None]
        nodes, weights = _LAGUERRE
        decay = np.exp(at) - a
        step = nodes / decay
        bend = np.exp(np.exp(at) * (step - np.expm1(step))) @ weights
        log_tail = (log_density(at, a) - np.log(np.abs(decay)))[:, 0] + np.log(bend)
        logit[far] = -np.sign(decay[:, 0]) * from_log(log_tail)
    if (huge := shape > _HUGE).any():
        offset = log_x - np.log(shape)
        huge = huge & (np.abs(offset) < 1.0)
        logit[huge] = _huge_logit(offset[huge], shape[huge])
    return logit


def _huge_logit(offset: Array, shape: Array) -> Array:
    """Two terms of Temme's uniform expansion (DLMF 8.12), at ``x = shape * exp(offset)``."""
    gap, side = np.expm1(offset), np.where(offset < 0, -1.0, 1.0)
    eta = side * np.sqrt(2.0 * np.maximum(gap - offset, 0.0))
    near = np.abs(eta) < 0.01
    first = np.where(
        near, np.polyval([1 / 864, -2 / 135, 1 / 12, -1 / 3], eta), 1.0 / gap - 1.0 / eta
    )
    second = np.where(
        near, -1 / 540 - eta / 288, eta**-3.0 - gap**-3.0 - gap**-2.0 - 1.0 / (12.0 * gap)
    )
    z = np.abs(eta) * np.sqrt(shape)
    hazard = np.sqrt(2.0 / np.pi) / special.erfcx(z / np.sqrt(2.0))
    correction = side * hazard * (first + second / shape) / np.sqrt(shape)
    return -side * from_log(special.log_ndtr(-z) + np.log1p(correction))
