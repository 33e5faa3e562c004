"""A grouped copula column by column: the labels, and then the others within their cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skcopula._numerics import Array
from skcopula._numerics.logits import finite
from skcopula.copulas._grouped.cells import carried, edges_of, level_at


class LabelWalk:
    """The label columns alone, in an order of their positions among themselves."""

    def __init__(self, copula: Any, order: Sequence[int]) -> None:
        self._grid, self._order = copula._grid, list(order)
        table = copula.table.transpose(order)
        # For each column, its shares given each combination of those before it.
        self._shares = []
        for done, size in enumerate(table.shape):
            joint = table.sum(axis=tuple(range(done + 1, table.ndim))).reshape(-1, size)
            self._shares.append(joint / joint.sum(axis=1, keepdims=True))
        self._given_edges = [edges_of(shares) for shares in self._shares]
        self._cells = np.arange(table.size).reshape(self._grid.shape).transpose(order).ravel()
        self.start()

    def start(self) -> None:
        self._done, self._before = 0, np.zeros(1, int)

    @property
    def cells(self) -> Array:
        """Each row's cell, once all columns are drawn."""
        return self._cells[self._before]

    @property
    def _edges(self) -> Array:
        return self._grid.edges[self._order[self._done]]

    def _ends(self, level: Array) -> tuple[list[Array], list[Array]]:
        """Those of a level's step, and of the same under the conditional law."""
        given, both = self._given_edges[self._done], (level, level + 1)
        return [self._edges[k] for k in both], [given[self._before, k] for k in both]

    def cdf(self, logit: Array) -> Array:
        return carried(logit, *self._ends(level_at(self._edges, logit))) if self._done else logit

    def logpdf(self, logit: Array) -> Array:
        level, own = level_at(self._edges, logit), self._grid.steps[self._order[self._done]]
        return np.log(self._shares[self._done][self._before, level] / own[level])

    def step(self, share: Array, logit: Array | None = None) -> Array:
        """Returns the column's logit."""
        if logit is None and self._done:
            inner = self._given_edges[self._done][self._before, 1:-1]
            level = np.sum(inner < share[:, None], axis=1)
            logit = carried(share, *self._ends(level)[::-1])
        else:
            logit = share if logit is None else logit
            level = level_at(self._edges, logit)
        self._before = self._before * (len(self._edges) - 1) + level
        self._done += 1
        return logit


class GroupedWalk:
    def __init__(self, copula: Any, first: Sequence[int]) -> None:
        self._copula, labels, others = copula, copula._labels, copula._others
        self.order = [*(j for j in first if j in labels), *(j for j in labels if j not in first)]
        self._labels = LabelWalk(copula, [labels.index(j) for j in self.order])
        if others:
            self._rest = copula.rest._walk([others.index(j) for j in first if j in others])
            self.order += [others[j] for j in self._rest.order]

    def start(self, size: int) -> None:
        self._size, self._done = size, 0
        self._known: dict[int, Array] = {}
        self._labels.start()
        if self._copula._others:
            self._rest.start(size)

    @property
    def _at_label(self) -> bool:
        return self._done < len(self._copula._labels)

    def _inward(self, logit: Array) -> tuple[Array, Array]:
        mixture = self._copula._mixtures[self._copula._others.index(self.order[self._done])]
        return mixture.inward(finite(np.atleast_1d(logit)), self._labels.cells)

    def cdf(self, logit: Array) -> Array:
        if self._at_label:
            return self._labels.cdf(np.atleast_1d(logit))
        return self._rest.cdf(self._inward(logit)[0])

    def logpdf(self, logit: Array) -> Array:
        if self._at_label:
            return self._labels.logpdf(np.atleast_1d(logit))
        residual, log_density = self._inward(logit)
        return log_density + self._rest.logpdf(residual)

    def step(self, share: Array, logit: Array | None = None) -> None:
        if self._at_label:
            given = None if logit is None else np.atleast_1d(logit)
            logit = self._labels.step(np.atleast_1d(share), given)
        else:
            self._rest.step(share, None if logit is None else self._inward(logit)[0])
        if logit is not None:
            self._known[self.order[self._done]] = logit
        self._done += 1

    def finish(self, shares: Array) -> Array:
        count = max(len(self._copula._labels) - self._done, 0)
        for share in shares[:count]:
            self.step(share)
        drawn, others = np.empty((len(self.order), self._size)), self._copula._others
        if others:
            residuals = self._rest.finish(shares[count:])
            drawn[others] = self._copula._outward(residuals, self._labels.cells)
        for column, logit in self._known.items():
            drawn[column] = logit
        return drawn
