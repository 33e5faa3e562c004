"""One marginal for each column, fitted or selected."""

from collections.abc import Hashable, Sequence

import pandas as pd

from skcopula._core.tables import about_column
from skcopula._fitting.parallel import progress, run_tasks
from skcopula._numerics import Array
from skcopula.marginals import Marginal
from skcopula.marginals._select import Selection, assess


def fit_marginals(
    families: Sequence[Marginal],
    columns: Array,
    names: Sequence[Hashable],
    criterion: str = "aic",
    n_jobs: int | None = None,
    verbose: int = 0,
) -> tuple[list[Selection], pd.DataFrame]:
    """Each column's fit, and one table of all candidates."""
    tasks = [(family, x, name, criterion) for family, x, name in zip(families, columns, names)]
    with progress(len(tasks), "marginals", verbose) as bar:
        selections = list(run_tasks(fit_marginal, tasks, n_jobs, bar))
    tables = [selection.table.copy() for selection in selections]
    for name, table in zip(names, tables):
        table.insert(0, "column", pd.Series([name] * len(table), dtype=object))
    return selections, pd.concat(tables, ignore_index=True)


def fit_marginal(
    family: Marginal, x: Array, name: Hashable, criterion: str, regular_only: bool = False
) -> Selection:
    with about_column(name):
        selection = family._selection()
        return selection._choose(x, criterion, regular_only) if selection else assess(family, x)
