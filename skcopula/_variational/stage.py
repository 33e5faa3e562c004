"""The log posterior at one gamma, with a quadrature rule that is fine enough for its boxes."""

from typing import NamedTuple

import numpy as np

from skcopula._numerics import Array, quiet
from skcopula._numerics.quadrature import cube_rule
from skcopula._variational.gaussian import Gaussian
from skcopula._variational.layout import Layout
from skcopula._variational.likelihood import (
    BATCH_CELLS,
    Boxes,
    Nodes,
    log_terms,
    place_nodes,
    row_means,
)
from skcopula._variational.target import Target

# The sum of the rows' errors that is allowed, over the square root of their number. It moves the
# posterior by about that many standard deviations, at most.
_FINE = 0.05
# The mean error of a row that leaves the posterior's curvature all but right.
_ROUGH = 0.02
_MAX_LEVEL = 7
# The widths above which a box starts at level 1, 2, 3 and 4.
_LARGE = (0.05, 0.1, 0.15, 0.25)
_MAX_EXTRA_CELLS = 600_000


class Stage:
    """Where the fine rule is costly, a rough one runs instead, tilted to match it at ``point``."""

    def __init__(self, target: Target, gamma: Array, point: Array) -> None:
        boxes = target.boxes(gamma)
        if (widths := _widths(boxes).max(axis=1)).max() > _LARGE[0]:
            # Beside a column of large boxes, nodes would be wasted on one of tiny boxes.
            boxes = boxes._replace(wide=np.flatnonzero(widths > 0.02 * widths.max()))
        rules = _Rules(target.layout, target.raw(point), boxes)
        rows = boxes.counts.sum()
        # Few distinct rows are cheap to refine, and their errors add up without cancelling.
        budget = _FINE * np.sqrt(len(boxes.counts))
        rules.refine(max(_ROUGH * len(boxes.counts), budget))
        rough = rules.nodes()
        rough_levels = rules.levels.copy()
        # By how many standard deviations the fine rule may still move the posterior.
        self.error = rules.refine(budget) / np.sqrt(rows)
        fine = rules.nodes()
        self.wide = len(rough.segments) > 0
        costly = fine.ranks.size > max(1.5 * rough.ranks.size, 5000)
        self.gamma, self.nodes = gamma, rough if costly else fine
        # The distinct rows in the order of the nodes.
        self.order = np.argsort(rough_levels if costly else rules.levels, kind="stable")
        self.boxes = boxes.take(self.order)
        self._target, self._objective, self._point = target, target.objective(self.nodes), point
        self._level, self._tilt = 0.0, np.zeros(len(point))
        if costly:
            pairs = zip(target.objective(fine)(point[None]), self._objective(point[None]))
            self._level, self._tilt = (exact[0] - rough[0] for exact, rough in pairs)

    @property
    def coarse(self) -> bool:
        return self.error > 10 * _FINE

    def _correction(self, points: Array) -> Array:
        return self._level + (points - self._point) @ self._tilt

    def objective(self, points: Array) -> tuple[Array, Array]:
        values, gradients = self._objective(points)
        return values + self._correction(points), gradients + self._tilt

    def log_density(self, points: Array) -> Array:
        return self._target.log_density(self.nodes, points) + self._correction(points)


class StageFit(NamedTuple):
    stage: Stage
    law: Gaussian  # of the free coordinates, and of the others as the stage before left them
    free: Array


class Fit(NamedTuple):
    stages: list[StageFit]
    converged: bool
    steps: int  # of the slower stage


def _widths(boxes: Boxes) -> Array:
    return (1.0 - boxes.gamma[:, None]) * (boxes.high - boxes.low)


class _Rules:
    """The level of each row's rule, and its error as judged by the next level."""

    def __init__(self, layout: Layout, raw: Array, boxes: Boxes) -> None:
        self._layout, self._raw, self._boxes = layout, raw, boxes
        self._wide, self._spent = len(boxes.wide), 0
        self._series = len(layout.marginals)
        self.levels = np.zeros(len(boxes.counts), int)
        self._means = np.zeros((2, len(self.levels)))
        if self._wide:
            # On a large box two coarse rules can agree by chance, so it starts with a finer one.
            for level, width in enumerate(_LARGE, 1):
                large = _widths(boxes).max(axis=0) > width
                self.levels += large & (large.sum() * self._cells(level) <= _MAX_EXTRA_CELLS / 4)
            rows = np.arange(len(self.levels))
            self._means[:] = [self._evaluate(rows, self.levels + step) for step in (0, 1)]

    def nodes(self) -> Nodes:
        return place_nodes(self._boxes, self._series, self.levels)

    def _cells(self, level: int) -> int:
        return len(self._boxes.gamma) * len(cube_rule(max(level, 1), self._wide, True)[1])

    @quiet
    def _evaluate(self, rows: Array, levels: Array) -> Array:
        means = np.empty(len(rows))
        for level in np.unique(levels):
            members, batch = np.flatnonzero(levels == level), BATCH_CELLS // self._cells(level) + 1
            for chunk in np.split(members, range(batch, len(members), batch)):
                nodes = place_nodes(self._boxes.take(rows[chunk]), self._series, levels[chunk])
                terms = log_terms(self._layout, self._raw[None], nodes)
                means[chunk] = row_means(terms.densities, nodes)[0]
        return means

    @quiet
    def refine(self, budget: float) -> float:
        """Raise the worst rows' levels until the errors add up to the budget; return their sum."""
        top = _MAX_LEVEL if self._wide <= 2 else _MAX_LEVEL - 2
        while (
            errors := np.nan_to_num(self._boxes.counts * np.ptp(self._means, axis=0))
        ).sum() > budget:
            worst = np.argsort(-errors, kind="stable")
            # Half of the excess at a time, so that one hard row is refined before many easy ones.
            share = (errors.sum() - 0.8 * budget) / 2.0
            rows = worst[: 1 + np.searchsorted(np.cumsum(errors[worst]), share)]
            rows = rows[self.levels[rows] < top]
            self._spent += sum(self._cells(level + 1) for level in self.levels[rows])
            if not len(rows) or self._spent > _MAX_EXTRA_CELLS:
                break
            self.levels[rows] += 1
            self._means[:, rows] = self._means[1, rows], self._evaluate(rows, self.levels[rows] + 1)
        return float(errors.sum())
