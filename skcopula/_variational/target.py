"""The log posterior of one stage, in coordinates that do not depend on the data's units."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from skcopula._core.domains import Interval
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import finite
from skcopula._numerics.optimize import Objective
from skcopula._numerics.ranks import rank_boxes, rank_logits
from skcopula._variational.layout import Layout
from skcopula._variational.likelihood import Boxes, Nodes, batches, log_terms
from skcopula._variational.priors import GivenPrior, Prior


class Target:
    """A model, its priors and its data. Points are ``(raw - origin) / units``."""

    @quiet
    def __init__(
        self,
        layout: Layout,
        columns: Array,
        priors: Sequence[GivenPrior] | None,
        names: Sequence[Hashable],
        held: Any = False,
        warps: Sequence[tuple[Array, Array]] = (),
    ) -> None:
        self.layout, self.columns, self.names = layout, columns, names
        # For each series, whether its marginal is held at a fit to these data.
        self.held = np.broadcast_to(held, len(layout.marginals))
        # An anchor and a matrix for each stage, which give its likelihood the calibrated spread.
        self.warps = warps or [(np.zeros(layout.size), np.eye(layout.size))]
        self.rank_logits = rank_logits(columns)
        series = [columns[j] for j in range(len(layout.marginals))]
        origins, units, starts = [self._encode_copula(None)], [np.ones(layout.parts[0].size)], []
        for part, x in zip(layout.parts[1:], series):
            rough = dict(part.family._start(x)) if part.size else {}
            rough |= {
                name: value for name, value in part.family.params.items() if value is not None
            }
            origins.append(part.encode(rough))
            units.append(part.units(rough))
            fitted, converged = part.family._fit(x) if part.size else (part.family, True)
            offset = (part.encode(fitted.params) - origins[-1]) / units[-1]
            # Maximum likelihood can run off along a ridge that the prior closes.
            starts.append(offset if converged and np.all(np.abs(offset) < 3) else 0.0 * units[-1])
        self.origin, self.units = np.concatenate(origins), np.concatenate(units)
        self.start = np.concatenate([0.0 * origins[0], *starts])
        for scalar, _, centre, width in priors or ():
            self.origin[scalar.place], self.start[scalar.place] = centre, 0.0
            self.units[scalar.place] = min(self.units[scalar.place], 10.0 * width)
        self.prior = Prior(layout, self.origin, self.units, priors or ())
        laws = layout.by_column(layout.marginals)
        self.constant = sum(
            law._log_density(x).sum() for law, x in zip(laws, columns) if not law._free
        )
        self._distinct, first, self.distinct_row, self._counts = np.unique(
            columns, axis=1, return_index=True, return_inverse=True, return_counts=True
        )
        self._ranks = [end[:, first] for end in rank_boxes(columns)]

    def _encode_copula(self, values: Mapping[str, Any] | None) -> Array:
        part = self.layout.parts[0]
        if not part.size:
            return np.empty(0)
        raw = part.encode(part.family._start(self.rank_logits) if values is None else values)
        for name, domain in part.domains.items():
            if isinstance(domain, Interval) and np.isfinite(domain.low):
                # A start on the edge of its domain would have no gradient to leave by.
                raw[part.slices[name]] = np.clip(raw[part.slices[name]], -4.0, 4.0)
        return raw

    def rival_starts(self) -> list[Array]:
        """Points from which other modes may be reached."""
        part, at = self.layout.parts[0], self.layout.slices[0]
        starts = part.family._rival_starts(self.rank_logits, len(self.layout.marginals))
        points = ((self._encode_copula(s) - self.origin[at]) / self.units[at] for s in starts)
        return [np.append(point, self.start[at.stop :]) for point in points]

    def raw(self, points: Array) -> Array:
        return self.origin + self.units * points

    def boxes(self, gamma: Array) -> Boxes:
        """The distinct rows and their boxes, for one gamma for each series."""
        gamma = np.array(self.layout.by_column(gamma), dtype=float)
        warp = self.warps[-1 if (gamma == 1).all() else 0]
        values, low, high = self._distinct.copy(), *(end.copy() for end in self._ranks)
        for j, law in enumerate(self.layout.by_column(self.layout.marginals)):
            if law._has_atoms:
                # The cdf's own step is a box too. Ranks are all that an empirical marginal has.
                share = gamma[j] * law._has_density
                for end, logits in zip((low, high), law._logit_box(values[j])):
                    end[j] += share * (xp.sigmoid(logits) - end[j])
                values[j], gamma[j] = 0.0, 0.0
            else:
                values[j] = law._off_the_ends(values[j])
                values[j] = values[j] if law._free else finite(law._logits(values[j]))
        counts, wide = self._counts.astype(float), np.flatnonzero(gamma < 1)
        return Boxes(values, counts, gamma, low, high, wide, *warp)

    def objective(self, nodes: Nodes) -> Objective:
        from skcopula._variational.graph import Gradient  # imports TensorFlow

        likelihood = Gradient(self.layout, nodes)

        @quiet
        def log_posterior(points: Array) -> tuple[Array, Array]:
            (value, gradient), (log_prior, slope) = likelihood(self.raw(points)), self.prior(points)
            return value + log_prior + self.constant, gradient * self.units + slope

        return log_posterior

    @quiet
    def log_density(self, nodes: Nodes, points: Array) -> Array:
        """The objective's value alone, for which NumPy is the faster side."""
        parts = [
            log_terms(self.layout, raw, nodes).total(nodes)
            for raw in batches(self.raw(points), nodes)
        ]
        return np.concatenate(parts) + self.prior.terms(points).sum(axis=1) + self.constant
