"""What every marginal shares: the public functions, the support check and the fit."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skcopula._core.cells import Cells, Levels
from skcopula._core.checks import RandomState, check_count, check_probabilities, generator
from skcopula._core.coordinates import maximum_likelihood, warn_unconverged
from skcopula._core.family import Family
from skcopula._core.tables import read_cells
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.decimals import onto_twins
from skcopula._numerics.logits import between, log_between, to_logit
from skcopula._numerics.ranks import off_the_ends
from skcopula.marginals._likelihood import climb_likelihood, log_likelihood, search_likelihood
from skcopula.marginals._moments import match_moments
from skcopula.marginals._observed import (
    at_finite,
    clipped,
    middles,
    moved_ends,
    recoded,
    scattered,
    stand_in,
    usable,
)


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
    # Whether it is a family of counts, in which a point mass beside it adds to its own.
    _on_whole_numbers = False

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
        return self._log_density(self._inward(x))[()]

    def pdf(self, x: Any) -> Array:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> Array:
        """The probability of a value up to ``x``."""
        self._require_given()
        return xp.sigmoid(self._logits(self._inward(x)))[()]

    def sf(self, x: Any) -> Array:
        """The probability of a value above ``x``, with full precision in the upper tail."""
        self._require_given()
        return xp.sigmoid(-self._logits(self._inward(x)))[()]

    def ppf(self, q: Any) -> Array:
        """The quantile function, the inverse of :meth:`cdf`."""
        self._require_given()
        return self._outward(self._values(to_logit(check_probabilities(q, "q"))))[()]

    def isf(self, q: Any) -> Array:
        """The inverse of :meth:`sf`."""
        self._require_given()
        return self._outward(self._values(-to_logit(check_probabilities(q, "q"))))[()]

    def sample(self, n_samples: int = 1, *, random_state: RandomState = None) -> Array:
        """Independent draws, of shape ``(n_samples,)``."""
        self._require_given()
        size = check_count(n_samples, "n_samples", least=0)
        values = self._values(generator(random_state).logistic(size=size))
        return values.astype(np.int64) if self._integer else self._outward(values)

    def fit(self, x: Any, sample_weight: Any = None) -> "Marginal":
        """A new distribution, with the free parameters at their maximum-likelihood values.

        ``x`` may hold gaps, which are ignored, and closed pandas intervals for censored values. A
        weight counts as repeats.
        """
        if np.ndim(x) == 1:
            x = x.reshape(-1, 1) if isinstance(x, np.ndarray) else pd.Series(x).to_frame("x0")
        columns = read_cells(x, None, sample_weight).cells
        if len(columns) > 1:
            raise ValueError(f"x has {len(columns)} columns; fit a marginal to one at a time.")
        return self._fitted(usable(self._coded(columns[0])))

    def _inward(self, x: Any) -> Array:
        """What a user gives, as the package holds it."""
        return self._as_meant(x)

    def _outward(self, values: Array) -> Array:
        return values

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

    def _with_moments(self, mean: float, std: float | None) -> Mapping[str, float] | None:
        """The free parameters that give these moments, where they have a closed form."""
        return None

    def _selection(self) -> Any:
        """The ``Select`` that this spec stands for, or None for a single family."""
        return None

    def _settled(self, fitted: Any) -> "Marginal":
        """This family with what no smooth likelihood decides, such as a threshold, as in a fit."""
        return self

    def _follows_data(self, fitted: Any) -> bool:
        """Whether a part that ``_settled`` holds has followed the data, as smoothing does."""
        return False

    def _n_estimated(self, fitted: Any) -> int:
        """How many numbers the fit of this family has estimated."""
        return self._n_free

    def _held_out(self, cells: Cells) -> Array:
        """The log likelihoods by which a selection scores the rows that it was fitted to."""
        return self._log_likelihoods(cells)

    def _mass_points(self) -> frozenset[Hashable]:
        """The values or labels that score a bare mass. Only laws with the same ones compare.

        It is empty for a density, and for a lattice, whose masses are divided by the step.
        """
        return frozenset()

    def _estimated_bounds(self, fitted: "Marginal") -> tuple[bool, bool]:
        """Whether each end of the fitted support comes from the data."""
        (low, high), (fitted_low, fitted_high) = self._support(), fitted._support()
        return low != fitted_low, high != fitted_high

    def _coded(self, cells: Cells) -> Cells:
        """A column as it was read, in this law's values: numbers, or positions of its labels."""
        if cells.levels is None:
            return cells
        labels = cells.levels.labels
        if not all(isinstance(label, Real | np.bool_) for label in labels):
            raise ValueError(
                f"the data holds labels such as {labels[0]!r}, but {type(self).__name__} takes "
                'numbers; use "categorical", "ordinal" or "auto".'
            )
        return recoded(cells, np.array(labels, dtype=float), None)

    def _fitted(self, cells: Cells) -> "Marginal":
        """Check the data, fit, and warn where the fit did not converge."""
        self._check_cells(cells)
        fitted, converged = self._fit_cells(cells)
        if not converged:
            warn_unconverged(repr(self))
        return fitted

    def _fit_cells(self, cells: Cells) -> tuple["Marginal", bool]:
        """The fit to checked cells, and whether it converged."""
        return self._fit_usable(usable(self._coded(cells)))

    def _fit_usable(self, cells: Cells) -> tuple["Marginal", bool]:
        spelled_out = cells.plain and (cells.weights == 1).all()
        return self._fit(cells.low) if spelled_out else self._fit_intervals(cells)

    @quiet
    def _fit_intervals(self, cells: Cells) -> tuple["Marginal", bool]:
        """The fit to cells that are censored, or whose weights are not spelled out."""
        if not self._free:
            return self, True
        x = self._stand_in(cells)
        if not self._regular:
            return search_likelihood(self, cells, self._first_guess(x, cells))
        fitted, converged = climb_likelihood(self, cells, self._start(x))
        if converged:
            return fitted, True
        again = climb_likelihood(self, cells, self._fit(x)[0].params)
        gain = log_likelihood(again[0], cells) - log_likelihood(fitted, cells)
        return (fitted, False) if gain < -1e-3 else again

    def _first_guess(self, x: Array, cells: Cells) -> Mapping[str, Any]:
        """Where a search without gradients starts, given a stand-in for the cells."""
        return self._start(x)

    def _stand_in(self, cells: Cells) -> Array:
        """Exact values inside the support, with about the distribution of the cells."""
        (low, high), x = self._support(), stand_in(cells)
        return x if low < x.min() and x.max() < high else stand_in(clipped(cells, low, high))

    @quiet
    def _fit(self, x: Array) -> tuple["Marginal", bool]:
        """The fit to checked data, and whether it converged."""
        if not self._free:
            return self, True
        return maximum_likelihood(self, lambda batch: batch._logpdf(x), self._start(x), len(x))

    def _check_cells(self, cells: Cells) -> None:
        """Refuse a column that tells nothing, or that no member of the family can have given."""
        cells = usable(self._coded(cells))
        check_informative(cells)
        self._check_usable(cells)

    def _check_usable(self, cells: Cells) -> None:
        if cells.exact.all():
            return self._check_data(cells.low)
        low, high = self._support()
        if count := np.count_nonzero(~cells.exact & ((cells.high <= low) | (cells.low >= high))):
            raise ValueError(
                f"the data has {count} censored values or intervals outside ({low:g}, {high:g}), "
                f'the support of {type(self).__name__}; check their ends, or use "auto".'
            )
        inside = clipped(cells, low, high)
        self._check_spread(inside)
        telling = cells.exact | (inside.low > low) | (inside.high < high)
        return self._check_data(middles(inside.low, inside.high)[telling])

    def _check_spread(self, cells: Cells) -> None:
        """Refuse cells that one value explains, to which the fit would shrink."""
        low, high = cells.low.max(), cells.high.min()
        if not self._free or low > high:
            return
        name = type(self).__name__
        if cells.exact.all():
            raise ValueError(
                f"the data is constant at {low:g}, so {name} cannot be fitted; drop the column."
            )
        raise ValueError(
            f"the data has the value {low:g} in every one of its intervals, so nothing tells the "
            f"spread of {name}; drop the column, or give the parameters."
        )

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
        if self._free:
            self._check_spread(Cells.of(x))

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

    def _logits_below(self, x: Array) -> Array:
        """The logit of ``P(X < x)``."""
        return self._logits(np.nextafter(x, -np.inf) if self._has_atoms else x)

    def _logit_box(self, x: Array) -> tuple[Array, Array]:
        """The logits of ``P(X < x)`` and ``P(X <= x)``, which differ at an atom."""
        high = self._logits(x)
        return (self._logits_below(x) if self._has_atoms else high), high

    def _interval_logits(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The logits of ``P(X < low)`` and ``P(X <= high)``, for intervals with some width."""
        return at_finite(self._logits_below, low), at_finite(self._logits, high)

    def _logit_range(self, low: float, high: float) -> tuple[float, float]:
        """The logits of ``P(X < low)`` and ``P(X <= high)``."""
        below = low
        if self._has_atoms and (low < high or self._is_atom(low)):
            below = np.nextafter(low, -np.inf)
        return tuple(self._logits(np.array([below, high])))

    @quiet
    def _cell_logits(self, cells: Cells) -> tuple[Array, Array]:
        """The logits of the probability below each cell and up to its top; equal at a density."""
        cells = cells if cells.levels is None else self._coded(cells)
        exact, wide = cells.exact, ~(cells.exact | cells.missing)
        if exact.all():
            return self._logit_box(cells.low)
        boxes = [(exact, self._logit_box(cells.low[exact]))] if exact.any() else []
        if wide.any():
            boxes.append((wide, self._interval_logits(cells.low[wide], cells.high[wide])))
        low, high = np.broadcast_arrays(
            scattered(cells.low, [(rows, box[0]) for rows, box in boxes]),
            scattered(cells.high, [(rows, box[1]) for rows, box in boxes]),
        )
        return low.copy(), high.copy()

    @quiet
    def _log_likelihoods(self, cells: Cells) -> Array:
        """Each cell's log density if it is exact, and otherwise its log probability."""
        cells = cells if cells.levels is None else self._coded(cells)
        exact, wide = cells.exact, ~(cells.exact | cells.missing)
        if exact.all():
            return self._value_scores(cells.low)
        parts = [(exact, self._value_scores(cells.low[exact]))] if exact.any() else []
        if wide.any():
            parts.append((wide, self._interval_scores(cells.low[wide], cells.high[wide])))
        return scattered(np.zeros(len(exact)), parts)

    def _value_scores(self, x: Array) -> Array:
        return self._log_density(x)

    def _interval_scores(self, low: Array, high: Array) -> Array:
        return log_between(*self._interval_logits(low, high))

    def _off_the_ends(self, x: Array) -> Array:
        """The training values as a copula is to see them."""
        return x if self._has_atoms else off_the_ends(x, *self._support())

    def _is_atom(self, x: Array) -> Array:
        return self._has_atoms

    def _atoms(self) -> Array:
        """The sorted values that carry probability; of endless ones, those that matter."""
        return np.empty(0)

    def _ends_as_meant(self, low: Array, high: Array) -> tuple[Array, Array]:
        return moved_ends(self._as_meant, low, high) if self._has_atoms else (low, high)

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


def check_informative(cells: Cells) -> None:
    """Refuse usable cells from which no distribution can be fitted."""
    if not len(cells.low):
        raise ValueError("the data has only gaps, or rows of weight 0; drop the column.")
    for ends, side in ((cells.high, "right"), (cells.low, "left")):
        if np.isinf(ends).all():
            raise ValueError(
                f"the data is censored on the {side} in every row, so nothing tells where its "
                "values lie; check the flags, or drop the column."
            )


def sorted_weights(values: Any, weights: Any, owner: str) -> Array:
    """The weights that a constructor is given, in the order of its sorted values."""
    if weights is None:
        return None
    numbers = np.asarray(weights, dtype=float).ravel()
    one_each = values is not None and len(numbers) == np.size(values)
    if not (one_each and (np.isfinite(numbers) & (numbers > 0)).all()):
        raise ValueError(f"{owner}'s weights must be one positive number for each value of data.")
    return numbers[np.argsort(np.asarray(values, dtype=float).ravel(), kind="stable")]


def sorted_values(values: Any, label: str) -> Array:
    """A sorted copy of the numbers that a constructor is given; None stays None."""
    if values is None:
        return None
    numbers = np.sort(np.asarray(values, dtype=float).ravel())
    if not (len(numbers) and np.isfinite(numbers).all()):
        raise ValueError(f"{label} is empty or has NaN or infinity; give finite numbers.")
    return numbers


def robust_spread(x: Array, weights: Array = None) -> float:
    """A standard deviation that one outlier does not move, and that ties do not bring to 0."""
    if weights is None:
        deviations = np.abs(x - np.median(x))
        return float(np.median(deviations[deviations > 0]) / 0.6745)
    deviations = np.abs(x - np.quantile(x, 0.5, weights=weights, method="inverted_cdf"))
    weights = weights * (deviations > 0)
    return float(np.quantile(deviations, 0.5, weights=weights, method="inverted_cdf") / 0.6745)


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
