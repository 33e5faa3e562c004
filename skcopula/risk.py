"""Risk measures of a distribution, a fitted estimator, a search or a ``CopulaPipeline``.

Each returns an :class:`~skcopula.Estimate`, and each needs ``tail``: ``"upper"`` where large values
are bad, as for losses, and ``"lower"`` where small ones are, as for returns. Results keep the
data's sign. ``level`` is the confidence, such as 0.99, for either tail. ``n_samples`` sets the
effort.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcopula._core.checks import RandomState, by_column, check_choice, column_index
from skcopula._core.domains import Interval
from skcopula._distribution.queries import DEFAULT_DRAWS, Queries
from skcopula._events import AtLeast, Event, Exceeds, Quantile
from skcopula._numerics import Array
from skcopula._pipeline.unwrap import unwrap_search
from skcopula._sampling.draws import Estimate
from skcopula._warnings import warn

__all__ = [
    "covar",
    "expected_shortfall",
    "k_expected_shortfall",
    "semi_correlation",
    "tail_dependence",
    "value_at_risk",
]

# A quantile rests on at least this many draws beyond it.
_TAIL_ROWS = 200


def value_at_risk(
    model: Any,
    level: float = 0.99,
    *,
    tail: str,
    weights: Any = None,
    given: Event = None,
    n_samples: int = DEFAULT_DRAWS,
    random_state: RandomState = None,
) -> Estimate:
    """The value that a portfolio passes with probability ``1 - level``, optionally given an event.

    ``weights`` has one number for each column, or is a dict in which absent columns weigh 0. The
    default is the sum of all columns.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, marginals
    >>> returns = JointDistribution(marginals.Normal(0, 1), copulas.Gaussian(0.5))
    >>> round(float(value_at_risk(returns, 0.9999, tail="lower", random_state=0)), 1)
    -6.4
    """
    return _tail_measure(
        model, level, tail, weights, given, n_samples, random_state, shortfall=False
    )


def expected_shortfall(
    model: Any,
    level: float = 0.99,
    *,
    tail: str,
    weights: Any = None,
    given: Event = None,
    n_samples: int = DEFAULT_DRAWS,
    random_state: RandomState = None,
) -> Estimate:
    """A portfolio's mean over its worst ``1 - level``, with :func:`value_at_risk`'s arguments."""
    return _tail_measure(
        model, level, tail, weights, given, n_samples, random_state, shortfall=True
    )


def k_expected_shortfall(
    model: Any,
    k: int,
    threshold: Any,
    *,
    tail: str,
    n_samples: int = DEFAULT_DRAWS,
    random_state: RandomState = None,
) -> Estimate:
    """Each column's mean, given that at least ``k`` columns are beyond ``threshold``.

    ``threshold`` is a number or a :class:`~skcopula.Quantile`, or a dict with one for each column
    that is to count. It is a bound and not a confidence: the worst hundredth of the lower tail is
    ``Quantile(0.01)``.
    """
    model = _queried(model)
    bounds = (
        threshold
        if isinstance(threshold, Mapping | pd.Series)
        else dict.fromkeys(model._labels(), threshold)
    )
    event = {name: _beyond(bound, tail) for name, bound in bounds.items()}
    _warn_of_wrong_side(model, event, tail)
    given: Event = event if k == len(event) else AtLeast(k, event)
    return model.expectation(given=given, n_samples=n_samples, random_state=random_state)


def covar(
    model: Any,
    target: Any,
    distressed: Hashable | list[Hashable],
    level: float = 0.95,
    *,
    tail: str,
    distress_level: float | None = None,
    at_quantile: bool = False,
    n_samples: int = DEFAULT_DRAWS,
    random_state: RandomState = None,
) -> Estimate:
    """The value at risk of ``target``, given that the ``distressed`` columns are beyond their own.

    ``target`` is a column, or portfolio weights. ``distress_level`` is ``level`` by default. With
    ``at_quantile`` the distressed columns sit exactly at their value at risk, as in Adrian and
    Brunnermeier's definition.
    """
    bound = _quantile(level if distress_level is None else distress_level, tail)
    given = dict.fromkeys(_listed(distressed), bound if at_quantile else _beyond(bound, tail))
    if not at_quantile:
        _warn_of_atoms(_queried(model), given, level if distress_level is None else distress_level)
    weights = (
        target if isinstance(target, Mapping | list | np.ndarray | pd.Series) else {target: 1.0}
    )
    return _tail_measure(
        model, level, tail, weights, given, n_samples, random_state, shortfall=False
    )


def tail_dependence(
    model: Any,
    target: Hashable,
    distressed: Hashable | list[Hashable],
    level: float = 0.99,
    *,
    tail: str,
    n_samples: int = DEFAULT_DRAWS,
    random_state: RandomState = None,
) -> Estimate:
    """The chance that ``target`` is beyond its value at risk, given that all ``distressed`` are."""
    model, bound = _queried(model), _quantile(level, tail)
    names, rng = model._labels(), model._generator(random_state)
    given = {
        names[column_index(key, names, "distressed")]: _beyond(bound, tail)
        for key in _listed(distressed)
    }
    joint = given | {names[column_index(target, names, "target")]: _beyond(bound, tail)}
    _warn_of_atoms(model, joint, level)
    if joint == given:
        return Estimate(1.0, 0.0, "exact")
    top, bottom = (
        model.probability(e, n_samples=n_samples, random_state=rng) for e in (joint, given)
    )
    value = top.value / bottom.value
    return Estimate(
        value,
        value * float(np.hypot(top.stderr / top.value, bottom.stderr / bottom.value)),
        top.method,
    )


def semi_correlation(
    model: Any,
    first: Hashable,
    second: Hashable,
    *,
    tail: str,
    threshold: Any = 0.0,
    n_samples: int = DEFAULT_DRAWS,
    random_state: RandomState = None,
) -> Estimate:
    """The correlation of two columns, given that both are beyond a number or Quantile."""
    model = _queried(model)
    pair = [column_index(key, model._labels(), "semi_correlation") for key in (first, second)]
    draws = model._draws(
        dict.fromkeys([first, second], _beyond(threshold, tail)), "auto", n_samples, random_state
    )

    def correlation(weights: Array) -> float:
        covariance = np.cov(draws.columns[pair], aweights=weights / weights.max())
        return covariance[0, 1] / np.sqrt(covariance.diagonal().prod())

    return draws.jackknife(correlation)


def _queried(model: Any) -> Any:
    if not isinstance(model := unwrap_search(model), Queries):
        raise TypeError(
            f"A {type(model).__name__} cannot be sampled in the data's units; give a "
            "JointDistribution, a fitted estimator or a CopulaPipeline."
        )
    return model


def _warn_of_wrong_side(model: Any, event: Mapping[Hashable, Any], tail: str) -> None:
    condition, upper = model._condition(event), _sign(tail) > 0
    if all(
        condition.low[j] < model._quantile(j, 0.25)
        if upper
        else condition.high[j] > model._quantile(j, 0.75)
        for j in condition.bounded
    ):
        warn(
            f"Most of each column lies beyond this threshold, so it is no {tail} tail; check its "
            f"sign, or give Quantile({0.99 if upper else 0.01})."
        )


def _warn_of_atoms(model: Any, event: Mapping[Hashable, Any], level: float) -> None:
    for name, interval in event.items():
        if (
            mass := model.probability({name: interval}, n_samples=1000, random_state=0)
        ).value > 1.5 * (1 - level) + 4 * mass.stderr:
            warn(
                f"The tail of column {name!r} holds {mass.value:.3g}, not {1 - level:.3g}, "
                "because its quantile is a value with probability of its own; choose another "
                "level, or query explicit bounds."
            )


def _listed(columns: Any) -> Sequence[Hashable]:
    return list(columns) if isinstance(columns, list | tuple | np.ndarray | pd.Index) else [columns]


def _sign(tail: str) -> float:
    return 1.0 if check_choice(tail, "tail", ["lower", "upper"]) == "upper" else -1.0


def _chance(level: float) -> float:
    """The tail's probability. A level below a half was surely meant as that probability."""
    return 1.0 - Interval(0.5, 1.0, closed=True).check(level, "level, a confidence such as 0.99,")


