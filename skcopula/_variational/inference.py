"""From a model and its data to a posterior: modes, stages, refinement and calibration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcopula._core.limits import MAX_AUTO_FLOW_PARAMETERS
from skcopula._numerics import Array
from skcopula._numerics.optimize import Optimum
from skcopula._variational.calibration import calibrated_root, influence
from skcopula._variational.collapsed import fit_collapsed
from skcopula._variational.diagnostics import Check, check
from skcopula._variational.flow import Flow, principal_axes
from skcopula._variational.gaussian import Gaussian, balanced_noise
from skcopula._variational.given_priors import Placement, place, read_priors
from skcopula._variational.modes import find_modes
from skcopula._variational.posterior import Posterior
from skcopula._variational.stage import Fit, StageFit
from skcopula._variational.target import Target


class Settings(NamedTuple):
    method: str = "collapsed"
    steps: int | None = None
    approximation: str = "gaussian"
    calibrate: bool = True
    pairs: int = 1  # of opposite draws, for predictions
    leave_out: bool = False
    bent: bool = False  # whether a prior is known to make a Gaussian a poor fit


class RowShifts(NamedTuple):
    """How far each row moves the posterior, by one Newton step."""

    raw: Array  # (n, size)
    distances: Array  # (n,), in standard deviations of the uncalibrated posterior


class Inference(NamedTuple):
    posterior: Posterior
    fit: Fit
    modes: list[Optimum]
    checks: list[Check]  # one for each stage that ran
    refined: bool  # whether a flow was tried
    effective_rows: float  # behind the calibration of a series
    shifts: RowShifts | None


def with_priors(target: Target, given: Any, gamma: Array) -> tuple[Target, list[Placement]]:
    """The target under the user's priors, and how each of them lies.

    Stage 1 under the default priors tells where the data put each parameter, and how precisely.
    """
    if not (priors := read_priors(given, target)):
        return target, []
    everything = np.ones(target.layout.size, bool)
    plain = infer(target, gamma, everything, Settings(), np.random.default_rng(0)).posterior
    sds = np.linalg.norm(plain.root, axis=1)
    placed = [place(p, plain.mean[p.scalar.place], sds[p.scalar.place]) for p in priors]
    layout = replace(target.layout, limits=tuple(p.limit for p in placed if p.limit is not None))
    target = Target(layout, target.columns, [p.prior for p in placed], target.names, target.held)
    return target, placed


def infer(
    target: Target, gamma: Array, kept: Array, settings: Settings, rng: np.random.Generator
) -> Inference:
    """Stage 1 at ``gamma``; then the parameters that are not ``kept``, given those that are."""
    modes, noise = find_modes(target, gamma), balanced_noise(settings.pairs, len(kept), rng)
    if settings.method == "collapsed":
        fit = fit_collapsed(target, gamma, kept, modes[0], settings.steps)
    else:
        from skcopula._variational.augmented import fit_augmented  # imports TensorFlow

        fit = fit_augmented(target, gamma, kept, modes[0], settings.steps, rng)
    # A triangular root is unique, so the same noise gives like draws at every gamma.
    stages = [stage._replace(law=stage.law.conditioned(kept)) for stage in fit.stages]
    flow, checks, refined = _refine(stages, kept, settings)
    law, units, rows, shifts = stages[-1].law, target.units[:, None], np.inf, None
    root = law.root
    if settings.calibrate or settings.leave_out:
        moves = influence(target, stages, kept)
        shifts = RowShifts(moves.rows @ (units * root).T, np.linalg.norm(moves.rows, axis=1))
    if settings.calibrate:
        root, rows = calibrated_root(target.layout, root, moves)
        root = Gaussian(law.mean, root).conditioned(kept).root
    frame = None if flow is None else units * law.root
    posterior = Posterior(target.layout, target.raw(law.mean), units * root, None, flow, frame)
    posterior = replace(posterior, draws=posterior.raw(noise))
    return Inference(posterior, fit, modes, checks, refined, rows, shifts)


def _refine(
    stages: Sequence[StageFit], kept: Array, settings: Settings
) -> tuple[Flow | None, list[Check], bool]:
    """The flow that bends the last stage's noise, if any; the checks; whether one was tried."""
    flow, checks, tried, approximation = None, [], False, settings.approximation
    automatic = approximation == "auto" and len(kept) <= MAX_AUTO_FLOW_PARAMETERS
    for stage, law, free in stages:
        frozen = int(np.sum(~free))
        flow = flow and flow.leading(frozen)
        verdict = check(stage.log_density, law, free, flow)
        if approximation == "flow" or (automatic and (settings.bent or not verdict.good)):
            from skcopula._variational.flow_fit import fit_flow  # imports TensorFlow

            # The stages share the kept block of their roots, and so its axes.
            axes = principal_axes(law.root, [kept, ~kept])
            if flow is not None:
                axes[:, :frozen] = flow.axes[:, :frozen]
            start = replace(flow or Flow.identity(len(kept)), axes=axes)
            bent, tried = fit_flow(stage.objective, law, start, frozen), True
            rival = check(stage.log_density, law, free, bent, thorough=True)
            if approximation == "auto":
                verdict = check(stage.log_density, law, free, flow, thorough=True)
            if approximation == "flow" or rival.elbo > verdict.elbo:
                flow, verdict = bent, rival
        checks.append(verdict)
    return flow, checks, tried
