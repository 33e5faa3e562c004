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
from skcopula._core.tables import Table, labels, read_table
from skcopula._distribution.queries import Queries
from skcopula._estimators.base import CopulaEstimator
from skcopula._numerics import Array
from skcopula._numerics.decimals import onto_twins
from skcopula._pipeline.ranges import output_range
from skcopula._pipeline.steps import MIXES, RESHAPES, ColumnMap, examine
from skcopula._pipeline.units import Link, Steps, looked_up
from skcopula._sampling.problem import Model


@storable("CopulaPipeline")
class CopulaPipeline(Stored, Queries, Pipeline):
    """A ``Pipeline`` that ends in a copula model, and answers in the units of its input.

    Queries take events and give results in the original units, and scores include the Jacobian of
    the steps. For that, each step before the model must be an invertible, monotone map of each
    column; otherwise those methods say which step is not. Where a step has a limited range, as a
    square root has, the model is conditioned on it.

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
        with self._fitting(X):
            return super().fit(X, y, **params)

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit, and return the last step's transform."""
        with self._fitting(X):
            return super().fit_transform(X, y, **params)

    def _transformers(self) -> list[tuple[str, Any]]:
        return [(name, step) for name, step in self.steps[:-1] if step not in (None, "passthrough")]

    @contextmanager
    def _fitting(self, X: Any) -> Iterator[None]:
        self.maps_: list[ColumnMap] = []
        self.atoms_: dict[int, Array] = {}
        name, last = self.steps[-1]
        self.obstacle_ = f"its last step, {name!r}, is not a copula model"
        if not isinstance(last, CopulaEstimator):
            with _blaming_steps(X):
                yield
            return
        self.obstacle_ = "its fit failed"
        # The steps are examined once they are fitted, which is when the last one asks for names.
        with _blaming_steps(X), last._named_by(lambda: self._examine(X)):
            yield
        if not self.obstacle_:
            self._measure(X)

    def _examine(self, X: Any) -> Sequence[Hashable] | None:
        """Find what each step does. The result names the last one's columns, if they are X's."""
        self.obstacle_ = ""
        for name, step in self._transformers():
            try:
                seen, fault = examine(step, X)
            except (TypeError, ValueError) as error:
                self.obstacle_ = self.obstacle_ or (
                    f"its step {name!r} does not map a table of numbers to one ({error})"
                )
                return None
            if fault:
                self.obstacle_ = self.obstacle_ or f"its step {name!r} {fault}"
            if fault in (RESHAPES, MIXES):
                return None
            self.maps_.append(seen)
            X = step.transform(X)
        return self.maps_[0].names_in if self.maps_ else None

    def _measure(self, X: Any) -> None:
        """Find the values behind the model's point masses, and the ranges of the steps."""
        before, distribution = read_table(X).columns, self.steps[-1][1].distribution_
        for _, step in self._transformers():
            X = step.transform(X)
        for j, (law, after) in enumerate(zip(distribution.marginals, read_table(X).columns)):
            rows = np.flatnonzero(np.broadcast_to(law._is_atom(after), after.shape))
            images, first = np.unique(after[rows], return_index=True)
            if len(rows):
                self.atoms_[j] = np.array([images, before[j, rows[first]]])
        self.ranges_ = self._ranges()
        limits, self.log_range_mass_ = self._steps().limits, 0.0
        if len(limits.bounded):
            ends = [law._logit_range(*pair) for law, *pair in zip(distribution.marginals, *limits)]
            self.log_range_mass_ = float(
                distribution.copula._log_box(*np.array(ends).T[..., None])[0]
            )

    def _ranges(self) -> list[Array]:
        return [output_range(seen, step) for seen, step in self._links()]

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

    def _read(self, X: Any) -> Table:
        return read_table(X, self._expected())

    def _forward(self, X: Any) -> tuple[Table, Array]:
        """The columns as the model sees them, and what each adds to its log density."""
        columns = given = self._read(X).columns
        log_slopes = np.zeros(columns.shape)
        for seen, step in self._links():
            log_slopes += seen.log_slopes(step, columns)
            columns = seen.forward(step, columns)
        columns = columns.copy()
        for j, (images, values) in self.atoms_.items():
            columns[j] = looked_up(
                onto_twins(given[j], np.sort(values)), values, images, columns[j]
            )
        # A column that the model takes by its ranks has no density, and so no Jacobian either.
        for j, law in enumerate(self._model.distribution_.marginals):
            if law._has_atoms:
                log_slopes[j] = np.where(law._is_atom(columns[j]), 0.0, log_slopes[j])
        # A pipeline that was stored without this mass keeps its scores.
        log_slopes -= getattr(self, "log_range_mass_", 0.0) / len(columns)
        return self._model.distribution_._scored(Table.of(columns)), log_slopes

    def score_samples(self, X: Any) -> Array:
        """The log density of each row, in the original units."""
        table, log_slopes = self._forward(X)
        return self._model._scores(table) + log_slopes.sum(axis=0)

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

    def _models(self) -> Sequence[Model]:
        return self._model._models()

    def _generator(self, random_state: RandomState) -> np.random.Generator:
        return self._model._generator(random_state)

    def _steps(self) -> Steps:
        laws, ranges = self._model.distribution_.marginals, getattr(self, "ranges_", None)
        parts = zip(self._transformers(), self.maps_, self._ranges() if ranges is None else ranges)
        links = [Link(name, step, seen, ends) for (name, step), seen, ends in parts]
        return Steps(links, laws, self.atoms_, self._labels())

    def _units(self) -> Steps:
        steps = self._steps()
        steps.warn_of_limits()
        return steps

    def _as_meant(self, column: int, value: float) -> float:
        atoms = self.atoms_[column][1] if column in self.atoms_ else np.empty(0)
        return float(onto_twins(np.float64(value), np.sort(atoms)))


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
