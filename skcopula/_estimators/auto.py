"""Automatic choice of marginals and copula."""

from typing import Any, Self

import numpy as np
import pandas as pd

from skcopula._core.checks import RandomState, check_choice, check_count, generator
from skcopula._core.criteria import CRITERIA, information
from skcopula._core.limits import MAX_STANDARD_ERRORS
from skcopula._core.state import storable
from skcopula._core.tables import Expected, Table
from skcopula._distribution.joint import JointDistribution
from skcopula._estimators.base import CopulaEstimator
from skcopula._fitting.copulas import Choice, CopulaSearch, with_constants
from skcopula._fitting.errors import CopulaRows, standard_errors
from skcopula._fitting.goodness import GoodnessOfFit, bootstrap_test
from skcopula._fitting.independence import IndependenceTest
from skcopula._fitting.marginals import fit_marginals
from skcopula._fitting.pairs import pair_candidates
from skcopula._fitting.ties import fit_with_ties, logit_boxes
from skcopula._fitting.vines import VineSearch
from skcopula._numerics import Array
from skcopula._warnings import warn
from skcopula.copulas import Independence
from skcopula.copulas._base import for_columns, training_logits
from skcopula.marginals import Marginal
from skcopula.marginals._specs import per_column


@storable("AutoCopula")
class AutoCopula(CopulaEstimator):
    """Selects each marginal, and then a copula for the data's probabilities under them.

    Parameters
    ----------
    copula : str, Copula or list, default="auto"
        ``"auto"``, ``"pair"``, ``"cvine"``, ``"dvine"``, ``"rvine"``, a family, or a list of these
        to choose from. ``"auto"`` and lists first split the columns into independent blocks.
    marginals : spec, list or dict, default="auto"
        One for all columns, one for each, or a dict by column, which ``"auto"`` completes.
        :class:`~skcopula.marginals.Select` sets one column's candidates, criterion, bounds or data.
    criterion : {"aic", "bic", "ml", "ks"}, default="aic"
        ``"ks"`` applies to marginals, and leaves ``"aic"`` for the copula.
    copula_criterion : {"aic", "bic", "ml"}, optional
        Overrides ``criterion`` for the copula.
    pair_families : "auto" or list, default="auto"
        For pairs and vines. A name stands for all its rotations, and an object for itself.
    structure : "auto", list of columns or Vine, default="auto"
        The roots of a C-vine or the path of a D-vine, or a vine whose edges are to be kept.
    truncation : int, optional
        The number of trees to fit.
    pair_alpha, block_alpha : float, default=0.1 and 0.05
        The levels of the independence tests of a pair and between blocks; 0 turns a test off.
    pair_test, block_test : {"kendall", "spearman", "pearson"}, default="kendall"
    pair_correction, block_correction : {"auto", "none", "bonferroni", "fdr"}
        By default "none" and "auto", which is none up to 8 columns and FDR beyond. Pair tests are
        corrected tree by tree; on many columns that drops weak pairs whose sum matters.
    refine : bool, default=False
        Maximise a vine's likelihood over all its parameters at once, after the sequential fit.
    n_jobs : int, optional
        For columns, edges and bootstraps. It changes no result.
    random_state : int or generator, optional
        The fit is random only where a marginal has point masses.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    distribution_ : JointDistribution
    marginal_gof_, copula_gof_ : DataFrame
        Every candidate, with its log-likelihood, AIC and BIC, and why it was passed over.
    copula_family_ : Copula
        The chosen copula, with the parameters that were estimated left free.
    stderr_ : Series
        The standard errors in :meth:`summary`.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, marginals
    >>> truth = JointDistribution(marginals.Normal(0, 1), copulas.Clayton(2.0, rotation=90))
    >>> copula = AutoCopula().fit(truth.sample(1000, random_state=0)).distribution_.copula
    >>> copula.name, copula.rotation
    ('clayton', 90)
    """

    def __init__(
        self,
        copula: Any = "auto",
        marginals: Any = "auto",
        *,
        criterion: str = "aic",
        copula_criterion: str | None = None,
        pair_families: Any = "auto",
        structure: Any = "auto",
        truncation: int | None = None,
        pair_alpha: float = 0.1,
        pair_test: str = "kendall",
        pair_correction: str | None = "none",
        block_alpha: float = 0.05,
        block_test: str = "kendall",
        block_correction: str | None = "auto",
        refine: bool = False,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.copula = copula
        self.marginals = marginals
        self.criterion = criterion
        self.copula_criterion = copula_criterion
        self.pair_families = pair_families
        self.structure = structure
        self.truncation = truncation
        self.pair_alpha = pair_alpha
        self.pair_test = pair_test
        self.pair_correction = pair_correction
        self.block_alpha = block_alpha
        self.block_test = block_test
        self.block_correction = block_correction
        self.refine = refine
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, *, copula_data: Any = None, copula_uniforms: Any = None
    ) -> Self:
        """Select and fit. ``y`` is ignored.

        The copula is fitted to ``X``, or else to other rows: ``copula_data`` in the units of ``X``,
        or ``copula_uniforms`` on the copula scale.
        """
        if copula_data is not None and copula_uniforms is not None:
            raise ValueError("copula_data and copula_uniforms are both given; keep one.")
        return self._fit_table(X, data=copula_data, uniforms=copula_uniforms)

    def _fit(self, table: Table, **options: Any) -> JointDistribution:
        criterion = check_choice(self.criterion, "criterion", [*CRITERIA, "ks"])
        search, names = self._search(criterion, table), table.labels
        search.check_size(len(names))
        families = per_column(self.marginals, names, default="auto")
        selections, gof = fit_marginals(families, table, criterion, self.n_jobs, self.verbose)
        marginals = [selection.marginal for selection in selections]
        values, low, high = self._copula_rows(table, marginals, **options)
        varying = (high != high[:, :1]).any(axis=1)
        shown = [name for name, varies in zip(names, varying) if varies]
        choice, logits = Choice(Independence(), Independence(), pd.DataFrame()), low[:0]
        redrawn: list[Array] = []
        if varying.any():
            low, high, rng = low[varying], high[varying], generator(self.random_state)
            choice, logits, redrawn = fit_with_ties(
                lambda at: search.select(at, shown), low, high, rng
            )
        self.marginal_gof_, self.copula_gof_ = gof, choice.table
        self.copula_family_ = with_constants(choice.family, varying)
        fitted = JointDistribution(marginals, with_constants(choice.copula, varying), table.names)
        logits, *redrawn = (_with_zeros(each, varying) for each in (logits, *redrawn))
        self.stderr_ = standard_errors(
            fitted,
            self.copula_family_,
            [selection.family for selection in selections],
            [getattr(family._selection(), "data", None) for family in families],
            CopulaRows(values, logits, redrawn),
            table.columns,
        )
        return fitted

    def _search(self, criterion: str, table: Table) -> CopulaSearch:
        criterion = self.copula_criterion or ("aic" if criterion == "ks" else criterion)
        vines = VineSearch(
            pair_candidates(self.pair_families),
            check_choice(criterion, "copula_criterion", CRITERIA),
            IndependenceTest.checked("pair", self.pair_alpha, self.pair_test, self.pair_correction),
            None if self.truncation is None else check_count(self.truncation, "truncation"),
            self.n_jobs,
            self.verbose,
        )
        blocks = IndependenceTest.checked(
            "block", self.block_alpha, self.block_test, self.block_correction
        )
        spec = for_columns(self.copula, table.names)
        return CopulaSearch(spec, vines, blocks, self.structure, self.refine)

    def _copula_rows(
        self, table: Table, marginals: list[Marginal], data: Any, uniforms: Any
    ) -> tuple[Array, Array, Array]:
        """The values that the copula is fitted to, if any, and their intervals on its scale."""
        if data is None and uniforms is None:
            return table.columns, *logit_boxes(marginals, table.columns)
        like = Expected(type(self).__name__, table.names, len(marginals))
        other = self._read_training(uniforms if data is None else data, like)
        if data is None:
            return None, (logits := training_logits(other)), logits
        for name, law, x in zip(table.labels, marginals, other.columns):
            if count := np.count_nonzero(np.isneginf(law._log_density(x))):
                raise ValueError(
                    f"column {name!r} of copula_data has {count} values that are impossible under "
                    f"{law!r}; drop them, or choose a wider marginal."
                )
        # The marginals' own rows, passed again, are no second sample.
        values = table.columns if np.array_equal(other.columns, table.columns) else other.columns
        return values, *logit_boxes(marginals, values)

    def summary(self) -> pd.DataFrame:
        """Every scalar parameter, with its standard error.

        The copula's errors allow for the estimation of the marginals, and none allows for the
        selection. A given parameter has the error 0, and one on a bound or a flat ridge NaN.
        """
        table = super().summary()
        if not hasattr(self, "stderr_"):
            warn("This model was stored without standard errors; fit it again for them.")
        elif self.copula_family_._n_free > MAX_STANDARD_ERRORS:
            warn(f"A copula of over {MAX_STANDARD_ERRORS:,} parameters gets no standard errors.")
        return table.assign(stderr=getattr(self, "stderr_", np.nan))

    def aic(self, X: Any) -> float:
        """Akaike's criterion of the marginals and the copula together; lower is better.

        On the training rows it compares models whose marginals have densities in the same columns.
        """
        return self._criterion(X, "aic")

    def bic(self, X: Any) -> float:
        """The Bayesian information criterion of the whole model, as for :meth:`aic`."""
        return self._criterion(X, "bic")

    def _criterion(self, X: Any, name: str) -> float:
        columns, laws = self._read(X), self.distribution_.marginals
        scores = self._log_density(self.distribution_._warn_of_ends(columns))
        # As in the selection, kernel smoothing does not get to score a row by its own kernel.
        optimism = sum(
            np.sum(law._log_density(x) - law._held_out_log_density(x))
            for law, x in zip(laws, columns)
        )
        counts = self.marginal_gof_.loc[self.marginal_gof_["selected"], "n_parameters"]
        total = scores.sum() - np.nan_to_num(optimism, neginf=0.0)
        return float(
            information(total, counts.sum() + self.copula_family_._n_free, len(scores))[name]
        )

    def goodness_of_fit(
        self, X: Any, n_bootstrap: int = 200, *, random_state: RandomState = None
    ) -> GoodnessOfFit:
        """Test whether the ranks of ``X`` come from the chosen copula family.

        The statistic is the Cramer-von Mises distance from independence after the Rosenblatt map.
        Each bootstrap replicate refits the parameters, but does not repeat the selection, so on the
        training rows the test is lenient. Its cost grows with the square of the number of rows.

        Returns
        -------
        statistic, pvalue : float
            As a named tuple. A small p-value rejects the copula.
        """
        columns, count = self._read(X), check_count(n_bootstrap, "n_bootstrap")
        rng = self._generator(random_state)
        return bootstrap_test(self.copula_family_, columns, count, rng, self.n_jobs, self.verbose)


def _with_zeros(logits: Array, varying: Array) -> Array:
    """The logits of the varying columns, among zeros for the constant ones."""
    result = np.zeros((len(varying), logits.shape[1]))
    result[varying] = logits
    return result
