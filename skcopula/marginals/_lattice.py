"""Values that lie whole steps apart, such as lengths read to 0.1 cm."""

import numpy as np

from skcopula._numerics import Array

# The closest two values are at most so many steps apart, and the outermost two at most so many.
_MOST_BETWEEN, _MOST_STEPS = 10, 1e6
_SINGLE = float(np.finfo(np.float32).eps)


def lattice(values: Array) -> tuple[Array, float | None]:
    """The sorted distinct values without those that repeat one up to rounding, and their step.

    Values on no lattice are all kept, and have no step.
    """
    if len(values) < 2:
        return values, None
    span = values[-1] - values[0]
    noise = np.minimum(1e-8 * span, 1e-12 * np.abs(values[1:]))
    points = values[np.append(True, np.diff(values) > noise)]
    gaps = np.diff(points)
    for between in range(1, _MOST_BETWEEN + 1):
        steps = np.cumsum(np.rint(gaps / gaps.min() * between))
        if steps[-1] > _MOST_STEPS:
            break
        step = (points[-1] - points[0]) / steps[-1]
        slack = min(1e-4 + 2.0 * _SINGLE * np.abs(points).max() / step, 0.02)
        if np.abs((points[1:] - points[0]) / step - steps).max() <= slack:
            return points, float(step)
    return values, None


def onto_points(x: Array, points: Array, step: float | None) -> Array:
    """Move values that miss a point of a lattice only by rounding onto it."""
    if step is None:
        return x
    slack = max(1e-6 * step, 1e-8 * (points[-1] - points[0]))
    nearest = points[np.minimum(np.searchsorted(points, x - slack), len(points) - 1)]
    return np.where(np.abs(nearest - x) <= slack, nearest, x)
