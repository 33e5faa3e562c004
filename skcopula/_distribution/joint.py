"""Marginals and a copula, ready to evaluate and sample."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.by_name import ByName
from skcopula._core.codec import Stored
from skcopula._core.state import storable
from skcopula._core.tables import (
    Table,
    about_column,
    check_unique,
    labels,
    read_table,
    to_rows,
)
from skcopula._distribution.queries import Queries
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import to_logit, to_open_unit
from skcopula._numerics.quadrature import box_rule, cube_rule
from skcopula._sampling.problem import Model
from skcopula._warnings import warn
from skcopula.copulas._base import Copula, as_copula, uniform_logits
from skcopula.copulas._independence import Independence
from skcopula.marginals import Marginal
from skcopula.marginals._specs import per_column

_BATCH_CELLS = 1_000_000


@storable("JointDistribution")
class JointDistribution(Stored, Queries):
    """A distribution of rows, built from one marginal for each column and a copula.

    Parameters
    ----------
    marginals : marginal, list or dict
        Fully given marginals: one for all columns, one for each, or a dict by name.
    copula : Copula
        A fully given copula.
    names : list, optional
        The columns' names. With them, samples are DataFrames.

    Attributes
    ----------
    marginals : list of Marginal
        It also takes a column's name, as in ``marginals["loss"]``.
    copula : Copula

    Examples
    --------
    >>> from skcopula import Quantile, copulas, marginals
    >>> joint = JointDistribution(marginals.LogNormal(0, 1), copulas.Gumbel(2), ["loss", "expense"])
    >>> tail = (Quantile(0.999), None)
    >>> joint.probability({"loss": tail, "expense": tail})
    Estimate(value=0.000586079, stderr=0, method='exact')
    """

    def __init__(
        self, marginals: Any, copula: Any, names: Sequence[Hashable] | None = None
    ) -> None:
        copula = as_copula(copula)
        dim = len(marginals) if isinstance(marginals, Mapping | list | tuple) else copula._size
        if names is None and isinstance(marginals, Mapping) and set(marginals) != set(range(dim)):
            names = list(marginals)
        self.names = None if names is None else list(names)
        shown = labels(self.names, dim)
        check_unique(shown)
        self.marginals = ByName(per_column(marginals, shown), shown)
        self.copula: Copula = copula._for_columns(self.names)._with_dim(len(shown))
        for family in (*self.marginals, self.copula):
            family._require_given()

    def logpdf(self, X: Any) -> Array:
        """The log density of each row.

        A value that carries probability contributes its mass, and the copula density is then
        averaged over its step of the cdf, by a rule of 32 nodes, or at least 256 for several steps.
        """
        result = log_density(self.marginals, self.copula, self._warn_of_ends(self._read(X)))
        return result[0] if np.ndim(X) == 1 else result

    def pdf(self, X: Any) -> Array:
        """The density of each row."""
        return np.exp(self.logpdf(X))

    def cdf(self, X: Any) -> Array:
        """The probability of lying at or below each row, as accurate as the copula's ``cdf``."""
        columns = self._read(X, allow_infinite=True)
        logits = np.array([law._logits(x) for law, x in zip(self.marginals, columns)])
        result = np.exp(self.copula._log_cdf(logits))
        return result[0] if np.ndim(X) == 1 else result

    def rosenblatt(self, X: Any) -> Array:
        """Map rows to independent uniforms. A value with mass maps to the middle of its step."""
        return to_open_unit(self.copula._to_independent(self._mid_logits(self._read(X)))).T

    def inverse_rosenblatt(self, W: Any) -> Any:
        """Map independent uniforms to rows."""
        columns = self._from_uniforms(read_table(W, self._expected()))
        return to_rows(columns, self.names, self.marginals)

    def _from_uniforms(self, table: Table) -> Array:
        logits = self.copula._from_independent(uniform_logits(table))
        return Model(self.marginals, self.copula).values(logits)

    def summary(self) -> pd.DataFrame:
        """Every scalar parameter, by labels such as ``copula.theta`` and ``loss.scale``."""
        names, rows = self._labels(), {}
        for owner, family in [("copula", self.copula), *zip(names, self.marginals)]:
            for label, (kind, value) in family._owned_entries(names).items():
                rows[f"{owner}.{label}"] = (kind, float(value))
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=["family", "value"])
        return table.rename_axis("parameter")

    def _read(self, X: Any, allow_infinite: bool = False) -> Array:
        if np.ndim(X) == 1:
            X = X.to_frame().T if isinstance(X, pd.Series) else [X]
        return self._scored(read_table(X, self._expected(), allow_infinite=allow_infinite).columns)

    def _scored(self, columns: Array) -> Array:
        """New columns, checked, as the marginals are to see them."""
        for name, law, x in zip(self._labels(), self.marginals, columns):
            with about_column(name):
                law._check_scored(x)
            x[:] = law._as_meant(x)
        return columns

    def _warn_of_ends(self, columns: Array) -> Array:
        for name, law, x in zip(self._labels(), self.marginals, columns):
            coupled = law._closed and not (law._has_atoms or isinstance(self.copula, Independence))
            if coupled and (count := np.count_nonzero(np.isin(x, law._support()))):
                warn(
                    f"column {name!r} has {count} values on an end of its support, where the "
                    "copula's density is extreme and can swamp a score; move them inside, or "
                    "widen the bounds."
                )
        return columns

    def _mid_logits(self, columns: Array) -> Array:
        return np.array([law._mid_logits(x) for law, x in zip(self.marginals, columns)])

    def _models(self) -> Sequence[Model]:
        return [Model(self.marginals, copula) for copula in self.copula._replicates()]

    def _laws(self) -> Sequence[Marginal]:
        return self.marginals

    def _names(self) -> Sequence[Hashable] | None:
        return self.names

    def _labels(self) -> list[Hashable]:
        return labels(self.names, len(self.marginals))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JointDistribution) and vars(self) == vars(other)

    def __repr__(self) -> str:
        lines = [f"    {name!r}: {law!r}," for name, law in zip(self._labels(), self.marginals)]
        if len(lines) > 12:
            lines[10:] = [f"    ... and {len(lines) - 10} more"]
        return "\n".join(["JointDistribution({", *lines, f"}}, {self.copula!r})"])


