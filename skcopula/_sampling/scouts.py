"""Finding the modes of a target, however small their share of it."""

from collections.abc import Callable

import numpy as np

from skcopula._numerics import Array

_STEPS, _ACCEPTANCE = 24, 0.3
_MOST_LEGS = 4
_MEETINGS = 12


def settle(log_target: Callable[[Array], Array], z: Array, rng: np.random.Generator) -> Array:
    """Let a chain from each point slide to its own mode, and return where each one rests.

    ``log_target`` is relative to the standard normal density. No chain is ever resampled, so a mode
    that one point has found is kept.
    """
    z, level, (dim, count) = z.copy(), log_target(z), z.shape
    steps = np.full(count, 0.4)
    for _ in range(_MOST_LEGS):
        before, total = level - 0.5 * np.sum(z**2, axis=0), np.zeros(z.shape)
        for step in range(_STEPS):
            # Drawing a few coordinates afresh at once clears those that the mode does not use.
            fresh = dim > 3 and step % 3 == 0
            sd = 1.0 * (rng.random(z.shape) < rng.uniform(0, 0.5, count)) if fresh else steps
            moved = np.sqrt(1.0 - sd**2) * z + sd * rng.standard_normal(z.shape)
            found = log_target(moved)
            taken = found - level > -rng.standard_exponential(count)
            z[:, taken], level[taken] = moved[:, taken], found[taken]
            if not fresh:
                steps = np.minimum(steps * np.exp(0.4 * (taken - _ACCEPTANCE)), 1.0)
            total += z * (step >= _STEPS // 2)
        gains = level - 0.5 * np.sum(z**2, axis=0) - before
        if np.quantile(gains, 0.75) < 2.0 + np.sqrt(dim):
            break
    return total / (_STEPS - _STEPS // 2)


def averaged(log_target: Callable[[Array], Array], z: Array, rng: np.random.Generator) -> Array:
    """Move each point half-way to others, wherever that is likelier.

    In many dimensions scouts rest far from their mode's centre, in directions that cancel.
    """
    z, height = z.copy(), log_target(z) - 0.5 * np.sum(z**2, axis=0)
    for _ in range(_MEETINGS):
        middle = 0.5 * (z + rng.permutation(z, axis=1))
        found = log_target(middle) - 0.5 * np.sum(middle**2, axis=0)
        taken = found > height
        z[:, taken], height[taken] = middle[:, taken], found[taken]
    return z


def clusters(z: Array, count: int) -> tuple[Array, Array]:
    """The centres ``(k, d)`` and sizes of up to ``count`` clusters; a lone point gets its own."""
    points, centres = z.T, [z.mean(axis=1)]
    distances = np.sum((points - centres[0]) ** 2, axis=1)
    for _ in range(count - 1):
        centres.append(points[distances.argmax()])
        distances = np.minimum(distances, np.sum((points - centres[-1]) ** 2, axis=1))
    means = np.array(centres)
    for _ in range(4):
        nearest = np.argmax(means @ z - 0.5 * np.sum(means**2, axis=1)[:, None], axis=0)
        members = np.unique(nearest)[:, None] == nearest
        sizes = members.sum(axis=1)
        means = members @ points / sizes[:, None]
    return means, sizes
