"""A pipeline that samples, conditions and scores in the original units."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcopula._core.checks import RandomState
from skcopula._core.codec import Stored
from skcopula._core.state import storable
from skcopula._core.tables import labels, read_table
from skcopula._distribution.queries import Queries
from skcopula._estimators.base import CopulaEstimator
from skcopula._events import Condition, Event, Exceeds
from skcopula._numerics import Array
from skcopula._pipeline.steps import ColumnMap, examine
from skcopula._sampling.draws import Draws, Estimate
from skcopula._sampling.sampler import Sampler
from skcopula._warnings import warn


@storable("CopulaPipeline")
class CopulaPipeline(Stored, Queries, Pipeline):
    """A ``Pipeline`` that ends in a copula model, and answers in the units of its input.

    ``sample``, ``probability`` and ``expectation`` take events and give results in the original
    units, and scores include the Jacobian of the steps. For that, each step before the model must
    be an invertible, monotone map of each column; otherwise those methods say which step is not.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.preprocessing import FunctionTransformer
    >>> from skcopula import AutoCopula
    >>> X = np.random.default_rng(0).lognormal(size=(200, 2))
    >>> log = FunctionTransformer(np.log, np.exp)
    >>> model = CopulaPipeline([("log", log), ("model", AutoCopula("gaussian", "normal"))]).fit(X)
    >>> bool(model.sample(100, given={0: (50, None)})[:, 0].min() >= 50)
    True
    """

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit every step, and find out what each does to the columns."""
        with _blaming_steps(X):
            super().fit(X, y, **params)
        self._examine(X)
        return self

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit, and return the last step's transform."""
        with _blaming_steps(X):
            result = super().fit_transform(X, y, **params)
        self._examine(X)
        return result

    def _transformers(self) -> list[tuple[str, Any]]:
        return [(name, step) for name, step in self.steps[:-1] if step not in (None, "passthrough")]

    def _examine(self, X: Any) -> None:
        self.maps_: list[ColumnMap] = []
        self.atoms_: dict[int, Array] = {}
        self.obstacle_, original = "", X
        if not isinstance(self.steps[-1][1], CopulaEstimator):
            self.obstacle_ = f"its last step, {self.steps[-1][0]!r}, is not a copula model"
            return
        for name, step in self._transformers():
            try:
                seen, fault = examine(step, X)
            except (TypeError, ValueError) as error:
                fault = f"does not map a table of numbers to one ({error})"
            if fault:
                self.obstacle_ = f"its step {name!r} {fault}"
                return
            self.maps_.append(seen)
            X = step.transform(X)
        # Undoing a step rounds, so values that carry probability are looked up instead.
        before, after = read_table(original).columns, read_table(X).columns
        for j, law in enumerate(self.steps[-1][1].distribution_.marginals):
            rows = np.flatnonzero(np.broadcast_to(law._is_atom(after[j]), after[j].shape))
            images, first = np.unique(after[j, rows], return_index=True)
            if len(rows):
                self.atoms_[j] = np.array([images, before[j, rows[first]]])

    @property
    def _model(self) -> CopulaEstimator:
        check_is_fitted(self)
        if obstacle := getattr(self, "obstacle_", "it was not fitted as a whole"):
            raise ValueError(
                f"This pipeline cannot answer in the original units: {obstacle}. Use invertible "
                "per-column steps, or query the last step, pipeline[-1], in its own units."
            )
        return self.steps[-1][1]

    def _links(self) -> list[tuple[ColumnMap, Any]]:
        return [(seen, step) for seen, (_, step) in zip(self.maps_, self._transformers())]

    def _names(self) -> Sequence[Hashable] | None:
        names = self._model._names()
        return self.maps_[0].names_in if self.maps_ else names

    def _labels(self) -> list[Hashable]:
        return labels(self._names(), self._model.n_features_in_)

    def _read(self, X: Any) -> Array:
        return read_table(X, self._expected()).columns

    def _forward(self, X: Any) -> tuple[Array, Array]:
        """The columns as the model sees them, and the log Jacobian of each."""
        columns = self._read(X)
        log_slopes = np.zeros(columns.shape)
        for seen, step in self._links():
            log_slopes += seen.log_slopes(step, columns)
            columns = seen.forward(step, columns)
        # A column that the model takes by its ranks has no density, and so no Jacobian either.
        for j, law in enumerate(self._model.distribution_.marginals):
            if law._has_atoms:
                log_slopes[j] = np.where(law._is_atom(columns[j]), 0.0, log_slopes[j])
        return columns, log_slopes

    def _backward(self, columns: Array) -> Array:
        restored = columns.copy()
        for seen, step in self._links()[::-1]:
            restored = seen.backward(step, restored)
        for j, (images, values) in self.atoms_.items():
            nearest = np.minimum(np.searchsorted(images, columns[j]), len(images) - 1)
            restored[j] = np.where(images[nearest] == columns[j], values[nearest], restored[j])
        return restored

    def score_samples(self, X: Any) -> Array:
        """The log density of each row, in the original units."""
        columns, log_slopes = self._forward(X)
        return self._model.score_samples(columns.T) + log_slopes.sum(axis=0)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of :meth:`score_samples`."""
        return float(np.mean(self.score_samples(X)))

    def summary(self) -> Any:
        """The last step's summary, whose parameters describe the transformed columns."""
        return self.steps[-1][1].summary()

    @available_if(lambda self: hasattr(self.steps[-1][1], "marginal_conflicts"))
    def marginal_conflicts(self, X: Any) -> Any:
        """The last step's test of its marginals, on the transformed columns."""
        for _, step in self._transformers():
            X = step.transform(X)
        return self.steps[-1][1].marginal_conflicts(X)

    def _quantile(self, column: int, p: float) -> float:
        rising = np.prod([seen.signs[column] for seen in self.maps_]) > 0
        if p in (0, 1):
            return np.inf if p else -np.inf
        row = np.array([law.ppf(0.5) for law in self._model.distribution_.marginals])
        row[column] = self._model._quantile(column, p if rising else 1.0 - p)
        if np.isnan(value := self._backward(row[:, None])[column, 0]):
            raise ValueError(
                f"Quantile({p}) is outside the range of the pipeline's steps; ease it."
            )
        return value

    def _interval(self, column: int, low: float, high: float) -> list[float]:
        """The image of an interval of one column, under all the steps."""
        ends = [low, high]
        for seen, step in self._links():
            ends = seen.interval(step, column, *ends)
        return ends

    def _inner_condition(self, condition: Condition) -> Condition:
        ends, least = np.array([condition.low, condition.high]), condition.least
        for j in condition.bounded:
            ends[:, j] = low, high = self._interval(j, *ends[:, j])
            # An interval beyond a step's domain never holds, and one that covers it always does.
            never = np.isinf(low) and low == high
            if never:
                ends[:, j] = -np.inf, np.inf
            elif least is not None and np.isinf(ends[:, j]).all():
                least -= 1
            if never and (least is None or least > np.isfinite(ends).any(axis=0).sum()):
                raise ValueError(
                    f"The event is empty: the interval of column {condition.names[j]!r} lies "
                    "outside the domain of the pipeline's steps; move it inside."
                )
        if least is not None and least <= 0:
            return self._condition(None)
        return condition._replace(low=ends[0], high=ends[1], least=least)

    def _sampler(self, event: Event, method: str, random_state: RandomState) -> "_OriginalUnits":
        condition = self._condition(event)
        inner = self._inner_condition(condition)
        if condition.exceeds is not None:
            inner = inner._replace(exceeds=Exceeds(lambda rows: self._excess(condition, rows), 0.0))
        sampler = Sampler(
            self._model._models(), inner, method, self._model._generator(random_state)
        )
        return _OriginalUnits(sampler, self, condition)

    def _excess(self, condition: Condition, rows: Array) -> Array:
        columns, excess = self._backward(rows.T), np.full(len(rows), -np.inf)
        if (usable := np.isfinite(columns).all(axis=0)).any():
            excess[usable] = condition.excess(columns[:, usable])
        return excess


