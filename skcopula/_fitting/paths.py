"""The heaviest path through all columns, which orders a D-vine."""

import numpy as np

from skcopula._numerics import Array

_EXACT_UP_TO = 15


def heaviest_path(weights: Array) -> list[int]:
    """Exact up to 15 columns; beyond, the best of greedy paths improved by reversing stretches."""
    if len(weights) <= _EXACT_UP_TO:
        return _held_karp(weights)
    paths = [_two_opt(weights, _greedy(weights, first)) for first in range(min(len(weights), 50))]
    return max(paths, key=lambda path: weights[path[:-1], path[1:]].sum())


def _held_karp(weights: Array) -> list[int]:
    size = len(weights)
    subsets = np.arange(1 << size)
    # best[subset, j] is the weight of the heaviest path through the subset that ends in j.
    best = np.full((len(subsets), size), -np.inf)
    best[1 << np.arange(size), np.arange(size)] = 0.0
    for count in range(2, size + 1):
        layer = subsets[np.bitwise_count(subsets) == count]
        for j in range(size):
            ending = layer[(layer >> j) & 1 == 1]
            best[ending, j] = (best[ending ^ (1 << j)] + weights[j]).max(axis=1)
    subset, path = subsets[-1], [int(best[-1].argmax())]
    while subset := subset ^ (1 << path[-1]):
        path.append(int((best[subset] + weights[path[-1]]).argmax()))
    return path


def _greedy(weights: Array, first: int) -> list[int]:
    path, unused = [first], np.arange(len(weights)) != first
    while unused.any():
        path.append(int(np.where(unused, weights[path[-1]], -np.inf).argmax()))
        unused[path[-1]] = False
    return path


def _two_opt(weights: Array, path: list[int]) -> list[int]:
    # A column of weight 0 closes the path into a tour, so that its ends can move too.
    closed, tour = np.pad(weights, (0, 1)), np.array([len(weights), *path])
    while True:
        following = np.roll(tour, -1)
        links = closed[tour, following]
        gains = (
            closed[np.ix_(tour, tour)]
            + closed[np.ix_(following, following)]
            - links
            - links[:, None]
        )
        i, j = np.unravel_index(np.triu(gains, 2).argmax(), gains.shape)
        if j - i < 2 or gains[i, j] < 1e-12:
            return tour[1:].tolist()
        tour[i + 1 : j + 1] = tour[j:i:-1]
