"""How fine each row's rule has to be."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skcopula._likelihood.boxes import batches
from skcopula._likelihood.rules import TOP_LEVEL
from skcopula._numerics import Array, quiet

# From some rows and their levels to one number for each.
ByRow = Callable[[Array, Array], Array]

_MOST_NODES = 8192


class Settled(NamedTuple):
    levels: Array
    values: Array
    errors: Array  # what the last level changed


@quiet
def settle(
    log_means: ByRow, sizes: ByRow, levels: Array, tolerance: Array, spare: float = np.inf
) -> Settled:
    """Raise each row's level until the one below agrees, the worst first while nodes are spare."""

    def evaluate(rows: Array, levels: Array) -> Array:
        parts = batches(np.arange(len(rows)), 8 * sizes(rows, levels))
        return np.concatenate([log_means(rows[part], levels[part]) for part in parts])

    rows, levels = np.arange(len(levels)), levels.copy()
    values, errors = evaluate(rows, levels - 1), np.zeros(len(rows))
    rows = rows[sizes(rows, levels) > 1]
    while len(rows):
        coarse, values[rows] = values[rows], evaluate(rows, levels[rows])
        errors[rows] = np.where(coarse == values[rows], 0.0, np.abs(coarse - values[rows]))
        rows = np.flatnonzero(~(errors <= tolerance) & (levels < TOP_LEVEL))
        rows = rows[sizes(rows, levels[rows] + 1) <= _MOST_NODES]
        costs = sizes(rows, levels[rows] + 1)
        order = np.argsort(costs / (errors / tolerance)[rows], kind="stable")
        order = order[np.cumsum(costs[order]) <= spare]
        rows, spare = rows[order], spare - costs[order].sum()
        levels[rows] += 1
    return Settled(levels, values, errors)


def affordable(sizes: ByRow, weights: Array, least: int, most: int, budget: int) -> Array:
    """The finest levels within a budget of nodes. A heavy row's error counts for more."""
    rows = np.arange(len(weights))
    extra = np.floor(np.log(np.maximum(weights / np.median(weights), 1.0)) / np.log(10.0))
    choices = [np.minimum(n + extra.astype(int), most) for n in range(most, least - 1, -1)]
    return next((each for each in choices if sizes(rows, each).sum() <= budget), choices[-1])