@quiet
def log_density(marginals: Sequence[Marginal], copula: Copula, columns: Array) -> Array:
    """The joint log density; minus infinity outside a marginal's support.

    Without point masses, the families may be batches, and ``columns`` then has a batch axis.
    """
    own = sum(law._log_density(x) for law, x in zip(marginals, columns))
    logits = xp.stack([law._mid_logits(x) for law, x in zip(marginals, columns)])
    stepped = [j for j, law in enumerate(marginals) if law._has_atoms and law._has_density]
    if stepped and not isinstance(copula, Independence):
        steps = np.array(
            [xp.sigmoid(np.array(marginals[j]._logit_box(columns[j]))) for j in stepped]
        )
        coupling = _mean_over_steps(copula, logits, stepped, steps)
    else:
        coupling = copula._log_density(logits)
    return np.where(np.isneginf(own), -np.inf, own + coupling)


def _mean_over_steps(copula: Copula, logits: Array, stepped: list[int], steps: Array) -> Array:
    level, means = max(3, 6 - len(stepped)), []
    size = len(cube_rule(level, len(stepped))[1])
    batch = max(1, _BATCH_CELLS // (size * len(logits)))
    for first in range(0, logits.shape[1], batch):
        rows = slice(first, first + batch)
        low, high = steps[:, 0, rows], steps[:, 1, rows]
        nodes, log_weights = box_rule(low, high, np.arange(len(stepped)), level)
        spread = np.repeat(logits[:, rows, None], size, axis=-1)
        spread[stepped] = np.where((high > low)[..., None], to_logit(nodes), spread[stepped])
        densities = copula._log_density(spread.reshape(len(logits), -1)).reshape(-1, size)
        means.append(xp.logsumexp((densities + log_weights).T))
    return np.concatenate(means)
