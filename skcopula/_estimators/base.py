"""What the estimators share: reading tables, and answering from a fitted distribution."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skcopula._core.checks import RandomState, generator
from skcopula._core.codec import Stored
from skcopula._core.limits import check_cells
from skcopula._core.tables import Expected, Table, as_index, labels, read_table
from skcopula._distribution.joint import JointDistribution, log_density
from skcopula._distribution.queries import Queries
from skcopula._events import Condition, Event, resolve
from skcopula._numerics import Array, xp
from skcopula._numerics.ranks import rank_boxes
from skcopula._sampling.problem import Model
from skcopula._warnings import warn

_GROSS_MISFIT = 0.15


class TableEstimator(Stored, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """An estimator that maps each column of a table to one column."""

    def _read_training(self, X: Any, like: Expected | None = None) -> Table:
        table = read_table(X, like)
        dim, rows = table.columns.shape
        check_cells(rows, dim, "X")
        if rows < 3:
            raise ValueError(f"X has {rows} sample(s), too few to fit; give at least 3 rows.")
        return table

    def _remember_columns(self, table: Table) -> None:
        self.n_features_in_ = len(table.columns)
        if table.names is not None and all(isinstance(name, str) for name in table.names):
            self.feature_names_in_ = np.array(table.names, dtype=object)
        else:
            self.__dict__.pop("feature_names_in_", None)

    def _names(self) -> Sequence[Hashable] | None:
        check_is_fitted(self)
        return self.distribution_.names

    def _expected(self) -> Expected:
        return Expected(type(self).__name__, self._names(), self.n_features_in_)

    def _read(self, X: Any) -> Array:
        """The columns of a table like the one that was fitted."""
        columns = read_table(X, self._expected()).columns
        return self.distribution_._scored(columns)

    def _read_transformed(self, X: Any) -> Table:
        """A table like the output of ``transform``, whose names are those of ``set_output``."""
        expected = self._expected()
        if list(getattr(X, "columns", [])) == list(self.get_feature_names_out()):
            expected = expected._replace(names=None)
        return read_table(X, expected)

    def _like(self, X: Any, rows: Any) -> Any:
        """Rows in the original units: a DataFrame for a DataFrame, with its index."""
        if not isinstance(X, pd.DataFrame):
            return np.asarray(rows)
        names = self._names()
        return pd.DataFrame(np.asarray(rows), X.index, as_index(names) if names else X.columns)

    def summary(self) -> pd.DataFrame:
        """Every scalar parameter, by labels such as ``copula.theta`` and ``loss.scale``."""
        check_is_fitted(self)
        return self.distribution_.summary()


class CopulaEstimator(DensityMixin, TableEstimator, Queries):
    """A density estimator. A variant fills ``_fit``, which returns the fitted distribution."""

    random_state: RandomState

    def _fit(self, table: Table, **options: Any) -> JointDistribution:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the rows of ``X``. ``y`` is ignored."""
        return self._fit_table(X)

    def _fit_table(self, X: Any, **options: Any) -> Self:
        given = table = self._read_training(X)
        self.__dict__.pop("borrowed_names_", None)
        names, dim = vars(self).get("_namer", lambda: None)(), len(table.columns)
        nameless = table.labels in (labels(None, dim), list(range(dim)))
        if names and nameless and not _uses_default_labels(self.get_params(deep=False).values()):
            table, self.borrowed_names_ = table._replace(names=list(names)), True
        self.distribution_ = self._fit(table, **options)
        self._remember_columns(given)
        _warn_of_misfits(self.distribution_, table)
        return self

    @contextmanager
    def _named_by(self, namer: Callable[[], Sequence[Hashable] | None]) -> Iterator[None]:
        """Have a fit ask for the names that a pipeline's steps have dropped."""
        self._namer = namer
        try:
            yield
        finally:
            del self._namer

    def _names(self) -> Sequence[Hashable] | None:
        # Borrowed names label the results, but arrays went in and so arrays come out.
        return None if hasattr(self, "borrowed_names_") else super()._names()

    def _condition(self, event: Event) -> Condition:
        keys = getattr(event, "intervals", event)
        if hasattr(self, "borrowed_names_") and _uses_default_labels([keys]):
            return resolve(event, labels(None, self.n_features_in_), self._place)
        return super()._condition(event)

    def score_samples(self, X: Any) -> Array:
        """The log density of each row; for a Bayesian fit, that of the posterior predictive."""
        columns = self._read(X)
        return self._log_density(self.distribution_._warn_of_ends(columns))

    def _log_density(self, columns: Array) -> Array:
        return log_density(self.distribution_.marginals, self.distribution_.copula, columns)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of :meth:`score_samples`."""
        return float(np.mean(self.score_samples(X)))

    def transform(self, X: Any) -> Array:
        """Map rows to independent uniforms, by the Rosenblatt map of ``distribution_``."""
        columns = self._read(X)
        return self.distribution_.rosenblatt(columns.T)

    def inverse_transform(self, X: Any) -> Any:
        """Map independent uniforms to rows."""
        table = self._read_transformed(X)
        return self._like(X, self.distribution_._from_uniforms(table))

    def _models(self) -> Sequence[Model]:
        check_is_fitted(self)
        return self.distribution_._models()

    def _labels(self) -> list[Hashable]:
        check_is_fitted(self)
        return self.distribution_._labels()

    def _generator(self, random_state: RandomState) -> np.random.Generator:
        return generator(self.random_state if random_state is None else random_state)

    def _marginal_score(self, columns: Array) -> float:
        laws = self.distribution_.marginals
        return float(np.mean(sum(law._log_density(x) for law, x in zip(laws, columns))))

    def _copula_score(self, logits: Array) -> float:
        return float(self.distribution_.copula._log_density(logits).mean())


def _uses_default_labels(arguments: Iterable[Any]) -> bool:
    """Whether any names a column as ``x0``, or a parameter as ``x0.loc``."""
    keys = [
        key for given in arguments if isinstance(given, Mapping | list | tuple) for key in given
    ]
    return any(isinstance(key, str) and re.search(r"\bx\d+\b", key) for key in keys)


def _warn_of_misfits(distribution: JointDistribution, table: Table) -> None:
    """A marginal may be somewhat wrong, but one that misses the bulk of its column is a mistake."""
    allowed = _GROSS_MISFIT + 1.5 / np.sqrt(table.columns.shape[1])
    for name, law, x in zip(table.labels, distribution.marginals, table.columns):
        (low, high), share = rank_boxes(x), xp.sigmoid(law._mid_logits(x))
        if (distance := np.maximum(low - share, share - high).max()) > allowed:
            warn(
                f"column {name!r} fits badly: the cdf of {law!r} misses its ranks by up to "
                f'{distance:.2f}. Look for outliers, or use "student" or "auto".'
            )
