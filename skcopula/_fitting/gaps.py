"""Gaps that are likelier beside some values of the other columns: missing at random.

What is left of such a column is no fair sample of it. The copula tells how each uniform is spread
among the rows that have it and among all rows, and their ratio boosts the cells that were seen.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from skcopula._core.cells import Cells, Table
from skcopula._likelihood.rows import completed
from skcopula._likelihood.uniforms import Uniforms, evenly, ranks_of
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import to_logit
from skcopula.copulas import Copula, Gaussian, Grouped

# Gaps count as unrelated to a column's values until tests of level and of spread reject that.
_LEVELS = np.array([0.02, 0.003])
_ROUNDS, _SETTLED, _ROWS = 15, 0.003, 600
_SCORES = np.linspace(-4.0, 4.0, 41)


@quiet
def gap_boosts(
    table: Table, fit: Callable[[Uniforms], Copula] | None = None, suspects: Sequence[int] = ()
) -> Array:
    """How many rows each cell ``(d, n)`` stands for, or None. ``fit`` gives the copula of ranks.

    The gaps of the ``suspects`` are known to be selective.
    """
    if len(table.cells) < 2 or not any(cells.missing.any() for cells in table.cells):
        return None
    ranks = Uniforms(ranks_of(table.cells), table.weights)
    if not (columns := [j for j in range(ranks.dim) if j in suspects or is_selective(ranks, j)]):
        return None
    boosts = np.ones(table.shape)
    for _ in range(_ROUNDS):
        copula = Gaussian(ranks.guide) if fit is None else fit(ranks)
        for j in columns:
            boosts[j] = _boosts(copula, ranks, table.cells[j], j)
        before, ranks = ranks, Uniforms(ranks_of(boosted(table, boosts)), table.weights, boosts)
        moves = xp.sigmoid(ranks.boxes.middles) - xp.sigmoid(before.boxes.middles)
        if np.abs(moves).max() < _SETTLED * min(1.0, 10.0 / np.sqrt(ranks.total)):
            break
    return boosts


def boosted(table: Table, boosts: Array) -> list[Cells]:
    """The columns, each with weights of its own. What was seen of it keeps its total."""
    if boosts is None:
        return list(table.cells)
    return [
        cells if (own == 1).all() else replace(cells, weights=cells.weights * own)
        for cells, own in zip(table.cells, boosts)
    ]


def is_selective(ranks: Uniforms, column: int, strictness: float = 1.0) -> bool:
    """Whether the other columns predict another level or spread where this one has its gaps."""
    gaps, weights = ranks.boxes.gaps[column], ranks.weights
    if not gaps.any():
        return False
    slopes = np.linalg.inv(ranks.rough_corr)[column] * (np.arange(ranks.dim) != column)
    predicted = slopes @ xp.logit_to_normal(ranks.boxes.middles)
    moments = np.cov([gaps, predicted, predicted**2], aweights=weights, ddof=0)
    correlations = moments[0, 1:] / np.sqrt(moments[0, 0] * moments.diagonal()[1:])
    sizes, tests = np.abs(correlations) * np.sqrt(ranks.total), ranks.boxes.gaps.any(axis=1).sum()
    # Slopes fit the rows that have the column best, which in a wide table passes for spread.
    sizes[1] *= len(weights) > 50 * ranks.dim
    return bool((sizes > -special.ndtri(_LEVELS / (2.0 * strictness * np.sqrt(tests)))).any())


def _boosts(copula: Copula, ranks: Uniforms, cells: Cells, column: int) -> Array:
    seen, share = ~cells.missing, cells.observed.total / cells.total
    own, others = (_cdf(copula, ranks, column, rows) for rows in (seen, ~seen))
    estimate = cells.estimate
    ends = np.append(0.0, np.cumsum(estimate.masses))
    ratios = np.diff(np.interp(ends, own, share * own + (1.0 - share) * others)) / np.diff(ends)
    masses = np.nan_to_num(ratios, nan=1.0, posinf=1.0) * estimate.masses
    boosts = estimate.within(masses) / estimate.within(estimate.masses)
    return np.where(seen, boosts / np.average(boosts[seen], weights=cells.weights[seen]), 1.0)


def _cdf(copula: Copula, ranks: Uniforms, column: int, rows: Array) -> Array:
    """The law of one column's uniform given the others, averaged over some rows, on a grid."""
    order = np.flatnonzero(rows)
    slopes = np.linalg.inv(ranks.rough_corr)[column] * (np.arange(ranks.dim) != column)
    order = order[np.argsort(slopes @ xp.logit_to_normal(ranks.boxes.middles[:, order]))]
    boxes = ranks.boxes.take(order[evenly(ranks.weights[order], _ROWS)])
    grid, log_widths = xp.normal_to_logit(_SCORES), -(_SCORES**2) / 2.0
    if isinstance(copula, Grouped) and column in copula.steps:
        # The density is flat across each label's step, and jumps between them.
        shares = np.array(list(copula.steps[column].values()))
        grid, log_widths = to_logit(np.cumsum(shares) - shares / 2.0), np.log(shares)
    logits = np.repeat(completed(copula, boxes, 4, np.random.default_rng(0)), len(grid), axis=1)
    logits[column] = np.tile(grid, _ROWS)
    terms = copula._log_density(logits).reshape(_ROWS, -1).T + log_widths[:, None]
    masses = np.exp(terms - xp.logsumexp(terms)).mean(axis=1) + 1e-15
    return np.append(0.0, np.cumsum(masses) / masses.sum())
