"""Oh and Patton's estimator of a factor copula: match rank moments, with identity weights."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import least_squares

from skcopula._core.coordinates import Coordinates, warn_unconverged
from skcopula._fitting.goodness import GoodnessOfFit
from skcopula._fitting.parallel import progress, run_tasks
from skcopula._numerics import Array, quiet
from skcopula._warnings import warn
from skcopula.copulas import Factor, LinearFactor
from skcopula.copulas._factor.moments import LEVELS, rank_moments

_NAMES = ["spearman_rho", *(f"quantile_dependence_{level:.2f}" for level in LEVELS)]
_SIMULATED_ROWS = 2**15
# The search covers these values of 1 / df, skew, a market loading and a squared group loading.
_BOUNDS = {
    "df": (1e-4, 0.48),
    "skew": (-0.98, 0.98),
    "market_loading": (-30, 30),
    "group_loading": (0, 900),
}


class MomentFit(NamedTuple):
    copula: Any
    stderr: pd.Series
    moments: pd.DataFrame
    test: GoodnessOfFit
    converged: bool


class _Search(NamedTuple):
    build: Callable[[Array], Any]
    moments: Callable[[Any], Array]
    start: Array
    bounds: tuple[Array, ...]
    step: float
    rows: float  # behind the model's moments; infinite for a quadrature


@quiet
def sample_moments(columns: Array, members: Sequence[Array]) -> Array:
    """Each moment's mean over the pairs within and between groups: ``(5, groups, groups)``."""
    u = stats.rankdata(columns, axis=1) / (columns.shape[1] + 1.0)
    scores = np.array([u - 0.5, *(u <= q if q < 0.5 else u >= q for q in LEVELS)])
    squares = np.mean(scores**2, axis=-1, keepdims=True)
    scores = np.where(squares > 0, scores / np.sqrt(squares), 0.0)
    sums = np.stack([scores[:, group].sum(axis=1) for group in members], axis=1)
    sizes = np.array([len(group) for group in members])
    own = np.stack([(squares[:, group, 0] > 0).sum(axis=1) for group in members], axis=1)
    products = sums @ sums.swapaxes(1, 2) / columns.shape[1] - own[..., None] * np.eye(len(sizes))
    return products / (np.outer(sizes, sizes) - np.diag(sizes))


def _resampled(columns: Array, members: Sequence[Array], rng: np.random.Generator) -> Array:
    return sample_moments(
        columns[:, rng.integers(columns.shape[1], size=columns.shape[1])], members
    )


def fit_moments(
    family: Any,
    columns: Array,
    groups: dict[Hashable, Array],
    n_bootstrap: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
) -> MomentFit:
    members, labels = list(groups.values()), list(groups)
    pairs = [
        (r, s) for r, s in zip(*np.triu_indices(len(members))) if r != s or len(members[r]) > 1
    ]
    first, second = np.transpose(pairs)
    observed = sample_moments(columns, members)
    search = (
        _linear(family, observed[0])
        if isinstance(family, LinearFactor)
        else _simulated(family, members)
    )

    def misses(point: Array) -> Array:
        return (search.moments(search.build(point)) - observed)[:, first, second].ravel()

    def slopes(function: Callable[[Array], Array], point: Array) -> Array:
        steps = np.where(point + search.step < search.bounds[1], search.step, -search.step)
        level = function(point)
        moved = [
            (function(point + step * unit) - level) / step
            for step, unit in zip(steps, np.eye(len(point)))
        ]
        return np.reshape(moved, (len(point), len(level))).T

    point, converged = search.start, True
    if len(point):
        costs = [np.inf] * 3

        def stop_when_flat(intermediate_result: Any) -> None:
            # A moment's sampling variance is 1 / rows or more, so such a gain is far below the
            # noise.
            costs.append(intermediate_result.cost)
            if costs[-4] - costs[-1] < 0.03 / columns.shape[1]:
                raise StopIteration

        result = least_squares(
            misses,
            point,
            lambda x: slopes(misses, x),
            search.bounds,
            ftol=1e-6,
            xtol=1e-5,
            max_nfev=150,
            callback=stop_when_flat,
        )
        point, converged = result.x, result.status != 0
    if not converged:
        warn_unconverged(repr(family))
    copula, residuals, jacobian = search.build(point), misses(point), slopes(misses, point)
    if isinstance(family, LinearFactor):
        _warn_at_bounds(family, copula)

    tasks = [(columns, members, child) for child in rng.spawn(n_bootstrap)]
    with progress(n_bootstrap, "bootstrap", verbose) as bar:
        resampled = np.array(list(run_tasks(_resampled, tasks, n_jobs, bar)))[:, :, first, second]
    noise = (resampled - resampled.mean(axis=0)).reshape(n_bootstrap, -1)
    noise *= np.sqrt((1.0 + columns.shape[1] / search.rows) * n_bootstrap / (n_bootstrap - 1))
    # To first order, each resample moves the estimate by a least-squares step and leaves the rest.
    shifts = noise @ np.linalg.pinv(jacobian).T
    statistic = float(residuals @ residuals)
    exceeding = np.sum(((noise - shifts @ jacobian.T) ** 2).sum(axis=1) >= statistic)

    def reported(point: Array) -> Array:
        return np.nan_to_num(list(search.build(point)._entries([]).values()), posinf=0.0)

    stderr = np.sqrt(np.mean((shifts @ slopes(reported, point).T) ** 2, axis=0))
    index = [(name, labels[r], labels[s]) for name in _NAMES for r, s in pairs]
    data = observed[:, first, second].ravel()
    moments = pd.DataFrame(index, columns=["moment", "first", "second"]).assign(
        data=data, model=data + residuals, stderr=np.sqrt(np.mean(noise**2, axis=0))
    )
    test = GoodnessOfFit(columns.shape[1] * statistic, float((1 + exceeding) / (1 + n_bootstrap)))
    return MomentFit(copula, pd.Series(stderr, list(copula._entries([]))), moments, test, converged)