@contextmanager
def _blaming_steps(X: Any) -> Iterator[None]:
    """Say so where the NaN or infinity that a step refuses is the work of an earlier step."""
    try:
        yield
    except ValueError as error:
        if re.search("NaN|infinity", str(error)):
            with suppress(TypeError, ValueError):
                read_table(X)
                error.add_note(
                    "The pipeline's input is finite, so one of its steps made these values, as a "
                    "log does of 0 and below. Shift that column, or leave it out of the step."
                )
        raise


class _OriginalUnits:
    """A sampler of the last step, with its rows mapped back."""

    def __init__(self, sampler: Sampler, pipeline: CopulaPipeline, condition: Condition) -> None:
        self._sampler, self._pipeline, self._condition = sampler, pipeline, condition

    def probability(self, size: int) -> Estimate:
        return self._sampler.probability(size)

    def _restore(self, columns: Array) -> tuple[Array, Array]:
        columns = self._pipeline._backward(columns)
        usable = np.isfinite(columns).all(axis=0)
        if (lost := np.count_nonzero(~usable)) > max(5, len(usable) / 2):
            raise ValueError(
                f"{lost} of {len(usable)} draws lie outside the range of the pipeline's steps; "
                "ease the event."
            )
        if lost:
            warn(
                f"{lost} of {len(usable)} draws lie outside the range of the pipeline's steps, "
                "and are left out. Use Truncated marginals, or a transform onto the whole line."
            )
        return self._condition.confine(columns[:, usable]), usable

    def draws(self, size: int) -> Draws:
        draws = self._sampler.draws(size)
        columns, usable = self._restore(draws.columns)
        return draws._replace(
            columns=columns, weights=draws.weights[usable], groups=draws.groups[usable]
        )

    def sample(self, size: int, qmc: str | None) -> Array:
        columns = self._restore(self._sampler.sample(size, qmc))[0]
        while (missing := size - columns.shape[1]) > 0:
            more = self._restore(self._sampler.sample(2 * missing + 20, qmc))[0]
            columns = np.hstack([columns, more[:, :missing]])
        return columns
