"""Choice of a marginal among candidates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skcopula._core.checks import check_choice
from skcopula._core.criteria import CRITERIA, information
from skcopula._numerics import Array, quiet, xp
from skcopula.marginals._base import Marginal, room, sorted_values
from skcopula.marginals._bounded import Beta
from skcopula.marginals._discrete import Constant, Discrete
from skcopula.marginals._kde import KDE
from skcopula.marginals._specs import as_marginal
from skcopula.marginals._truncated import Truncated

# The lead in log-likelihood that a family needs to win with an estimated bound near the data.
_BOUND_MARGIN = 5.0
# The lead that an automatic family needs to win if it gives positive data this mass below 0.
_SIGN_MARGIN, _NEGATIVE_MASS = 2.0, 1e-4
# Below this KS p-value of the best automatic family, kernel smoothing joins the candidates.
_REJECTED = 0.01


class Selection(NamedTuple):
    marginal: Marginal
    family: Marginal  # the winner before its fit
    table: pd.DataFrame


class Select(Marginal):
    """The best of several families; :meth:`fit` returns the winner. ``"auto"`` is ``Select()``.

    A candidate is passed over when it cannot hold the data, does not converge, spikes on tied
    values, or has an estimated bound that leaves no room for new data. One with a bound near the
    data must also lead those without one by 5 in log-likelihood.

    Parameters
    ----------
    candidates : "auto" or list, default="auto"
        Marginal specs. ``"auto"`` tries every parametric family; keeps a constant, a few repeated
        values or a point mass as such; and adds kernel smoothing if the KS test rejects the best
        family at 1%.
    criterion : {"aic", "bic", "ml", "ks"}, optional
        The default is the estimator's own criterion, or else ``"aic"``.
    bounds : (float, float), optional
        Truncate every candidate to these bounds; None leaves an end open.
    data : array-like, optional
        Observations to use in place of the column's own.
    """

    name = "select"
    _regular = False

    def __init__(
        self,
        candidates: str | Sequence[Any] = "auto",
        criterion: str | None = None,
        *,
        bounds: tuple[float | None, float | None] | None = None,
        data: Any = None,
    ) -> None:
        self.candidates: Any = "auto"
        if not (isinstance(candidates, str) and candidates.lower() == "auto"):
            listed = candidates if isinstance(candidates, list | tuple) else [candidates]
            self.candidates = [as_marginal(spec) for spec in listed]
        if not self.candidates:
            raise ValueError('Select has no candidates; list some, or use "auto".')
        self.criterion = criterion and check_choice(criterion, "criterion", [*CRITERIA, "ks"])
        self.bounds = None if bounds is None else tuple(bounds)
        self.data = sorted_values(data, "Select's data")

    def _require_given(self) -> None:
        raise ValueError(f"{self!r} is a choice of families, not a distribution: fit it.")

    def _selection(self) -> "Select":
        return self

    def _fit(self, x: Array) -> tuple[Marginal, bool]:
        return self._choose(x).marginal, True

    def _choose(self, x: Array, criterion: str = "aic", regular_only: bool = False) -> Selection:
        x = x if self.data is None else self.data
        criterion = self.criterion or criterion
        if self.bounds is not None:
            Truncated(Select(), *self.bounds)._check_data(x)
        if self.candidates != "auto":
            return self._compare(self.candidates, x, criterion)
        if np.ptp(x) == 0:
            return assess(Constant(), x)
        atoms = _atoms(x)
        others = x[~np.isin(x, atoms)]
        if len(atoms) and len(np.unique(others)) < 5:
            return assess(Discrete(), x)
        families = [f for f in _parametric() if f._regular or not regular_only]
        best = self._compare(families, others, criterion)
        if not regular_only and best.table["ks_pvalue"].iloc[0] < _REJECTED:
            # Smoothing must not spill below 0 or, for proportions, above 1.
            high = 1.0 if others.min() >= 0.0 and others.max() <= 1.0 else None
            smooth = Truncated(KDE(), 0.0, high) if others.min() >= 0 else KDE()
            best = self._compare([smooth], others, criterion, earlier=best)
        if not len(atoms):
            return best
        whole = assess(Discrete(atoms, rest=best.family), x)
        table = best.table.assign(selected=False)
        table.loc[table.index[0], "note"] = "best for the values beside the point masses"
        return whole._replace(table=pd.concat([whole.table, table], ignore_index=True))

    def _compare(
        self,
        families: Sequence[Marginal],
        x: Array,
        criterion: str,
        earlier: Selection | None = None,
    ) -> Selection:
        rows = [] if earlier is None else earlier.table.to_dict("records")
        fits = {} if earlier is None else {0: (earlier.marginal, earlier.family)}
        for family in families:
            try:
                family = self._restrict(family)
                fitted, note = _try(family, x)
            except ValueError as error:
                rows.append({"family": _label(family), "note": str(error).split(";")[0]})
                continue
            fits[len(rows)] = (fitted, family)
            rows.append(_scores(family, fitted, x) | {"note": note})
        table = pd.DataFrame(rows, columns=_COLUMNS)
        eligible = [row for row in fits if not table["note"][row]]
        if not eligible:
            reasons = "; ".join(f"{f}: {note}" for f, note in zip(table["family"], table["note"]))
            raise ValueError(f'No candidate fits ({reasons}). Add other families, or use "auto".')
        loss = {"ks": table["ks_statistic"], "ml": -2 * table["log_likelihood"]}.get(criterion)
        loss = table[criterion] if loss is None else loss
        eligible.sort(key=loss.get)
        safe = [row for row in eligible if _bound_gap(fits[row][1], fits[row][0], x) > 5.0]
        _prefer(safe, eligible, table, _BOUND_MARGIN, "an estimated bound")
        if self.candidates == "auto" and x.min() > 0:
            positive = [row for row in eligible if fits[row][0].cdf(0.0) < _NEGATIVE_MASS]
            positive = [row for row in positive if row in safe or row == eligible[0]]
            _prefer(positive, eligible, table, _SIGN_MARGIN, "negative values")
        table["selected"] = table.index == eligible[0]
        order = [eligible[0], *loss.drop(eligible[0]).sort_values(kind="stable").index]
        return Selection(*fits[eligible[0]], table.loc[order].reset_index(drop=True))

    def _restrict(self, family: Marginal) -> Marginal:
        if self.bounds is None:
            return family
        low, high = self.bounds
        if self.candidates == "auto" and "low" in family.params:
            ends = {"low": low, "high": high}
            return family._fix({n: v for n, v in ends.items() if v is not None and np.isfinite(v)})
        return Truncated(family, low, high)


_COLUMNS = [
    *("family", "selected", "n_parameters", "log_likelihood", "aic", "bic"),
    *("ks_statistic", "ks_pvalue", "fitted", "note"),
]


def assess(family: Marginal, x: Array) -> Selection:
    """The fit of one family, with its row of the table."""
    fitted = family._fitted(x)
    row = _scores(family, fitted, x) | {"selected": True, "note": ""}
    return Selection(fitted, family, pd.DataFrame([row], columns=_COLUMNS))


def _prefer(
    preferred: list[int], ranking: list[int], table: pd.DataFrame, margin: float, risk: str
) -> None:
    """Strike from the top of ``ranking`` the rows that lead the preferred ones by too little."""
    while preferred and ranking[0] != preferred[0]:
        if table["aic"][preferred[0]] - table["aic"][ranking[0]] > 2.0 * margin:
            break
        table.loc[ranking.pop(0), "note"] = f"its lead does not justify {risk}"


def _parametric() -> list[Marginal]:
    built_in = [cls for cls in Marginal._registry.values() if cls.__module__.startswith("skcopula")]
    families = [cls() for cls in built_in if cls._parameters and cls not in (Constant, KDE)]
    return [*families, Beta(low=None, high=None)]


def _atoms(x: Array) -> Array:
    """The values that repeat too often to be a rounded continuous variable."""
    values, counts = np.unique(x, return_counts=True)
    whole = np.array_equal(values, np.round(values))
    if len(values) <= (min(50, len(x) / 2) if whole else min(30, len(x) / 4)):
        return values
    neighbours = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    # An exact 0 under positive data, or 1 above proportions, is where continuous families end.
    at_end = (values[0] >= 0) & ((values == 0) | ((values == 1) & (values[-1] == 1)))
    return values[at_end | ((counts >= max(5, 0.05 * len(x))) & (counts >= 5 * neighbours))]


def _try(family: Marginal, x: Array) -> tuple[Marginal, str]:
    """A candidate's fit, and the reason why it may not win, if there is one."""
    family._check_data(x)
    fitted, converged = family._fit(x)
    if family._free and family._regular and len(cliffs := _cliffs(fitted, x)):
        fitted, converged = family._fit(np.append(x, cliffs))
    values, counts = np.unique(x, return_counts=True)
    density = fitted._log_density(values)
    gaps = np.minimum(np.append(np.inf, np.diff(values)), np.append(np.diff(values), np.inf))
    if not np.isfinite(density).all():
        return fitted, "its likelihood is 0 or infinite at some of the data"
    if not fitted._has_atoms and (density + np.log(gaps))[counts > 1].max(initial=0.0) > 1.0:
        return fitted, "its density spikes on tied values"
    if not converged:
        return fitted, "its fit did not converge"
    if _bound_gap(family, fitted, x) < 0.999:
        return fitted, "its estimated bound leaves no room for new data"
    return fitted, ""


