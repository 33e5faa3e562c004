"""Candidates fitted and scored on one split each, and the trouble that they met."""

import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.utils.metaestimators import _safe_split
from sklearn.utils.validation import _check_method_params

from skcopula._core.tables import read_weights
from skcopula._estimators.bayesian import BayesianCopula
from skcopula._numerics import Array
from skcopula._variational.doubts import PoorApproximationWarning
from skcopula._warnings import warn
from skcopula.model_selection._densities import MassPoints, mass_points
from skcopula.model_selection._leave_one_out import LeftOut
from skcopula.model_selection._routing import Routed

# In place of a split: every row is left out in turn.
LEAVE_ONE_OUT = "loo"


class Outcome(NamedTuple):
    """Without ``scores``, it failed."""

    scores: dict[str, float] | None
    fit_time: float
    score_time: float
    rows: dict[str, Array] | None = None  # a term for each row, where they were left out one by one
    error: str = ""
    warnings: tuple[tuple[type[Warning], str], ...] = ()
    masses: MassPoints | None = None


def evaluate(
    estimator: Any, X: Any, y: Any, split: Any, scoring: dict, params: Routed, strict: bool
) -> Outcome:
    started = time.perf_counter()
    # A flow takes seconds and barely moves a score, so it is left to the refit.
    estimator = clone(estimator)
    parts = (estimator, *estimator.get_params().values())
    hurried = [p for p in parts if isinstance(p, BayesianCopula) and p.approximation == "auto"]
    for part in hurried:
        part.set_params(approximation="gaussian")
    run: Callable[..., Outcome] = _left_out if isinstance(split, str) else _held_out
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if hurried:
            warnings.simplefilter("ignore", PoorApproximationWarning)
        try:
            outcome = run(estimator, X, y, split, scoring, params)
        except Exception as error:
            if strict:
                raise
            elapsed = time.perf_counter() - started
            return Outcome(None, elapsed, 0.0, error=f"{type(error).__name__}: {error}")
    return outcome._replace(warnings=tuple((w.category, str(w.message)) for w in caught))


def _held_out(estimator: Any, X: Any, y: Any, split: Any, scoring: dict, params: Routed) -> Outcome:
    started, (train, test) = time.perf_counter(), map(np.asarray, split)
    estimator.fit(*_rows(estimator, X, y, train), **_check_method_params(X, params.fit, train))
    fitted, rows = time.perf_counter(), _rows(estimator, X, y, test, train)
    scores = {
        name: float(scorer(estimator, *rows, **_check_method_params(X, params.score[name], test)))
        for name, scorer in scoring.items()
    }
    times = fitted - started, time.perf_counter() - fitted
    return Outcome(scores, *times, masses=mass_points(estimator))


def _rows(estimator: Any, X: Any, y: Any, *indices: Array) -> tuple:
    return _safe_split(estimator, X, y, *indices)[: 1 if y is None else 2]


def _left_out(estimator: Any, X: Any, y: Any, split: Any, scoring: dict, params: Routed) -> Outcome:
    started = time.perf_counter()
    fit = LeftOut(estimator, X, y, params.fit)
    fitted, rows = time.perf_counter(), {}
    for name, scorer in scoring.items():
        others = dict(params.score[name])
        weights = read_weights(others.pop("sample_weight", None), len(fit.kept), X)
        if weights[~fit.kept].any():
            raise ValueError(
                f'cv="loo" cannot score rows that have no weight in the fit; have the scorer '
                f"{name!r} take sample_weight too, or drop those rows."
            )
        rows[name] = _terms(fit.scores(scorer, others), weights[fit.kept])
    scores = {name: float(values.mean()) for name, values in rows.items()}
    times = fitted - started, time.perf_counter() - fitted
    return Outcome(scores, *times, rows, masses=mass_points(estimator))


def _terms(scores: Any, weights: Array) -> Array:
    """Terms whose plain mean and standard error are those of the scores' weighted mean."""
    counted = (weights > 0) & ~np.ma.getmaskarray(scores)
    scores, weights = np.ma.getdata(scores)[counted], weights[counted]
    if not np.isfinite(scores).all():
        return scores
    mean = np.average(scores, weights=weights)
    return mean + weights / weights.mean() * (scores - mean)


def report(outcomes: list[list[Outcome]], interrupted: bool) -> None:
    """One warning for each kind of trouble, and not one for each fit."""
    flat = [outcome for each in outcomes for outcome in each]
    if errors := [outcome.error for outcome in flat if outcome.error]:
        text = f'{len(errors)} of {len(flat)} fits failed; see cv_results_["error"].'
        warn(f"{text} The first: {errors[0]}", FitFailedWarning)
    # Messages of one kind start alike, and end in figures that differ from fit to fit.
    kinds = [{text[:20]: (category, text) for category, text in o.warnings} for o in flat]
    for kind, count in Counter(kind for each in kinds for kind in each).items():
        category, text = next(each[kind] for each in kinds if kind in each)
        warn(
            f'{count} of {len(flat)} fits warned; see cv_results_["warning"]. The first: {text}',
            category,
        )
    if interrupted:
        warn(f"The search was interrupted; it keeps {len(outcomes)} finished candidates.")
