"""Which marginals are wrong, and what each would do to the dependence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcopula._fitting.smooth_test import smooth_test
from skcopula._numerics import Array
from skcopula._variational.collapsed import first_stage
from skcopula._variational.modes import climb, find_modes
from skcopula._variational.target import Target
from skcopula.marginals import Marginal


def conflicts(target: Target, families: Sequence[Marginal], sds: pd.Series) -> pd.DataFrame:
    """A row for each series, given its family before any fit, and the sds of the copula's entries.

    Each marginal is let in alone, beside the others' ranks. Taking one out of the conventional fit
    would instead blame a right marginal, whose cut leaves the wrong one unchecked.
    """
    layout, count = target.layout, len(target.layout.marginals)
    cut = find_modes(target, np.zeros(count))[0]

    def entries(gamma: Array) -> pd.Series:
        mode = climb(target, gamma, [(cut.point, cut.root)])[0]
        raw = target.raw(first_stage(target, gamma, mode)[1].mean)
        return pd.DataFrame(layout.table(raw[None], target.names)).loc[0, sds.index]

    rows, base = [], entries(np.zeros(count))
    laws = layout.fix(target.raw(cut.point)).marginals
    for gamma, family, law, x in zip(np.eye(count), families, laws, target.columns):
        row = {"pvalue": smooth_test(family, law, x, layout.n_lags > 0), "shift": 0.0}
        if len(sds):
            shifts = (entries(gamma) - base) / sds
            row |= {"shift": shifts[label := shifts.abs().idxmax()], "parameter": label}
        rows.append(row)
    index = pd.Index(target.names[:count], name="column", tupleize_cols=False)
    return pd.DataFrame(rows, index, ["pvalue", "shift", "parameter"])
