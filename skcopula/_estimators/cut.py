"""Cut inference."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.checks import RandomState, column_index
from skcopula._core.state import storable
from skcopula._estimators.bayesian import BayesianCopula
from skcopula._numerics import Array


@storable("CutCopula")
class CutCopula(BayesianCopula):
    """A copula model in which a doubtful part sends no feedback to the trusted ones.

    Parameters
    ----------
    copula, marginals
        As for :class:`SMICopula`.
    cut : "marginals", "copula" or list of columns, default="marginals"
        The doubtful part. With ``"marginals"`` the copula is inferred from ranks, and then the
        marginals given it. With a list, only those columns are ranked, and the other marginals are
        inferred together with the copula. With ``"copula"`` each marginal is inferred from its own
        likelihood, and then the copula given them, with their uncertainty carried through.
    n_lags, priors, method, max_iter, n_draws, random_state, verbose, calibrate, approximation
        As for :class:`SMICopula`, whose fitted attributes it has too.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, marginals
    >>> truth = JointDistribution(marginals.Gamma(2, 1), copulas.Gumbel.from_tau(0.5))
    >>> model = CutCopula("gumbel", "lognormal").fit(truth.sample(500, random_state=0))
    >>> round(model.distribution_.copula.tau, 1)
    0.5
    """

    def __init__(
        self,
        copula: Any = "gaussian",
        marginals: Any = "sinh_arcsinh",
        cut: Any = "marginals",
        *,
        n_lags: int = 0,
        priors: Mapping[str, Any] | None = None,
        method: str = "collapsed",
        max_iter: int | None = None,
        n_draws: int = 256,
        random_state: RandomState = None,
        verbose: int = 0,
        calibrate: bool = True,
        approximation: str = "auto",
    ) -> None:
        self.cut = cut
        super().__init__(
            copula,
            marginals,
            n_lags,
            priors,
            method,
            max_iter,
            n_draws,
            random_state,
            verbose,
            calibrate,
            approximation,
        )

    def _stages(self, series: Sequence[Hashable]) -> tuple[Array, list[bool]]:
        if isinstance(self.cut, str) and self.cut.lower() in ("marginals", "copula"):
            # At gamma 0, stage 1 infers the copula from ranks and each marginal on its own.
            trust_copula = self.cut.lower() == "marginals"
            return np.zeros(len(series)), [trust_copula] + [not trust_copula] * len(series)
        if not pd.api.types.is_list_like(self.cut) or isinstance(self.cut, Mapping):
            raise ValueError(
                f'cut is {self.cut!r}; use "marginals", "copula", or a list of the columns '
                f"{list(series)}."
            )
        cut = {column_index(key, series, "cut") for key in self.cut}
        uncut = [j not in cut for j in range(len(series))]
        return np.array(uncut, dtype=float), [True, *uncut]
