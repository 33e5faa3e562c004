"""What every marginal shares: the public functions, the support check and the fit."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from skcopula._core.cells import Cells, Levels
from skcopula._core.checks import RandomState, check_count, check_probabilities, generator
from skcopula._core.coordinates import maximum_likelihood, warn_unconverged
from skcopula._core.family import Family
from skcopula._core.tables import read_table
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.decimals import onto_twins
from skcopula._numerics.logits import between, log_between, to_logit
from skcopula._numerics.ranks import off_the_ends
from skcopula.marginals._moments import match_moments


class Marginal(Family):
    """A family of distributions of one column.

    A parameter that is given is fixed, and one that is left out is estimated by :meth:`fit`.
    """

    _kind = "marginal"
    _registry: ClassVar[dict[str, Any]] = {}

    # Whether the formulas are written against ``xp`` and smooth in the parameters, on a support
    # that does not depend on them. Only then can a posterior over the parameters be fitted.
    _regular = True
    # Whether single values carry probability. ``_logpdf`` is then their log mass.
    _has_atoms = False
    _has_density: ClassVar[bool] = True
    # Whether data may lie on an end of the support.
    _closed = False
    # The labels of a categorical column, whose values inside the package are their positions.
    _levels: Levels | None = None
    # Whether draws are handed to the user as integers.
    _integer = False

    # A family fills these four. The first two see only points inside the support.
    def _logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _logit_cdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _quantile(self, logit: Array) -> Array:
        raise NotImplementedError

    def _start(self, x: Array) -> Mapping[str, Any]:
        """Rough estimates of all parameters, which follow a change of units."""
        raise NotImplementedError

    def _support(self) -> tuple[Array, Array]:
        return -np.inf, np.inf

    def logpdf(self, x: Any) -> Array:
        """The log density; at a value that carries probability, the log of that mass."""
        self._require_given()
        return self._log_density(self._as_meant(x))[()]

    def pdf(self, x: Any) -> Array:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> Array:
        """The probability of a value up to ``x``."""
        self._require_given()
        return xp.sigmoid(self._logits(self._as_meant(x)))[()]

    def sf(self, x: Any) -> Array:
        """The probability of a value above ``x``, with full precision in the upper tail."""
        self._require_given()
        return xp.sigmoid(-self._logits(self._as_meant(x)))[()]

    def ppf(self, q: Any) -> Array:
        """The quantile function, the inverse of :meth:`cdf`."""
        self._require_given()
        return self._values(to_logit(check_probabilities(q, "q")))[()]

    def isf(self, q: Any) -> Array:
        """The inverse of :meth:`sf`."""
        self._require_given()
        return self._values(-to_logit(check_probabilities(q, "q")))[()]

    def sample(self, n_samples: int = 1, *, random_state: RandomState = None) -> Array:
        """Independent draws, of shape ``(n_samples,)``."""
        self._require_given()
        size = check_count(n_samples, "n_samples", least=0)
        return self._values(generator(random_state).logistic(size=size))

    def fit(self, x: Any) -> "Marginal":
        """A new distribution, with the free parameters at their maximum-likelihood values."""
        columns = read_table(np.reshape(x, (-1, 1)) if np.ndim(x) == 1 else x).columns
        if len(columns) > 1:
            raise ValueError(f"x has {len(columns)} columns; fit a marginal to one at a time.")
        return self._fitted(columns[0])

    @classmethod
    def from_moments(cls, mean: float, std: float | None = None, **fixed: float) -> Self:
        """The distribution with this mean and standard deviation.

        Further parameters are given by name, until as many are left as there are moments.

        Examples
        --------
        >>> from skcopula.marginals import Gamma
        >>> Gamma.from_moments(4.0, 2.0)
        Gamma(shape=4, rate=1)
        """
        return match_moments(cls(**fixed), mean, std)

    def _selection(self) -> Any:
        """The ``Select`` that this spec stands for, or None for a single family."""
        return None

    def _n_estimated(self, fitted: Any) -> int:
        """How many numbers the fit of this family has estimated."""
        return self._n_free

    def _held_out_log_density(self, x: Array) -> Array:
        """The log density by which a selection scores the rows that it was fitted to."""
        return self._log_density(x)

    def _estimated_bounds(self, fitted: "Marginal") -> tuple[bool, bool]:
        """Whether each end of the fitted support comes from the data."""
        (low, high), (fitted_low, fitted_high) = self._support(), fitted._support()
        return low != fitted_low, high != fitted_high

    def _fitted(self, x: Array) -> "Marginal":
        """Check the data, fit, and warn where the fit did not converge."""
        self._check_data(x)
        fitted, converged = self._fit(x)
        if not converged:
            warn_unconverged(repr(self))
        return fitted

    @quiet
    def _fit(self, x: Array) -> tuple["Marginal", bool]:
        """The fit to checked data, and whether it converged."""
        if not self._free:
            return self, True
        return maximum_likelihood(self, lambda batch: batch._logpdf(x), self._start(x), len(x))

    def _check_data(self, x: Array) -> None:
        """Refuse data that no member of the family can have given."""
        low, high = self._support()
        sides = [(x <= low, f"<= {low:g}"), (x >= high, f">= {high:g}")]
        if self._closed:
            sides = [(x < low, f"< {low:g}"), (x > high, f"> {high:g}")]
        for outside, side in sides:
            if count := np.count_nonzero(outside):
                raise ValueError(
                    f"the data has {count} values {side}, outside the support of "
                    f'{type(self).__name__}; use "sinh_arcsinh" or "auto".'
                )
        if self._free and x.min() == x.max():
            raise ValueError(
                f"the data is constant at {x[0]:g}, so {type(self).__name__} cannot be fitted; "
                "drop the column."
            )

    def _check_scored(self, x: Array) -> None:
        """Refuse new data that must be a mistake, where a density of 0 would hide it."""

    # The rest of the package calls these, which take any point and never warn.
    @quiet
    def _log_density(self, x: Array) -> Array:
        low, high = self._support()
        return np.where((x < low) | (x > high) | np.isinf(x), -np.inf, self._logpdf(x))

    @quiet
    def _logits(self, x: Array) -> Array:
        """The logit of ``P(X <= x)``."""
        low, high = self._support()
        below = x < low if self._has_atoms else x <= low
        return np.where(below, -np.inf, np.where(x >= high, np.inf, self._logit_cdf(x)))

    def _logit_box(self, x: Array) -> tuple[Array, Array]:
        """The logits of ``P(X < x)`` and ``P(X <= x)``, which differ at an atom."""
        high = self._logits(x)
        return (self._logits(np.nextafter(x, -np.inf)) if self._has_atoms else high), high

    def _logit_range(self, low: float, high: float) -> tuple[float, float]:
        """The logits of ``P(X < low)`` and ``P(X <= high)``."""
        below = low
        if self._has_atoms and (low < high or self._is_atom(low)):
            below = np.nextafter(low, -np.inf)
        return tuple(self._logits(np.array([below, high])))

    @quiet
    def _cell_logits(self, cells: Cells) -> tuple[Array, Array]:
        """The logits of the probability below each cell, and up to its top. Equal ones are exact."""
        if cells.exact.all():
            return self._logit_box(cells.low)
        low, high = self._logit_box(cells.low)[0], self._logit_box(cells.high)[1]
        return np.where(np.isneginf(cells.low), -np.inf, low), np.where(
            cells.high == np.inf, np.inf, high
        )

    @quiet
    def _log_likelihoods(self, cells: Cells) -> Array:
        """Each cell's log density if it is exact, and otherwise its log probability."""
        if cells.exact.all():
            return self._log_density(cells.low)
        density = self._log_density(
            np.where(cells.exact, cells.low, cells.low[cells.exact][:1].sum())
        )
        return np.where(cells.exact, density, log_between(*self._cell_logits(cells)))

    def _off_the_ends(self, x: Array) -> Array:
        """The training values as a copula is to see them."""
        return x if self._has_atoms else off_the_ends(x, *self._support())

    def _is_atom(self, x: Array) -> Array:
        return self._has_atoms

    def _atoms(self) -> Array:
        """The sorted values that carry probability; of endless ones, those that matter."""
        return np.empty(0)

    def _as_meant(self, x: Any) -> Array:
        """Numbers as typed: 0.2 is a float32 column's point mass at 0.2, and the reverse."""
        return onto_twins(np.asarray(x, dtype=float), self._atoms())

    @quiet
    def _mid_logits(self, x: Array) -> Array:
        """The logit of the cdf, taken half-way up its step at an atom."""
        low, high = self._logit_box(x)
        return np.where(low == high, high, between(low, high, 0.0)) if self._has_atoms else high

    @quiet
    def _values(self, logit: Array) -> Array:
        """The quantile at any logit."""
        low, high = self._support()
        ends = np.isinf(logit)
        if not ends.any():
            return np.asarray(self._quantile(logit))
        inner = self._quantile(np.where(ends, 0.0, logit))
        return np.where(ends, np.where(logit < 0, low, high), inner)


