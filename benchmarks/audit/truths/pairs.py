"""Pair copulas by their textbook conditional cdfs, and integrals of those.

``conditional(a, b)`` is the logit of P(V <= v | U = u), for the logits a of u and b of v. Logits
keep both tails accurate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.special import expit, log_expit

from benchmarks.audit.truths.numerics import logit_rule, solve
from skcopula import JointDistribution, copulas


class Pair(NamedTuple):
    copula: Any
    conditional: Callable
    swapped: Callable  # the same, of the first column given the second


def _log_complement(log_p):
    return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def _logit(log_p):
    return log_p - _log_complement(log_p)


def _clayton_gap(theta, log_u, log_v):
    return np.log1p(np.exp(theta * log_u) * np.expm1(-theta * log_v))


def _clayton(a, b, theta):
    return _logit(-(1 + 1 / theta) * _clayton_gap(theta, log_expit(a), log_expit(b)))


def _gumbel(a, b, theta):
    gap = np.log1p((log_expit(b) / log_expit(a)) ** theta)
    return _logit(log_expit(a) * np.expm1(gap / theta) + (1 / theta - 1) * gap)


def _frank(a, b, theta):
    ratio = np.expm1(-theta * expit(b)) / np.expm1(-theta * expit(-b))
    return theta * (expit(b) - expit(a)) + np.log(ratio)


def _joe(a, b, theta):
    x, y = theta * log_expit(-a), theta * log_expit(-b)
    return _logit((1 / theta - 1) * np.log1p(np.exp(y) * np.expm1(-x)) + _log_complement(y))


def _bb1(a, b, theta, delta):
    x, y = np.expm1(-theta * log_expit(a)), np.expm1(-theta * log_expit(b))
    gap = np.log1p((y / x) ** delta)
    outer = np.log1p(x / (1 + x) * np.expm1(gap / delta))
    return _logit((1 / delta - 1) * gap - (1 / theta + 1) * outer)


def _bb7(a, b, theta, delta):
    x, y = theta * log_expit(-a), theta * log_expit(-b)
    gap = _clayton_gap(delta, _log_complement(x), _log_complement(y))
    outer = np.log1p(-np.expm1(-x) * np.expm1(-gap / delta))
    return _logit((1 / theta - 1) * outer - (1 + 1 / delta) * gap)


def _gaussian(a, b, rho):
    x, y = (-np.sign(c) * special.ndtri(expit(-np.abs(c))) for c in (a, b))
    z = (y - rho * x) / np.sqrt(1 - rho**2)
    return special.log_ndtr(z) - special.log_ndtr(-z)


def _student(a, b, rho, df):
    x, y = (-np.sign(c) * special.stdtrit(df, expit(-np.abs(c))) for c in (a, b))
    z = (y - rho * x) / np.sqrt((1 - rho**2) * (df + x**2) / (df + 1))
    return -np.sign(z) * special.logit(special.stdtr(df + 1, -np.abs(z)))


# Each family's conditional cdf, and the ranges of its parameters.
FAMILIES = {
    "Independence": (lambda a, b: b + 0 * a, []),
    "Gaussian": (_gaussian, [(-0.5, 0.9)]),
    "Student": (_student, [(-0.5, 0.9), (3, 12)]),
    "Clayton": (_clayton, [(0.3, 3.5)]),
    "Gumbel": (_gumbel, [(1.1, 3)]),
    "Frank": (_frank, [(1, 10)]),
    "Joe": (_joe, [(1.1, 3)]),
    "BB1": (_bb1, [(0.2, 1), (1.1, 2)]),
    "BB7": (_bb7, [(1.1, 2), (0.3, 2)]),
}
_REFLECTIONS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}


def parameters(rng, family):
    return [rng.uniform(*limits) for limits in FAMILIES[family][1]]


def pair(family, values, rotation=0):
    plain, (first, second) = FAMILIES[family][0], _REFLECTIONS[rotation]
    return Pair(
        getattr(copulas, family)(*values, dim=2, **({"rotation": rotation} if rotation else {})),
        lambda a, b: second * plain(first * a, second * b, *values),
        lambda b, a: first * plain(second * b, first * a, *values),
    )


def any_pair(rng):
    family = str(rng.choice(list(FAMILIES)))
    rotates = family not in ("Independence", "Gaussian", "Student")
    rotation = int(rng.choice([0, 0, 180, 180, 90, 270])) if rotates else 0
    return pair(family, parameters(rng, family), rotation)


class PairSum:
    """The upper tail of the sum of two columns."""

    def __init__(self, pair, first, second):
        self.model = JointDistribution([first.marginal, second.marginal], pair.copula)
        self._sides = [(first, second, pair.conditional), (second, first, pair.swapped)]

    def quantile(self, p):
        return self._diagonal(self._crossing(p))

    def shortfall(self, p):
        crossing = self._crossing(p)
        parts = (self._beyond(crossing, *side) for side in self._sides)
        return sum(values @ masses for values, masses in parts) / p

    def _diagonal(self, logit):
        """The sum where both columns have this logit, which brackets quantiles on any scale."""
        return float(sum(law.values(logit) for law, _, _ in self._sides))

    def _crossing(self, p):
        return solve(lambda c: self._beyond(c, *self._sides[0])[1].sum(), p, -10, 32)

    def _beyond(self, crossing, own, other, conditional):
        """One column's values, and their masses within the sum's tail."""
        total = self._diagonal(crossing)
        steps = own.logits(total - np.r_[other.twin.ppf(0), other.twin.ppf(0.5)])
        logits, weights = logit_rule([crossing, 0.0, *steps])
        values = own.values(logits)
        return values, weights * expit(-conditional(logits, other.logits(total - values)))
