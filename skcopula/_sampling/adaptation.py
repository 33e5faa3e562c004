"""Fitting a proposal to a target that may have several modes and heavy tails.

Lines through the target's known centres probe each column's and each latent variable's far tails,
and wide draws probe all other directions. Scouts carry what these find to its modes. Each find
becomes a component, which weighted EM then moves and weighs. The lines stay, to bound the weights.
"""

from collections.abc import Callable

import numpy as np

from skcopula._numerics import Array, quiet, xp
from skcopula._sampling.proposal import Proposal
from skcopula._sampling.scouts import averaged, clusters, settle

# Along a line: the sd that reaches 1e-30, and the one that reaches the end of floats.
_FAR, _FARTHEST = 5.0, 15.0
_DRAWS, _DRAWS_PER_LINE = 4096, 40
_WIDTHS = np.array([1.3, 1.7, 2.3, 3.2])
# The least share of the lines and the wider normals.
_GUARDED = 0.15
_SCOUTS = 48
_MOST_COMPONENTS = 192
_ROUNDS = 3
_FEW_DIMENSIONS = 8

# Logs ``(m, n)`` of positive functions of ``z``, whose means under the normal law all matter.
Parts = Callable[[Array], Array]


@quiet
def fit_proposal(
    log_parts: Parts, lines: Array, anchors: Array, known: Array | None, rng: np.random.Generator
) -> Proposal | None:
    """None where every part is 0 wherever it looked. ``known`` holds draws near the target."""
    guard = _along(lines, anchors, _FAR)
    z, source, logs = _pilot(log_parts, guard, rng)
    positions = np.sum(guard.axes[source] * (z.T - guard.centres[source]), axis=1)
    if _relative(logs, _totals(logs))[:, np.abs(positions) > 1.8 * _FAR].sum(axis=1).max() > 1e-3:
        guard = Proposal.mix((1.0, guard), (1.0, _along(lines, anchors, _FARTHEST)))
        z, source, logs = _pilot(log_parts, guard, rng)
        positions = np.sum(guard.axes[source] * (z.T - guard.centres[source]), axis=1)
    totals = _totals(logs)
    # A part that no line found counts for much, so that scouts stay with it.
    totals = np.where(np.isfinite(totals), totals, -100.0)

    def log_target(z: Array) -> Array:
        return xp.logsumexp(log_parts(z) - totals[:, None])

    log_masses = xp.logsumexp(logs - totals[:, None])
    on_lines, best = _line_components(guard, source, positions, log_masses)
    starts = np.hstack([z[:, best[: 2 * _SCOUTS]], _wide_finds(log_target, anchors, rng)])
    found = [on_lines]
    if starts.shape[1]:
        rests = settle(log_target, starts, rng)
        found.append(_cluster_components(rests, anchors, 16))
        if len(rests) > _FEW_DIMENSIONS:
            found.append(_cluster_components(averaged(log_target, rests, rng), anchors, 8))
    if known is not None:
        counts = (1, 8, 64) if len(known) <= 16 else (1, 8)
        found += [_cluster_components(known, anchors, count) for count in counts]
    if not (found := [part for part in found if len(part.shares)]):
        return None
    fitted = Proposal.mix(*((np.sqrt(len(part.shares)), part) for part in found))
    # Wider normals serve a target that lies all around, as the outside of a ball does.
    origins = np.zeros((len(_WIDTHS), anchors.shape[1]))
    guard = Proposal.mix((0.75, guard), (0.25, Proposal.of(origins, origins, scales=_WIDTHS)))
    for _ in range(_ROUNDS):
        fitted, guard, guarded = _refit(log_parts, fitted, guard, rng)
    return Proposal.mix((1.0 - guarded, fitted), (guarded, guard))


def _along(lines: Array, anchors: Array, sd: float) -> Proposal:
    return Proposal.of(
        np.repeat(anchors, len(lines), axis=0), np.tile(lines, (len(anchors), 1)), sd
    )


def _pilot(log_parts: Parts, guard: Proposal, rng: np.random.Generator) -> tuple[Array, ...]:
    z, source = guard.draw(max(_DRAWS, _DRAWS_PER_LINE * len(guard.shares)), rng)
    return z, source, _weighted(log_parts(z), guard, z)


def _weighted(logs: Array, proposal: Proposal, z: Array) -> Array:
    hits = np.isfinite(logs).any(axis=0)
    logs[:, hits] += proposal.log_weights(z[:, hits]) - np.log(z.shape[1])
    return logs


def _totals(logs: Array) -> Array:
    return xp.logsumexp(logs.T)


def _relative(logs: Array, totals: Array) -> Array:
    """Each draw's share of each part."""
    return np.exp(logs - np.where(np.isfinite(totals), totals, 0.0)[:, None])


