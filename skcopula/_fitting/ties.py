"""Latent uniforms for values that carry probability, by stochastic EM.

Such a value says only that its uniform lies in a step of the cdf. The middle of the step would
distort the dependence, so the uniforms are drawn given the copula, and the copula is fitted again.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from skcopula._fitting.copulas import Choice
from skcopula._numerics import Array, quiet
from skcopula._numerics.logits import between, finite
from skcopula.copulas import Copula, Gaussian
from skcopula.marginals import Marginal

# An empirical marginal keeps its mid-ranks unless one tied value holds more than this share.
_HEAVY_TIE = 0.1
_WARM_ROUNDS, _ROUNDS, _SWEEPS, _REDRAWS = 30, 3, 12, 4


def logit_boxes(marginals: Sequence[Marginal], columns: Array) -> tuple[Array, Array]:
    """The interval of each value on the copula scale; a point, for a continuous one."""
    boxes = []
    for law, x in zip(marginals, columns):
        stepped = law._has_atoms and (
            law._has_density
            or np.unique(x, return_counts=True)[1].max() > max(1, _HEAVY_TIE * len(x))
        )
        boxes.append(
            law._logit_box(x) if stepped else (finite(law._mid_logits(law._off_the_ends(x))),) * 2
        )
    low, high = np.swapaxes(boxes, 0, 1)
    return low, high


@quiet
def impute(low: Array, high: Array, rng: np.random.Generator) -> Array:
    """Logits inside the intervals, under a Gaussian copula, which is quick to refit."""
    if not (low < high).any():
        return finite(low)
    logits: Array = np.where(
        low < high, between(low, high, rng.logistic(size=low.shape)), finite(low)
    )
    rough = Gaussian(dim=len(logits))
    for _ in range(_WARM_ROUNDS if logits.shape[1] > 2 * len(logits) else 0):
        logits = _redraw(rough._fix(rough._start(logits)), logits, low, high, 3, rng)
    return logits


@quiet
def fit_with_ties(
    fit: Callable[[Array], Choice], low: Array, high: Array, rng: np.random.Generator
) -> tuple[Choice, Array, list[Array]]:
    """Go on from the Gaussian imputation with a few rounds under the selected copula.

    Beside the fit, it returns the logits that it rests on, and further draws of any that vary.
    """
    logits, stepped = impute(low, high, rng), int((low < high).any(axis=1).sum())
    for _ in range(_ROUNDS - 1 if stepped else 0):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # only the last fit is the result
            copula = fit(logits).copula
        logits = _redraw(copula, logits, low, high, max(2, _SWEEPS // stepped), rng)
    choice = fit(logits)
    draws = [logits]
    for _ in range(_REDRAWS if stepped else 0):
        draws.append(
            _redraw(choice.copula, draws[-1], low, high, max(6, 2 * _SWEEPS // stepped), rng)
        )
    return choice, logits, draws[1:]


def _redraw(
    copula: Copula, logits: Array, low: Array, high: Array, sweeps: int, rng: np.random.Generator
) -> Array:
    """Metropolis steps, a column at a time, with proposals that are uniform in the step."""
    logits, level = logits.copy(), copula._log_density(logits)
    for j in np.tile(np.flatnonzero((low < high).any(axis=1)), sweeps):
        rows = np.flatnonzero(low[j] < high[j])
        proposal = logits[:, rows]
        proposal[j] = between(low[j, rows], high[j, rows], rng.logistic(size=len(rows)))
        proposed = copula._log_density(proposal)
        taken = rng.standard_exponential(len(rows)) > level[rows] - proposed
        logits[j, rows[taken]], level[rows[taken]] = proposal[j, taken], proposed[taken]
    return logits
