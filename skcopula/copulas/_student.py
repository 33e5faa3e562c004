"""Student's t copula."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from skcopula._core.domains import DEGREES_OF_FREEDOM
from skcopula._numerics import Array, gamma, quiet, student, xp
from skcopula._numerics.logits import log_cosh
from skcopula.copulas._correlation import Correlation
from skcopula.copulas._elliptical import MAX_ROUNDS, Correlated, best_correlation, unit_diagonal


class Student(Correlated):
    """Student's t copula.

    Parameters
    ----------
    corr : float or array of shape (d, d), optional
        The correlation matrix. One number is the correlation of every pair.
    df : float, optional
        The degrees of freedom; fewer give more joint extremes.
    dim : int, optional
        The number of columns, where ``corr`` does not give it.
    """

    name = "student"
    _parameters = {"corr": Correlation(2, 2), "df": DEGREES_OF_FREEDOM}
    _pair_rotations = (0,)
    df: Array

    def __init__(
        self, corr: Any = None, df: float | None = None, *, dim: int | None = None
    ) -> None:
        self._store_corr(corr, dim, df=df)

    # Coordinates are s = asinh(t / sqrt(df)), as in ``_numerics.student``.
    def _logpdf(self, logits: Array) -> Array:
        s, dim, half = student.quantile(logits, self.df), self._size, self.df / 2.0
        shift = xp.maximum(xp.max(xp.abs(s), axis=0) - 300.0, 0.0)
        whitened, log_root = self._whiten(_shifted_sinh(s, shift))
        log_radius = shift + 0.5 * xp.log1p(xp.expm1(-2.0 * shift) + xp.sum(whitened**2, axis=0))
        constant = student.log_gamma_ratio(half, dim / 2) - dim * student.log_gamma_ratio(half, 0.5)
        margins = (self.df + 1.0) * xp.sum(student.precise_log_cosh(s), axis=0)
        return constant - log_root + margins - (self.df + dim) * log_radius

    def _rosenblatt(self, logits: Array) -> Array:
        s = student.quantile(logits, self.df)
        # One column at a time, by partial correlations, so that no coordinate overflows.
        corr, result = np.array(self.corr), []
        for count in range(self._size):
            result.append(student.logit_cdf(s[0], self.df + count))
            rho = corr[1:, :1]
            s = _residual(s[0], s[1:], rho)
            corr = unit_diagonal(corr[1:, 1:] - rho * rho.T)
        return np.stack(result)

    def _inverse_rosenblatt(self, logits: Array) -> Array:
        s = student.quantile(logits, self.df + np.arange(self._size)[:, None])
        log_scale = np.cumsum(log_cosh(s), axis=0) - log_cosh(s)
        if not np.all(log_scale + np.abs(s) < 600.0):
            return self._inverse_by_partials(s)
        ratio = self._colour(np.sinh(s) * np.exp(log_scale))
        return student.logit_cdf(np.arcsinh(ratio), self.df)

    def _inverse_by_partials(self, s: Array) -> Array:
        root = np.linalg.cholesky(self.corr)
        partials = root / np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1] + 1e-300)
        for column in range(self._size - 2, -1, -1):
            s[column + 1 :] = _restore(
                s[column], s[column + 1 :], partials[column + 1 :, column, None]
            )
        return student.logit_cdf(s, self.df)

    def _h(self, given: Array, logit: Array) -> Array:
        first, second = student.quantile(given, self.df), student.quantile(logit, self.df)
        return student.logit_cdf(_residual(first, second, self._rho), self.df + 1.0)

    def _h_inverse(self, given: Array, logit: Array) -> Array:
        first, residual = student.quantile(given, self.df), student.quantile(logit, self.df + 1.0)
        return student.logit_cdf(_restore(first, residual, self._rho), self.df)

    @property
    def _latent_dim(self) -> int:
        return self._size + 1

    def _from_normals(self, z: Array) -> Array:
        log_chi_square = np.log(2.0) + gamma.log_quantile(xp.normal_to_logit(z[-1]), self.df / 2.0)
        return self._from_mixture(z[:-1], log_chi_square)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        log_chi_square = np.log(2.0) + gamma.log_sample(self.df / 2.0, size, rng)
        return self._from_mixture(rng.standard_normal((self._size, size)), log_chi_square)

    def _from_mixture(self, z: Array, log_chi_square: Array) -> Array:
        x, shift = self._colour(z), np.maximum(-log_chi_square / 2.0 - 300.0, 0.0)
        s = np.arcsinh(x * np.exp(-log_chi_square / 2.0 - shift)) + np.sign(x) * shift
        return student.logit_cdf(s, self.df)

    def _tail(self, first_upper: bool, second_upper: bool) -> float:
        rho = self.corr[0, 1] * (1.0 if first_upper == second_upper else -1.0)
        s = np.arcsinh(np.sqrt((1.0 - rho) / (1.0 + rho)))
        return float(2.0 * xp.sigmoid(-student.logit_cdf(s, self.df + 1.0)))

    def _more_entries(self, pairs: Mapping[str, Array], names: Sequence[Hashable]) -> dict:
        return {"df": self.df} | super()._more_entries(pairs, names)

    def _start(self, logits: Array) -> Mapping[str, Any]:
        return {**super()._start(logits), "df": 10.0}

    @quiet
    def _fit(self, logits: Array) -> tuple[Self, bool]:
        """Beyond a pair, alternate between the degrees of freedom and an EM step on ``corr``."""
        if self._size == 2 or self.corr is not None:
            return super()._fit(logits)
        if (corr := self._shrunk(xp.logit_to_normal(logits))) is not None:
            return self._replace(corr=corr)._fit(logits)
        fitted, level = self._fix({n: self._start(logits)[n] for n in self._free}), -np.inf
        for _ in range(MAX_ROUNDS):
            t = np.sinh(student.quantile(logits, fitted.df))
            weights = (fitted.df + len(t)) / (1.0 + np.sum(fitted._whiten(t)[0] ** 2, axis=0))
            corr = best_correlation((t * weights) @ t.T / t.shape[1])
            fitted, converged = self._replace(corr=corr)._fit(logits)
            previous, level = level, fitted._logpdf(logits).sum()
            if level < previous + 1e-3:
                return fitted, converged
        return fitted, False


def _shifted_sinh(s: Array, shift: Array) -> Array:
    """``sinh(s) * exp(-shift)``, which does not overflow."""
    near = xp.maximum(xp.minimum(s, 300.0), -300.0)
    return xp.sinh(near) * xp.exp(xp.abs(s - near) - shift)


def _residual(given: Array, s: Array, rho: Array) -> Array:
    """The coordinate of one t variable given another, which has one more degree of freedom."""
    log_scale = log_cosh(given)
    shift = xp.maximum(xp.abs(s) - log_scale - 300.0, 0.0)
    ratio = (_shifted_sinh(s, log_scale + shift) - rho * xp.tanh(given)) / xp.sqrt(1.0 - rho**2)
    return xp.asinh(ratio) + xp.sign(s) * shift


def _restore(given: Array, residual: Array, rho: Array) -> Array:
    """The inverse of ``_residual``."""
    excess = np.maximum(np.abs(residual) - 100.0, 0.0)
    ratio = rho * np.tanh(given) + np.sqrt(1.0 - rho**2) * _shifted_sinh(residual, excess)
    log_scale = log_cosh(given) + excess
    shift = np.maximum(log_scale - 300.0, 0.0)
    return np.arcsinh(ratio * np.exp(log_scale - shift)) + np.sign(ratio) * shift
