"""Benezet, Gobet and Targino's transform MCMC: algorithm 2, and algorithm 3 given an event.

The chains' latent values are ranked against their own past, in place of the latent marginals.
Ranks do not change under an increasing map, so the copula's logits serve as those values.
"""

import numpy as np

from skcopula._numerics import Array
from skcopula._numerics.logits import to_logit
from skcopula._sampling.draws import Draws
from skcopula._sampling.subset import Population
from skcopula._sampling.target import Target
from skcopula._warnings import warn

CHAINS = 32
_TUNING_STEPS = 100
# The proposal's autocorrelation in a chain that almost always accepts.
_LEAST_KAPPA = 0.5


def transform_mcmc(target: Target, size: int, rng: np.random.Generator) -> Draws:
    """About ``size`` rows, chain after chain, each in the order of time."""
    if target.first.pinned:
        raise ValueError('method="transform_mcmc" takes intervals, not values; use method="auto".')
    steps = max(2, -(-size // CHAINS))
    free = rng.standard_normal((target.latent_dim, CHAINS))
    if target.exact:
        inside, log_masses = _chains(target, free, True, steps, rng), np.zeros(CHAINS)
        counts = running_counts(inside, np.ones(steps))
    else:
        population = Population(target, np.zeros(CHAINS, int), 128, rng)
        log_masses = population.log_masses
        chance = np.exp(log_masses).mean()
        alive = np.resize(np.flatnonzero(np.isfinite(log_masses)), CHAINS)
        inside = _chains(target, population.z[:, alive * population.size], True, steps, rng)
        outside = _chains(target, free, False, steps, rng)
        both = np.stack([outside, inside], axis=-1).reshape(*inside.shape[:-1], -1)
        counts = running_counts(both, np.tile([1.0 - chance, chance], steps))[..., 1::2]
    k = np.arange(1.0, steps + 1.0)
    mollified = 0.5 / np.sqrt(k) + (1.0 - 1.0 / np.sqrt(k)) * counts / k
    columns, unmollified = (
        target.values(logits.reshape(len(inside), -1), np.zeros(CHAINS * steps, int), False)
        for logits in (to_logit(mollified), inside)
    )
    _report_bias(columns, unmollified)
    weights = np.repeat(np.exp(log_masses - log_masses.max()), steps) / (CHAINS * steps)
    groups = np.repeat(np.arange(CHAINS), steps)
    return Draws(columns, weights, log_masses.max(), groups, CHAINS, "transform_mcmc")


def _chains(target: Target, z: Array, inside: bool, steps: int, rng: np.random.Generator) -> Array:
    """pCN chains that stay inside the event, or outside it: logits ``(d, chains, steps)``."""
    which = np.zeros(CHAINS, int)
    z, logits = z.copy(), target.evaluate(z, which).logits
    path, sd = np.empty((steps, *logits.shape)), 0.3
    for step in range(-_TUNING_STEPS, steps):
        moved = np.sqrt(1.0 - sd**2) * z + sd * rng.standard_normal(z.shape)
        proposal = target.evaluate(moved, which)
        taken = (proposal.scores > 0) == inside
        z[:, taken], logits[:, taken] = moved[:, taken], proposal.logits[:, taken]
        if step < 0:
            sd = min(sd * np.exp(0.5 * (taken.mean() - 0.3)), np.sqrt(1.0 - _LEAST_KAPPA**2))
        else:
            path[step] = logits
    return np.moveaxis(path, 0, -1)


def running_counts(values: Array, weights: Array) -> Array:
    """For each entry on the last axis, the weight of those up to it that are no larger.

    One sort, then one pass for each bit of the time index: O(n log n).
    """
    length = values.shape[-1]
    padded = 1 << (length - 1).bit_length()
    weights = np.append(weights, np.zeros(padded - length))
    result = np.empty(values.shape)
    for index in np.ndindex(values.shape[:-2]):
        series = np.pad(values[index], [(0, 0), (0, padded - length)])
        times = np.argsort(series, axis=-1, kind="stable")
        counts = weights[times]
        # Each row is a block of times in order of value; split it into its two halves.
        while (half := times.shape[1] // 2) > 0:
            late = (times & half) > 0
            counts += late * np.cumsum(weights[times] * ~late, axis=1)
            order = np.argsort(late, axis=1, kind="stable")
            times, counts = (
                np.take_along_axis(a, order, 1).reshape(-1, half) for a in (times, counts)
            )
        result[index] = counts.reshape(-1, padded)[:, :length]
    return result


def _report_bias(columns: Array, unmollified: Array) -> None:
    gaps = (columns - unmollified).mean(axis=1)
    stderr = (
        columns.reshape(len(columns), CHAINS, -1).mean(axis=2).std(axis=1, ddof=1) / CHAINS**0.5
    )
    if (biased := np.abs(gaps) > 2.0 * stderr + 1e-12 * np.abs(columns).max()).any():
        worst = gaps[biased][np.abs(gaps[biased]).argmax()]
        warn(
            f"The running cdf of transform MCMC shifts the means of {biased.sum()} columns, by up "
            f"to {worst:.3g}, which no standard error includes. Raise n_samples, or use "
            'method="auto".'
        )
