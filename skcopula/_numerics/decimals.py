"""Single-precision numbers, read as the decimals that they stand for."""

import numpy as np

from skcopula._numerics.namespace import Array, quiet


@quiet
def as_decimals(x: Array) -> Array:
    """A copy in which each fraction that a float32 holds exactly is its shortest decimal."""
    x = np.array(x, dtype=float, order="C")
    # A short binary fraction, such as 0.375, is its own decimal.
    if (single := x.astype(np.float32) == x).any():
        single &= x * 256.0 != np.rint(x * 256.0)
        values, places = np.unique(x[single].astype(np.float32), return_inverse=True)
        x[single] = values.astype(str).astype(float)[places]
    return x


@quiet
def onto_twins(x: Array, points: Array) -> Array:
    """Move each value to the one of the sorted ``points`` that is it, in the other precision."""
    if not len(points):
        return x
    x, singles = np.array(x, dtype=float), points.astype(np.float32)
    twins = points[np.minimum(np.searchsorted(singles, x.astype(np.float32)), len(points) - 1)]
    if (near := (twins.astype(np.float32) == x.astype(np.float32)) & (twins != x)).any():
        same = (as_decimals(twins) == as_decimals(x)) & ~np.isin(x, points)
        return np.where(near & same, twins, x)
    return x
