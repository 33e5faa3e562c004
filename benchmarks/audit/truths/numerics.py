"""Quadrature, roots and random magnitudes."""

import numpy as np
from scipy.optimize import brentq

RAREST = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_FAR = np.arange(40.0, 151.0, 5.0)
_LOGIT_EDGES = np.r_[-_FAR, np.arange(-40.0, 40.0, 0.5), _FAR]
_CLOSING_IN = 2.0 ** -np.arange(26)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def rarity(rng, rarest=RAREST):
    """A tail's probability, which survives being written as the level ``1 - p``."""
    return 1 - (1 - log_uniform(rng, rarest, 1e-2))


def dimension(rng, most=30):
    return int(log_uniform(rng, 2, most + 1))


def panels(edges):
    """Gauss-Legendre nodes and weights between each two neighbouring edges."""
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def logit_rule(steps=()):
    """For a mean over a uniform variable's logit, of a function that may jump at ``steps``."""
    graded = np.add.outer(np.asarray(steps, float), np.r_[-_CLOSING_IN, 0, _CLOSING_IN])
    logits, weights = panels(np.clip(np.r_[_LOGIT_EDGES, graded.ravel()], -_FAR[-1], _FAR[-1]))
    return logits, weights / (2 + 2 * np.cosh(logits))


def solve(chance, p, low, high):
    """Where a monotone probability equals ``p``."""
    return brentq(lambda x: np.log(max(chance(x), 1e-300) / p), low, high, xtol=1e-12)
