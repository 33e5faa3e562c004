"""Means of weights over fixed quasi-random points, with as many points as their error needs."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning

from skcopula._numerics import Array, xp
from skcopula._numerics.logits import log_between
from skcopula._warnings import warn

# Relative standard errors: effort stops below the first, and a result above the second warns.
TARGET_ERROR, ACCEPTED_ERROR = 2e-3, 1e-2
REPLICATES, _POINTS, _BITS = 8, 256, 30
_LOG_UNDERFLOW = -750.0


def row_by_row(
    one_box: Callable[[Array, Array], tuple[float, float]], low: Array, high: Array
) -> tuple[Array, Array]:
    """Call ``one_box`` on each box that is not empty and bounds two columns or more."""
    widths = log_between(low, high)
    result, errors = widths.sum(axis=0), np.zeros(low.shape[1])
    for row in np.flatnonzero(np.isfinite(result) & (is_bounded(low, high).sum(axis=0) > 1)):
        result[row], errors[row] = one_box(low[:, row], high[:, row])
    return result, errors


def is_bounded(low: Array, high: Array) -> Array:
    return (low > -np.inf) | (high < np.inf)


def warn_of_inaccuracy(name: str, log_probabilities: Array, errors: Array) -> None:
    # A probability that surely rounds to 0 needs no more digits.
    vanishing = (log_probabilities < _LOG_UNDERFLOW) & (errors < 0.5)
    if (rough := ~(errors <= ACCEPTED_ERROR) & ~vanishing).any():
        worst = errors[rough].max()
        size = f"standard errors of up to {worst:.1%}" if worst < 0.5 else "no reliable digit"
        warn(
            f"{name}'s probabilities of {rough.sum()} rows, the first at position "
            f"{rough.argmax()}, have {size}. Ease those rows, or compare with "
            "JointDistribution.probability, which reports its error.",
            ConvergenceWarning,
        )


def uniform_blocks(dim: int, seed: int = 0) -> Iterator[Array]:
    """Ever more Sobol points, ``(dim, size)``; a block has a run from each digital shift."""
    yield _first_block(dim, seed)
    yield from islice(_blocks(dim, seed), 1, None)


@lru_cache(maxsize=16)
def _first_block(dim: int, seed: int) -> Array:
    block = next(_blocks(dim, seed))
    block.flags.writeable = False
    return block


def _blocks(dim: int, seed: int) -> Iterator[Array]:
    rng = np.random.default_rng(seed)
    shifts = rng.integers(2**_BITS, size=(dim, REPLICATES, 1))
    engine = qmc.Sobol(dim, bits=_BITS, rng=rng)
    while True:
        digits = (engine.random(_POINTS).T * 2**_BITS).astype(np.int64)
        yield ((digits[:, None] ^ shifts).reshape(dim, -1) + 0.5) / 2**_BITS


def log_mean(
    log_weights: Callable[[Array], Array],
    dim: int,
    most_blocks: int = 256,
    target: float = TARGET_ERROR,
) -> tuple[float, float]:
    """The log of the mean weight over the unit cube, and the mean's relative standard error."""
    sums, largest = np.full(REPLICATES, -np.inf), -np.inf
    for count, block in enumerate(islice(uniform_blocks(dim), most_blocks), 1):
        terms = np.broadcast_to(log_weights(block), block.shape[1])
        sums = np.logaddexp(sums, xp.logsumexp(terms.reshape(REPLICATES, -1).T))
        largest = max(largest, terms.max())
        # Sobol points are balanced at powers of 2.
        if count & (count - 1) == 0:
            total = xp.logsumexp(sums)
            # Replicates can agree by chance, but not hide a single point that carries the sum.
            error = max(relative_error(np.exp(sums - total)), np.exp(largest - total))
            result = float(total - np.log(count * block.shape[1])), float(error)
            if error <= target or np.isnan(total):
                break
    return result if np.isfinite(result[0]) else (result[0], np.inf)


def relative_error(replicates: Array) -> float:
    return replicates.std(ddof=1) / np.sqrt(len(replicates)) / replicates.mean()
