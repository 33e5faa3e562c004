"""Families between two bounds, which are given or estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from skcopula._core.coordinates import maximum_likelihood
from skcopula._core.domains import POSITIVE, Interval
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import from_log, log_prob, log_slope
from skcopula._numerics.roots import solve_increasing
from skcopula.marginals._base import Marginal, log_power, room

_REAL = Interval()


class Bounded(Marginal):
    """A family on ``[low, high]``.

    Maximum likelihood would put a free bound on the outermost point, where the likelihood may
    diverge and beyond which new data have no density. So it is kept ``room(x)`` away.
    """

    _regular = False
    low: Array
    high: Array

    def _store(self, **values: Any) -> None:
        super()._store(**values)
        low, high = self._support()
        if low >= high:
            raise ValueError(f"{type(self).__name__} has low={low} >= high={high}; swap them.")

    def _support(self) -> tuple[Array, Array]:
        return -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high

    def _log_shares(self, x: Array) -> tuple[Array, Array]:
        """Logs of the shares of the support that lie below and above ``x``."""
        width = self.high - self.low
        return np.log((x - self.low) / width), np.log((self.high - x) / width)

    def _at_share(self, logit: Array) -> Array:
        step = (self.high - self.low) * xp.sigmoid(-np.abs(logit))
        return np.where(logit < 0, self.low + step, self.high - step)

    def _start(self, x: Array) -> Mapping[str, Any]:
        below, above = room(x)
        return {
            "low": x.min() - below if self.low is None else self.low,
            "high": x.max() + above if self.high is None else self.high,
        }

    @quiet
    def _fit(self, x: Array) -> tuple[Marginal, bool]:
        if not self._free:
            return self, True
        return self._fix(Bounded._start(self, x))._fit_shape(x)

    def _fit_shape(self, x: Array) -> tuple[Marginal, bool]:
        return self, True


class Uniform(Bounded):
    """The uniform distribution on ``[low, high]``. A free bound leaves room for new data."""

    name = "uniform"
    _parameters = {"low": _REAL, "high": _REAL}
    _closed = True

    def __init__(self, low: float | None = None, high: float | None = None) -> None:
        self._store(low=low, high=high)

    def _logpdf(self, x: Array) -> Array:
        return 0.0 * x - np.log(self.high - self.low)

    def _logit_cdf(self, x: Array) -> Array:
        return np.subtract(*self._log_shares(x))

    def _quantile(self, logit: Array) -> Array:
        return self._at_share(logit)


class Beta(Bounded):
    """The beta distribution with shapes ``a`` and ``b``, stretched to ``[low, high]``.

    The bounds are 0 and 1 unless given. A bound of None is estimated, and leaves room for new data.
    """

    name = "beta"
    _parameters = {"a": POSITIVE, "b": POSITIVE, "low": _REAL, "high": _REAL}
    a: Array
    b: Array

    def __init__(
        self,
        a: float | None = None,
        b: float | None = None,
        low: float | None = 0.0,
        high: float | None = 1.0,
    ) -> None:
        self._store(a=a, b=b, low=low, high=high)

    def _logpdf(self, x: Array) -> Array:
        below, above = self._log_shares(x)
        constant = special.betaln(self.a, self.b) + np.log(self.high - self.low)
        return log_power(below, self.a - 1.0) + log_power(above, self.b - 1.0) - constant

    def _logit_cdf(self, x: Array) -> Array:
        return _beta_logit(np.subtract(*self._log_shares(x)), self.a, self.b)[0]

    def _quantile(self, logit: Array) -> Array:
        start = np.log(self.a / self.b)
        return self._at_share(solve_increasing(_beta_logit, logit, start, self.a, self.b))

    def _start(self, x: Array) -> Mapping[str, Any]:
        bounds = super()._start(x)
        share = (x - bounds["low"]) / (bounds["high"] - bounds["low"])
        mean = share.mean()
        size = mean * (1.0 - mean) / share.var() - 1.0
        return {"a": mean * size, "b": (1.0 - mean) * size, **bounds}

    def _fit_shape(self, x: Array) -> tuple[Marginal, bool]:
        return maximum_likelihood(self, lambda batch: batch._logpdf(x), self._start(x), len(x))


def _beta_logit(share: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The logit of the cdf at a logit of the standard variable, and its slope."""
    log_density = a * log_prob(share) + b * log_prob(-share) - special.betaln(a, b)
    near, far = np.where(share < 0, a, b), np.where(share < 0, b, a)
    x = xp.sigmoid(-np.abs(share))
    inner, outer = special.betainc(near, far, x), special.betaincc(near, far, x)
    # Where a tail underflows, it is the density over its rate of decay.
    tail = log_density - np.log(np.abs(near - (a + b) * x))
    logit = np.where(inner > 1e-300, np.log(inner), tail) - np.where(
        outer > 1e-300, np.log(outer), tail
    )
    logit = np.where(share < 0, logit, -logit)
    return logit, np.exp(log_density - log_slope(logit))


class Triangular(Bounded):
    """The triangular distribution on ``[low, high]``. A free bound leaves room for new data."""

    name = "triangular"
    _parameters = {"low": _REAL, "mode": _REAL, "high": _REAL}
    mode: Array

    def __init__(
        self, low: float | None = None, mode: float | None = None, high: float | None = None
    ) -> None:
        self._store(low=low, mode=mode, high=high)
        if mode is not None and not self._support()[0] <= mode <= self._support()[1]:
            raise ValueError(f"Triangular's mode is {mode}; give one between low and high.")

    def _logpdf(self, x: Array) -> Array:
        (below, above), (left, right) = self._log_shares(x), self._log_shares(self.mode)
        height = np.where(x == self.mode, 0.0, np.minimum(below - left, above - right))
        return height + np.log(2.0 / (self.high - self.low))

    def _logit_cdf(self, x: Array) -> Array:
        (below, above), (left, right) = self._log_shares(x), self._log_shares(self.mode)
        return np.where(x < self.mode, from_log(2 * below - left), -from_log(2 * above - right))

    def _quantile(self, logit: Array) -> Array:
        left, right = self._log_shares(self.mode)
        rising, falling = (log_prob(logit) + left) / 2, (log_prob(-logit) + right) / 2
        return self._at_share(np.where(logit < left - right, from_log(rising), -from_log(falling)))

    def _start(self, x: Array) -> Mapping[str, Any]:
        return {**super()._start(x), "mode": np.median(x)}

    def _fit_shape(self, x: Array) -> tuple[Marginal, bool]:
        if self.mode is not None:
            return self, True
        # The likelihood peaks at one of the observations; running sums try them all.
        x = np.sort(x)
        below, above = self._log_shares(x)
        rank = np.arange(1, len(x) + 1)
        rising = np.cumsum(below) - rank * below
        falling = above.sum() - np.cumsum(above) - (len(x) - rank) * above
        return self._fix({"mode": x[np.argmax(rising + falling)]}), True
