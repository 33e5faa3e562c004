"""Choice of a pair copula."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skcopula._core.criteria import penalty
from skcopula._numerics import Array, quiet, xp
from skcopula.copulas import Copula, Independence
from skcopula.copulas._base import as_copula


class Candidate(NamedTuple):
    copula: Copula
    family: Copula  # before its fit
    log_likelihood: float
    converged: bool

    def merit(self, criterion: str, n_rows: int) -> float:
        merit = self.log_likelihood - penalty(criterion, n_rows) * self.family._n_free
        return merit if np.isfinite(merit) else -np.inf


def pair_candidates(specs: Any) -> list[Copula]:
    """The families to try. A name stands for all its rotations, and an object for itself."""
    if isinstance(specs, str) and specs.lower() == "auto":
        specs = [name for name, family in Copula._registry.items() if family._pair_rotations]
    families = []
    for spec in specs if isinstance(specs, list | tuple) else [specs]:
        family = as_copula(spec)._with_dim(2)
        if not family._pair_rotations:
            raise ValueError(f'{spec!r} cannot be a pair in a vine; use pair_families="auto".')
        rotations = () if isinstance(spec, Copula) else family._pair_rotations[1:]
        families += [family, *(family._replace(rotation=rotation) for rotation in rotations)]
    if not families:
        raise ValueError('pair_families is empty; list some families, or use "auto".')
    return families


@quiet
def fit_candidate(family: Copula, logits: Array) -> Candidate:
    copula, converged = family._fit(logits)
    return Candidate(copula, family, float(copula._logpdf(logits).sum()), converged)


@quiet
def fit_pairs(families: Sequence[Copula], logits: Array) -> list[Candidate]:
    """Fit the families that can have the sign of the data's dependence."""
    correlation = np.corrcoef(xp.logit_to_normal(logits))[0, 1]
    # Within three standard errors of 0 the sign is in doubt, and one tail may decide it.
    sign = np.sign(correlation) if correlation**2 * logits.shape[1] > 9 else 0.0

    def possible(family: Any) -> bool:
        return len(family._pair_rotations) == 1 or sign * (-1) ** (family.rotation // 90) >= 0

    return [
        fit_candidate(family, logits) for family in list(filter(possible, families)) or families
    ]


def choose_pair(
    families: Sequence[Copula], logits: Array, criterion: str, dependent: bool
) -> Candidate:
    if not dependent:
        return Candidate(Independence(2), Independence(2), 0.0, True)
    return max(fit_pairs(families, logits), key=lambda fit: fit.merit(criterion, logits.shape[1]))
