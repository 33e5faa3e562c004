"""The choice of a route, for one model or for an equal mixture of them."""

from collections.abc import Sequence

import numpy as np

from skcopula._core.checks import check_choice
from skcopula._events import Condition
from skcopula._numerics import Array, xp
from skcopula._numerics.logits import to_logit
from skcopula._numerics.quadrature import quasi_uniforms
from skcopula._sampling.draws import GROUPS, Draws, Estimate, from_replicates
from skcopula._sampling.problem import Model, Problem
from skcopula._sampling.subset import Population
from skcopula._sampling.transform_mcmc import transform_mcmc
from skcopula._warnings import warn

METHODS = ("auto", "exact", "rejection", "subset", "transform_mcmc")

_PILOT = 8192
# The least acceptance at which rejection beats subset simulation: for rows, and for an estimate.
_COMMON, _ESTIMABLE = 0.01, 0.002
# An estimate by rejection keeps at least this share of the draws that were asked for.
_LEAST_KEPT = 0.04
_ISLANDS = 32
# Budgets, in numbers drawn: of one batch, of rejection by choice, and of rejection on request.
_BATCH_CELLS, _AUTO_CELLS, _MAX_CELLS = 2e6, 1e7, 1e9


class Sampler:
    """Draws given a condition. In a mixture, each model counts by the event's chance under it."""

    def __init__(
        self, models: Sequence[Model], condition: Condition, method: str, rng: np.random.Generator
    ) -> None:
        self._method, self._rng = check_choice(method, "method", METHODS), rng
        self._condition, self._dim = condition, len(condition.names)
        if self._method == "transform_mcmc" and len(models) > 1 and models[0].copula._has_density:
            raise ValueError('method="transform_mcmc" takes one model; call it on distribution_.')
        self._problems = [Problem(m, condition, self._method in ("auto", "exact")) for m in models]
        log_masses = np.array([problem.log_mass for problem in self._problems])
        if np.isnan(log_masses).any() or not np.isfinite(log_masses.max()):
            raise _empty(self._problems[0])
        self._log_mass = xp.logsumexp(log_masses) - np.log(len(models))
        self._shares = np.exp(log_masses - xp.logsumexp(log_masses))
        self._live = [p for p, share in zip(self._problems, self._shares) if share > 0]
        self._exact = self._method in ("auto", "exact") and all(p.exact for p in self._live)
        if len(models) > 100 and (effective := 1.0 / np.sum(self._shares**2)) < 10:
            warn(
                f"About {effective:.0f} of {len(models)} posterior draws carry this event, so the "
                "result is rough and its error may be understated. Raise n_draws, or ease the "
                "event."
            )

    def probability(self, size: int) -> Estimate:
        if pinned := self._live[0].pinned:
            raise ValueError(
                f"column {self._condition.names[pinned[0]]!r} is continuous, so one value has "
                "probability 0; give an interval (low, high)."
            )
        if self._method in ("auto", "exact") and self._live[0].log_probability() is not None:
            logs = np.array(
                [p.log_probability() if p in self._live else -np.inf for p in self._problems]
            )
            if logs.max() < np.log(np.finfo(float).tiny):
                raise ValueError(
                    f"The event is out of reach: its log probability is {logs.max():.0f}; ease it."
                )
            estimate = from_replicates(np.exp(logs), "exact")
            error = getattr(self._live[0].own_sampler, "error", 0.0) * estimate.value
            return Estimate(estimate.value, float(np.hypot(estimate.stderr, error)), "exact")
        return self.draws(size).probability()

    def draws(self, size: int) -> Draws:
        """About ``size`` weighted rows, for an estimate."""
        if self._method == "transform_mcmc":
            return transform_mcmc(self._live[0], size, self._rng)
        if self._exact:
            return self._independent(size, "exact")
        rate = self._acceptance()
        if self._method == "rejection" or rate >= _ESTIMABLE:
            budget = (_MAX_CELLS if self._method == "rejection" else _AUTO_CELLS) / self._dim
            tries = max(size, _LEAST_KEPT * size / rate, min(size / rate, budget))
            return self._independent(int(tries), "rejection")
        population = self._population(size)
        rounds = self._rounds(population, min(4, -(-size // population.z.shape[1])))
        count, log_masses = len(population.islands), population.log_masses
        groups = np.repeat(np.arange(count), rounds.shape[-1])
        weights = np.exp(log_masses - log_masses.max())[groups] / len(groups)
        columns = self._condition.confine(rounds.reshape(self._dim, -1))
        return Draws(columns, weights, self._log_mass + log_masses.max(), groups, count, "subset")

    def sample(self, size: int, qmc: str | None) -> Array:
        """Exactly ``size`` rows of equal weight, columns first."""
        if qmc is not None:
            return self._quasi_random(size, qmc)
        if self._method == "transform_mcmc":
            return self._from_chains(size)
        rate = 1.0 if self._exact else self._acceptance()
        affordable = rate > 0 and size * self._dim / rate < _AUTO_CELLS
        if self._method != "rejection" and rate < _COMMON and not affordable:
            return self._from_population(size)
        if size * self._dim / rate > _MAX_CELLS and rate < _COMMON:
            raise ValueError(
                f'Rejection accepts only {rate:.1e} of its draws here; use method="auto".'
            )
        found = np.empty((self._dim, 0))
        while (missing := size - found.shape[1]) > 0:
            tries = missing if self._exact else int(1.1 * missing / rate) + 10
            columns = self._independent(tries, "rejection").columns
            if len(self._problems) > 1:
                columns = self._rng.permutation(columns, axis=1)
            found = np.hstack([found, columns[:, :missing]])
        return found

    def _independent(self, tries: int, method: str) -> Draws:
        """The draws among ``tries`` independent proposals that fall inside the event."""
        columns, groups = [np.empty((self._dim, 0))], [np.empty(0, int)]
        n_groups = min(GROUPS, len(self._problems)) if len(self._problems) > 1 else GROUPS
        batch = int(_BATCH_CELLS / self._dim)
        for index, count in enumerate(self._rng.multinomial(tries, self._shares)):
            problem = self._problems[index]
            for first in range(0, count, batch):
                state = problem.propose(min(batch, count - first), self._rng)
                kept = np.flatnonzero(state.scores > 0)
                columns.append(
                    problem.model.values(state.logits if self._exact else state.logits[:, kept])
                )
                # Antithetic posterior draws are neighbours, and so share a group.
                label = index * n_groups // len(self._problems)
                groups.append(
                    (first + kept) % GROUPS if len(self._problems) == 1 else 0 * kept + label
                )
        group = np.concatenate(groups)
        found = self._condition.confine(np.hstack(columns))
        return Draws(
            found, np.full(len(group), 1.0 / tries), self._log_mass, group, n_groups, method
        )

    def _acceptance(self) -> float:
        """The share of proposals that rejection would keep; 0 where it is not to be used."""
        weighted = any(problem.weighted for problem in self._live)
        if self._method == "exact" or (self._method == "rejection" and weighted):
            raise ValueError(
                f'method={self._method!r} cannot draw this event here; use method="auto".'
            )
        if weighted or self._method == "subset":
            return 0.0
        tries = _PILOT
        while (hits := len(self._independent(tries, "rejection").groups)) < 10:
            if self._method != "rejection":
                return 0.0
            if tries * self._dim > _AUTO_CELLS:
                raise ValueError(
                    f"The event is too rare for rejection, or empty: {hits} of {tries} draws fell "
                    'inside it; use method="auto".'
                )
            tries *= 4
        return hits / tries

    def _population(self, size: int) -> Population:
        # Each island runs under one model, chosen in proportion to what is known of its chance.
        count = _ISLANDS if len(self._problems) <= _ISLANDS else 2 * _ISLANDS
        count = len(self._problems) if 1 < len(self._problems) < count else count
        points = (np.arange(count) + self._rng.random()) / count
        chosen = np.searchsorted(np.cumsum(self._shares) / self._shares.sum(), points)
        islands = [self._problems[index] for index in chosen]
        particles = max(8192, size // (3 if islands[0].latent_dim <= 16 else 6))
        return Population(islands, particles // count, self._rng)

    def _rounds(self, population: Population, count: int) -> Array:
        """The particles' values after each of ``count`` moves: ``(d, islands, particles)``."""
        rounds = []
        for _ in range(count):
            population.move()
            parts = np.split(population.state.logits.copy(), len(population.islands), axis=1)
            rounds.append([p.model.values(part) for p, part in zip(population.islands, parts)])
        return np.concatenate(rounds, axis=-1).swapaxes(0, 1)

    def _from_population(self, size: int) -> Array:
        population = self._population(min(6 * size, 100_000))
        shares = np.exp(population.log_masses - xp.logsumexp(population.log_masses))
        counts = self._rng.multinomial(size, shares / shares.sum())
        rounds = self._rounds(population, max(1, -(-counts.max() // population.size)))
        picks = [
            rounds[:, island, self._rng.permutation(rounds.shape[-1])[:count]]
            for island, count in enumerate(counts)
        ]
        return self._condition.confine(self._rng.permutation(np.hstack(picks), axis=1))

    def _from_chains(self, size: int) -> Array:
        columns = self.draws(max(4 * size, 32_000)).columns
        inside = np.flatnonzero(self._condition.holds(columns))
        if len(inside) < max(size, columns.shape[1] / 4):
            raise ValueError(
                f"The running cdf of transform MCMC puts only {len(inside)} of {columns.shape[1]} "
                'draws inside the event, which lies too far out for it; use method="auto".'
            )
        return columns[:, self._rng.choice(inside, size, replace=False)]

    def _quasi_random(self, size: int, qmc: str) -> Array:
        if not self._exact or self._live[0].own_sampler is not None:
            raise ValueError(
                f"qmc={qmc!r} needs every point to map into the event, as with values and one "
                "interval; leave qmc out."
            )
        # With several models, one more coordinate chooses among them.
        mixed = len(self._problems) > 1
        points = quasi_uniforms(qmc, size, self._live[0].latent_dim + mixed, self._rng)
        chosen = np.searchsorted(np.cumsum(self._shares)[:-1], points[-1])
        z, columns = (
            xp.logit_to_normal(to_logit(points[: len(points) - mixed])),
            np.empty((self._dim, size)),
        )
        for index in np.unique(chosen):
            problem, rows = self._problems[index], chosen == index
            columns[:, rows] = problem.model.values(problem.evaluate(z[:, rows]).logits)
        return self._condition.confine(columns)


def _empty(problem: Problem) -> ValueError:
    condition = problem.condition
    for j in condition.bounded:
        law, low, high = problem.model.marginals[j], condition.low[j], condition.high[j]
        pinned = j in problem.pinned and np.isfinite(problem.low[j] + law._log_density(low))
        if problem.low[j] >= problem.high[j] and not pinned:
            asked = f"the value {low:g}" if low == high else f"the interval ({low:g}, {high:g})"
            cure = ", or fit a continuous family to that column" * law._has_atoms
            return ValueError(
                f"The event is empty: column {condition.names[j]!r} has no probability at {asked} "
                f"under {law!r}; move it inside that distribution{cure}."
            )
    return ValueError("The event is empty or out of reach: its probability is 0; ease its bounds.")
