"""How rows move an estimate: through the ranks that they share, and together over time."""

import numpy as np

from skcopula._numerics.namespace import Array


def through_ranks(x: Array, at_or_above: Array, above: Array, makers: Array = None) -> Array:
    """Each row's effect on a sum over all rows, by way of their ranks in the column ``x``.

    A row raises the top of the rank box of every row at or above it by ``1 / (n + 1)``, and the
    bottom of those above it. The arguments ``(n, k)`` are the terms' slopes in those two ends.
    Where other values, the ``makers``, gave the ranks, the effects are theirs.
    """
    makers = x if makers is None else makers
    order = np.argsort(x, kind="stable")
    effects = np.zeros((len(makers), above.shape[1]))
    firsts = np.searchsorted(x[order], makers, "left"), np.searchsorted(x[order], makers, "right")
    for slopes, first in zip((at_or_above, above), firsts):
        later = np.vstack([np.cumsum(slopes[order[::-1]], axis=0)[::-1], 0.0 * slopes[:1]])
        effects += later[first]
    return (effects - effects.mean(axis=0)) / (len(makers) + 1.0)


def long_run_scatter(rows: Array, overlap: int) -> tuple[Array, float]:
    """The covariance of the sum of a stationary series ``(n, k)``, and its effective length.

    This is a Newey-West estimate, after prewhitening. The directions in which the series is most
    and least persistent each get an autoregression of their own, which needs far fewer numbers than
    one of the whole vector. Rows that are ``overlap`` apart or less share values.
    """
    count, rows = len(rows), rows - rows.mean(axis=0)
    left, sizes, right = np.linalg.svd(rows, full_matrices=False)
    rank = int(np.sum(sizes > 1e-7 * sizes[0]))
    if not rank:
        return rows.T @ rows, count
    white, frame = left[:, :rank], sizes[:rank, None] * right[:rank]
    turn = np.linalg.eigh(white[1:].T @ white[:-1] + white[:-1].T @ white[1:])[1]
    white, frame = white @ turn, turn.T @ frame
    order = min(2 * overlap + 2, count // 10)
    shocks = np.column_stack([_lasting_shocks(series, order) for series in white.T])
    scatter = shocks.T @ shocks
    width = min(overlap + 6.0 * (count / 100.0) ** 0.2, count / 10.0) + 1.0
    for lag in range(1, int(width) + 1):
        product, x = shocks[lag:].T @ shocks[:-lag], lag / width
        parzen = 1.0 - 6.0 * x**2 * (1.0 - x) if x < 0.5 else 2.0 * (1.0 - x) ** 3
        scatter += parzen * (product + product.T)
    scatter *= count / len(shocks)
    return frame.T @ scatter @ frame, count / max(scatter.diagonal().max(), 1.0)


def _lasting_shocks(series: Array, longest: int) -> Array:
    """The residuals of the autoregression of least BIC, each times its total effect over time."""
    count = len(series)
    later = series[longest:]
    best, shocks = np.log(later @ later), later
    for order in range(1, longest + 1):
        past = np.column_stack([series[longest - k : count - k] for k in range(1, order + 1)])
        weights = np.linalg.lstsq(past, later, rcond=None)[0]
        residuals = later - past @ weights
        if (loss := np.log(residuals @ residuals) + order * np.log(count) / count) < best:
            # Least squares understates persistence by about (1 + 3 rho) / n. What lasts longer
            # than the series itself cannot be measured.
            rho = weights.sum() + (1.0 + 3.0 * weights.sum()) / count
            best, shocks = loss, residuals / max(1.0 - rho, 4.0 / count)
    # The effect is itself estimated, so it is widened as a t interval would be.
    return shocks * (1.0 + 2.0 * min(shocks @ shocks / count, 0.2))
