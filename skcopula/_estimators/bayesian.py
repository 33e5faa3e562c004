"""What the semi-modular and cut estimators share."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skcopula._core.checks import RandomState, check_choice, check_count, generator
from skcopula._core.domains import Interval
from skcopula._core.state import altered
from skcopula._core.tables import Table
from skcopula._distribution.joint import JointDistribution
from skcopula._estimators.base import CopulaEstimator
from skcopula._numerics import Array
from skcopula._numerics.optimize import Optimum
from skcopula._sampling.problem import Model
from skcopula._variational.collapsed import Fit, fit_collapsed
from skcopula._variational.gaussian import Gaussian, balanced_noise
from skcopula._variational.model import build_layout, series_names
from skcopula._variational.modes import find_modes
from skcopula._variational.posterior import Posterior
from skcopula._variational.target import Target
from skcopula._warnings import warn

# A mode within this of the best one, in log posterior density, is a rival.
_RIVAL_GAP = 3.0


class BayesianCopula(CopulaEstimator):
    """A two-stage posterior. A variant fills ``_stages``."""

    def __init__(
        self,
        copula: Any,
        marginals: Any,
        n_lags: int,
        priors: Mapping[str, Any] | None,
        method: str,
        max_iter: int | None,
        n_draws: int,
        random_state: RandomState,
        verbose: int,
    ) -> None:
        self.copula = copula
        self.marginals = marginals
        self.n_lags = n_lags
        self.priors = priors
        self.method = method
        self.max_iter = max_iter
        self.n_draws = n_draws
        self.random_state = random_state
        self.verbose = verbose

    def _stages(self, series: Sequence[Hashable]) -> tuple[Array, list[bool]]:
        """Stage 1's gamma for each series, and whose parameters stage 2 leaves as they are.

        The first flag is the copula's, and the others are the series'.
        """
        raise NotImplementedError

    def _fit(self, table: Table, **options: Any) -> JointDistribution:
        method = check_choice(self.method, "method", ["collapsed", "augmented"])
        steps = None if self.max_iter is None else check_count(self.max_iter, "max_iter")
        pairs = (check_count(self.n_draws, "n_draws", least=2) + 1) // 2
        rng, series = generator(self.random_state), series_names(table, self.n_lags)
        gamma, owners = self._stages(series)
        layout = build_layout(self.copula, self.marginals, table, series)
        target = Target(layout, table.columns, self.priors, table.labels)
        kept, modes = layout.owned_by(owners), find_modes(target, gamma)
        noise = balanced_noise(pairs, layout.size, rng)
        if method == "collapsed":
            fit = fit_collapsed(target, gamma, kept, modes[0], steps)
        else:
            from skcopula._variational.augmented import fit_augmented  # imports TensorFlow

            fit = fit_augmented(target, gamma, kept, modes[0], steps, rng)
        # A triangular root is unique, so the same noise gives like draws at every gamma.
        law = Gaussian(target.raw(fit.law.mean), target.units[:, None] * fit.law.root).conditioned(
            kept
        )
        self.posterior_ = Posterior(layout, law.mean, law.root, law.at(noise))
        self.gamma_, self.converged_, self.elbo_ = gamma, fit.converged, fit.checks[0].elbo
        self.n_iter_ = fit.steps
        self.pareto_k_ = max(check.pareto_k for check in fit.checks)
        self.modes_ = _mode_table(target, modes, table.labels)
        self._report(fit)
        return JointDistribution(*self.posterior_.at_mean(), table.names)

    def _report(self, fit: Fit) -> None:
        if self.verbose:
            print(
                f"{type(self).__name__}: ELBO {self.elbo_:.2f}, Pareto k {self.pareto_k_:.2f}, "
                f"{len(self.modes_)} mode(s), converged: {self.converged_}"
            )
        doubts = []
        if not fit.converged:
            doubts.append("The posterior did not converge; raise max_iter, or simplify the model.")
        if not all(check.trusted for check in fit.checks):
            doubts.append(
                f"The Gaussian approximation is poor (Pareto k {self.pareto_k_:.2f} > 0.7), so do "
                "not trust the credible intervals; add rows or priors, or use fewer parameters."
            )
        if len(gaps := self.modes_["gap"]) > 1 and gaps[1] < _RIVAL_GAP:
            doubts.append(
                f"A rival mode is only {gaps[1]:.1f} below the best in log posterior density, and "
                "the posterior describes the best alone; compare them in modes_."
            )
        for doubt in doubts:
            warn(doubt, ConvergenceWarning)

    def _log_density(self, columns: Array) -> Array:
        return self.posterior_.log_predictive(columns)

    def sample_posterior(self, n: int, random_state: RandomState = None) -> pd.DataFrame:
        """Draw parameters in their natural units, with columns such as ``copula.tau``."""
        names, rng = self._labels(), self._generator(random_state)
        noise = rng.standard_normal((check_count(n, "n"), len(self.posterior_.mean)))
        return self.posterior_.table(noise, names)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each parameter's posterior mean, standard deviation and central credible interval.

        Ranks count as known uniforms, so a copula's intervals are too narrow below gamma 1, the
        more so the stronger the dependence. The manual's page on that method has a remedy.
        """
        names = self._labels()
        return self.posterior_.summary(names, Interval(0.0, 1.0).check(level, "level"))

    def _models(self) -> Sequence[Model]:
        check_is_fitted(self)
        return self.posterior_.models

    def _at_draw(self, index: int) -> Self:
        """This fit with all its posterior on one of its draws."""
        whole = self.posterior_
        point = replace(
            whole, mean=whole.draws[index], draws=whole.draws[[index]], root=0 * whole.root
        )
        distribution = JointDistribution(*point.models[0], self._names())
        return altered(self, posterior_=point, distribution_=distribution)

    def _marginal_score(self, columns: Array) -> float:
        return self.posterior_.mean_marginal_score(columns)

    def _copula_score(self, logits: Array) -> float:
        return self.posterior_.mean_copula_score(logits)


def _mode_table(
    target: Target, modes: Sequence[Optimum], names: Sequence[Hashable]
) -> pd.DataFrame:
    raw = target.raw(np.array([mode.point for mode in modes]))
    values = np.array([mode.value for mode in modes])
    return pd.DataFrame(
        {"log_posterior": values, "gap": values[0] - values} | target.layout.table(raw, names)
    )
