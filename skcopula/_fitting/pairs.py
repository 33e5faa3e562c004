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
def fit_candidate(family: Copula, logits: Array, needed: float | None = None) -> Candidate:
    copula, converged = (
        family._fit(logits) if needed is None else family._fit_to_beat(logits, needed)
    )
    return Candidate(copula, family, float(copula._logpdf(logits).sum()), converged)


@quiet
def plausible(families: Sequence[Copula], logits: Array) -> list[Copula]:
    """The families that can have the sign of the data's dependence."""
    correlation = np.corrcoef(xp.logit_to_normal(logits))[0, 1]
    # Within 1.5 standard errors of 0 the sign is in doubt, and one tail may decide it.
    sign = np.sign(correlation) if correlation**2 * logits.shape[1] > 1.5**2 else 0.0

    def possible(family: Any) -> bool:
        return len(family._pair_rotations) == 1 or sign * (-1) ** (family.rotation // 90) >= 0

    return list(filter(possible, families)) or list(families)


def choose_pair(
    families: Sequence[Copula], logits: Array, criterion: str, dependent: bool
) -> Candidate:
    """The best candidate alone, so that those which fall behind need not be fitted in full."""
    if not dependent:
        return Candidate(Independence(2), Independence(2), 0.0, True)
    fits, best, rows = [], -np.inf, logits.shape[1]
    # The families without rotations win most often, and so set the pace.
    for family in sorted(
        plausible(families, logits), key=lambda f: (len(f._pair_rotations), f._n_free)
    ):
        fits.append(fit_candidate(family, logits, best + penalty(criterion, rows) * family._n_free))
        best = max(best, fits[-1].merit(criterion, rows))
    return max(fits, key=lambda fit: fit.merit(criterion, rows))
