"""An order for unordered labels that comes from the data alone."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from skcopula._core.cells import Cells, Levels, Table
from skcopula._numerics import Array

_DIGITS = 9


def order_levels(table: Table) -> Table:
    """Recode each unordered column along its first axis of correspondence with the others.

    Spelling, declared order and the order of the rows play no part. Unseen labels go last.
    """
    free = {j: c.levels for j, c in enumerate(table.cells) if c.levels and not c.levels.ordered}
    if not free:
        return table
    rows, _ = table.take(table.weights > 0).distinct()
    shares = rows.weights / rows.weights.sum()
    fixed = [cells for j, cells in enumerate(rows.cells) if j not in free]
    sizes = [len(levels.labels) for levels in free.values()]
    codes = [np.where(rows.cells[j].exact, rows.cells[j].low, -1).astype(int) for j in free]
    # Numbered without regard to the labels, even an axis that is not unique comes out the same.
    keys = Table(fixed, None).distinct()[1] if fixed else np.zeros(len(shares), int)
    ranks = _canonical(codes, sizes, keys, shares)
    codes = [np.append(rank, -1)[code] for rank, code in zip(ranks, codes)]
    order = np.lexsort([*codes, keys])
    shares = rows.weights[order] / rows.weights[order].sum()
    scores = np.array([ndtri(np.mean(c.rank_box, axis=0))[order] for c in fixed])
    scores = scores.reshape(-1, len(order)).T
    members = [_indicators(code[order], size) for code, size in zip(codes, sizes)]
    cells = list(table.cells)
    for k, (j, levels) in enumerate(free.items()):
        axis = _axis(members[k], members[:k] + members[k + 1 :], scores, shares)
        cells[j] = _recoded(cells[j], levels, np.lexsort([ranks[k], axis[ranks[k]]]))
    return replace(table, cells=cells)


def _canonical(codes: list[Array], sizes: list[int], keys: Array, shares: Array) -> list[Array]:
    """Rank each column's levels by frequency, and then by what their rows hold elsewhere."""
    ranks = [np.zeros(size, int) for size in sizes]
    while any(len(set(rank)) < len(rank) for rank in ranks):
        kinds = keys
        for rank, code in zip(ranks, codes):
            pairs = kinds * (len(rank) + 1) + np.append(rank + 1, 0)[code]
            kinds = np.unique(pairs, return_inverse=True)[1]
        finer = [_refined(rank, code, kinds, shares) for rank, code in zip(ranks, codes)]
        if all(map(np.array_equal, finer, ranks)):
            # The data cannot tell these levels apart, so any one of them may go first.
            rank = next(rank for rank in finer if len(set(rank)) < len(rank))
            tied = np.flatnonzero(rank == np.argmax(np.bincount(rank) > 1))
            rank += rank >= rank[tied[0]]
            rank[tied[0]] -= 1
        ranks = finer
    return ranks


def _refined(rank: Array, code: Array, kinds: Array, shares: Array) -> Array:
    marks = []
    for level, old in enumerate(rank):
        found, places = np.unique(kinds[code == level], return_inverse=True)
        masses = np.bincount(places, shares[code == level])
        # Single precision forgets the order in which the shares were added.
        total = -float(np.float32(masses.sum()))
        marks.append((old, total, found.tobytes(), masses.astype(np.float32).tobytes()))
    distinct = {mark: place for place, mark in enumerate(sorted(set(marks)))}
    return np.array([distinct[mark] for mark in marks], dtype=int)


def _indicators(code: Array, size: int) -> sparse.csr_array:
    rows = np.flatnonzero(code >= 0)
    return sparse.csr_array((np.ones(len(rows)), (code[rows], rows)), shape=(size, len(code)))


def _axis(
    own: sparse.csr_array, others: list[sparse.csr_array], scores: Array, shares: Array
) -> Array:
    """Each level's place, which is infinite for one that no row has."""
    masses, weighted = own @ shares, own.multiply(shares)
    axis, seen = np.full(len(masses), np.inf), masses > 0
    sums = [weighted @ scores] + [
        (weighted @ other.T).toarray() / np.sqrt(np.maximum(other @ shares, 1e-300))
        for other in others
    ]
    axis[seen] = 0.0
    if seen.sum() < 2:
        return axis
    means, roots = np.hstack(sums)[seen] / masses[seen, None], np.sqrt(masses[seen, None])
    means -= np.average(means, axis=0, weights=masses[seen])
    if np.abs(means).max(initial=0.0) > 10.0**-_DIGITS:
        direction = np.linalg.svd(roots * means, full_matrices=False)[2][0]
        leading = np.argmax(np.abs(direction) > 0.5 * np.abs(direction).max())
        axis[seen] = np.round(means @ direction * np.sign(direction[leading]), _DIGITS)
    return axis


def _recoded(cells: Cells, levels: Levels, order: Array) -> Cells:
    low, high = cells.low.copy(), cells.high.copy()
    low[cells.exact] = high[cells.exact] = np.argsort(order)[cells.low[cells.exact].astype(int)]
    labels = tuple(levels.labels[k] for k in order)
    return replace(cells, low=low, high=high, levels=Levels(labels, ordered=False))