def _quantile(level: float, tail: str) -> Quantile:
    chance = _chance(level)
    return Quantile(level if _sign(tail) > 0 else chance)


def _beyond(bound: Any, tail: str) -> tuple[Any, Any]:
    return (bound, None) if _sign(tail) > 0 else (None, bound)


def _weights(weights: Any, names: Sequence[Hashable]) -> Array:
    if isinstance(weights, Mapping | pd.Series):
        weights = by_column(weights, names, "weights", default=0.0)
    try:
        vector = np.ones(len(names)) if weights is None else np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (len(names),) or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(
            f"weights must be {len(names)} finite numbers, not all 0, or a dict from column to "
            "number."
        )
    return vector


def _tail_measure(
    model: Any,
    level: float,
    tail: str,
    weights: Any,
    given: Event,
    n_samples: int,
    random_state: RandomState,
    shortfall: bool,
) -> Estimate:
    model, sign, chance = _queried(model), _sign(tail), _chance(level)
    vector, rng, floor = (
        sign * _weights(weights, model._labels()),
        model._generator(random_state),
        -np.inf,
    )
    draws = model._draws(given, "auto", n_samples, rng)
    if given is not None and chance * len(draws.weights) < _TAIL_ROWS / 4:
        raise ValueError(
            f"level={level} leaves too few of the {len(draws.weights)} draws in the event beyond "
            f"the quantile; lower it, or raise n_samples to {_TAIL_ROWS / chance:.0f}."
        )
    # Move the threshold outwards until enough draws lie beyond the quantile.
    while (
        given is None
        and (step := _TAIL_ROWS / len(draws.weights) * draws.probability().value) > chance
    ):
        masses, losses = draws.weights * np.exp(draws.log_scale), vector @ draws.columns
        next_floor = _measure(losses, floor, max(step, 3.0 * chance), False, False)(masses)
        if next_floor <= floor or next_floor >= losses.max():
            break
        floor = next_floor
        draws = model._draws(Exceeds(lambda rows: rows @ vector, floor), "auto", n_samples, rng)
    estimate = draws.jackknife(
        _measure(vector @ draws.columns, floor, chance, shortfall, given is not None)
    )
    return Estimate(sign * float(estimate.value), float(estimate.stderr), estimate.method)


def _measure(
    losses: Array, floor: float, chance: float, shortfall: bool, relative: bool
) -> Callable[[Array], float]:
    """The quantile or the shortfall, as a function of the masses of the losses above ``floor``."""
    order = np.argsort(-losses)
    worst = np.append(losses[order], floor)

    def measure(masses: Array) -> float:
        masses = masses[order] / (masses.sum() if relative else 1.0)
        count = np.searchsorted(np.cumsum(masses), chance, side="right")
        return worst[count] + shortfall * (masses[:count] @ (worst[:count] - worst[count])) / chance

    return measure
