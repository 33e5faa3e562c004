"""Priors, which are independent across the raw numbers and so stay outside the traced graph."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from skcopula._numerics import Array, quiet
from skcopula._variational.layout import Layout
from skcopula.marginals import Marginal
from skcopula.marginals._specs import as_marginal

_STEP = 1e-4


class Prior:
    """The log prior of points, where ``raw = origin + units * point``."""

    def __init__(
        self,
        layout: Layout,
        origin: Array,
        units: Array,
        given: Mapping[str, Any] | None,
        names: Sequence[Hashable],
    ) -> None:
        self._layout, self._origin, self._units, self._names = layout, origin, units, names
        self._domains = [
            (slice(at.start + inner.start, at.start + inner.stop), part.domains[name])
            for part, at in zip(layout.parts, layout.slices)
            for name, inner in part.slices.items()
        ]
        self._given: dict[int, tuple[int, str, Marginal]] = {}
        if not isinstance(given, Mapping | None):
            raise ValueError(f"priors is {given!r}; give a dict from parameter name to a marginal.")
        for label, spec in (given or {}).items():
            owner, index = self._locate(label)
            if index in self._given:
                raise ValueError(
                    f"priors has both {self._given[index][1]!r} and {label!r}; keep one."
                )
            self._given[index] = (owner, label, as_marginal(spec))
            self._given[index][2]._require_given()
            if self._given[index][2]._has_atoms:
                raise ValueError(
                    f"The prior of {label!r} has point masses; fix the parameter instead."
                )
        self.key = tuple(self._given.values())

    def _locate(self, label: str) -> tuple[int, int]:
        """The owner of a labelled scalar, and the one raw number that it depends on."""
        known = []
        for owner, at in enumerate(self._layout.slices):
            size = at.stop - at.start
            raw = self._origin[at] + self._units[at] * (0.3 + 0.1 * np.eye(size + 1, size, -1))
            for name, values in self._layout.entries(owner, raw, self._names).items():
                moved = np.flatnonzero(np.abs(values[1:] - values[0]) > 1e-6 * np.ptp(values))
                if len(moved) == 1:
                    known.append(name)
                    if name == label:
                        return owner, at.start + int(moved[0])
        raise ValueError(
            f"priors names {label!r}, which is unknown, fixed, or a function of several "
            f"parameters; use one of {known}."
        )

    @quiet
    def terms(self, points: Array) -> Array:
        """The log prior density of each coordinate of points ``(draws, size)``."""
        raw, terms = self._origin + self._units * points, np.empty(points.shape)
        for at, domain in self._domains:
            terms[:, at] = domain.log_prior(raw[:, at], points[:, at])
        for index, (owner, label, law) in self._given.items():
            at = self._layout.slices[owner]
            varied = np.tile(self._origin[at], (3, len(points), 1))
            steps = np.array([[0.0], [-10 * _STEP], [10 * _STEP]]) * self._units[index]
            varied[..., index - at.start] = raw[:, index] + steps
            entries = self._layout.entries(owner, np.concatenate(varied), self._names)
            value, below, above = entries[label].reshape(3, -1)
            terms[:, index] = law._log_density(value) + np.log(np.abs(above - below) / (20 * _STEP))
        return terms

    @quiet
    def __call__(self, points: Array) -> tuple[Array, Array]:
        stacked = np.concatenate([points, points - _STEP, points + _STEP])
        terms, below, above = np.split(self.terms(stacked), 3)
        return terms.sum(axis=1), (above - below) / (2.0 * _STEP)

    def inside(self, point: Array) -> Array:
        """The point, with any coordinate that its prior excludes moved to that prior's middle."""
        excluded = ~np.isfinite(self.terms(point[None])[0])
        if excluded.any():
            grid = np.sinh(np.linspace(-7.0, 7.0, 20_001))
            terms = np.nan_to_num(self.terms(np.outer(grid, np.ones(len(point)))), nan=-np.inf)
            for index in np.flatnonzero(excluded).tolist():
                allowed = grid[terms[:, index] > terms[:, index].max() - 30.0]
                if terms[:, index].max() < -1e300:
                    raise ValueError(
                        f"The prior of {self._given[index][1]!r} excludes every value that the "
                        "parameter can take; check its support and units."
                    )
                point = np.where(np.arange(len(point)) == index, np.median(allowed), point)
        return point
