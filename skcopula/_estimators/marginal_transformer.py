"""Each column through its own fitted cdf."""

from typing import Any, Self

import numpy as np

from skcopula._core.checks import check_choice
from skcopula._core.criteria import CRITERIA
from skcopula._core.state import storable
from skcopula._distribution.joint import JointDistribution
from skcopula._estimators.base import TableEstimator
from skcopula._fitting.marginals import fit_marginals
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import finite, to_open_unit
from skcopula._sampling.problem import Model
from skcopula.copulas import Independence
from skcopula.copulas._base import uniform_logits
from skcopula.marginals._specs import per_column


@storable("MarginalTransformer")
class MarginalTransformer(TableEstimator):
    """Maps each column to a uniform or standard normal variable, by a fitted marginal.

    A value that carries probability maps to the middle of its step, and a value outside the support
    to the most extreme probability that a float holds.

    Parameters
    ----------
    marginals : spec, list or dict, default="auto"
    output_distribution : {"uniform", "normal"}, default="uniform"
        The normal scale keeps the far upper tail, where a uniform rounds to 1.
    criterion : {"aic", "bic", "ml", "ks"}, default="aic"
    n_jobs : int, optional

    Attributes
    ----------
    marginals_ : list of Marginal
    marginal_gof_ : DataFrame
        Every candidate of every column.

    Examples
    --------
    >>> MarginalTransformer("normal").fit_transform([[1.0], [2.0], [3.0]]).round(2).ravel()
    array([0.11, 0.5 , 0.89])
    """

    def __init__(
        self,
        marginals: Any = "auto",
        *,
        output_distribution: str = "uniform",
        criterion: str = "aic",
        n_jobs: int | None = None,
    ) -> None:
        self.marginals = marginals
        self.output_distribution = output_distribution
        self.criterion = criterion
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit or select each column's marginal. ``y`` is ignored."""
        self._is_normal()
        criterion = check_choice(self.criterion, "criterion", [*CRITERIA, "ks"])
        table = self._read_training(X)
        families = per_column(self.marginals, table.labels, default="auto")
        selections, self.marginal_gof_ = fit_marginals(families, table, criterion, self.n_jobs)
        laws = [selection.marginal for selection in selections]
        self.distribution_ = JointDistribution(laws, Independence(), table.names)
        self.marginals_ = self.distribution_.marginals
        self._remember_columns(table)
        return self

    def _is_normal(self) -> bool:
        return (
            check_choice(self.output_distribution, "output_distribution", ["uniform", "normal"])
            == "normal"
        )

    @quiet
    def transform(self, X: Any) -> Array:
        """Map rows to the output scale."""
        columns = self._read(X)
        logits = finite(self.distribution_._mid_logits(columns)).T
        return np.ascontiguousarray(
            (xp.logit_to_normal if self._is_normal() else to_open_unit)(logits)
        )

    @quiet
    def inverse_transform(self, X: Any) -> Any:
        """Map rows on the output scale back."""
        table = self._read_transformed(X)
        logits = xp.normal_to_logit(table.columns) if self._is_normal() else uniform_logits(table)
        return self._like(X, Model(self.marginals_, self.distribution_.copula).values(logits).T)
