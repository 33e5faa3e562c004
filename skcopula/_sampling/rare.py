"""Weighted points in a rare event, from two samplers that cover each other's blind spots.

Subset simulation follows a score into an event of any shape, but can lose a mode that is entered by
a jump. Importance sampling finds those, but cannot fit every shape. Its draws stand for the part of
the event where their weights are small, and the particles for the rest.
"""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcopula._numerics import Array, quiet, xp
from skcopula._sampling.adaptation import fit_proposal
from skcopula._sampling.draws import effective_size, spread
from skcopula._sampling.proposal import Proposal
from skcopula._sampling.subset import OutOfReach, Population
from skcopula._sampling.target import Target, systematic
from skcopula._warnings import warn

_ISLANDS = 32
# A proposal is fitted under this many models of a mixture.
SPOKESMEN = 6
# The share of the event that one importance draw may weigh, where particles can take over.
_HEAVIEST = 1.0 / 400.0
# What a user's function may raise on a row that is too extreme for it.
FUNCTION_ERRORS = (ValueError, ArithmeticError, IndexError, MemoryError)


class Points(NamedTuple):
    z: Array
    logits: Array
    which: Array
    log_weights: Array  # they add up to the event's share of the target's ``log_mass``
    groups: Array

    def subset(self, kept: Array) -> "Points":
        return Points(*(field[..., kept] for field in self))


def joined(parts: list[Points]) -> Points:
    return Points(*(np.concatenate(field, axis=-1) for field in zip(*parts)))


@quiet
def rare_points(target: Target, size: int, rng: np.random.Generator) -> Points:
    particles, known, failure = None, None, None
    try:
        particles = _particles(target, size, rng)
        known = particles.z[:, systematic(_shares(particles), 2048, rng)]
    except OutOfReach as error:
        failure = error
    try:
        proposal = event_proposal(target, known, rng)
        # Where the particles are many-sided, few importance draws would be kept.
        count = size if target.latent_dim <= 32 or failure else size // 4
        draws = proposal and importance_points(target, proposal, count, rng)
    except FUNCTION_ERRORS as error:
        proposal = draws = None
        warn(
            f"The far tails could not be probed ({error!r}), so a part of the event that a jump "
            "reaches may be missing. Define the function for all finite rows."
        )
    if proposal is None or not draws or not len(draws.which):
        if particles is None:
            raise failure or OutOfReach()
        points = particles
    else:
        points = draws if particles is None else _shared(target, particles, draws, proposal, count)
    points = points.subset(points.log_weights > xp.logsumexp(points.log_weights) - 35.0)
    _report(target, points)
    return points


def _shares(points: Points) -> Array:
    return np.exp(points.log_weights - points.log_weights.max())


def _particles(target: Target, size: int, rng: np.random.Generator) -> Points:
    models = len(target.problems)
    count = _ISLANDS if models == 1 else target.n_groups
    each = max(8192, size // 6) // count
    population = Population(target, target.choose(count, rng), each, rng)
    rounds = min(2 if target.latent_dim <= 16 else 3, -(-size // (each * count)))
    log_weights = np.repeat(population.log_masses, each) - np.log(rounds * each * count)
    groups = target.groups(population.which, np.repeat(np.arange(count), each))
    parts = []
    for done in range(rounds):
        if done:
            population.move()
        z, logits = population.z.copy(), population.state.logits.copy()
        parts.append(Points(z, logits, population.which, log_weights, groups))
    return joined(parts).subset(np.tile(np.isfinite(log_weights), rounds))


def lines_of(target: Target, model: int) -> Array:
    """Unit vectors: each latent axis, and each other direction in which a column rises fastest."""
    axes = np.eye(target.latent_dim)
    problem = target.problems[model]
    steps = np.hstack([axes, -axes])[: problem.latent_dim]
    up, down = np.split(xp.logit_to_normal(problem.evaluate(steps).logits), 2, axis=1)
    slopes = np.nan_to_num(up - down, posinf=0.0, neginf=0.0)
    norms = np.linalg.norm(slopes, axis=1)
    oblique = np.abs(slopes).max(axis=1) < 0.97 * norms
    return np.vstack([axes, slopes[oblique] / norms[oblique, None]])


def event_proposal(target: Target, known: Array, rng: np.random.Generator) -> Proposal | None:
    models = target.choose(SPOKESMEN, rng)

    def log_parts(z: Array) -> Array:
        state = target.evaluate(z, np.resize(models, z.shape[1]), probing=True)
        return np.where(state.scores > 0, state.log_weights, -np.inf)[None]

    origin = np.zeros((1, target.latent_dim))
    return fit_proposal(log_parts, lines_of(target, models[0]), origin, known, rng)


def importance_points(
    target: Target, proposal: Proposal, size: int, rng: np.random.Generator
) -> Points:
    """Those of ``size`` draws that fall inside the event."""
    z, which = proposal.draw(size, rng)[0], target.choose(size, rng)
    state = target.evaluate(z, which, probing=True)
    points = Points(
        z, state.logits, which, state.log_weights, target.groups(which, np.arange(size))
    )
    points = points.subset((state.scores > 0) & (state.log_weights > -np.inf))
    return points._replace(
        log_weights=points.log_weights + proposal.log_weights(points.z) - np.log(size)
    )


def _shared(
    target: Target, particles: Points, draws: Points, proposal: Proposal, size: int
) -> Points:
    as_draws = proposal.log_weights(particles.z) - np.log(size)
    if target.weighted:
        as_draws += target.evaluate(particles.z, particles.which).log_weights
    heaviest = np.sort(draws.log_weights)[::-1]
    # The single heaviest draw is left out of every comparison, since it may be luck.
    unit = max(xp.logsumexp(particles.log_weights), np.logaddexp.reduce(heaviest[1:]))
    weights, masses = np.exp(heaviest[1:] - unit), np.exp(particles.log_weights - unit)
    limit = unit + np.log(_HEAVIEST)
    while len(handed := weights[heaviest[1:] > limit]):
        theirs = np.bincount(particles.groups, masses * (as_draws > limit), target.n_groups)
        error = np.hypot(np.linalg.norm(handed), spread(theirs))
        # Where the draws find more than the particles do, those have lost a mode.
        if handed.sum() - theirs.sum() < min(3.0 * error, theirs.sum()):
            break
        limit += np.log(2.0)
    return joined([draws.subset(draws.log_weights <= limit), particles.subset(as_draws > limit)])


def _report(target: Target, points: Points) -> None:
    shares = _shares(points)
    runs = effective_size(np.bincount(points.groups, shares))
    if (len(target.problems) == 1 and runs < _ISLANDS / 4) or effective_size(shares) < 30:
        warn(
            f"The chains mixed poorly: about {runs:.0f} independent runs carry the result, so its "
            "error may be understated. Raise n_samples, or describe the event by a smoother "
            "function.",
            ConvergenceWarning,
        )