def _bound_gap(family: Marginal, fitted: Marginal, x: Array) -> float:
    """The distance from the data to the nearest estimated bound, in units of the room it needs."""
    inner = getattr(fitted, "family", fitted)
    if fitted._has_atoms or isinstance(inner, KDE):
        return np.inf
    (low, high), estimated = fitted._support(), family._estimated_bounds(fitted)
    if not any(estimated):
        return np.inf
    gaps = np.array([x.min() - low, high - x.max()]) / room(x)
    return float(gaps[list(estimated)].min())


def _cliffs(fitted: Marginal, x: Array) -> Array:
    """The points beside the data where an open tail is so thin that it acts as a bound."""
    values = np.unique(x)
    ends = 2.0 * values[[0, -1]] - values[[min(10, len(values) - 1), max(-11, -len(values))]]
    # Positive data may stop at 0, so there is no need for room beyond it.
    ends[0] = max(ends[0], values[0] / 2) if values[0] > 0 else ends[0]
    return ends[(np.abs(fitted._logits(ends)) > 200.0) & np.isinf(fitted._support())]


def _label(family: Marginal) -> str:
    if isinstance(family, Truncated):
        return _label(family.family)
    if isinstance(family, Beta) and {"low", "high"} & set(family._free):
        return "beta with free bounds"
    return getattr(family, "_label", family.name)


@quiet
def _scores(family: Marginal, fitted: Marginal, x: Array) -> dict[str, Any]:
    values, counts = np.unique(x, return_counts=True)
    low, high = (xp.sigmoid(logit) for logit in fitted._logit_box(values))
    share = np.cumsum(counts) / len(x)
    distance = max(np.abs(share - high).max(), np.abs(share - counts / len(x) - low).max())
    root = np.sqrt(len(x))
    return {
        "family": _label(family),
        **information(fitted._held_out_log_density(x).sum(), family._n_estimated(fitted), len(x)),
        "ks_statistic": distance,
        "ks_pvalue": stats.kstwobign.sf(distance * (root + 0.12 + 0.11 / root)),  # Stephens's form
        "fitted": repr(fitted),
    }
