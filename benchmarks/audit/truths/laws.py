"""Marginals, each beside SciPy's version of it or its textbook formulas."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from benchmarks.audit.truths.numerics import log_uniform, logit_rule
from skcopula import marginals


class Law(NamedTuple):
    marginal: Any
    twin: Any

    def bound(self, sign, p):
        """The value with ``p`` above it for the sign 1, or below it for -1."""
        return float(self.twin.isf(p) if sign > 0 else self.twin.ppf(p))

    def values(self, logits):
        p = expit(-np.abs(logits))
        return np.where(logits > 0, self.twin.isf(p), self.twin.ppf(p))

    def logits(self, values):
        return np.clip(np.log(self.twin.cdf(values)) - np.log(self.twin.sf(values)), -160, 160)

    def layer(self, low, high=np.inf):
        """The mean of the part of the variable that lies between two values."""
        logits, weights = logit_rule(self.logits(np.array([low, high])))
        return weights @ (np.clip(self.values(logits), low, high) - low)

    def shortfall(self, sign, p):
        logits, weights = logit_rule([-sign * logit(p)])
        return weights @ (self.values(logits) * (sign * logits > -logit(p))) / p


def hansen(df, skew):
    """Hansen's (1994) skewed t law: two halves of Student's, with mean 0 and variance 1."""
    t = stats.t(df, scale=np.sqrt(1 - 2 / df))
    a = 4 * skew * t.pdf(0) * (df - 2) / (df - 1)
    b, left, right = np.sqrt(1 + 3 * skew**2 - a**2), 1 - skew, 1 + skew

    def z(x):
        return (b * x + a) / np.where(b * x + a < 0, left, right)

    def quantile(below, above):
        low, high = left * t.ppf(below / left), right * t.isf(above / right)
        return (np.where(below < left / 2, low, high) - a) / b

    return SimpleNamespace(
        mode=-a / b,
        pdf=lambda x: b * t.pdf(z(x)),
        cdf=lambda x: np.where(z(x) < 0, left * t.cdf(z(x)), 1 - right * t.sf(z(x))),
        sf=lambda x: np.where(z(x) < 0, 1 - left * t.cdf(z(x)), right * t.sf(z(x))),
        ppf=lambda p: quantile(p, 1 - p),
        isf=lambda p: quantile(1 - p, p),
    )


def _sinh_arcsinh(scale, skewness, tailweight):
    def x(z):
        return scale * np.sinh((np.arcsinh(z) + skewness) * tailweight)

    def z(x):
        return np.sinh(np.arcsinh(x / scale) / tailweight - skewness)

    return SimpleNamespace(
        cdf=lambda v: stats.norm.cdf(z(v)),
        sf=lambda v: stats.norm.sf(z(v)),
        ppf=lambda p: x(stats.norm.ppf(p)),
        isf=lambda p: x(stats.norm.isf(p)),
    )


def normal(loc, scale):
    return Law(marginals.Normal(loc, scale), stats.norm(loc, scale))


def student(df, scale):
    return Law(marginals.Student(df, 0, scale), stats.t(df, 0, scale))


def lomax(shape, scale):
    return Law(marginals.Lomax(shape, scale), stats.lomax(shape, scale=scale))


def lognormal(loc, scale):
    return Law(marginals.LogNormal(loc, scale), stats.lognorm(scale, scale=np.exp(loc)))


def heavy_law(rng, least=1.2, most=2.0):
    """A power tail whose index lies in this range; by default it has a mean but no variance."""
    index, scale = rng.uniform(least, most), log_uniform(rng, 0.1, 100)
    choices = [
        lambda: lomax(index, scale),
        lambda: student(index, scale),
        lambda: Law(marginals.GEV(1 / index, 0, scale), stats.genextreme(-1 / index, 0, scale)),
        lambda: Law(marginals.SciPy(law := stats.invgamma(index, scale=scale)), law),
    ]
    return rng.choice(choices)()


def light_law(rng):
    """A law with a variance and no upper end."""
    s, shape, skew = log_uniform(rng, 0.1, 100), rng.uniform(0.7, 3), rng.uniform(-0.5, 0.5)
    choices = [
        lambda: normal(s * shape, s),
        lambda: lognormal(np.log(s), shape / 2),
        lambda: student(2 + 2 * shape, s),
        lambda: Law(marginals.Exponential(1 / s), stats.expon(scale=s)),
        lambda: Law(marginals.Gamma(shape, 1 / s), stats.gamma(shape, scale=s)),
        lambda: Law(marginals.Weibull(shape, s), stats.weibull_min(shape, scale=s)),
        lambda: Law(marginals.Rayleigh(s), stats.rayleigh(scale=s)),
        lambda: Law(marginals.Laplace(0, s), stats.laplace(0, s)),
        lambda: Law(marginals.Logistic(0, s), stats.logistic(0, s)),
        lambda: Law(marginals.GumbelMax(0, s), stats.gumbel_r(0, s)),
        lambda: Law(marginals.GumbelMin(0, s), stats.gumbel_l(0, s)),
        lambda: Law(marginals.SkewT(3 + shape, skew, 0, 1), hansen(3 + shape, skew)),
        lambda: Law(marginals.SinhArcsinh(0, s, skew, shape), _sinh_arcsinh(s, skew, shape)),
    ]
    return rng.choice(choices)()


def bounded_law(rng):
    width, (a, b) = log_uniform(rng, 0.1, 100), rng.uniform(0.8, 3, 2)
    choices = [
        lambda: Law(marginals.Uniform(0, width), stats.uniform(0, width)),
        lambda: Law(marginals.Beta(a, b, 0, width), stats.beta(a, b, 0, width)),
        lambda: Law(marginals.Triangular(0, a, a + b), stats.triang(a / (a + b), 0, a + b)),
        lambda: Law(marginals.Truncated(marginals.Normal(0, 1), -a, b), stats.truncnorm(-a, b)),
    ]
    return rng.choice(choices)()


def unbounded_law(rng):
    return heavy_law(rng) if rng.random() < 0.3 else light_law(rng)


def any_law(rng, p):
    """A law whose tails of probability ``p`` floats can tell from the ends of its range."""
    return bounded_law(rng) if p > 1e-5 and rng.random() < 0.25 else unbounded_law(rng)


def rare_loss(p, size):
    """0, but for a draw from the marginal ``size`` with probability ``p``."""
    return marginals.Discrete([0.0], [1 - p], rest=size)
