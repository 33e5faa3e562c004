"""One model and one event, as a function of independent normals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skcopula._events import Condition
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import finite, log_between
from skcopula._warnings import warn
from skcopula.copulas._base import Copula, in_batches
from skcopula.copulas._independence import Independence
from skcopula.copulas._walk import confine
from skcopula.marginals import Marginal

# Half the width, in logits, of the band that stands in for a value where there is no density.
_BAND = 0.02


class Model(NamedTuple):
    marginals: Sequence[Marginal]
    copula: Copula

    def values(self, logits: Array) -> Array:
        return np.array([law._values(row) for law, row in zip(self.marginals, logits)])


class State(NamedTuple):
    logits: Array  # (d, n)
    log_weights: Array  # of what was built into the map, beyond the problem's ``log_mass``
    scores: Array  # positive inside the event, and larger the nearer a row is to it


class Problem:
    """The conditional law is ``normal(z) * exp(log_mass + log_weights(z))`` where the score is > 0.

    Values are always built into the map, by the copula's conditional laws. With ``reduce``, so is
    the rarest interval, and the copula's own exact sampler is used if it has one.
    """

    @quiet
    def __init__(self, model: Model, condition: Condition, reduce: bool) -> None:
        self.model, self.condition = model, condition
        self._place_bounds()
        copula = model.copula
        widths = log_between(self.low, self.high)
        cuts = (self.low > -np.inf) | (self.high < np.inf)
        intervals = [int(j) for j in np.argsort(widths) if cuts[j] and j not in self.pinned]
        self.intervals, self.least = intervals, condition.least
        if self.least is not None:
            # An interval that holds a column's whole support always counts.
            self.least -= len(condition.bounded) - len(intervals)
            if self.least <= 0:
                self.intervals, self.least = [], None
        self.latent_dim, self.weighted = copula._latent_dim, False
        self.own_sampler: Any = None
        self._built_in: list[int] = []
        possible = np.isfinite(widths[self.intervals]).sum()
        if possible < (self.least or len(self.intervals)):
            self.log_mass = -np.inf
        elif reduce and (self.pinned or self.intervals) and np.isfinite(self.log_mass):
            self.own_sampler = copula._exact_sampler(self.low, self.high, self.least)
        if self.own_sampler is not None:
            self.log_mass += self.own_sampler.log_mass
        elif self.least is None and copula._has_density and np.isfinite(self.log_mass):
            self._build_in(self.intervals if reduce and copula._walks_fast else [])
        self._scored = [j for j in self.intervals if j not in self._built_in]

    def _place_bounds(self) -> None:
        condition, size = self.condition, len(self.model.marginals)
        self.low, self.high = np.full(size, -np.inf), np.full(size, np.inf)
        self.pinned: list[int] = []
        self.log_mass = 0.0
        for j in map(int, condition.bounded):
            law, ends = self.model.marginals[j], np.array([condition.low[j], condition.high[j]])
            self.low[j], self.high[j] = law._logit_range(*ends)
            if ends[0] < ends[1] or self.low[j] < self.high[j] or condition.least:
                continue
            if law._is_atom(ends[0]):
                self.log_mass = -np.inf
            elif self.model.copula._has_density:
                self.pinned.append(j)
                self.log_mass += (
                    float(law._log_density(ends[0])) if np.isfinite(self.low[j]) else -np.inf
                )
            else:
                self.low[j], self.high[j] = self.low[j] - _BAND, self.high[j] + _BAND
                warn(
                    f"{type(self.model.copula).__name__} has no conditional law, so a value is "
                    f"read as the band within {_BAND:.0%} of its odds. Give an interval to choose "
                    "the band."
                )

    def _build_in(self, intervals: list[int]) -> None:
        copula, wanted = self.model.copula, [*self.pinned, *intervals]
        if not wanted:
            return
        self._walk = copula._walk(wanted)
        order = self._walk.order
        count = max((order.index(j) + 1 for j in self.pinned), default=0)
        if order[count:] and order[count] in intervals:
            count += 1
        if len(wanted) > count and isinstance(copula._select(wanted), Independence):
            count = max(order.index(j) + 1 for j in wanted)
        self._built_in = order[:count]
        self.latent_dim = len(order)
        probe = np.random.default_rng(0).standard_normal((self.latent_dim, 4))
        log_weights = self._walk_through(probe, finish=False)[1]
        self.weighted = not np.ptp(log_weights) < 1e-12 and not np.isneginf(log_weights).all()
        if not self.weighted:
            self.log_mass += float(log_weights[0])

    def _walk_through(self, z: Array, finish: bool = True) -> tuple[Array, Array]:
        walk, shares, log_weights = self._walk, xp.normal_to_logit(z), np.zeros(z.shape[1])
        walk.start(z.shape[1])
        for j, share in zip(self._built_in, shares):
            if j in self.pinned:
                logit = self.low[j : j + 1]
                log_weights += walk.logpdf(logit)
                walk.step(finite(walk.cdf(logit)), logit)
            else:
                log_weights += confine(walk, self.low[j], self.high[j], share)
        return (walk.finish(shares[len(self._built_in) :]) if finish else None), log_weights

    @property
    def exact(self) -> bool:
        """Whether every draw is inside the event, and all weigh the same."""
        rest = self._scored or self.weighted or self.condition.exceeds
        return self.own_sampler is not None or not rest

    @quiet
    def evaluate(self, z: Array) -> State:
        log_weights = np.zeros(z.shape[1])
        if not self._built_in:
            logits = in_batches(self.model.copula._from_normals, z)
        elif self.weighted:
            logits, log_weights = self._walk_through(z)
        else:
            logits = in_batches(lambda batch: self._walk_through(batch)[0], z)
        return State(logits, log_weights, self._scores(logits))

    @quiet
    def propose(self, size: int, rng: np.random.Generator) -> State:
        """Independent draws from the map, by the fastest way."""
        if self.own_sampler is not None:
            return State(self.own_sampler.draw(size, rng), np.zeros(size), np.ones(size))
        if self._built_in:
            return self.evaluate(rng.standard_normal((self.latent_dim, size)))
        logits = self.model.copula._draw(size, rng)
        return State(logits, np.zeros(size), self._scores(logits))

    def _scores(self, logits: Array) -> Array:
        if self.condition.exceeds is not None:
            return self.condition.excess(self.model.values(logits))
        if not self._scored:
            return np.ones(logits.shape[1])
        low, high, scored = self.low[self._scored], self.high[self._scored], logits[self._scored].T
        gaps = np.minimum(scored - low, high - scored)
        if self.least is None:
            return gaps.min(axis=1)
        return np.partition(gaps, -self.least, axis=1)[:, -self.least]

    @quiet
    def log_probability(self) -> float | None:
        """The event's log probability, where a closed form or a quadrature gives it."""
        if self.exact:
            return self.log_mass
        if self.least is None and len(self.intervals) == 2 and not self.pinned:
            pair = self.model.copula._select(self.intervals)
            if pair is not None and pair._has_density:
                return float(
                    pair._log_box(*(end[self.intervals, None] for end in (self.low, self.high)))[0]
                )
        return None
