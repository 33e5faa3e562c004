"""The standard errors of marginals, and of a copula that was fitted to their probabilities."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcopula._core.limits import MAX_STANDARD_ERRORS
from skcopula._distribution.joint import JointDistribution
from skcopula._fitting.errors.copulas import copula_influences
from skcopula._fitting.errors.ledger import Ledger, Sample, Uncertain
from skcopula._fitting.errors.local import (
    STEP,
    Neighbourhood,
    inverse_curvature,
    scores_and_curvature,
    slopes,
)
from skcopula._numerics import Array, quiet
from skcopula._numerics.logits import log_slope
from skcopula.copulas import Copula
from skcopula.marginals import Discrete, Marginal

# A variance is well estimated from this many rows, and wide models take fewer, down to the least.
_MOST_ROWS, _LEAST_ROWS, _CELLS = 20_000, 500, 100_000_000


class CopulaRows(NamedTuple):
    """What the copula was fitted to."""

    values: Array  # (d, n) in the data's units; None for uniforms
    logits: Array  # (d, n)
    redrawn: Sequence[Array]  # other logits inside the same steps of the cdfs, if there are steps


@quiet
def standard_errors(
    fitted: JointDistribution,
    copula: Copula,
    families: Sequence[Marginal],
    samples: Sequence[Array],
    rows: CopulaRows,
    columns: Array,
) -> pd.Series:
    """An error for each entry of the summary.

    ``copula`` and ``families`` are the model before its fit. ``samples`` holds the data of each
    marginal that has its own, and None for those that were fitted to their ``columns``.
    """
    names = fitted._labels()
    # The copula's sample, and then each marginal's. Equal keys are the same rows.
    keys = ["table" if rows.values is columns else "copula"]
    keys += ["table" if x is None else f"column {j}" for j, x in enumerate(samples)]
    samples = [column if x is None else x for x, column in zip(samples, columns)]
    labels = [f"copula.{label}" for label in fitted.copula._entries(names)]
    errors = dict.fromkeys(labels, np.nan)
    if labels and copula._n_free <= MAX_STANDARD_ERRORS:
        errors = dict(zip(labels, _copula_errors(fitted, copula, families, samples, rows, keys)))
    for name, family, law, x in zip(names, families, fitted.marginals, samples):
        errors |= {f"{name}.{key}": sd for key, sd in _marginal_errors(family, law, x).items()}
    return pd.Series(errors, dtype=float)


def is_parametric(family: Marginal) -> bool:
    """Whether the fit is a maximum of a density's likelihood."""
    return bool(family._free) and not family._has_atoms and "data" not in family._free


def _marginal_moves(near: Neighbourhood, x: Array) -> tuple[Array, Array]:
    """Each row's influence on the offsets, and a mask of those that have an error."""

    def log_densities(offsets: Array) -> Array:
        return near.each(lambda law: law._log_density(x), offsets)

    scores, curvature = scores_and_curvature(log_densities, near.size)
    wider = scores_and_curvature(log_densities, near.size, 3.0 * STEP)[1]
    kinked = ~np.isclose(wider.diagonal(), curvature.diagonal(), rtol=0.05, atol=0.0)
    kinked |= curvature.diagonal() < 1e-6 * np.sum(scores**2, axis=1)
    inverse, smooth = inverse_curvature(scores, np.where(kinked, np.nan, curvature), near.reach)
    return inverse @ np.where(np.isfinite(scores), scores, 0.0), smooth