def _linear(family: LinearFactor, rho: Array) -> _Search:
    sizes = np.array([len(group) for group in family._members])
    # No pair of columns tells a group's factor from noise, or the only group's from the market.
    has_factor = (sizes > 1) & (len(sizes) > 1)
    within = np.clip(np.nan_to_num(rho.diagonal(), nan=0.3, posinf=0.3, neginf=0.3), 0.02, 0.95)
    values, vectors = np.linalg.eigh(np.where(np.eye(len(sizes)), within, rho))
    market = vectors[:, -1] * np.sign(vectors[:, -1].sum() or 1.0) * np.sqrt(values[-1])
    shared = np.where(has_factor, np.maximum(within, market**2 + 0.01), market**2).clip(max=0.96)
    starts = {
        "df": [0.15],
        "skew": [0.0],
        "market_loading": market / np.sqrt(1.0 - shared),
        "group_loading": (np.maximum(shared - market**2, 0.01) / (1.0 - shared))[has_factor],
    }
    free = {name: starts[name] for name in family._free}

    def build(point: Array) -> LinearFactor:
        values = dict(zip(free, np.split(point, np.cumsum([len(v) for v in free.values()]))))
        if "df" in values:
            values["df"] = 1.0 / values["df"]
        if "group_loading" in values:
            loadings = np.zeros(len(sizes))
            loadings[has_factor] = np.sqrt(values["group_loading"])
            values["group_loading"] = loadings
        return family._fix(values)

    bounds = np.reshape([_BOUNDS[name] for name, start in free.items() for _ in start], (-1, 2)).T
    start = np.concatenate([np.empty(0), *free.values()])
    return _Search(
        build, lambda c: rank_moments(c.df, c.skew, c._groups), start, tuple(bounds), 1e-5, np.inf
    )


def _simulated(family: Factor, members: Sequence[Array]) -> _Search:
    """The same draws serve every candidate, and steps are wide enough to see past their ranks."""
    coordinates, z = Coordinates(family), family._normals(_SIMULATED_ROWS, 0)
    start = np.array(
        [getattr(domain, "prior_mean", None) or 0.0 for domain in coordinates.domains.values()]
    )
    bounds = (np.full(len(start), -np.inf), np.full(len(start), np.inf))
    return _Search(
        coordinates.fix,
        lambda c: sample_moments(c._latent_values(z), members),
        start,
        bounds,
        0.05,
        _SIMULATED_ROWS,
    )


def _warn_at_bounds(family: LinearFactor, fitted: LinearFactor) -> None:
    sizes = {
        "df": 1.0 / fitted.df,
        "skew": fitted.skew,
        "market_loading": fitted.market_loading,
        "group_loading": fitted.group_loading**2,
    }
    if edge := [
        name for name in family._free if np.abs(sizes[name]).max() > 0.995 * _BOUNDS[name][1]
    ]:
        warn(
            f"The estimates of {edge} lie on the edge of their range, so their standard errors do "
            "not hold; add rows, or fix them with a LinearFactor."
            + (" In raw returns, volatile spells lower df: filter them first." * ("df" in edge))
        )
