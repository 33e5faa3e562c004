"""Each row's score under the fit without it, from one fit and each row's influence on it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from skcopula import metrics
from skcopula._distribution.format_1 import log_density
from skcopula._estimators.bayesian import BayesianCopula
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.influence import through_ranks
from skcopula._numerics.logits import log_slope
from skcopula._numerics.ranks import rank_logits
from skcopula._pipeline.pipeline import CopulaPipeline
from skcopula._pipeline.unwrap import final_model, with_final
from skcopula._sampling.problem import Model
from skcopula._variational.gaussian import balanced_noise
from skcopula._variational.inference import RowShifts
from skcopula._variational.target import Target
from skcopula._warnings import warn

# One Newton step is trusted while no row moves the posterior by more sds than this.
_FAR = 2.0
# The step of a slope, in posterior standard deviations.
_STEP = 0.1
# The numbers in a batch of models, one for each row.
_BATCH = 4000


def own_score(estimator: Any, X: Any, y: Any = None) -> float:
    """The default scorer, as a function that can be recognised."""
    return estimator.score(X)


def check_leavable(estimator: Any) -> None:
    if not isinstance(model := final_model(estimator), BayesianCopula):
        raise ValueError(
            f'cv="loo" needs an SMICopula or CutCopula, not {type(model).__name__}; use folds, or '
            "cv=LeaveOneOut() to refit for every row."
        )


class LeftOut:
    """A fit to all rows. The steps of a pipeline are fitted once, and not for each row."""

    def __init__(self, estimator: Any, X: Any, y: Any, params: dict) -> None:
        check_leavable(estimator)
        self._model, self._X, self._y = final_model(estimator), X, y
        with self._model._reporting_shifts(self._receive):
            self._estimator = estimator.fit(X, y, **params)
        self._posterior = self._model.posterior_
        self._warn_where_it_fails()

    def _receive(self, target: Target, shifts: RowShifts) -> None:
        self._target, self._shifts = target, shifts

    def _warn_where_it_fails(self) -> None:
        layout, distances = self._target.layout, self._shifts.distances
        if layout.n_lags:
            warn(
                'cv="loo" flatters a series, since a row\'s neighbours hold its values; use '
                "TimeSeriesSplit."
            )
        elif far := np.count_nonzero(~(distances < _FAR)):
            warn(
                f'cv="loo" is too optimistic here: {far} row(s) move the posterior by over '
                f"{_FAR:g} standard deviations, most of all row {np.argmax(distances)} "
                f"({distances.max():.1f}), which one step cannot undo; use folds."
            )

    def _warn_of_held_marginals(self, scorer: Callable) -> None:
        """They have seen every row, which flatters any score that reads more than ranks of them."""
        target, in_logs = self._target, scorer is own_score or scorer is metrics.marginal_log_score
        held = [
            name
            for name, law, fitted in zip(target.names, target.layout.marginals, target.held)
            if fitted and (law._has_density or not in_logs)
        ]
        if held and scorer is not metrics.copula_log_score:
            warn(f'cv="loo" leaves no row out of the marginals of the columns {held}; use folds.')

    @quiet
    def scores(self, scorer: Callable) -> Array:
        self._warn_of_held_marginals(scorer)
        columns, series = self._target.data.table.columns, len(self._target.layout.marginals)
        if scorer is own_score:
            return self._log_scores(_joint, columns, True) + self._log_slopes().sum(axis=0)
        if scorer is metrics.marginal_log_score:
            scores = self._log_scores(_marginal, columns[:series], False)
            return scores + self._log_slopes()[:series].sum(axis=0)
        if scorer is metrics.copula_log_score:
            return (
                self._log_scores(_copula, rank_logits(self._target.data.table.columns), False)
                + self._rank_noise()
            )
        if scorer is metrics.neg_energy_score:
            return self._linear_scores(metrics._energy_scores)
        if isinstance(scorer, metrics._QuantileScorer):
            return self._linear_scores(scorer.by_row)
        return np.array([self._call(scorer, row) for row in range(columns.shape[1])])

    def _call(self, scorer: Callable, row: int) -> float:
        fit = self._with(self._posterior.moved(-self._shifts.raw[row]))
        y = None if self._y is None else _safe_indexing(self._y, [row])
        return scorer(fit, _safe_indexing(self._X, [row]), y)

    def _with(self, posterior: Any) -> Any:
        return with_final(self._estimator, self._model._with(posterior))

    def _log_slopes(self) -> Array:
        """Each value's log Jacobian, where scores are in the units of a pipeline's input."""
        model, X = metrics._reach(self._estimator, self._X, CopulaPipeline)
        if isinstance(model, CopulaPipeline):
            return model._forward(X)[1]
        return np.zeros(self._target.data.table.columns.shape)

    def _log_scores(
        self, score: Callable[[Model, Array], Array], rows: Array, mixed: bool
    ) -> Array:
        """The score under all rows' posterior, and what it loses when the centre moves.

        The draws are mixed before the log is taken, or else their logs are averaged.
        """
        posterior, layout = self._posterior, self._target.layout
        noise = balanced_noise(layout.size + 16, layout.size, np.random.default_rng(0))
        posterior = replace(posterior, draws=posterior.raw(noise))
        if any(law._has_atoms and law._has_density for law in layout.marginals):
            # Means over the steps of a cdf take one model at a time.
            each = np.array([score(layout.fix(raw), rows) for raw in posterior.draws])
            change = self._linear_change(lambda raw: score(layout.fix(raw), rows))
        else:
            each = np.vstack([score(m, rows[:, None]) for m in posterior._batches(rows.size)])
            centre = posterior.draws.mean(axis=0)
            parts = np.array_split(np.arange(rows.shape[1]), 1 + rows.size // _BATCH)
            moved = [
                score(layout.bind(centre - self._shifts.raw[part]), rows[:, part, None])
                for part in parts
            ]
            change = np.vstack(moved)[:, 0] - score(layout.fix(centre), rows)
        whole = xp.logsumexp(each) - np.log(len(each)) if mixed else each.mean(axis=0)
        return whole + np.where(np.isfinite(whole), change, 0.0)

    def _linear_scores(self, by_row: Callable[[Any, Any], Array]) -> Array:
        """For a score from simulation, whose fixed seed makes it smooth in the parameters."""

        def at(raw: Array) -> Array:
            return by_row(self._with(self._posterior.at_point(raw)), self._X)

        return by_row(self._estimator, self._X) + self._linear_change(at)

    def _linear_change(self, scores_at: Callable[[Array], Array]) -> Array:
        mean, root = self._posterior.mean, self._posterior.root
        changes = np.array([scores_at(mean + _STEP * step) for step in root.T]) - scores_at(mean)
        return -np.sum(changes * np.linalg.solve(root, self._shifts.raw.T), axis=0) / _STEP

    def _rank_noise(self) -> Array:
        """What each row does to the others' copula scores through their ranks. Its mean is 0."""
        copula, logits = (
            self._model.distribution_.copula,
            rank_logits(self._target.data.table.columns),
        )
        level, noise = copula._log_density(logits), np.zeros(logits.shape[1])
        for nudge, column in zip(1e-4 * np.eye(len(logits)), logits):
            change = copula._log_density(logits + nudge[:, None]) - level
            half = (change / 2e-4 / np.exp(log_slope(column)))[:, None]
            noise += through_ranks(column, half, half)[:, 0]
        return noise


def _joint(model: Model, columns: Array) -> Array:
    return log_density(*model, columns)


def _marginal(model: Model, columns: Array) -> Array:
    return sum(law._log_density(x) for law, x in zip(model.marginals, columns))


def _copula(model: Model, logits: Array) -> Array:
    return model.copula._logpdf(logits)
