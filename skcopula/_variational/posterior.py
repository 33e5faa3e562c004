"""A fitted posterior: a law of the raw parameters, and the draws that predictions use."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skcopula._core.state import storable
from skcopula._distribution.joint import log_density
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import to_logit
from skcopula._numerics.quadrature import quasi_uniforms
from skcopula._sampling.problem import Model
from skcopula._variational.flow import Flow
from skcopula._variational.layout import Layout

# A flow's long tails need more draws.
_SUMMARY_DRAWS, _FLOW_SUMMARY_DRAWS = 4096, 16_384
_BATCH_CELLS = 200_000


@storable("Posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """The law of ``mean + root @ noise``, to which a ``flow`` adds its bend of that noise.

    The bend is in the units of ``frame``, the uncalibrated root, since it does not grow with the
    spread.
    """

    layout: Layout
    mean: Array
    root: Array
    draws: Array  # raw values, fixed at the fit
    flow: Flow | None = None
    frame: Array = None

    def raw(self, noise: Array) -> Array:
        bend = 0.0 if self.flow is None else (self.flow(noise)[0] - noise) @ self.frame.T
        return self.mean + noise @ self.root.T + bend

    def even_noise(self) -> Array:
        """Fixed quasi-random normal noise ``(draws, size)``."""
        count = _SUMMARY_DRAWS if self.flow is None else _FLOW_SUMMARY_DRAWS
        points = quasi_uniforms("sobol", count, len(self.mean), np.random.default_rng(0))
        return xp.logit_to_normal(to_logit(points)).T

    def at_point(self, raw: Array) -> "Posterior":
        return Posterior(self.layout, raw, 0.0 * self.root, raw[None])

    def moved(self, shift: Array) -> "Posterior":
        return replace(self, mean=self.mean + shift, draws=self.draws + shift)

    @cached_property
    def models(self) -> list[Model]:
        return [self.layout.fix(raw) for raw in self.draws]

    def at_mean(self) -> Model:
        """Each number at its posterior mean; a matrix or vector at the mean of its raw numbers."""
        if self.flow is None:
            nodes, weights = np.polynomial.hermite_e.hermegauss(21)
            raw = self.mean + np.outer(nodes, np.linalg.norm(self.root, axis=1))
        else:
            raw, weights = self.raw(self.even_noise()), None
        means = np.average(self.layout.natural(raw), axis=0, weights=weights)
        for index, domain in self.layout.scalars.items():
            means[index] = domain.unconstrain(means[index])[0]
        return self.layout.unlimited.fix(means)

    def table(self, noise: Array, names: Sequence[Hashable]) -> pd.DataFrame:
        """Every labelled scalar, at standard normal ``noise``."""
        return pd.DataFrame(self.layout.table(self.raw(noise), names))

    def summary(self, names: Sequence[Hashable], level: float) -> pd.DataFrame:
        table = self.table(self.even_noise(), names)
        offsets = table - table.iloc[0]
        summary = {"mean": table.iloc[0] + offsets.mean(), "sd": offsets.std()}
        ends = {f"{100 * q:g}%": table.quantile(q) for q in ((1 - level) / 2, (1 + level) / 2)}
        return pd.DataFrame(summary | ends).rename_axis("parameter")

    def _batches(self, cells: int) -> list[Model]:
        step = max(1, _BATCH_CELLS // cells)
        return [self.layout.bind(self.draws[i : i + step]) for i in range(0, len(self.draws), step)]

    @quiet
    def log_predictive(self, columns: Array) -> Array:
        """The log of the mean density over the draws."""
        total, centre = np.full(columns.shape[1], -np.inf), self.layout.fix(self.mean)
        if any(law._has_atoms and law._has_density for law in centre.marginals):
            densities = (log_density(*model, columns)[None] for model in self.models)
        else:
            densities = (log_density(*m, columns[:, None]) for m in self._batches(columns.size))
        count = 0
        for batch in densities:
            total, count = xp.logaddexp(total, xp.logsumexp(batch)), count + len(batch)
        return total - np.log(count)

    @quiet
    def mean_marginal_score(self, columns: Array) -> float:
        """The posterior mean of the marginals' log density of a row, counting each series once."""
        series = range(len(self.layout.marginals))
        scores = [
            np.mean(sum(model.marginals[j]._log_density(columns[j][None]) for j in series), axis=-1)
            for model in self._batches(columns.size)
        ]
        return float(np.concatenate(scores).mean())

    @quiet
    def mean_copula_score(self, logits: Array) -> float:
        """The posterior mean of the copula's log density of a row."""
        scores = [
            m.copula._logpdf(logits[:, None]).mean(axis=-1) for m in self._batches(logits.size)
        ]
        return float(np.concatenate(scores).mean())
