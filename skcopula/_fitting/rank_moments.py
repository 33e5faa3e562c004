"""A table's rank moments. Where cells hide their ranks, the moments depend on the copula."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from scipy import special, stats

from skcopula._core.cells import Cells, Table
from skcopula._fitting.gaps import gap_boosts, is_selective
from skcopula._likelihood.uniforms import Uniforms, ranks_of
from skcopula._numerics import Array, quiet
from skcopula._warnings import warn
from skcopula.copulas import Factor, LinearFactor
from skcopula.copulas._factor.hidden import GAP_KNOTS, RankCells, expected_moments, gap_laws
from skcopula.copulas._factor.moments import LEVELS, mean_scores, pair_counts, pair_sums

SIMULATED_ROWS = 2**15
# Ties are steps once one holds this share of a column, or the smaller share within a tail.
_HEAVY_TIE, _TAIL_TIE, _TAIL_TIE_ROWS = 0.1, 0.02, 5
# Passes over the ranks of columns with selective gaps: for each copula, and at most to settle.
_PASSES, _MOST_PASSES = 2, 40


@quiet
def sample_moments(columns: Array, members: Sequence[Array], weights: Array = None) -> Array:
    """Each moment's mean over the pairs within and between groups: ``(5, groups, groups)``."""
    if weights is None:
        u, total = stats.rankdata(columns, axis=1) / (columns.shape[1] + 1.0), columns.shape[1]
    else:
        # Light weights must not draw all ranks to the middle.
        total, unit = weights.sum(), min(1.0, weights.mean())
        u = (np.array([_weight_below(x, weights) for x in columns]) + unit / 2.0) / (total + unit)
    scores = np.array([u - 0.5, *(u <= q if q < 0.5 else u >= q for q in LEVELS)])
    if weights is not None:
        scores *= np.sqrt(weights)
    squares = np.sum(scores**2, axis=-1, keepdims=True) / total
    scores = np.where(squares > 0, scores / np.sqrt(squares), 0.0)
    sums = np.stack([scores[:, group].sum(axis=1) for group in members], axis=1)
    own = np.stack([(squares[:, group, 0] > 0).sum(axis=1) for group in members], axis=1)
    products = sums @ sums.swapaxes(1, 2) / total - own[..., None] * np.eye(len(members))
    return products / pair_counts(members)


def _weight_below(x: Array, weights: Array) -> Array:
    """The weight of the smaller values, and half that of the equal ones."""
    places = np.unique(x, return_inverse=True)[1]
    masses = np.bincount(places, weights)
    return (np.cumsum(masses) - masses / 2.0)[places]


class Moments:
    """Of exact rows, which need no copula. ``weights`` is None where all are 1."""

    hides = False

    def __init__(self, table: Table, members: Sequence[Array], weights: Array) -> None:
        self.table, self.members, self.weights = table, members, weights
        self.total = float(table.weights.sum())
        # Light weights are resampled as the rows they are spread over, and the noise is scaled.
        self.draws = round(min(max(self.total, table.shape[1]), 1e15))

    def rough(self) -> Array:
        """Moments for a start."""
        return self(None)

    def __call__(self, copula: Any) -> Array:
        return sample_moments(self.table.columns, self.members, self.weights)

    def resampled(self, copula: Any, rng: np.random.Generator) -> Array:
        if self.weights is None:
            rows = rng.integers(self.draws, size=self.draws)
            return sample_moments(self.table.columns[:, rows], self.members)
        counts = rng.multinomial(self.draws, self.weights / self.total).astype(float)
        return self._reweighted(counts)(copula)

    def _reweighted(self, weights: Array) -> Self:
        other = copy(self)
        other.table, other.weights = (
            self.table.weighted(weights).take(weights > 0),
            weights[weights > 0],
        )
        return other

    def settle(self, copula: Any) -> float:
        """Adapt the ranks to a copula, and return how far that moves the moments."""
        return 0.0

    def boosts(self) -> Array:
        """How many rows each cell stands for, as for ``gap_boosts``."""
        return None


