"""Subset simulation with adaptive preconditioned Crank-Nicolson (pCN) moves.

Independent islands of particles pass the same levels. Each gives its own estimate, so the spread
between islands is a standard error that allows for all correlation within them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from sklearn.exceptions import ConvergenceWarning

from skcopula._numerics import Array, quiet, xp
from skcopula._sampling.problem import Problem, State
from skcopula._warnings import warn

_SURVIVORS = 0.25
_ACCEPTANCE = 0.4
_MAX_SWEEPS = 40
_DECORRELATED, _POORLY_MIXED = 0.3, 0.85
_RAREST = np.log(1e-40)


class Population:
    """Particles in the event; ``log_masses`` holds each island's estimate of its share of it."""

    def __init__(self, islands: Sequence[Problem], size: int, rng: np.random.Generator) -> None:
        self.islands, self.size, self._rng = islands, size, rng
        self.log_masses = np.zeros(len(islands))
        self._power, self._level, self._step = 0.0, -np.inf, 0.6
        self._worst_correlation = 0.0
        self.z = rng.standard_normal((islands[0].latent_dim, len(islands) * size))
        self.state = self._evaluate(self.z)
        if any(problem.weighted for problem in islands):
            self._temper()
        self._descend()
        self._report()

    def _evaluate(self, z: Array) -> State:
        if all(problem is self.islands[0] for problem in self.islands):
            return self.islands[0].evaluate(z)
        parts = np.split(z, len(self.islands), axis=1)
        states = [problem.evaluate(part) for problem, part in zip(self.islands, parts)]
        return State(*(np.concatenate(field, axis=-1) for field in zip(*states)))

    @property
    def _alive(self) -> Array:
        return np.repeat(np.isfinite(self.log_masses), self.size)

    @quiet
    def _temper(self) -> None:
        """Bring the weights in by steps that each keep half of the effective sample."""
        for _ in range(200):
            log_weights = np.nan_to_num(self.state.log_weights, nan=-np.inf, neginf=-np.inf)
            usable = log_weights[self._alive & np.isfinite(log_weights)]

            def surplus(step: float, usable: Array = usable) -> float:
                weights = np.exp(step * (usable - usable.max()))
                return weights.mean() ** 2 / np.mean(weights**2) - 0.5

            rest = 1.0 - self._power
            step = (
                rest if surplus(rest) >= 0 else brentq(surplus, 0.0, rest, xtol=1e-300, rtol=1e-3)
            )
            self._power = 1.0 if step == rest else self._power + step
            self._resample(step * log_weights)
            self.move()
            if self._power == 1.0:
                return
        raise ValueError("The given values are too far out to reach together; move them inwards.")

    def _descend(self) -> None:
        levels: list[float] = []
        while self._level < 0:
            scores = self.state.scores[self._alive]
            level = min(float(np.quantile(scores, 1.0 - _SURVIVORS, method="lower")), 0.0)
            if level == scores.max() and (scores < level).any():
                # The top is a plateau: keep all of it, and look for a way up from there.
                level = scores[scores < level].max()
            levels.append(level)
            reached = xp.logsumexp(self.log_masses) - np.log(len(self.islands))
            if level >= scores.max() or reached < _RAREST or _levelling_off(levels):
                raise ValueError(
                    f"The event is empty or out of reach: at probability {np.exp(reached):.1e} the "
                    f"nearest draw is still {abs(scores.max()):.4g} short of it. Relax the event, "
                    "or give Exceeds a function that rises steadily towards it."
                )
            self._level = level
            if (scores > level).all():
                continue
            self._resample(np.where(self.state.scores > level, 0.0, -np.inf))
            self.move()

    @quiet
    def _resample(self, log_weights: Array) -> None:
        """Systematic resampling within each island."""
        log_weights = log_weights.reshape(-1, self.size)
        totals = xp.logsumexp(log_weights.T)
        self.log_masses += totals - np.log(self.size)
        shares = np.where(np.isfinite(totals)[:, None], np.exp(log_weights - totals[:, None]), 1.0)
        picks = []
        for island, cumulative in enumerate(np.cumsum(shares, axis=1)):
            points = (np.arange(self.size) + self._rng.random()) / self.size * cumulative[-1]
            picks.append(island * self.size + np.searchsorted(cumulative, points))
        chosen = np.concatenate(picks)
        self.z, self.state = self.z[:, chosen], State(*(a[..., chosen] for a in self.state))

    @quiet
    def move(self) -> None:
        """Sweep until the particles have all but forgotten where they started."""
        alive = self._alive
        spread, centre = self.z[:, alive].std(axis=1), self.z[:, alive].mean(axis=1)

        def traits() -> Array:
            scores = self.state.scores[alive].argsort().argsort() * (self._level > -np.inf)
            return np.array([scores, centre @ self.z[:, alive], self.state.log_weights[alive]])

        start = traits()
        for sweep in range(1, _MAX_SWEEPS + 1):
            # Coordinates that the event confines take smaller steps.
            sd = np.minimum(self._step * spread, 1.0)[:, None]
            z = np.sqrt(1.0 - sd**2) * self.z + sd * self._rng.standard_normal(self.z.shape)
            proposal = self._evaluate(z)
            odds = self._power * (proposal.log_weights - self.state.log_weights)
            taken = (proposal.scores > self._level) & (
                self._rng.standard_exponential(len(odds)) > -odds
            )
            for current, new in zip((self.z, *self.state), (z, *proposal)):
                np.copyto(current, new, where=taken)
            adapted = self._step * np.exp(
                2.0 * (taken[alive].mean() - _ACCEPTANCE) / np.sqrt(sweep)
            )
            self._step = min(adapted, 2.0 / max(spread.min(), 1e-12))
            correlation = max(
                np.nan_to_num(np.corrcoef(a, b)[0, 1]) for a, b in zip(start, traits())
            )
            if sweep >= 4 and correlation < _DECORRELATED:
                break
        self._worst_correlation = max(self._worst_correlation, correlation)

    def _report(self) -> None:
        masses = np.exp(self.log_masses - self.log_masses.max())
        effective = masses.sum() ** 2 / (masses**2).sum()
        if self._worst_correlation > _POORLY_MIXED or effective < len(masses) / 4:
            warn(
                f"The chains mixed poorly: after {_MAX_SWEEPS} sweeps or fewer their correlation "
                f"was up to {self._worst_correlation:.2f}, and {effective:.0f} of {len(masses)} "
                "independent runs carry the result. Draws may repeat, and errors may be "
                "understated. Raise n_samples, or describe the event by a smoother function.",
                ConvergenceWarning,
            )


def _levelling_off(levels: Sequence[float]) -> bool:
    """Whether the levels converge, geometrically, to a limit far short of the event."""
    gains = np.diff(levels[-7:])
    shrinking = len(gains) == 6 and bool(np.all(gains[1:] < 0.9 * gains[:-1]))
    return shrinking and 1e3 * gains[-1] < -levels[-1]