def sorted_values(values: Any, label: str) -> Array:
    """A sorted copy of the numbers that a constructor is given; None stays None."""
    if values is None:
        return None
    numbers = np.sort(np.asarray(values, dtype=float).ravel())
    if not (len(numbers) and np.isfinite(numbers).all()):
        raise ValueError(f"{label} is empty or has NaN or infinity; give finite numbers.")
    return numbers


def robust_spread(x: Array) -> float:
    """A standard deviation that one outlier does not move, and that ties do not bring to 0."""
    deviations = np.abs(x - np.median(x))
    return float(np.median(deviations[deviations > 0]) / 0.6745)


def room(x: Array) -> tuple[float, float]:
    """How far below and above the data an estimated bound must lie.

    This is the span of the ten outermost distinct values, and at least ten average gaps. Under a
    uniform law, a new sample of the same size crosses such a bound less than once in 10,000 times.
    """
    values = np.unique(x)
    last = min(10, len(values) - 1)
    least = last * np.ptp(values) / (len(values) - 1)
    return max(values[last] - values[0], least), max(values[-1] - values[-1 - last], least)


def log_power(log_x: Array, exponent: Array) -> Array:
    """``exponent * log_x``, with ``0 ** 0`` taken as 1."""
    return exponent * xp.where(exponent == 0.0, 0.0, log_x)