def _marginal_errors(family: Any, fitted: Any, x: Array) -> dict[str, float]:
    entries = fitted._entries([])
    if isinstance(family, Discrete):
        rest = fitted.rest if isinstance(fitted, Discrete) else fitted
        errors = {}
        if isinstance(fitted, Discrete):
            masses = fitted.probabilities
            sds = np.sqrt(masses * (1.0 - masses) / len(x)) * (family.probabilities is None)
            errors, x = dict(zip(entries, sds)), x[~np.isin(x, fitted.values)]
        return errors | ({} if rest is None else _marginal_errors(family.rest, rest, x))
    errors = {name: np.nan if name in family._free else 0.0 for name in entries}
    if is_parametric(family):
        near, chosen = Neighbourhood(family, fitted), _subset(len(x), _MOST_ROWS)
        moves, smooth = _marginal_moves(near, x[chosen])
        sds = np.sqrt(np.sum(moves**2, axis=1) * len(chosen) / len(x)) * near.units
        errors |= dict(zip(family._free, np.where(smooth, sds, np.nan)))
    return errors


def _subset(count: int, most: int) -> Array:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _copula_errors(
    fitted: JointDistribution,
    copula: Copula,
    families: Sequence[Marginal],
    samples: Sequence[Array],
    rows: CopulaRows,
    keys: Sequence[str],
) -> Array:
    most = int(np.clip(_CELLS / (len(families) * max(copula._n_free, 1)), _LEAST_ROWS, _MOST_ROWS))
    chosen = _subset(rows.logits.shape[1], most)
    places: dict[str, Sample] = {}
    width = 0
    for key, x in zip(keys, (rows.logits[0], *samples)):
        if key not in places:
            size = min(len(x), most)
            places[key] = Sample(slice(width, width + size), np.sqrt(size / len(x)))
            width += size
    capacity = copula._n_free + sum(len(family._free) for family in families)

    def influences(logits: Array, uncertain: bool) -> Array:
        ledger = Ledger(capacity, width, places[keys[0]])
        columns = [Uncertain.known(column[chosen]) for column in logits]
        for j, (family, law, x) in enumerate(zip(families, fitted.marginals, samples)):
            if uncertain and family != law:
                own, scored = x[_subset(len(x), most)], rows.values[j, chosen]
                sample = places[keys[j + 1]]
                columns[j] = _column(family, law, own, sample, scored, columns[j].logits, ledger)
        return copula_influences(copula, fitted.copula, columns, ledger)

    first = influences(rows.logits, rows.values is not None)
    if not rows.redrawn:
        return np.sqrt(np.sum(first**2, axis=1))
    # A value on a step hides a share of the information, which several draws of its uniform reveal.
    # That magnifies what the rows do tell, and the draw that was fitted adds noise of its own.
    draws = np.array([influences(logits, False) for logits in (rows.logits, *rows.redrawn)])
    complete = np.sum(draws**2, axis=2).mean(axis=0)
    hidden = draws.var(axis=0, ddof=1).sum(axis=1)
    seen = np.where(complete == 0, 1.0, 1.0 - hidden / complete)
    moves = draws.mean(axis=0) / seen[:, None] + first - draws[0]
    told = np.sum(moves**2, axis=1) - hidden / len(draws) / seen**2
    errors = np.sqrt(told + hidden / (seen * (2.0 - seen)))
    return np.where(seen > len(chosen) ** -0.5, errors, np.nan)


def _column(
    family: Marginal,
    law: Marginal,
    own: Array,
    sample: Sample,
    scored: Array,
    logits: Array,
    ledger: Ledger,
) -> Uncertain:
    """The logits of ``scored``, under a marginal that was fitted to ``own``."""
    if is_parametric(family):
        near = Neighbourhood(family, law)
        moves, smooth = _marginal_moves(near, own)
        inside = law._off_the_ends(scored)
        rates = slopes(lambda at: near.each(lambda each: each._logits(inside), at), near.size)
        if smooth.all() and np.isfinite(rates).all():
            return Uncertain(logits, ledger.add(ledger.placed(moves, sample)), rates)
    # Any other fit follows the data about as their ranks do.
    slope = np.maximum(np.exp(log_slope(logits)), 0.5 / (len(own) + 1.0))
    if np.array_equal(own, scored):
        own = scored = logits
    return Uncertain(logits, ledger.add_ranks(own, sample, scored), 1.0 / slope[None])
