"""A Gaussian approximation by natural-gradient steps on a few fixed draws."""

from functools import cache
from typing import NamedTuple

import numpy as np

from skcopula._numerics import Array, quiet
from skcopula._numerics.optimize import Objective, inverse_root

# In standard deviations for the mean, and relative for the variances.
_TOLERANCE = 0.05


class Gaussian(NamedTuple):
    """The law of ``mean + root @ noise``."""

    mean: Array
    root: Array

    def at(self, noise: Array) -> Array:
        return self.mean + noise @ self.root.T

    def conditioned(self, kept: Array) -> "Gaussian":
        """The same law, with a root in which the kept coordinates use their own noise alone."""
        order = np.argsort(~kept, kind="stable")
        lower = np.linalg.qr(self.root[order].T, mode="r").T
        back = np.argsort(order)
        return Gaussian(self.mean, (lower * np.sign(lower.diagonal()))[np.ix_(back, back)])


def balanced_noise(pairs: int, size: int, rng: np.random.Generator) -> Array:
    """Neighbouring antithetic draws, with exactly unit covariance if there are enough of them."""
    half = rng.standard_normal((pairs, size))
    if pairs >= size:
        half = half @ inverse_root(half.T @ half / pairs, floor=0.0)
    return np.stack([half, -half], axis=1).reshape(-1, size)


@cache
def _design(size: int) -> Array:
    return balanced_noise(max(8, size + 2), size, np.random.default_rng(0))


@quiet
def fit_gaussian(
    objective: Objective, start: Gaussian, free: Array, steps: int
) -> tuple[Gaussian, bool]:
    """Maximise the ELBO over the law of the ``free`` coordinates given the others.

    The others keep their law, so nothing flows back to them. For a Gaussian target one step is
    exact. The draws are fixed, so a step that lowers the ELBO can be halved, and convergence is real.
    """
    noise, block = _design(len(start.mean)), np.ix_(free, free)

    def evaluate(law: Gaussian) -> tuple[float, Array]:
        values, gradients = objective(law.at(noise))
        elbo = values.mean() + np.linalg.slogdet(law.root[block])[1]
        usable = np.isfinite(elbo) and np.isfinite(gradients).all()
        return (elbo if usable else -np.inf), gradients[:, free] @ law.root[block]

    law, (elbo, gradients) = start, evaluate(start)
    for _ in range(20):
        # Far from Gaussian, the curvature at the mode can send draws where the target is tiny.
        if np.isfinite(elbo) and np.abs(gradients).max() < 1e3:
            break
        law = Gaussian(law.mean, np.where(free[:, None], law.root / 2.0, law.root))
        elbo, gradients = evaluate(law)
    rate = 1.0
    for _ in range(steps if np.isfinite(elbo) else 0):
        proposal, distance = _step(law, gradients, noise, free, rate)
        if distance < _TOLERANCE:
            return proposal, True
        better, new_gradients = evaluate(proposal)
        if better > elbo:
            law, elbo, gradients, rate = proposal, better, new_gradients, min(1.0, 1.5 * rate)
        elif (rate := rate / 3.0) < 1e-4:
            break
    return law, False


def _step(
    law: Gaussian, gradients: Array, noise: Array, free: Array, rate: float
) -> tuple[Gaussian, float]:
    """The next law, and how far this one is from the optimum."""
    drift, slopes = gradients.mean(axis=0), gradients.T @ noise / len(noise)
    # By Stein's lemma, this is the expected curvature, less that of the present law.
    excess = -(slopes[:, free] + slopes[:, free].T) / 2.0 - np.eye(free.sum())
    shrink = inverse_root(np.eye(free.sum()) + rate * excess, floor=0.25)
    mean, root = law.mean.copy(), law.root.copy()
    scaled = root[np.ix_(free, free)] @ shrink
    mean[free] += rate * scaled @ shrink @ drift
    root[np.ix_(free, ~free)] += rate * scaled @ shrink @ slopes[:, ~free]
    root[np.ix_(free, free)] = scaled
    misses = (drift, excess, slopes[:, ~free])
    return Gaussian(mean, root), max(np.abs(miss).max(initial=0.0) for miss in misses)
