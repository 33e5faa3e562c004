"""The semi-modular likelihood, with each row's latent uniform integrated out over its box."""

from typing import NamedTuple

import numpy as np

from skcopula._numerics import Array, xp
from skcopula._numerics.quadrature import box_rule
from skcopula._variational.layout import Layout

BATCH_CELLS = 120_000


class Boxes(NamedTuple):
    """Distinct rows. A column's uniform is ``gamma * cdf(value) + (1 - gamma) * [low, high]``.

    A column whose marginal has no free parameter holds the logit of its cdf as its value.
    """

    values: Array  # (d, n)
    counts: Array  # (n,)
    gamma: Array  # (d,)
    low: Array  # (d, n)
    high: Array
    wide: Array  # the columns that need more than their midpoint
    # The likelihood of raw values is taken at ``anchor + (raw - anchor) @ warp``.
    anchor: Array
    warp: Array

    def take(self, rows: Array) -> "Boxes":
        ends = {"low": self.low[:, rows], "high": self.high[:, rows]}
        return self._replace(values=self.values[:, rows], counts=self.counts[rows], **ends)


class Nodes(NamedTuple):
    """Boxes with a quadrature rule. Rows with a single node come first, in rows and in nodes.

    A marginal is evaluated once for each distinct value of its series, whatever the ties and lags.
    """

    values: Array  # (series, k), padded by repeating a value
    repeats: Array  # (series, k), how often each occurs
    counts: Array  # (n,)
    gamma: Array  # (d,)
    ranks: Array  # (d, m)
    single_counts: Array  # of the rows with a single node
    log_weights: Array  # of the other nodes
    anchor: Array
    warp: Array
    segments: Array  # the row of each of those, counted from the first such row
    places: Array  # (d, m), of each node's value in ``values``


def place_nodes(boxes: Boxes, n_series: int, levels: Array | None = None) -> Nodes:
    levels = np.zeros(len(boxes.counts), int) if levels is None else levels
    order = np.argsort(levels, kind="stable")
    boxes, levels = boxes.take(order), levels[order]
    ranks, log_weights, sizes = [], [np.empty(0)], np.ones(len(levels), int)
    for level in np.unique(levels):
        rows = levels == level
        low, high = boxes.low[:, rows], boxes.high[:, rows]
        nodes, weights = box_rule(low, high, boxes.wide, int(level), staggered=True)
        ranks.append(nodes.reshape(len(nodes), -1))
        sizes[rows] = weights.shape[1]
        if level:
            log_weights.append(weights.ravel())
    values, repeats, places = _distinct_values(boxes, n_series)
    several = sizes[levels > 0]
    return Nodes(
        values,
        repeats,
        boxes.counts,
        boxes.gamma,
        np.hstack(ranks),
        boxes.counts[levels == 0],
        np.concatenate(log_weights),
        boxes.anchor,
        boxes.warp,
        np.repeat(np.arange(len(several)), several),
        np.repeat(places, sizes, axis=1),
    )


def _distinct_values(boxes: Boxes, n_series: int) -> tuple[Array, Array, Array]:
    found = [np.unique(boxes.values[j::n_series], return_inverse=True) for j in range(n_series)]
    size = max(len(distinct) for distinct, _ in found)
    values, repeats = np.empty((2, n_series, size))
    places = np.empty(boxes.values.shape, int)
    for j, (distinct, inverse) in enumerate(found):
        values[j], places[j::n_series] = np.resize(distinct, size), inverse
        repeats[j] = np.bincount(inverse.ravel(), np.tile(boxes.counts, len(inverse)), size)
    return values, repeats, places


class Terms(NamedTuple):
    """The parts of the likelihood, each with an axis of draws before its last."""

    own: list[Array]  # each series' log density at its values, or None where it is fixed
    logits: Array  # (d, draws, m), what the copula sees at each node
    densities: Array  # (draws, m), the copula's log density there

    def own_total(self, nodes: Nodes) -> Array:
        series = [(own, nodes.repeats[j]) for j, own in enumerate(self.own) if own is not None]
        return sum(xp.sum(own * repeats, axis=-1) for own, repeats in series)

    def total(self, nodes: Nodes) -> Array:
        coupling = xp.sum(row_means(self.densities, nodes) * nodes.counts, axis=-1)
        return self.own_total(nodes) + coupling


def log_terms(layout: Layout, raw: Array, nodes: Nodes) -> Terms:
    warped = nodes.anchor + (layout.confine(raw) - nodes.anchor) @ nodes.warp
    model, own, cdfs = layout.unlimited.bind(warped), [], []
    for j, (family, law) in enumerate(zip(layout.marginals, model.marginals)):
        own.append(law._logpdf(nodes.values[j]) if family._free else None)
        cdfs.append(law._logit_cdf(nodes.values[j]) if family._free else nodes.values[j][None])
    logits = [xp.take(cdf, nodes.places[j], axis=1) for j, cdf in enumerate(layout.by_column(cdfs))]
    mixed = _mix(xp.stack(logits), nodes.ranks[:, None], nodes.gamma[:, None, None])
    # Where all marginals are fixed, each draw still needs logits of its own for their gradient.
    mixed = mixed + xp.zeros_like(raw[:, :1])
    return Terms(own, mixed, model.copula._logpdf(mixed))


def _mix(logits: Array, ranks: Array, gamma: Array) -> Array:
    if xp.none(gamma < 1.0):
        return logits
    share = xp.where(gamma < 1.0, gamma, 0.0)
    below = share * xp.sigmoid(logits) + (1.0 - share) * ranks
    above = share * xp.sigmoid(-logits) + (1.0 - share) * (1.0 - ranks)
    return xp.where(gamma < 1.0, xp.log(below / above), logits)


def row_means(densities: Array, nodes: Nodes) -> Array:
    split = xp.length(nodes.single_counts)
    several = xp.segment_logsumexp(densities[:, split:] + nodes.log_weights, nodes.segments)
    return xp.concat([densities[:, :split], several], axis=-1)


def batches(points: Array, nodes: Nodes) -> list[Array]:
    """Split draws so that memory does not grow with their number."""
    step = max(1, BATCH_CELLS // nodes.ranks.size)
    return [points[first : first + step] for first in range(0, len(points), step)]