class _OpenMoments(Moments):
    """Of rows in which some cells are intervals of ranks."""

    hides = True

    def __init__(self, table: Table, members: Sequence[Array], is_open: Array) -> None:
        super().__init__(table, members, table.weights)
        self._cells = _rank_cells(table, is_open)
        self._gaps = np.array([cells.missing for cells in table.cells])

    def _reweighted(self, weights: Array) -> Self:
        other = super()._reweighted(weights)
        other._cells = _rank_cells(other.table, self._cells.open[:, weights > 0])
        other._gaps = self._gaps[:, weights > 0]
        return other

    @quiet
    def rough(self) -> Array:
        seen, weights = ~self._gaps[None], self.weights
        scores = mean_scores(*self._cells[:2])[:1] * seen
        scores = np.nan_to_num(scores / np.sqrt(scores**2 @ weights / (seen @ weights))[..., None])
        sums, counts = (pair_sums(each, weights, self.members) for each in (scores, 1.0 * seen))
        return np.where(counts > 1e-9 * self.total, sums / counts, 0.3)


class _Expected(_OpenMoments):
    """The moments that a linear factor copula expects of the whole rows, given what was seen."""

    def __init__(self, table: Table, members: Sequence[Array], is_open: Array) -> None:
        super().__init__(table, members, is_open)
        ranks, columns = Uniforms(ranks_of(table.cells), table.weights), self._gaps.any(axis=1)
        # Among many columns with gaps, some look selective by chance.
        bar = np.sqrt(max(columns.sum(), 1))
        with np.errstate(all="ignore"):
            selective = any(is_selective(ranks, j, bar) for j in np.flatnonzero(columns).tolist())
        self._selective = columns & selective
        self._laws = np.outer(self._gaps @ self.weights / self.total, GAP_KNOTS)

    def __call__(self, copula: LinearFactor) -> Array:
        laws = self._laws
        for _ in range(_PASSES * self._selective.any()):
            laws = self._next(copula, laws)
        return expected_moments(copula._laws, copula._groups, self._fair(laws))

    def _next(self, copula: LinearFactor, laws: Array) -> Array:
        return gap_laws(copula._laws, copula._groups, self._fair(laws), self._gaps)

    def _fair(self, laws: Array) -> RankCells:
        """Ranks among all rows, from those among the seen cells and from where the gaps lie."""
        low, high = self._cells.low.copy(), self._cells.high.copy()
        for j in np.flatnonzero(self._selective):
            middles = _among_all((low[j] + high[j]) / 2.0, laws[j])
            half = (high[j] - low[j]) * (1.0 - laws[j, -1]) / 2.0
            ends = _among_all(np.array([low[j], high[j]]), laws[j])
            low[j], high[j] = np.where(self._cells.open[j], ends, [middles - half, middles + half])
        return self._cells._replace(low=low, high=high)

    def settle(self, copula: LinearFactor) -> float:
        if not self._selective.any():
            return 0.0
        moments = self(copula)
        for _ in range(_MOST_PASSES):
            before, self._laws = self._laws, self._next(copula, self._laws)
            if np.abs(self._laws - before).max() < 0.003 / np.sqrt(self.draws):
                break
        return float(np.abs(self(copula) - moments).max())

    def boosts(self) -> Array:
        if not self._selective.any():
            return None
        boosts = np.ones(self.table.shape)
        for j in np.flatnonzero(self._selective):
            seen = ~self._gaps[j]
            ends = np.array([self._cells.low[j, seen], self._cells.high[j, seen]])
            widths = np.diff([_among_all(ends, self._laws[j]), ends], axis=1)[:, 0].clip(1e-15)
            ratios = widths[0] / widths[1]
            boosts[j, seen] = ratios / np.average(ratios, weights=self.weights[seen])
        return boosts


def _among_all(ranks: Array, gap_law: Array) -> Array:
    """What the gaps leave of the uniform law is the law of the cells that were seen."""
    seen = np.maximum.accumulate((GAP_KNOTS - gap_law) / max(1.0 - gap_law[-1], 1e-12))
    return np.where((ranks > 0) & (ranks < 1), np.interp(ranks, seen, GAP_KNOTS), ranks)


