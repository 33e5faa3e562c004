"""Maximum likelihood without gradients, for families that are not smooth or take no batches."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize

from skcopula._core.coordinates import Coordinates
from skcopula._core.domains import Domain
from skcopula._numerics import Array, quiet
from skcopula.marginals._base import Marginal


@quiet
def search_likelihood(
    family: Marginal,
    x: Array,
    start: Mapping[str, Any],
    domains: Mapping[str, Domain] | None = None,
) -> tuple[Marginal, bool]:
    coordinates = Coordinates(family, domains)
    if not coordinates.size:
        return family, True
    origin = coordinates.encode(start)
    steps = 0.1 * np.maximum(coordinates.units(start), 0.1 * np.abs(origin))

    def loss(point: Array) -> float:
        try:
            total = coordinates.fix(origin + steps * point)._log_density(x).sum()
        except ValueError:  # the point is not a valid member of the family
            return np.inf
        return -total if np.isfinite(total) else np.inf

    size = len(origin)
    if np.isinf(loss(np.zeros(size))):
        raise ValueError(f"the data has no likelihood at the start {dict(start)}; give another.")
    options = {"initial_simplex": np.vstack([np.zeros(size), np.eye(size)]), "maxfev": 1000 * size}
    result = minimize(loss, np.zeros(size), method="Nelder-Mead", tol=1e-5, options=options)
    return coordinates.fix(origin + steps * result.x), bool(result.success)
