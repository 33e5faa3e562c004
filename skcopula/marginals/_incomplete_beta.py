"""The beta cdf in logits, which is also that of the binomial laws."""

import numpy as np
from scipy import special

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import from_log, log_prob, log_slope
from skcopula._numerics.student import log_gamma_ratio

_UNDERFLOW, _TERMS = 1e-250, 40


def logit_cdf(share: Array, a: Array, b: Array) -> Array:
    """The logit of the cdf, at a logit of the variable."""
    return xp.elementwise(_logit_cdf, share, a, b, slopes=[slope])


def slope(logit: Array, share: Array, a: Array, b: Array) -> Array:
    """The derivative of that logit in ``share``."""
    return xp.exp(_log_density(share, a, b) - log_slope(logit))


def _log_density(share: Array, a: Array, b: Array) -> Array:
    small, large = xp.minimum(a, b), xp.maximum(a, b)
    log_beta = xp.lgamma(small) - log_gamma_ratio(large, small)
    return a * log_prob(share) + b * log_prob(-share) - log_beta


@quiet
def _logit_cdf(share: Array, a: Array, b: Array) -> Array:
    share, a, b = np.broadcast_arrays(share, a, b)
    near: Array = np.where(share < 0, a, b)
    far: Array = np.where(share < 0, b, a)
    x = np.asarray(xp.sigmoid(-np.abs(share)))
    inner = np.asarray(special.betainc(near, far, x))
    outer, upper = np.asarray(1.0 - inner), inner > 0.9
    outer[upper] = special.betaincc(near[upper], far[upper], x[upper])
    logit = np.asarray(np.log(inner) - np.log(outer))
    for tail, side in ((inner, 1.0), (outer, -1.0)):
        if (lost := (tail < _UNDERFLOW) & np.isfinite(share)).any():
            shapes = (near[lost], far[lost])[:: int(side)]
            logit[lost] = side * from_log(_log_tail(-side * np.abs(share[lost]), *shapes))
    return np.where(share < 0, logit, -logit)


def _log_tail(share: Array, a: Array, b: Array) -> Array:
    """The log cdf by its continued fraction, of which a far tail needs few terms."""
    x, fraction = xp.sigmoid(share), 1.0
    for m in range(_TERMS, 0, -1):
        even = m / (a + 2 * m - 1) * (b - m) / (a + 2 * m) * x
        odd = -(a + m - 1) / (a + 2 * m - 2) * (a + b + m - 1) / (a + 2 * m - 1) * x
        fraction = 1.0 + odd / (1.0 + even / fraction)
    return _log_density(share, a, b) - np.log(a * fraction)