def _line_components(
    guard: Proposal, source: Array, positions: Array, log_masses: Array
) -> tuple[Proposal, Array]:
    """A component for each half of a line that met the target, and its best draw; best first."""
    halves, order = 2 * source + (positions > 0), np.argsort(-log_masses)
    order = order[np.isfinite(log_masses[order])]
    best = order[np.sort(np.unique(halves[order], return_index=True)[1])][:_MOST_COMPONENTS]
    weights = (
        np.exp(log_masses - log_masses[best, None]) if len(best) else np.empty((0, len(source)))
    )
    weights = np.where(halves == halves[best, None], weights, 0.0)
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ positions
    sds = np.sqrt(np.maximum(weights @ positions**2 - means**2, 1.0))
    axes = guard.axes[source[best]]
    return Proposal.of(guard.centres[source[best]] + means[:, None] * axes, axes, sds), best


def _wide_finds(log_target: Parts, anchors: Array, rng: np.random.Generator) -> Array:
    """Of ever wider normals: the first that meet the target, its highest, and some at random."""
    scales = np.geomspace(1.0, _FAR + 1.0, _DRAWS)
    z = rng.choice(anchors, _DRAWS).T + scales * rng.standard_normal((anchors.shape[1], _DRAWS))
    hits = np.flatnonzero(np.isfinite(levels := log_target(z)))
    orders = hits, hits[np.argsort(-levels[hits])], rng.permutation(hits)
    return z[:, np.unique([order[:_SCOUTS] for order in orders])]


def _cluster_components(z: Array, anchors: Array, count: int) -> Proposal:
    centres, sizes = clusters(z, count)
    # In many dimensions the noise in a small cluster's centre would cost more than its signal.
    centres *= np.maximum(1.0 - 1.0 / (sizes[:, None] * centres**2 + 1e-300), 0.0)
    offsets = centres[:, None] - anchors
    axes = offsets[np.arange(len(centres)), np.linalg.norm(offsets, axis=-1).argmin(axis=1)]
    return Proposal.of(centres, axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-300))


def _refit(
    log_parts: Parts, fitted: Proposal, guard: Proposal, rng: np.random.Generator
) -> tuple[Proposal, Proposal, float]:
    """One round of EM, and the guard's due share."""
    count = len(fitted.shares)
    # A light component keeps enough draws to find its place.
    evened = fitted._replace(shares=0.5 * fitted.shares + 0.5 / count)
    both = Proposal.mix((1.0 - _GUARDED, evened), (_GUARDED, guard))
    z = both.draw(max(_DRAWS, _DRAWS_PER_LINE * count), rng)[0]
    logs = log_parts(z)
    if not (hits := np.isfinite(logs).any(axis=0)).any():
        return fitted, guard, _GUARDED
    z, terms = z[:, hits], both.log_terms(z[:, hits])
    log_density = xp.logsumexp(terms)
    logs = logs[:, hits] - log_density
    terms += xp.logsumexp(logs - np.nan_to_num(_totals(logs), neginf=0.0)[:, None]) - log_density
    log_masses = xp.logsumexp(terms.T)
    masses = np.exp(log_masses - log_masses.max())
    moved = _moved(fitted, z, np.exp(terms[:count] - log_masses[:count, None]))
    # The power evens the shares out, against the noise in them.
    shares = (masses[:count] + 1e-300) ** 0.7
    kept = (shares > 1e-4 * shares.max()) | (
        np.linalg.norm(moved.centres - fitted.centres, axis=1) > 0.7
    )
    leaning = masses[count:] + 1e-300
    guard = guard._replace(shares=0.5 * leaning / leaning.sum() + 0.5 / len(leaning))
    guarded = float(np.clip(leaning.sum() / masses.sum(), _GUARDED, 0.7))
    return moved._replace(shares=shares).subset(kept), guard, guarded


def _moved(fitted: Proposal, z: Array, weights: Array) -> Proposal:
    """Each component at its weighted mean, as far as that stands out from the noise."""
    sizes, shifts = 1.0 / np.sum(weights**2, axis=1), weights @ z.T - fitted.centres
    along = np.sum(shifts * fitted.axes, axis=1)
    across = shifts - along[:, None] * fitted.axes
    trust = np.maximum(1.0 - len(z) / (sizes * np.sum(across**2, axis=1) + 1e-300), 0.0)
    pull = sizes / (sizes + 1.0)
    centres = fitted.centres + (pull * along)[:, None] * fitted.axes + trust[:, None] * across
    positions = fitted.axes @ z - np.sum(fitted.axes * centres, axis=1)[:, None]
    variances = pull * np.sum(weights * positions**2, axis=1) + (1.0 - pull) * fitted.sds**2
    return fitted._replace(centres=centres, sds=np.sqrt(np.clip(variances, 1.0, _FARTHEST**2)))