class _Pairwise(_OpenMoments):
    """For a copula that can only be simulated: pairs that were seen together, on the same steps.

    The result is the model's moments, moved by what the data have over equally coarse draws.
    """

    def __init__(self, table: Table, members: Sequence[Array], is_open: Array) -> None:
        super().__init__(table, members, is_open)
        self._simulated: tuple[Any, Array, Array] = None, None, None
        for j, name in enumerate(table.labels):
            estimate = table.cells[j].estimate
            if (estimate.last - estimate.first)[~self._gaps[j]].max() > 1:
                raise ValueError(
                    f"column {name!r} has intervals that overlap its other cells, as under varying "
                    "censoring limits, and a Factor copula has no likelihood for them; use one "
                    "limit for all rows, or a LinearFactor."
                )
        self._warn_of_selection()

    @quiet
    def _warn_of_selection(self) -> None:
        middles, seen = (self._cells.low + self._cells.high) / 2.0 - 0.5, ~self._gaps * self.weights
        bar, totals = -special.ndtri(2e-4 / len(seen) ** 2), seen.sum(axis=1, keepdims=True)
        shares = seen @ self._gaps.T / totals
        for x in (middles, middles**2):
            x = x - np.sum(seen * x, axis=1, keepdims=True) / totals
            variances = np.sum(seen * x**2, axis=1, keepdims=True) * shares * (1.0 - shares)
            found = np.abs((seen * x) @ self._gaps.T) > bar * np.sqrt(variances.clip(1e-9))
            if found.any():
                cause, column = (self.table.labels[j] for j in np.argwhere(found)[0])
                warn(
                    f"The gaps of column {column!r} depend on the values of {cause!r}. A Factor "
                    "copula is fitted to the pairs that were seen, so its estimates are biased; "
                    "use a LinearFactor."
                )
                return

    def boosts(self) -> Array:
        return gap_boosts(self.table)

    def _draws(self, copula: Factor) -> tuple[Array, Array]:
        """Simulated uniforms and their moments. The last copula's are kept for the bootstrap."""
        if self._simulated[0] is not copula:
            y = copula._latent_values(copula._normals(SIMULATED_ROWS, 0))
            u = (stats.rankdata(y, axis=1) - 0.5) / SIMULATED_ROWS
            self._simulated = copula, u, sample_moments(y, self.members)
        return self._simulated[1:]

    @quiet
    def __call__(self, copula: Factor) -> Array:
        (u, moments), cells, seen = self._draws(copula), self._cells, ~self._gaps
        low, high = u - 0.5 / SIMULATED_ROWS, u + 0.5 / SIMULATED_ROWS
        for j, steps in enumerate(cells.open & seen):
            if steps.any():
                first, last = np.unique(cells.low[j, steps]), np.unique(cells.high[j, steps])
                step = np.searchsorted(first, u[j], side="right") - 1
                inside = (step >= 0) & (u[j] < last[step])
                low[j, inside], high[j, inside] = first[step[inside]], last[step[inside]]
        drawn, scores = mean_scores(low, high), mean_scores(cells.low, cells.high) * seen
        together = (seen * self.weights) @ seen.T
        excess = (scores * self.weights) @ scores.swapaxes(1, 2)
        excess -= together * np.array([each @ each.T for each in drawn]) / SIMULATED_ROWS
        others = 1.0 - np.eye(len(u))
        blocks = np.array([np.isin(np.arange(len(u)), group) for group in self.members], float)
        excess, together = (blocks @ (each * others) @ blocks.T for each in (excess, together))
        return moments + np.where(together > 0, excess / together, 0.0)


def moments_of(table: Table, family: LinearFactor | Factor, members: Sequence[Array]) -> Moments:
    """Whole weights and repeats become the same rows. A table with neither keeps its order."""
    rows = table.distinct()[0]
    is_open = np.array([~cells.exact | _steps(cells) for cells in rows.cells])
    if is_open.any():
        return (_Expected if isinstance(family, LinearFactor) else _Pairwise)(
            rows, members, is_open
        )
    if rows.shape == table.shape and (table.weights == 1).all():
        return Moments(table, members, None)
    return Moments(rows, members, rows.weights)


def _steps(cells: Cells) -> Array:
    """The tied cells of a column whose ties are too large for middle ranks. Rows are distinct."""
    seen, result = cells.observed, np.zeros(len(cells.low), bool)
    _, places, rows = np.unique(seen.low[seen.exact], return_inverse=True, return_counts=True)
    if rows.max(initial=0) > 1:
        low, high = (end[seen.exact] for end in seen.estimate.boxes)
        in_tail = (low < LEVELS[1]) | (high > LEVELS[2])
        limits = np.where(in_tail & (rows[places] >= _TAIL_TIE_ROWS), _TAIL_TIE, _HEAVY_TIE)
        tied = rows[places] > 1
        result[cells.exact] = tied & (tied & (high - low > limits)).any()
    return result


def _rank_cells(table: Table, is_open: Array) -> RankCells:
    ends = []
    for cells in table.cells:
        cdf = np.append(0.0, np.cumsum(cells.estimate.masses))
        ends.append(cdf[[cells.estimate.first, cells.estimate.last]] / cdf[-1])
    low, high = np.swapaxes(ends, 0, 1)
    return RankCells(low, high, is_open, table.weights)
