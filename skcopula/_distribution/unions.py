"""Events with a set of labels that are not neighbours, as unions of disjoint boxes."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from skcopula._events import Among, Box, Condition
from skcopula._numerics import Array
from skcopula._sampling import answers
from skcopula._sampling.estimate import Estimate, roughest
from skcopula._sampling.sampler import Sampler

_MOST_BOXES = 64

SamplerFor = Callable[[Condition], Sampler]


def probability(sampler: SamplerFor, event: Condition, given: Condition, size: int) -> Estimate:
    """The sum over the event's boxes, and the weighted mean over those of the condition."""
    events = _parts(event)
    parts, weights = _weighted_parts(sampler, given, size)
    found = [[answers.probability(s, e, size) for e in events] for s in map(sampler, parts)]
    if len(events) == len(parts) == 1:
        return found[0][0]
    values, errors = np.array([[(e.value, e.stderr) for e in row] for row in found]).T
    masses, doubts = np.array([(weight.value, weight.stderr) for weight in weights]).T
    value = values.sum(axis=0) @ masses / masses.sum()
    # Added, not in quadrature: the parts of a posterior's answer share its draws.
    stderr = errors.sum(axis=0) @ masses + np.abs(values.sum(axis=0) - value) @ doubts
    method = roughest(*(each.method for each in itertools.chain(weights, *found)))
    return Estimate(float(min(value, 1.0)), float(stderr / masses.sum()), method)


def sample(sampler: SamplerFor, given: Condition, size: int, qmc: str | None, effort: int) -> Array:
    """Draws from each box, in proportion to its probability where that is known exactly."""
    parts, weights = _weighted_parts(sampler, given, effort)
    if any(weight.method != "exact" for weight in weights):
        parts = [given]
    if len(parts) == 1 or not size:
        return sampler(parts[0]).sample(size, qmc)
    samplers, masses = list(map(sampler, parts)), np.array([weight.value for weight in weights])
    rng = samplers[0].rng
    counts = rng.multinomial(size, masses / masses.sum())
    columns = np.hstack([each.sample(int(n), qmc) for each, n in zip(samplers, counts) if n])
    return rng.permutation(columns, axis=1)


def _hull(condition: Condition) -> Condition:
    margins = tuple(margin for margin in condition.margins if not isinstance(margin, Among))
    return condition._replace(margins=margins)


def _parts(condition: Condition) -> list[Condition]:
    sets = [margin for margin in condition.margins if isinstance(margin, Among)]
    if not sets or math.prod(len(among.runs) for among in sets) > _MOST_BOXES:
        return [condition]
    parts = []
    for runs in itertools.product(*(among.runs for among in sets)):
        box = Box(condition.box.low.copy(), condition.box.high.copy())
        for among, run in zip(sets, runs):
            box.low[among.column], box.high[among.column] = run
        parts.append(_hull(condition)._replace(box=box))
    return parts


def _weighted_parts(
    sampler: SamplerFor, given: Condition, size: int
) -> tuple[list[Condition], list[Estimate]]:
    """The boxes that can happen, and their probabilities up to a common factor."""
    if len(parts := _parts(given)) > 1:
        hull = sampler(_hull(given))
        boxes = (Condition(part.names, part.box) for part in parts)
        weights = [answers.probability(hull, box, size) for box in boxes]
        if live := [k for k, weight in enumerate(weights) if weight.value > 0]:
            return [parts[k] for k in live], [weights[k] for k in live]
    return [given], [Estimate(1.0, 0.0, "exact")]
