"""The two stages, with the latent uniforms integrated out."""

import numpy as np

from skcopula._numerics import Array
from skcopula._numerics.optimize import Objective, Optimum, maximize
from skcopula._variational.gaussian import Gaussian, fit_gaussian
from skcopula._variational.modes import TOLERANCE
from skcopula._variational.stage import Fit, Stage, StageFit
from skcopula._variational.target import Target

_DEFAULT_STEPS = 200


def fit_collapsed(
    target: Target, gamma: Array, kept: Array, mode: Optimum, steps: int | None
) -> Fit:
    """Stage 1 at ``gamma``; then the parameters that are not ``kept``, given those that are."""
    steps, everything = steps or _DEFAULT_STEPS, np.ones_like(kept)
    stage, law = first_stage(target, gamma, mode)
    law, converged, used = fit_gaussian(stage.objective, law, everything, steps)
    first = StageFit(stage, law, everything)
    if kept.all() or (gamma == 1).all():
        return Fit([first], converged, used)
    stage = Stage(target, np.ones_like(gamma), law.mean)
    law = at_mode(stage.objective, law.conditioned(kept), ~kept)
    law, settled, more = fit_gaussian(stage.objective, law, ~kept, steps)
    return Fit([first, StageFit(stage, law, ~kept)], converged and settled, max(used, more))


def first_stage(target: Target, gamma: Array, mode: Optimum) -> tuple[Stage, Gaussian]:
    """Stage 1 and its own mode, from the mode with each small box at its middle."""
    stage, law = Stage(target, gamma, mode.point), Gaussian(mode.point, mode.root)
    if stage.wide:
        # The midpoints' mode may be far off, and then so is the rule that was chosen there.
        law = at_mode(stage.objective, law, np.ones(len(mode.point), bool))
        stage = Stage(target, gamma, law.mean)
    return stage, law


def at_mode(objective: Objective, law: Gaussian, free: Array) -> Gaussian:
    """Move the free coordinates to their mode and curvature, with the others at their mean."""

    def restricted(points: Array) -> tuple[Array, Array]:
        full = np.tile(law.mean, (len(points), 1))
        full[:, free] = points
        values, gradients = objective(full)
        return values, gradients[:, free]

    block, mean, root = np.ix_(free, free), law.mean.copy(), law.root.copy()
    mean[free], _, root[block], _ = maximize(restricted, mean[free], root[block], TOLERANCE)
    return Gaussian(mean, root)
