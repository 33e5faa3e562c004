"""Scorers ``(estimator, X, y=None)``, for any scikit-learn search. Higher is better.

``BayesOptCV`` takes the ready ones by name. Each takes a fitted model, a search or a pipeline.
A :class:`~skcopula.CopulaPipeline` is scored in its original units, and any other pipeline in the
units that reach its last step.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist
from sklearn.pipeline import Pipeline

from skcopula._core.checks import RandomState, check_count, column_index
from skcopula._core.codec import Stored
from skcopula._core.domains import Interval
from skcopula._core.rows import apply_scalar, defined
from skcopula._core.state import FUNCTIONS, storable
from skcopula._core.tables import read_weights
from skcopula._estimators.base import CopulaEstimator, weighted_mean
from skcopula._likelihood.boxes import Boxes
from skcopula._likelihood.uniforms import ranks_of
from skcopula._numerics import Array
from skcopula._numerics.ranks import rank_logits
from skcopula._pipeline.pipeline import CopulaPipeline
from skcopula._pipeline.unwrap import unwrap_search

__all__ = ["copula_log_score", "marginal_log_score", "neg_energy_score", "quantile_scorer"]


def marginal_log_score(estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    """The posterior mean of the marginals' log likelihood, for each row.

    It serves where each column alone matters most. With lags, each series counts once.
    """
    model, X = _reach(estimator, X, CopulaPipeline)
    if not isinstance(model, CopulaPipeline):
        return _mean(model._marginal_scores(model._read(X)), sample_weight)
    table, log_slopes = model._forward(X)
    series = len(log_slopes) // (getattr(model._model, "n_lags", 0) + 1)
    scores = model._model._marginal_scores(table) + log_slopes[:series].sum(axis=0)
    return _mean(scores, sample_weight)


def copula_log_score(estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    """The posterior mean of the copula's log likelihood at the ranks of ``X``, for each row.

    It ignores the marginals, so it serves where dependence matters most. Ties take their mid-rank,
    unless one holds over a tenth of its column.
    """
    model, X = _reach(estimator, X)
    table = model._read(X, sample_weight)
    table = table.take(table.weights > 0)
    boxes = ranks_of(table.cells)
    if model.distribution_._by_format_1(table):
        boxes = Boxes(*[rank_logits(table.columns)] * 2)
    return weighted_mean(model._copula_scores(boxes), table.weights)


def neg_energy_score(
    estimator: Any,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    n_samples: int = 2048,
    random_state: RandomState = 0,
) -> float:
    """Minus the energy score, from ``n_samples`` draws; for when whole scenarios matter most.

    It needs no density. Distances are in the data's units, so the widest column weighs most.
    """
    return _mean(_energy_scores(estimator, X, n_samples, random_state), sample_weight)


def _mean(scores: Array, sample_weight: Any) -> float:
    return weighted_mean(scores, read_weights(sample_weight, len(scores)))


def _energy_scores(
    estimator: Any, X: Any, n_samples: int = 2048, random_state: RandomState = 0
) -> Array:
    model, X = _reach(estimator, X, CopulaPipeline)
    rows = model._read(X).columns.T
    draws = np.asarray(
        model.sample(check_count(n_samples, "n_samples", 2), random_state=random_state)
    )
    parts = np.array_split(rows, 1 + len(rows) // 1000)
    return 0.5 * pdist(draws).mean() - np.hstack(
        [cdist(part, draws).mean(axis=1) for part in parts]
    )


def quantile_scorer(
    function: Callable[[Array], Array] | Hashable,
    level: float,
    *,
    n_samples: int | None = None,
    random_state: RandomState = 0,
) -> Callable[..., float]:
    """A scorer of one quantile, such as a portfolio's value at risk: minus its quantile loss.

    The model's quantile ``q`` of a function loses ``level * (v - q)`` on a row whose value ``v`` is
    above it, and ``(1 - level) * (q - v)`` on any other. The true quantile has the least mean loss.

    Parameters
    ----------
    function : callable or column
        From a 2-d array of rows to a value for each, as for ``expectation``.
    level : float
        In (0, 1).
    n_samples : int, optional
        The quasi-random draws that give the quantile. By default at least 300 lie beyond it.
    random_state : int or generator, default=0
        A fixed seed gives every candidate the same draws, so that their scores can be compared.

    Examples
    --------
    >>> from skcopula import AutoCopula, marginals
    >>> model = AutoCopula(marginals=marginals.Uniform(0, 10)).fit([[1], [4], [9]])
    >>> round(quantile_scorer(0, 0.9)(model, [[4], [10]]), 2)
    -0.7
    """
    level = Interval(0.0, 1.0).check(level, "level")
    if n_samples is None:
        n_samples = 2 ** max(13, int(np.ceil(np.log2(300.0 / min(level, 1.0 - level)))))
    if check_count(n_samples, "n_samples") * min(level, 1.0 - level) < 10:
        raise ValueError(
            f"n_samples={n_samples} leaves under 10 draws beyond the level {level}; raise it."
        )
    return _QuantileScorer(function, level, n_samples, random_state)


@storable("QuantileScorer")
@dataclass(frozen=True, repr=False)
class _QuantileScorer(Stored):
    function: Any
    level: float
    n_samples: int
    random_state: RandomState

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        return float(self.by_row(estimator, X).mean())

    def by_row(self, estimator: Any, X: Any) -> Array:
        model, X = _reach(estimator, X, CopulaPipeline)
        seen, names = model._read(X).columns, model._labels()
        draws = model.sample(self.n_samples, qmc="sobol", random_state=self.random_state)
        predicted = np.quantile(self._values(np.asarray(draws).T, names), self.level)
        misses = self._values(seen, names) - predicted
        return -misses * (self.level - (misses < 0))

    def _values(self, columns: Array, names: Sequence[Hashable]) -> Array:
        if not callable(self.function):
            return columns[column_index(self.function, names, "function")]
        return defined(apply_scalar(self.function, columns, names))

    def __repr__(self) -> str:
        return f"quantile_scorer({getattr(self.function, '__name__', self.function)}, {self.level})"


def _reach(model: Any, X: Any, kept: Any = ()) -> tuple[Any, Any]:
    """The model inside searches and pipelines other than ``kept``, and the rows that reach it."""
    while isinstance(model := unwrap_search(model), Pipeline) and not isinstance(model, kept):
        for _, step in model.steps[:-1]:
            X = X if step in (None, "passthrough") else step.transform(X)
        model = model[-1]
    if not isinstance(model, CopulaEstimator | CopulaPipeline):
        raise TypeError(f"{type(model).__name__} is not a copula model; use another scorer for it.")
    return model, X


_BY_NAME = {f.__name__: f for f in (copula_log_score, marginal_log_score, neg_energy_score)}
FUNCTIONS.update({f"metrics.{name}": scorer for name, scorer in _BY_NAME.items()})
