"""Boxes of a Student vector: those of a normal vector, which a chi variable stretches."""

import numpy as np
from scipy import special

from skcopula._numerics import Array, gamma, student, xp
from skcopula._numerics.logits import log_cosh
from skcopula.copulas._boxes.estimate import log_mean
from skcopula.copulas._boxes.normal import Chain
from skcopula.copulas._walk import at_any_logit

_KNOTS, _ZOOMS = 25, 12
# The radius is followed until the log of its density given the box has fallen by this much.
_DROP = 16.0


def student_box(corr: Array, df: float, low: Array, high: Array) -> tuple[float, float]:
    """The largest weight at each radius shows how often to draw it, and with which tilt."""
    chain = Chain.rarest_first(corr, xp.logit_to_normal(low), xp.logit_to_normal(high))
    s = at_any_logit(lambda logit: student.quantile(logit, df), np.array([low, high]))
    log_sizes = log_cosh(s) + np.log(np.abs(np.tanh(s)))

    def corners(log_radius: Array) -> list[Array]:
        stretched = np.sign(s)[..., None] * np.exp(log_sizes[..., None] + log_radius)
        return [chain.scaled(corner) for corner in stretched]

    def log_prior(log_radius: Array) -> Array:
        return np.log(2.0) + gamma.log_density(2.0 * log_radius - np.log(2.0), df / 2.0)

    excludes_zero = np.array([s[0] > 0, s[1] < 0])
    ends = _radius_range(df, len(chain.order), log_sizes[excludes_zero].max(initial=-np.inf))
    # The density has one mode, so the knots can close in on it.
    for _ in range(_ZOOMS):
        knots = np.linspace(*ends, _KNOTS)
        tilts, heights = chain.minimax_tilt(*corners(knots))
        heights = heights + log_prior(knots)
        if not np.isfinite(heights).all():
            return np.nan, np.inf
        kept = np.flatnonzero(heights > heights.max() - _DROP)
        if len(kept) > _KNOTS // 2:
            break
        ends = knots[max(kept[0] - 1, 0)], knots[min(kept[-1] + 1, _KNOTS - 1)]

    def log_weights(uniforms: Array) -> Array:
        cell, share, log_density = _draw_between_knots(heights, uniforms[0])
        log_radius = knots[cell] + share * (width := knots[1] - knots[0])
        tilt = tilts[:, cell] + share * np.diff(tilts)[:, cell]
        lower, upper = corners(log_radius)
        inside = chain.log_weights(lower, upper, tilt, uniforms[1:])
        return inside + log_prior(log_radius) - log_density + np.log(width)

    return log_mean(log_weights, len(chain.order))


def _radius_range(df: float, dim: int, log_distance: float) -> tuple[float, float]:
    """Logs of radii around all the mass, for a box at this distance from the origin."""
    reach = np.log(np.sqrt(df + dim) + 7.0)
    # A box far from the origin needs a small radius. Correlations can put it further than it seems.
    typical = 0.5 * np.log(df) - max(log_distance, 0.0)
    return typical - 6.0 - _DROP / df, reach - max(log_distance, 0.0)


def _draw_between_knots(heights: Array, u: Array) -> tuple[Array, Array, Array]:
    """Cells, shares of them and log densities, where the log density is linear in each cell."""
    rises = np.diff(heights)
    log_masses = np.maximum(heights[:-1], heights[1:]) + np.log(special.exprel(-np.abs(rises)))
    log_total = xp.logsumexp(log_masses)
    edges = np.append(0.0, np.cumsum(np.exp(log_masses - log_total)))
    cell = np.searchsorted(edges, u) - 1
    within, rise = (u - edges[cell]) / np.diff(edges)[cell], rises[cell]
    climb = np.logaddexp(np.log1p(-within), np.log(within) + rise)
    share = np.where(np.abs(rise) < 1e-8, within, climb / rise)
    return cell, share, heights[cell] + climb - log_total
