"""What every copula shares: the public functions, and generic versions of the optional ones.

Inside the package a table of probabilities is held as logits, columns first: ``(d, ..., n)``.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skcopula._core.checks import RandomState, check_count, check_probabilities, generator
from skcopula._core.coordinates import maximum_likelihood, warn_unconverged
from skcopula._core.domains import Domain
from skcopula._core.family import Family
from skcopula._core.tables import Table, read_table
from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.logits import finite, to_logit, to_open_unit
from skcopula._numerics.quadrature import quasi_uniforms
from skcopula._numerics.ranks import off_the_ends, rank_logits
from skcopula.copulas._boxes.estimate import row_by_row, warn_of_inaccuracy
from skcopula.copulas._boxes.pair import pair_boxes
from skcopula.copulas._boxes.sequential import sequential_box
from skcopula.copulas._labels import Names, is_default, labels_of, positions
from skcopula.copulas._spearman import spearman
from skcopula.copulas._walk import RosenblattWalk, Walk

# Rows are mapped in batches that stay in the processor's cache.
_BATCH_CELLS = 120_000


class Copula(Family):
    """A family of distributions on the unit cube with uniform columns.

    A parameter that is given is fixed, and one that is left out is estimated by :meth:`fit`.
    Functions take rows ``u`` of shape ``(n, d)``, or one row. Where ``u`` is exactly 0 or 1, and a
    density or conditional law need not exist, it is read as 2.2e-308 away from that end.
    A copula with labelled parameters is matched to a DataFrame or Series by its labels.
    """

    _kind = "copula"
    _registry: ClassVar[dict[str, Any]] = {}

    dim: Any = None
    # Of a family whose parameters can be labelled: the names of its columns.
    names: list[Hashable] | None = None
    # Whether ``_logpdf`` is written against ``xp``, as a posterior needs.
    _regular = True
    _has_density = True
    # Whether conditional laws are cheap enough to draw through when an event could do without them.
    _walks_fast = True
    # The rotations that a selection of pair copulas tries; none keeps the family out of it.
    _pair_rotations: ClassVar[tuple[int, ...]] = ()

    # A family fills these four.
    def _logpdf(self, logits: Array) -> Array:
        raise NotImplementedError

    def _rosenblatt(self, logits: Array) -> Array:
        raise NotImplementedError

    def _inverse_rosenblatt(self, logits: Array) -> Array:
        raise NotImplementedError

    def _start(self, logits: Array) -> Mapping[str, Any]:
        """Rough estimates of all parameters."""
        raise NotImplementedError

    def logpdf(self, u: Any) -> Array:
        """The log density of each row."""
        copula, logits = self._read(u)
        return _as_given(u, copula._log_density(logits))

    def pdf(self, u: Any) -> Array:
        """The density of each row."""
        return np.exp(self.logpdf(u))

    def cdf(self, u: Any) -> Array:
        """The probability of lying at or below each row.

        The accuracy is relative, so it holds far into the tails. Pairs, unrotated Archimedean
        copulas and linear factor copulas have a closed form or a quadrature. Other cases use
        importance sampling on fixed quasi-random points, and add points until the standard error is
        0.2% of the result. A row whose error stays above 1% gives a ``ConvergenceWarning``.
        """
        copula, logits = self._read(u)
        return _as_given(u, np.exp(copula._log_cdf(logits)))

    def rosenblatt(self, u: Any) -> Array:
        """Map rows of this copula to independent uniforms, by successive conditional cdfs."""
        copula, logits = self._read(u)
        return _as_given(u, to_open_unit(copula._to_independent(logits)).T)

    def inverse_rosenblatt(self, w: Any) -> Array:
        """Map independent uniforms to rows of this copula."""
        copula, logits = self._read(w)
        return _as_given(w, to_open_unit(copula._from_independent(logits)).T)

    def sample(
        self, n_samples: int = 1, *, qmc: str | None = None, random_state: RandomState = None
    ) -> Array:
        """Draw rows, of shape ``(n_samples, d)``; ``qmc`` is "sobol", "halton" or "lhs"."""
        self._require_given()
        size = check_count(n_samples, "n_samples", least=0)
        logits = self._with_dim(self._size)._draw(size, generator(random_state), qmc)
        return np.ascontiguousarray(to_open_unit(logits).T)

    def fit(self, u: Any) -> Self:
        """A new copula, with the free parameters fitted to rows on the copula scale.

        Here a value of exactly 0 or 1 is moved half-way to its nearest neighbour.
        """
        table = read_table(u)
        return self._for_columns(table.names)._fitted(training_logits(table), table.labels)

    def _fitted(self, logits: Array, names: Sequence[Hashable]) -> Self:
        """Check the data, fit, and warn where the fit did not converge."""
        family = self._with_dim(len(logits))
        family._check_data(logits, names)
        fitted, converged = family._fit(logits)
        if not converged:
            warn_unconverged(repr(self))
        return fitted

    def _fit(self, logits: Array) -> tuple[Self, bool]:
        """The fit to checked data, and whether it converged."""
        return self._fit_to_beat(logits, -np.inf)

    @quiet
    def _fit_to_beat(self, logits: Array, needed: float) -> tuple[Self, bool]:
        """Maximum likelihood, which may give up if the log-likelihood cannot reach ``needed``."""
        if not self._free:
            return self, True
        batch, start = logits[:, None], self._start(logits)
        return maximum_likelihood(
            self, lambda copula: copula._logpdf(batch), start, logits.size, needed
        )

    def _check_data(self, logits: Array, names: Sequence[Hashable]) -> None:
        """Refuse data that no member of the family fits."""
        if self._free:
            check_distinct(logits, names)

    def _read(self, u: Any) -> tuple[Self, Array]:
        self._require_given()
        table = read_table([u] if np.ndim(u) == 1 else u)
        names = labels_of(u) if isinstance(u, pd.Series) else table.names
        return self._for_columns(names)._with_dim(len(table.columns)), uniform_logits(table)

    def _for_columns(self, names: Names) -> Self:
        """This copula with its labelled parameters in the order of a table's columns."""
        if self.names is None or names is None or self.names == list(names):
            return self
        order = positions(self.names, names, type(self).__name__)
        if order is not None:
            return self._reordered(order)
        # Labels that were passed over with a warning are dropped, so that it comes once.
        return self if is_default(names) else self._replace(names=None)

    def _reordered(self, order: Sequence[int]) -> Self:
        """Of a family with ``names``: the same, with its columns in this order."""
        raise NotImplementedError

    @property
    def _size(self) -> int:
        return self.dim or 2

    def _with_dim(self, dim: int) -> Self:
        """This family, for ``dim`` columns."""
        if self.dim is None:
            return self._replace(dim=dim)
        if self.dim != dim:
            raise ValueError(
                f"{self!r} has {self.dim} columns, but is given {dim}; use a copula of that size."
            )
        return self

    def _store_dim(self, dim: int | None) -> None:
        self.dim = None if dim is None else check_count(dim, "dim")

    # The rest of the package calls these, which take any logits and never warn.
    @quiet
    def _log_density(self, logits: Array) -> Array:
        return in_batches(self._logpdf, finite(logits))

    @quiet
    def _to_independent(self, logits: Array) -> Array:
        return in_batches(self._rosenblatt, finite(logits))

    @quiet
    def _from_independent(self, logits: Array) -> Array:
        return in_batches(self._inverse_rosenblatt, finite(logits))

    @quiet
    def _draw(self, size: int, rng: np.random.Generator, qmc: str | None = None) -> Array:
        if qmc is None:
            return self._sample(size, rng)
        points = to_logit(quasi_uniforms(qmc, size, self._latent_dim, rng))
        return in_batches(self._from_normals, xp.logit_to_normal(points))

    # A family overrides what follows where it knows a closed form or a faster way.
    @property
    def _latent_dim(self) -> int:
        """How many independent normals ``_from_normals`` takes."""
        return self._size

    def _from_normals(self, z: Array) -> Array:
        return self._inverse_rosenblatt(xp.normal_to_logit(z))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return in_batches(self._from_normals, rng.standard_normal((self._latent_dim, size)))

    def _select(self, columns: Sequence[int]) -> "Copula | None":
        """The copula of these columns in this order, where it has a closed form."""
        return self if list(columns) == list(range(self._size)) else None

    def _walk(self, first: Sequence[int]) -> Walk:
        """A way to draw column by column, which takes ``first`` as early as it can."""
        return RosenblattWalk(self, first)

    def _walk_given(self, pinned: Sequence[int], intervals: Sequence[int]) -> Walk:
        """The same, for a walk in which each ``pinned`` column gets one value for all rows."""
        return self._walk([*pinned, *intervals])

    def _jumps_along(self, columns: Sequence[int], low: Array, high: Array) -> bool:
        """Whether a walk through these columns of a box has laws that change in jumps.

        A few draws that agree then say nothing of the others.
        """
        return False

    def _exact_sampler(self, low: Array, high: Array, least: int | None) -> Any:
        """An object with ``log_mass`` and ``draw(size, rng)``, if the family has a way of its own.

        The event is a box, in which ``low == high`` pins a column, or ``least`` of its intervals.
        """
        return None

    def _replicates(self) -> Sequence["Copula"]:
        """Independent approximations of this copula, whose spread shows its numerical error."""
        return [self]

    def _check_reach(self, logits: Array) -> None:
        """Warn where these draws lie beyond what the family's approximations cover."""

    def _h(self, given: Array, logit: Array) -> Array:
        """Of a pair: the logit of the second column's cdf, given the first."""
        return self._rosenblatt(xp.stack([given, logit]))[1]

    def _h_inverse(self, given: Array, logit: Array) -> Array:
        return self._inverse_rosenblatt(np.stack(np.broadcast_arrays(given, logit)))[1]

    def _swapped(self) -> "Copula":
        """Of a pair: the copula with its columns exchanged."""
        return self

    @quiet
    def _log_cdf(self, logits: Array) -> Array:
        return self._log_box(np.full_like(logits, -np.inf), logits)

    def _log_box(self, low: Array, high: Array) -> Array:
        """The log probability of each box, given by the logits of its corners; warns if rough."""
        log_probabilities, errors = self._log_box_with_error(low, high)
        warn_of_inaccuracy(type(self).__name__, log_probabilities, errors)
        return log_probabilities

    @quiet
    def _log_box_with_error(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Log probabilities and relative standard errors, which are infinite where unknown."""
        if self._size == 2:
            return pair_boxes(self, low, high)
        return row_by_row(self._one_box_by_any_means, low, high)

    def _one_box_by_any_means(self, low: Array, high: Array) -> tuple[float, float]:
        found = self._one_box(low, high)
        return found if found and np.isfinite(found[0]) else sequential_box(self, low, high)

    def _one_box(self, low: Array, high: Array) -> tuple[float, float] | None:
        """A box's log probability and relative error, if the family has a way of its own."""
        return None

    def _kendall(self) -> Array:
        """Of a pair: Kendall's tau, or None where only simulation gives it."""
        return None

    def _spearman(self) -> Array:
        """Of a pair: Spearman's rho."""
        return spearman(self)

    def _tail(self, first_upper: bool, second_upper: bool) -> float:
        """Of a pair: the coefficient of tail dependence in one corner."""
        return 0.0

    def _stationary_domains(self, n_series: int) -> Mapping[str, Domain]:
        """The parameters' domains where the columns are ``n_series`` series and their lags."""
        raise ValueError(
            f'{type(self).__name__} has no stationary form; with n_lags use "gaussian", "student" '
            'or "skew_normal".'
        )

    def _rival_starts(self, logits: Array, n_series: int) -> list[Mapping[str, Any]]:
        """Further starts, for a family whose likelihood has several modes."""
        return []


def as_copula(spec: Any, others: Sequence[str] = ()) -> Copula:
    """The family that a spec stands for; ``others`` are further strings the caller takes."""
    if isinstance(spec, Copula):
        return spec
    if isinstance(spec, str):
        return Copula._named(spec, others)
    if isinstance(spec, type) and issubclass(spec, Copula):
        return spec()
    raise ValueError(
        f'{spec!r} is not a copula; give a name such as "gumbel" or an object from '
        "skcopula.copulas."
    )


def for_columns(spec: Any, names: Names) -> Any:
    """A spec, or a list of them, whose labelled copulas are matched to these columns."""
    if isinstance(spec, list | tuple):
        return [for_columns(each, names) for each in spec]
    return spec._for_columns(names) if isinstance(spec, Copula) else spec


def in_batches(function: Any, columns: Array) -> Array:
    step = max(4096, _BATCH_CELLS // len(columns))
    if columns.shape[-1] <= step:
        return function(columns)
    starts = range(0, columns.shape[-1], step)
    return np.concatenate([function(columns[..., i : i + step]) for i in starts], axis=-1)


def uniform_logits(table: Table) -> Array:
    for name, column in zip(table.labels, table.columns):
        check_probabilities(column, f"column {name!r}")
    return to_logit(table.columns)


def training_logits(table: Table) -> Array:
    uniform_logits(table)
    return finite(to_logit(np.array([off_the_ends(u, 0.0, 1.0) for u in table.columns])))


def check_distinct(columns: Array, names: Sequence[Hashable]) -> None:
    """Refuse columns that are constant, or whose ranks are equal or exactly opposite."""
    seen: dict[bytes, Hashable] = {}
    for name, ranks in zip(names, rank_logits(columns)):
        if not ranks.any():
            raise ValueError(f"column {name!r} is constant, so it has no dependence; drop it.")
        # In a handful of rows, equal ranks happen by chance.
        if len(ranks) < 10:
            continue
        for key, relation in ((ranks + 0.0, "identical"), (0.0 - ranks, "exactly opposite")):
            if key.tobytes() in seen:
                raise ValueError(
                    f"columns {seen[key.tobytes()]!r} and {name!r} have {relation} ranks in all "
                    f"{len(ranks)} rows, so no copula density fits them; drop one."
                )
        seen[(ranks + 0.0).tobytes()] = name


def _as_given(rows: Any, result: Array) -> Array:
    return result[0] if np.ndim(rows) == 1 else result
