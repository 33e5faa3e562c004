"""Scorers ``(estimator, X, y=None)``, for any scikit-learn search. Higher is better.

``BayesOptCV`` also takes them by name. Each takes a fitted model, a search or a pipeline. A
:class:`~skcopula.CopulaPipeline` is scored in its original units, and any other pipeline in the
units that reach its last step.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist
from sklearn.pipeline import Pipeline

from skcopula._core.checks import RandomState, check_count
from skcopula._core.state import FUNCTIONS
from skcopula._estimators.base import CopulaEstimator
from skcopula._numerics.ranks import rank_logits
from skcopula._pipeline.pipeline import CopulaPipeline
from skcopula._pipeline.unwrap import unwrap_search

__all__ = ["copula_log_score", "marginal_log_score", "neg_energy_score"]


def marginal_log_score(estimator: Any, X: Any, y: Any = None) -> float:
    """The posterior mean of the marginals' log density, for each row.

    It serves where each column alone matters most. With lags, each series counts once.
    """
    model, X = _reach(estimator, X, CopulaPipeline)
    if not isinstance(model, CopulaPipeline):
        return model._marginal_score(model._read(X))
    columns, log_slopes = model._forward(X)
    series = len(columns) // (getattr(model._model, "n_lags", 0) + 1)
    return model._model._marginal_score(columns) + float(log_slopes[:series].sum(axis=0).mean())


def copula_log_score(estimator: Any, X: Any, y: Any = None) -> float:
    """The posterior mean of the copula's log density at the ranks of ``X``, for each row.

    It ignores the marginals, so it serves where dependence matters most. Ties take their mid-rank.
    """
    model, X = _reach(estimator, X)
    return model._copula_score(rank_logits(model._read(X)))


def neg_energy_score(
    estimator: Any, X: Any, y: Any = None, *, n_samples: int = 2048, random_state: RandomState = 0
) -> float:
    """Minus the energy score, from ``n_samples`` draws; for when whole scenarios matter most.

    It needs no density. Distances are in the data's units, so the widest column weighs most.
    """
    model, X = _reach(estimator, X, CopulaPipeline)
    rows = model._read(X).T
    draws = np.asarray(
        model.sample(check_count(n_samples, "n_samples", 2), random_state=random_state)
    )
    misses = sum(cdist(part, draws).sum() for part in np.array_split(rows, 1 + len(rows) // 1000))
    return float(0.5 * pdist(draws).mean() - misses / (len(rows) * len(draws)))


def _reach(model: Any, X: Any, kept: Any = ()) -> tuple[Any, Any]:
    """The model inside searches and pipelines other than ``kept``, and the rows that reach it."""
    while isinstance(model := unwrap_search(model), Pipeline) and not isinstance(model, kept):
        for _, step in model.steps[:-1]:
            X = X if step in (None, "passthrough") else step.transform(X)
        model = model[-1]
    if not isinstance(model, CopulaEstimator | CopulaPipeline):
        raise TypeError(f"{type(model).__name__} is not a copula model; use another scorer for it.")
    return model, X


FUNCTIONS.update({f"metrics.{name}": globals()[name] for name in __all__})
