"""Tests of independence between pairs of columns, and the blocks that they leave."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from skcopula._core.checks import check_choice
from skcopula._core.domains import Interval
from skcopula._numerics import Array, xp


@dataclass(frozen=True)
class IndependenceTest:
    alpha: float
    statistic: str
    correction: str

    @classmethod
    def checked(
        cls, kind: str, alpha: float, statistic: str, correction: str | None
    ) -> "IndependenceTest":
        return cls(
            Interval(0.0, np.nextafter(1.0, 2.0), closed=True).check(alpha, f"{kind}_alpha"),
            check_choice(statistic, f"{kind}_test", ["kendall", "spearman", "pearson"]),
            check_choice(
                correction or "none", f"{kind}_correction", ["none", "bonferroni", "fdr", "auto"]
            ),
        )

    def dependent(self, pairs: list[tuple[Array, Array]], dim: int) -> Array:
        """For each pair of logits, whether independence is rejected; always, with the test off."""
        if not self.alpha:
            return np.ones(len(pairs), bool)
        pvalues = np.nan_to_num([self._pvalue(*pair) for pair in pairs], nan=1.0)
        if self.correction == "bonferroni":
            pvalues = pvalues * len(pvalues)
        elif self.correction == "fdr" or (self.correction == "auto" and dim > 8):
            pvalues = stats.false_discovery_control(pvalues)
        return pvalues <= self.alpha

    def _pvalue(self, first: Array, second: Array) -> float:
        if self.statistic == "pearson":
            return stats.pearsonr(xp.sigmoid(first), xp.sigmoid(second)).pvalue
        return (stats.kendalltau if self.statistic == "kendall" else stats.spearmanr)(
            first, second
        ).pvalue

    def blocks(self, logits: Array) -> list[list[int]]:
        """Groups of columns, such that no pair from two groups is dependent."""
        linked, upper = np.zeros((len(logits),) * 2, bool), np.triu_indices(len(logits), 1)
        linked[upper] = self.dependent(
            [(logits[j], logits[k]) for j, k in zip(*upper)], len(logits)
        )
        count, block = connected_components(linked, directed=False)
        return [np.flatnonzero(block == label).tolist() for label in range(count)]
