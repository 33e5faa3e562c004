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

    def take(self, rows: Array) -> "Boxes":
        return Boxes(
            self.values[:, rows],
            self.counts[rows],
            self.gamma,
            self.low[:, rows],
            self.high[:, rows],
        )


class Nodes(NamedTuple):
    """Boxes with a quadrature rule. Rows with a single node come first, in rows and in nodes."""

    values: Array  # (d, n)
    counts: Array  # (n,)
    gamma: Array  # (d,)
    node_values: Array  # (d, m)
    node_ranks: Array  # (d, m)
    single_counts: Array  # of the rows with a single node
    log_weights: Array  # of the other nodes
    segments: Array  # the row of each of those, counted from the first such row


def place_nodes(boxes: Boxes, levels: Array | None = None) -> Nodes:
    levels = np.zeros(len(boxes.counts), int) if levels is None else levels
    order = np.argsort(levels, kind="stable")
    boxes, levels = boxes.take(order), levels[order]
    wide = np.flatnonzero(boxes.gamma < 1)
    ranks, log_weights, sizes = [], [np.empty(0)], np.ones(len(levels), int)
    for level in np.unique(levels):
        rows = levels == level
        nodes, weights = box_rule(boxes.low[:, rows], boxes.high[:, rows], wide, int(level))
        ranks.append(nodes.reshape(len(nodes), -1))
        sizes[rows] = weights.shape[1]
        if level:
            log_weights.append(weights.ravel())
    several = sizes[levels > 0]
    return Nodes(
        *boxes[:3],
        np.repeat(boxes.values, sizes, axis=1),
        np.hstack(ranks),
        boxes.counts[levels == 0],
        np.concatenate(log_weights),
        np.repeat(np.arange(len(several)), several),
    )


def log_terms(layout: Layout, raw: Array, nodes: Nodes) -> tuple[Array, Array]:
    """The marginals' log likelihood ``(draws,)``, and the copula's log density at each node."""
    model, own, logits = layout.bind(raw), xp.zeros_like(raw[:, 0]), []
    for j, (family, law) in enumerate(zip(layout.by_column(layout.marginals), model.marginals)):
        if family._free:
            own = own + xp.sum(law._logpdf(nodes.values[j]) * nodes.counts, axis=-1)
            logits.append(law._logit_cdf(nodes.node_values[j]))
        else:
            logits.append(nodes.node_values[j][None])
    mixed = _mix(xp.stack(logits), nodes.node_ranks[:, None], nodes.gamma[:, None, None])
    return own, model.copula._logpdf(mixed)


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


def log_likelihood(layout: Layout, raw: Array, nodes: Nodes) -> Array:
    own, densities = log_terms(layout, raw, nodes)
    return own + xp.sum(row_means(densities, nodes) * nodes.counts, axis=-1)


def batches(points: Array, nodes: Nodes) -> list[Array]:
    """Split draws so that memory does not grow with their number."""
    step = max(1, BATCH_CELLS // nodes.node_values.size)
    return [points[first : first + step] for first in range(0, len(points), step)]
