"""The law of a label under a grouped copula, whose density is flat across each step."""

import numpy as np

from skcopula._numerics import Array
from skcopula._prediction.curves import REACH, Curves, Density, Span, _places
from skcopula.copulas._grouped.cells import level_at, snapped

_CUTS = np.concatenate([[-REACH], np.arange(-8.0, 9.0), [REACH]])


def stepped_curves(density: Density, span: Span, steps: Array, middles: Array) -> Curves:
    """Panels end where the ``steps`` do, so one density at each of their ``middles`` is exact."""
    everyone = np.arange(len(span.low))
    heights = density(everyone, np.tile(middles, (len(everyone), 1)))
    span = Span(*(snapped(steps, end) for end in span))
    jumps = span.places(everyone, np.tile(steps, (len(everyone), 1))).clip(-REACH, REACH)
    cuts = np.sort(np.hstack([jumps, np.tile(_CUTS, (len(everyone), 1))]))
    rows, ranks = np.nonzero(np.diff(cuts) > 0)
    edges = np.column_stack([cuts[rows, ranks], cuts[rows, ranks + 1]])
    first = np.searchsorted(steps[1:-1], span.low[rows], "right")
    levels = level_at(steps, span.logits(rows, edges.mean(axis=1)))
    levels = levels.clip(first, level_at(steps, span.high)[rows])
    logs = np.maximum(heights[rows, levels], -1e15)[:, None] - _places(edges) ** 2 / 2.0
    return Curves(span, rows, edges, logs, np.isnan(heights).any(axis=1))
