"""The one place that reads users' tables, and hands results back in kind."""

from skcopula._core.cells import Table, labels
from skcopula._core.tables.columns import as_numbers
from skcopula._core.tables.identities import check_not_determined
from skcopula._core.tables.layout import Expected, about_column, check_unique
from skcopula._core.tables.output import as_index, to_rows, to_rows_like
from skcopula._core.tables.reading import check_training, read_cells, read_table, read_weights

__all__ = [
    "Expected",
    "Table",
    "about_column",
    "as_index",
    "as_numbers",
    "check_not_determined",
    "check_training",
    "check_unique",
    "labels",
    "read_cells",
    "read_table",
    "read_weights",
    "to_rows",
    "to_rows_like",
]
