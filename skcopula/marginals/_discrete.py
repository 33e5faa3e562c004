"""Marginals in which single values carry probability."""

from typing import Any

import numpy as np

from skcopula._core.domains import Interval
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import from_log, log_prob
from skcopula.marginals._base import Marginal, sorted_values


class Constant(Marginal):
    """A column that always has one value."""

    name = "constant"
    _parameters = {"value": Interval()}
    _regular = False
    _has_atoms = True
    value: Array

    def __init__(self, value: float | None = None) -> None:
        self._store(value=value)

    def _support(self) -> tuple[Array, Array]:
        return (-np.inf, np.inf) if self.value is None else (self.value, self.value)

    def _check_data(self, x: Array) -> None:
        value = x[0] if self.value is None else self.value
        if count := np.count_nonzero(x != value):
            raise ValueError(f'the data has {count} values other than {value:g}; use "auto".')

    def _fit(self, x: Array) -> tuple[Marginal, bool]:
        return Constant(x[0]), True

    def _logpdf(self, x: Array) -> Array:
        return 0.0 * x

    _logit_cdf = _logpdf

    def _quantile(self, logit: Array) -> Array:
        return np.full_like(logit, self.value)

    def _atoms(self) -> Array:
        return np.array([self.value])


class Discrete(Marginal):
    """Point masses, alone or mixed with a continuous distribution.

    Parameters
    ----------
    values, probabilities : array-like, optional
        The points and their masses. :meth:`fit` takes what is left out from the data.
    rest : Marginal, optional
        The law of all other values, which has the mass that the points leave over.
    unseen : float, default=0
        Without ``rest``, the probability that ``logpdf`` charges for any other value, so that one
        such row does not make a score infinite. It changes neither the cdf nor the samples. A fit
        that finds the values sets it to ``1 / (2 n)``.

    Examples
    --------
    >>> from skcopula.marginals import Exponential
    >>> Discrete([0.0], rest=Exponential()).fit([0.0, 0.0, 1.0, 3.0])
    Discrete(values=[0], probabilities=[0.5], rest=Exponential(rate=0.5))
    """

    name = "discrete"
    _regular = False
    _has_atoms = True

    def __init__(
        self,
        values: Any = None,
        probabilities: Any = None,
        rest: Marginal | None = None,
        unseen: float = 0.0,
    ) -> None:
        self.values = sorted_values(values, "Discrete's values")
        self.probabilities: Array = None
        self.rest = rest
        self.unseen = Interval(0.0, 1.0, closed=True).check(unseen, "Discrete's unseen")
        if rest is not None and (values is None or not isinstance(rest, Marginal)):
            raise ValueError("Discrete's rest needs values beside it, and must be a Marginal.")
        if probabilities is not None:
            masses = np.array(probabilities, dtype=float).ravel()
            total = masses.sum()
            fits = np.isclose(total, 1.0) if rest is None else total < 1.0
            if (
                values is None
                or len(masses) != len(set(self.values))
                or masses.min() <= 0
                or not fits
            ):
                raise ValueError(
                    f"Discrete has {len(masses)} probabilities that sum to {total:g}; give a "
                    "positive one for each distinct value, summing to 1, or to less with a rest."
                )
            self.probabilities = masses[np.argsort(np.ravel(values))]

    @property
    def params(self) -> dict[str, Any]:
        """The points and their masses, with the parameters of ``rest``."""
        rest = {} if self.rest is None else self.rest.params
        return {"values": self.values, "probabilities": self.probabilities, **rest}

    def _entries(self, names: Any) -> dict[str, Array]:
        masses = {f"P({value:.15g})": p for value, p in zip(self.values, self.probabilities)}
        return masses | ({} if self.rest is None else self.rest._entries(names))

    def _owned_entries(self, names: Any) -> dict[str, tuple[str, Array]]:
        rest = {} if self.rest is None else self.rest._owned_entries(names)
        return super()._owned_entries(names) | rest

    def _n_estimated(self, fitted: Any) -> int:
        masses = 0 if self.probabilities is not None else len(fitted.values) - (self.rest is None)
        return masses + (0 if self.rest is None else self.rest._n_estimated(fitted.rest))

    def _support(self) -> tuple[Array, Array]:
        low, high = (np.inf, -np.inf) if self.rest is None else self.rest._support()
        return min(low, self.values[0]), max(high, self.values[-1])

    def _check_data(self, x: Array) -> None:
        others = x[:0] if self.values is None else x[~np.isin(x, self.values)]
        if self.rest is None and len(others):
            raise ValueError(f"the data has {len(others)} values that Discrete lacks; add a rest.")
        if self.rest is not None:
            if not len(others):
                raise ValueError("the data has 0 values for Discrete's rest; leave the rest out.")
            self.rest._check_data(others)

    def _fit(self, x: Array) -> tuple[Marginal, bool]:
        listed = np.ones(len(x), bool) if self.values is None else np.isin(x, self.values)
        rest, converged = (None, True) if self.rest is None else self.rest._fit(x[~listed])
        if self.probabilities is not None:
            return self._replace(rest=rest), converged
        values, counts = np.unique(x[listed], return_counts=True)
        if not len(values) and rest is not None:
            return rest, converged
        unseen = self.unseen or (0.5 / len(x) if self.values is None else 0.0)
        return Discrete(values, counts / len(x), rest, unseen), converged

    @quiet
    def _log_density(self, x: Array) -> Array:
        nearest = np.minimum(np.searchsorted(self.values, x), len(self.values) - 1)
        other = 0.0 * x + np.log(self.unseen)
        if self.rest is not None:
            other = self._log_rest() + self.rest._log_density(x)
        return np.where(self.values[nearest] == x, np.log(self.probabilities[nearest]), other)

    def _log_rest(self) -> float:
        return -np.inf if self.rest is None else np.log1p(-self.probabilities.sum())

    def _log_masses(self) -> tuple[Array, Array]:
        """For each count of points, the log mass of those points and of the later ones."""
        below = np.append(0.0, np.cumsum(self.probabilities))
        return np.log(below), np.log(np.append(np.cumsum(self.probabilities[::-1])[::-1], 0.0))

    def _logit_cdf(self, x: Array) -> Array:
        below, above = (m[np.searchsorted(self.values, x, "right")] for m in self._log_masses())
        rest = 0.0 * x if self.rest is None else self.rest._logits(x)
        below = xp.logaddexp(below, self._log_rest() + log_prob(rest))
        return below - xp.logaddexp(above, self._log_rest() + log_prob(-rest))

    def _is_atom(self, x: Array) -> Array:
        return self.rest is None or np.isin(x, self.values)

    def _atoms(self) -> Array:
        return self.values if self.rest is None else np.union1d(self.values, self.rest._atoms())

    def _logit_box(self, x: Array) -> tuple[Array, Array]:
        low, high = super()._logit_box(x)
        listed = np.isin(x, self.values)
        if self.rest is None and self.unseen:
            limit = -np.log(self.unseen)
            high = np.where(listed, high, np.clip(high, -limit, limit))
        return np.where(listed, low, high), high

    def _quantile(self, logit: Array) -> Array:
        low, high = self._logit_box(self.values)
        passed = np.searchsorted(high + 1e-13, logit)
        nearest = np.minimum(passed, len(self.values) - 1)
        if self.rest is None:
            return self.values[nearest]
        below, above = (masses[passed] for masses in self._log_masses())
        log_below = np.log(xp.sigmoid(logit) - np.exp(below)) - self._log_rest()
        log_above = np.log(xp.sigmoid(-logit) - np.exp(above)) - self._log_rest()
        share = np.where(log_below < log_above, from_log(log_below), -from_log(log_above))
        at_point = ((passed == nearest) & (logit >= low[nearest])) | np.isnan(share)
        return np.where(at_point, self.values[nearest], self.rest._values(np.nan_to_num(share)))
