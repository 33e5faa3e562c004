"""Columns that other columns determine, such as a total and its parts."""

import numpy as np
from scipy.linalg import solve_triangular

from skcopula._core.cells import Table
from skcopula._core.tables.columns import are_flags
from skcopula._numerics import Array
from skcopula._warnings import warn

# With fewer distinct rows to spare than this, chance alone could make an identity.
_SPARE_ROWS = 10
_MOST_COLUMNS = 500
# Rounding that leaves more of a column's variance than this cannot be told from noise.
_UNEXPLAINED = 1e-3


def check_not_determined(table: Table) -> None:
    """Warn of columns that are a linear function of two or more others, up to rounding."""
    kept, x = _complete_part(table)
    if len(kept) < 3:
        return
    x = x / (sizes := np.abs(x).max(axis=1, keepdims=True))
    z = (x - x.mean(axis=1, keepdims=True)) / (spreads := x.std(axis=1, keepdims=True))
    corr, names = z @ z.T / z.shape[1], [table.labels[j] for j in kept]
    free: list[int] = []
    factor, found = np.eye(len(z)), []
    for j in range(len(z)):
        lower = factor[: len(free), : len(free)]
        row = solve_triangular(lower, corr[free, j], lower=True, check_finite=False)
        if (left := 1.0 - row @ row) < _UNEXPLAINED:
            slopes = solve_triangular(lower.T, row, check_finite=False)
            noise = 4.0 * np.sqrt(max(left, 0.0) / (z.shape[1] - len(free))) + 1e-7
            parts = [k for k, slope in zip(free, slopes) if abs(slope) > noise]
            involved = [*parts, j]
            if 1 < len(parts) <= z.shape[1] / 2:
                steps = [_step(x[k] * sizes[k]) / (sizes[k, 0] * spreads[k, 0]) for k in involved]
                if _holds(z[involved], np.array(steps)):
                    found.append(f"column {names[j]!r} of {[names[k] for k in parts]}")
                    continue
            if left < 1e-10:
                continue
        factor[len(free), : len(free) + 1] = [*row, np.sqrt(left)]
        free.append(j)
    if found:
        warn(
            f"{len(found)} column(s) are an exact linear function of others: "
            f"{'; '.join(found[:3])}. Draws will not keep such an identity; drop one column of "
            "each, and compute it from the draws. For one-hot columns, give one column of labels."
        )


def _complete_part(table: Table) -> tuple[list[int], Array]:
    """As many varying columns of numbers as have enough distinct rows that are exact in all."""
    kept = [j for j, c in enumerate(table.cells) if not c.levels or are_flags(c.levels.labels)]
    if not 3 <= len(kept) <= _MOST_COLUMNS:
        return [], np.empty(0)
    rows, chosen = table.weights > 0, list[int]()
    for j in sorted(kept, key=lambda j: -table.cells[j].exact.sum()):
        if (both := rows & table.cells[j].exact).sum() >= len(kept) + _SPARE_ROWS:
            rows, chosen = both, [*chosen, j]
    chosen = [j for j in sorted(chosen) if np.ptp(table.cells[j].low[rows]) > 0]
    x = np.array([table.cells[j].low[rows] for j in chosen])
    if not chosen:
        return [], x
    # Repeats are no evidence among measurements, but flags can do nothing else.
    flags = ((x == 0) | (x == 1)).all() and x.shape[1] >= 10 * len(x)
    distinct = len(np.unique(np.random.default_rng(0).random(len(x)) @ x))
    return (chosen if flags or distinct >= len(x) + _SPARE_ROWS else []), x


def _step(x: Array) -> float:
    """The last stored digit: a decimal place, or else the sixth significant one."""
    least = 1e-6 * float(np.abs(x).max())
    for step in 10.0 ** -np.arange(9):
        if step > least and np.abs(x / step - np.rint(x / step)).max() < 1e-6 * least / step + 1e-6:
            return float(step)
    return least


def _holds(z: Array, steps: Array) -> bool:
    """Whether the last column misses a line in the others by no more than their rounding."""
    slopes = np.linalg.lstsq(z[:-1].T, z[-1], rcond=None)[0]
    misses = z[-1] - slopes @ z[:-1]
    widths = np.abs(np.append(slopes, 1.0)) * steps
    return bool(np.abs(misses).max() <= widths.sum() and misses.var() <= (widths**2).sum() / 6)
