"""Boxes of a normal vector, by Genz's separation of variables with Botev's minimax tilt."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcopula._numerics import Array, xp
from skcopula._numerics.logits import between, log_between, to_logit
from skcopula.copulas._boxes.estimate import is_bounded, log_mean

_NEWTON_STEPS, _HALVINGS = 60, 20
# Beyond this many standard deviations, the formula for a truncated variance cancels.
_FAR = 100.0


def normal_box(corr: Array, low: Array, high: Array) -> tuple[float, float]:
    """The corners are in standard deviations."""
    chain = Chain.rarest_first(corr, low, high)
    low, high = chain.scaled(low[:, None]), chain.scaled(high[:, None])
    tilt = chain.minimax_tilt(low, high)[0]
    return log_mean(lambda u: chain.log_weights(low, high, tilt, u), len(low) - 1)


class Chain(NamedTuple):
    """The bounded columns in the order of drawing, each in units of its conditional sd.

    A column is then its own standard normal plus ``slopes`` times those of the earlier ones.
    """

    order: Array
    sds: Array
    slopes: Array

    @classmethod
    def rarest_first(cls, corr: Array, low: Array, high: Array) -> "Chain":
        """Next comes the column that is least likely, given the earlier ones' means."""
        left = np.flatnonzero(is_bounded(low, high))
        root, means, order = np.zeros((len(corr), len(left))), np.zeros(len(corr)), []
        for step in range(len(left)):
            sds = np.sqrt(1.0 - np.sum(root[left] ** 2, axis=1))
            log_mass, mean, _ = _truncated(*((end - means)[left] / sds for end in (low, high)))
            order.append(left[best := np.argmin(log_mass)])
            root[left, step] = (corr[left, order[-1]] - root[left] @ root[order[-1]]) / sds[best]
            means += root[:, step] * mean[best]
            left = np.delete(left, best)
        sds = root[order].diagonal()[:, None]
        return cls(np.array(order), sds, np.tril(root[order] / sds, -1))

    def scaled(self, corners: Array) -> Array:
        return corners[self.order] / self.sds

    def minimax_tilt(self, low: Array, high: Array) -> tuple[Array, Array]:
        """For boxes ``(d, n)``: the means that make the largest weight least, and its log.

        At the saddle point each column's interval is moved by ``coupling`` times the truncated
        means. Newton's method finds those moves; any tilt leaves the estimate unbiased.
        """
        identity = np.eye(len(low))
        coupling = (identity + self.slopes) @ (identity + self.slopes).T - identity

        def evaluate(moves: Array) -> tuple[Array, Array, Array, Array]:
            log_mass, mean, variance = _truncated(low - moves, high - moves)
            return moves - coupling @ mean, log_mass, mean, variance

        moves = np.zeros(low.shape)
        miss, log_mass, mean, variance = evaluate(moves)
        going = np.ones(low.shape[1], bool)
        for _ in range(_NEWTON_STEPS):
            size = np.linalg.norm(miss, axis=0)
            if not (going := going & (size > 1e-3)).any():
                break
            jacobians = identity + coupling * (1.0 - variance.T[going, None])
            step = np.zeros(low.shape)
            step[:, going] = np.linalg.solve(jacobians, miss.T[going, :, None])[..., 0].T
            for _ in range(_HALVINGS):
                miss, log_mass, mean, variance = evaluate(moves - step)
                if not (worse := going & ~(np.linalg.norm(miss, axis=0) < size)).any():
                    break
                step[:, worse] /= 2.0
            moves, going = moves - step, going & ~worse
        tilt = self.slopes.T @ mean
        return tilt, np.sum(log_mass - tilt * (tilt / 2.0 + mean), axis=0)

    def log_weights(self, low: Array, high: Array, tilt: Array, uniforms: Array) -> Array:
        """Draw each column inside its interval; the last needs no draw, and has no tilt."""
        drawn, total = np.empty(uniforms.shape), np.zeros(uniforms.shape[1])
        for k, u in enumerate(uniforms):
            move = tilt[k] + (self.slopes[k, :k] @ drawn[:k] if k else 0.0)
            if np.isneginf(low[k]).all():
                log_mass = special.log_ndtr(high[k] - move)
                z = special.ndtri_exp(log_mass + np.log(u))
            else:
                a, b = (xp.normal_to_logit(end[k] - move) for end in (low, high))
                log_mass, z = log_between(a, b), xp.logit_to_normal(between(a, b, to_logit(u)))
            drawn[k] = tilt[k] + z
            total += log_mass - tilt[k] * (tilt[k] / 2.0 + z)
        move = self.slopes[-1, :-1] @ drawn
        return total + _log_mass(low[-1] - move, high[-1] - move)


def _log_mass(low: Array, high: Array) -> Array:
    if np.isneginf(low).all():
        return special.log_ndtr(high)
    return log_between(xp.normal_to_logit(low), xp.normal_to_logit(high))


def _truncated(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log mass, mean and variance of a standard normal in an interval."""
    log_mass = _log_mass(low, high)
    at_low, at_high = (np.exp(-0.5 * x**2 - log_mass) / np.sqrt(2.0 * np.pi) for x in (low, high))
    mean, distance = np.clip(at_low - at_high, low, high), np.maximum(low, -high)
    edges = np.where(at_low > 0, low * at_low, 0.0) - np.where(at_high > 0, high * at_high, 0.0)
    variance = np.where(distance > _FAR, distance**-2.0, 1.0 + edges - mean**2)
    return log_mass, mean, np.clip(variance, 1e-12, 1.0)
