"""The energy score of rows, over the cells that are exact."""

import numpy as np
from scipy.spatial.distance import cdist, pdist

from skcopula._core.cells import Table
from skcopula._numerics import Array
from skcopula._warnings import warn

# All pairs of draws would be dear for each pattern of gaps, so there a draw meets so many others.
_PARTNERS = 64


def energy_scores(table: Table, draws: Array) -> Array:
    """Minus each row's energy score under the ``draws`` ``(d, m)``; 0 without an exact cell."""
    exact = np.array([cells.exact for cells in table.cells])
    _check_exact(table, exact)
    (rows, owners), (draws, _) = (_embedded(table, x) for x in (table.columns, draws))
    patterns, kinds = np.unique(exact, axis=1, return_inverse=True)
    scores = np.zeros(len(rows))
    spreads = None if exact.all() else _spreads(draws, patterns[owners])
    for kind, pattern in enumerate(patterns.T):
        if not pattern.any():
            continue
        at, own = np.flatnonzero(kinds == kind), draws[:, pattern[owners]]
        spread = pdist(own).mean() if spreads is None or pattern.all() else spreads[kind]
        for part in np.array_split(at, 1 + len(at) // 1000):
            scores[part] = 0.5 * spread - cdist(rows[part][:, pattern[owners]], own).mean(axis=1)
    return scores


def _check_exact(table: Table, exact: Array) -> None:
    if not exact.any():
        raise ValueError("X has no exact cell for the energy score to measure; use a log score.")
    pairs = zip(table.labels, table.cells)
    if names := [name for name, cells in pairs if not cells.observed.exact.all()]:
        warn(
            f"The energy score leaves out the censored cells of the columns {names}, and so "
            "favours models of the uncensored values alone; use a log score, which counts them."
        )


def _embedded(table: Table, columns: Array) -> tuple[Array, Array]:
    """Rows in which any two labels are 1 apart, and the column that each coordinate is from."""
    parts = [
        x[None] if c.levels is None else (x == np.arange(len(c.levels.labels))[:, None]) * 0.5**0.5
        for c, x in zip(table.cells, columns)
    ]
    return np.vstack(parts).T, np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _spreads(draws: Array, patterns: Array) -> Array:
    """The mean distance of two draws, in each pattern's coordinates."""
    shifts, patterns = range(1, min(_PARTNERS, len(draws) - 1) + 1), patterns.astype(float)
    squares = ((draws - np.roll(draws, shift, axis=0)) ** 2 for shift in shifts)
    return np.mean([np.sqrt(each @ patterns).mean(axis=0) for each in squares], axis=0)
