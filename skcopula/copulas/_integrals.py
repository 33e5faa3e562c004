"""Box probabilities and rank correlations of any copula, from its conditional laws."""

from functools import partial
from typing import Any

import numpy as np

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import between, finite, log_between, to_logit
from skcopula._numerics.quadrature import centred_net, tanh_sinh
from skcopula.copulas._walk import at_any_logit, box_weights

_BOX_POINTS = 4096
_BOXES_PER_BATCH = 128


def pair_box(copula: Any, low: Array, high: Array) -> Array:
    """Integrate one column's conditional probability over the other, narrower, interval."""
    widths = log_between(low, high)
    result = np.full(low.shape[1], -np.inf)
    for pair, order, rows in (
        (copula, [0, 1], widths[0] <= widths[1]),
        (copula._swapped(), [1, 0], widths[0] > widths[1]),
    ):
        index = np.flatnonzero(rows & np.isfinite(widths).all(axis=0))
        for first in range(0, len(index), _BOXES_PER_BATCH):
            batch = index[first : first + _BOXES_PER_BATCH]
            result[batch] = _integrate_first(pair, low[order][:, batch], high[order][:, batch])
    return result


def _integrate_first(copula: Any, low: Array, high: Array) -> Array:
    # Under strong dependence the integrand steps where the columns are equal or opposite.
    steps = np.clip([low[1], -low[1], high[1], -high[1]], low[0], high[0])
    edges = np.sort(np.vstack([low[0], steps, high[0]]), axis=0)
    nodes, log_weights = (a[:, None, None] for a in tanh_sinh(101))
    log_weights = log_weights + log_between(edges[:-1], edges[1:])
    used = np.isfinite(log_weights)
    given = between(edges[:-1], edges[1:], nodes)[used]
    ends = (np.broadcast_to(end, used.shape)[used] for end in (low[1], high[1]))
    log_weights[used] += log_between(
        *(at_any_logit(partial(copula._h, finite(given)), end) for end in ends)
    )
    return xp.logsumexp(log_weights.reshape(-1, low.shape[1]))


def sequential_box(copula: Any, low: Array, high: Array) -> Array:
    """Genz's separation of variables, over fixed quasi-random points."""
    shares = to_logit(centred_net(_BOX_POINTS, len(low)))
    result = np.full(low.shape[1], -np.inf)
    for row, widths in enumerate(log_between(low, high).T):
        if np.isfinite(widths).all():
            log_weights = box_weights(copula, low[:, row], high[:, row], shares)
            result[row] = xp.logsumexp(log_weights) - np.log(_BOX_POINTS)
    return result


@quiet
def spearman(copula: Any) -> float:
    """By a product rule in the pair's independent coordinates."""
    z = np.linspace(-6.5, 6.5, 131)
    weights = np.exp(-0.5 * z**2) / np.exp(-0.5 * z**2).sum()
    first, share = (xp.normal_to_logit(a.ravel()) for a in np.meshgrid(z, z))
    centred = np.tanh(first / 2.0) * np.tanh(copula._h_inverse(first, share) / 2.0)
    return float(3.0 * np.outer(weights, weights).ravel() @ centred)
