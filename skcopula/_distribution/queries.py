"""``sample``, ``probability`` and ``expectation``, for anything that is a mixture of models."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from skcopula._core.checks import RandomState, check_count, generator
from skcopula._core.limits import check_cells
from skcopula._core.tables import Expected, labels, to_rows
from skcopula._events import Condition, Event, apply, resolve
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import log_prob, to_logit
from skcopula._sampling.draws import Draws, Estimate
from skcopula._sampling.problem import Model
from skcopula._sampling.sampler import Sampler

DEFAULT_DRAWS = 50_000


class Queries:
    """The three queries. A subclass supplies ``_models`` and ``_names``.

    An event is a dict from column to a value or a closed interval ``(low, high)``, in which None
    is an open end and a bound may be a :class:`Quantile`; or an :class:`AtLeast`; or an
    :class:`Exceeds`.
    """

    def _models(self) -> Sequence[Model]:
        raise NotImplementedError

    def _names(self) -> Sequence[Hashable] | None:
        raise NotImplementedError

    def _generator(self, random_state: RandomState) -> np.random.Generator:
        return generator(random_state)

    def sample(
        self,
        n_samples: int = 1,
        *,
        given: Event = None,
        method: str = "auto",
        qmc: str | None = None,
        random_state: RandomState = None,
    ) -> Any:
        """Draw rows, optionally given an event.

        Parameters
        ----------
        n_samples : int, default=1
        given : dict, AtLeast or Exceeds, optional
            Every row lies inside this event.
        method : {"auto", "exact", "rejection", "subset", "transform_mcmc"}, default="auto"
            ``"auto"`` takes an exact route where there is one, rejection where the event is common,
            and otherwise subset simulation, whose rows are slightly correlated.
        qmc : {"sobol", "halton", "lhs"}, optional
            Use randomised low-discrepancy points.
        random_state : int or generator, optional
            An estimator falls back on its own ``random_state``.

        Returns
        -------
        DataFrame where the columns have names, and otherwise an array
        """
        size = check_count(n_samples, "n_samples", least=0)
        check_cells(size, len(self._labels()), "n_samples")
        return to_rows(self._sampler(given, method, random_state).sample(size, qmc), self._names())

    def probability(
        self,
        event: Event,
        *,
        method: str = "auto",
        n_samples: int = DEFAULT_DRAWS,
        random_state: RandomState = None,
    ) -> Estimate:
        """The probability of an event.

        ``n_samples`` sets the effort where simulation is needed; the other arguments are those of
        :meth:`sample`.

        Returns
        -------
        Estimate
        """
        return self._sampler(event, method, random_state).probability(self._effort(n_samples))

    def expectation(
        self,
        function: Callable[[Array], Array] | None = None,
        *,
        given: Event = None,
        method: str = "auto",
        n_samples: int = DEFAULT_DRAWS,
        random_state: RandomState = None,
    ) -> Estimate:
        """The mean of a function of the rows, optionally given an event.

        ``function`` maps a 2-d array of rows to a value, or a vector, for each. Without one, the
        result holds the columns' means. ``n_samples`` sets the effort; the other arguments are
        those of :meth:`sample`.

        Returns
        -------
        Estimate
        """
        draws = self._draws(given, method, n_samples, random_state)
        if function is not None:
            return draws.mean(apply(function, draws.columns, self._labels()))
        means, names = draws.mean(draws.columns.T), self._names()
        if names is None:
            return means
        value, stderr = (pd.Series(a, list(names)) for a in (means.value, means.stderr))
        return Estimate(value, stderr, means.method)

    def _labels(self) -> list[Hashable]:
        return labels(self._names(), len(self._models()[0].marginals))

    def _expected(self) -> Expected:
        return Expected(type(self).__name__, self._names(), len(self._labels()))

    def _effort(self, n_samples: int) -> int:
        check_cells(
            check_count(n_samples, "n_samples", least=1000), len(self._labels()), "n_samples"
        )
        return int(n_samples)

    def _draws(self, given: Event, method: str, n_samples: int, random_state: RandomState) -> Draws:
        return self._sampler(given, method, random_state).draws(self._effort(n_samples))

    def _sampler(self, event: Event, method: str, random_state: RandomState) -> Any:
        return Sampler(
            self._models(), self._condition(event), method, self._generator(random_state)
        )

    def _condition(self, event: Event) -> Condition:
        return resolve(event, self._labels(), self._quantile)

    @quiet
    def _quantile(self, column: int, p: float) -> float:
        """A quantile of one column of the mixture."""
        laws = list({id(m.marginals[column]): m.marginals[column] for m in self._models()}.values())
        target = to_logit(np.array([float(p)]))
        each = np.concatenate([law._values(target) for law in laws])
        low, high = each.min(), each.max()
        if low == high or np.isinf(target[0]):
            return float(low if p < 0.5 else high)

        def miss(x: float) -> float:
            logits = np.concatenate([law._logits(np.array([x])) for law in laws])
            return xp.logsumexp(log_prob(logits)) - xp.logsumexp(log_prob(-logits)) - target[0]

        return brentq(miss, low, high, xtol=1e-10 * (high - low))
