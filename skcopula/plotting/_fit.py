"""Models against their data."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skcopula._core.checks import RandomState
from skcopula._core.tables import read_table
from skcopula._numerics import Array
from skcopula._pipeline.pipeline import CopulaPipeline
from skcopula._pipeline.unwrap import unwrap_search
from skcopula.plotting._style import (
    COLOURS,
    GREY,
    by_label,
    chosen_columns,
    line_style,
    panels,
    plain_text,
)


def plot_marginals(
    models: Any, X: Any, *, columns: Sequence[Hashable] | None = None, figure: Any = None
) -> Figure:
    """Each column's histogram under the fitted marginals, on a log axis if very skewed."""
    named = by_label(models)
    names, data = _data(next(iter(named.values())), X)
    shown = chosen_columns(columns, names)
    figure, axes = panels(figure, len(shown))
    for ax, j in zip(axes, shown):
        x = data[j]
        log = _is_skewed(x)
        grid = (np.geomspace if log else np.linspace)(x.min(), x.max(), 401)
        edges = grid[::10] if np.ptp(x) else x[0] + np.array([-0.5, 0.5])
        ax.stairs(np.histogram(x, edges)[0] / len(x), edges, fill=True, color="0.82", label="data")
        for i, (label, model) in enumerate(named.items()):
            # The model's share of a bin that is centred on each point, so point masses show too.
            half = (grid[10] / grid[0]) ** 0.5 if log else (grid[10] - grid[0]) / 2
            ends = (grid / half, grid * half) if log else (grid - half, grid + half)
            shares = _shares(model, j, *ends)
            ax.plot(grid, shares, label=plain_text(label), **line_style(i))
        ax.set(
            xlabel=plain_text(names[j]),
            ylabel="share of rows in a bin",
            xscale="log" if log else "linear",
        )
    axes[0].legend(frameon=False)
    return figure


def plot_pairs(
    model: Any,
    X: Any,
    *,
    columns: Sequence[Hashable] | None = None,
    random_state: RandomState = 0,
    figure: Any = None,
) -> Figure:
    """Each pair of columns: the data below the diagonal, and as many model draws above it."""
    model = unwrap_search(model)
    names, data = _data(model, X)
    draws = np.asarray(model.sample(data.shape[1], random_state=random_state)).T
    shown = chosen_columns(columns, names, most=10)
    figure, axes = panels(figure, len(shown) ** 2, len(shown), size=(2.3, 2.1))
    scales, limits = {}, {}
    for j in shown:
        span = np.array([*data[j], *np.quantile(draws[j], [0.002, 0.998])])
        log = _is_skewed(data[j]) and span.min() > 0
        edges = np.histogram_bin_edges(np.log(span) if log else span, 30)
        scales[j], limits[j] = ("log", np.exp(edges)) if log else ("linear", edges)
    for ax, (down, across) in zip(axes, itertools.product(shown, shown)):
        if down == across:
            ax.hist(data[down], limits[down], color=GREY, label="data")
            ax.hist(
                draws[down], limits[down], histtype="step", color=COLOURS[0], lw=1.5, label="model"
            )
        else:
            rows, colour = (
                (data, "0.4") if shown.index(down) > shown.index(across) else (draws, COLOURS[0])
            )
            size = min(12.0, 4000.0 / data.shape[1]) + 1.0
            ax.scatter(rows[across], rows[down], s=size, color=colour, alpha=0.6, linewidths=0)
            ax.set(yscale=scales[down], ylim=limits[down][[0, -1]])
        ax.set(
            xscale=scales[across],
            xlim=limits[across][[0, -1]],
            xlabel=plain_text(names[across]),
            ylabel="rows" if down == across else plain_text(names[down]),
        )
        if scales[across] == "linear":
            ax.locator_params(axis="x", nbins=3)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def _is_skewed(x: Array) -> bool:
    return bool(x.min() > 0 and x.max() > 15 * np.median(x))


def _data(model: Any, X: Any) -> tuple[list[Hashable], Array]:
    table = read_table(X, model._expected())
    return table.names or model._labels(), table.columns


def _shares(model: Any, column: int, low: Array, high: Array) -> Array:
    """The probability of each of a column's intervals."""
    if isinstance(model, CopulaPipeline):
        low, high = np.transpose([model._interval(column, *ends) for ends in zip(low, high)])
        model = model._model
    law = getattr(model, "distribution_", model).marginals[column]
    return law.cdf(high) - law.cdf(low)
