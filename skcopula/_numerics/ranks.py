"""Ranks and rank correlations of tables held columns first, shape ``(d, n)``."""

import numpy as np
from scipy import stats

from skcopula._numerics.namespace import Array


def rank_logits(columns: Array) -> Array:
    """Logits of the mid-ranks divided by ``n + 1``."""
    ranks = stats.rankdata(columns, axis=-1)
    return np.log(ranks) - np.log(columns.shape[-1] + 1.0 - ranks)


def off_the_ends(x: Array, low: float, high: float) -> Array:
    """Move values that lie on an end of their range half-way to the nearest value inside it.

    They were rounded to that end. A copula's density is 0 or infinite there, so a single one would
    otherwise decide a fit.
    """
    inside = x[(x > low) & (x < high)]
    if not 0 < len(inside) < len(x):
        return x
    return np.where(
        x == low, (low + inside.min()) / 2, np.where(x == high, (high + inside.max()) / 2, x)
    )
