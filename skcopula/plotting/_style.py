"""What the plots share: colours, panels and labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from skcopula._core.checks import column_index
from skcopula._pipeline.unwrap import unwrap_search

# Okabe and Ito's colours, which stay apart under colour blindness; line styles back them up.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
STYLES = ["-", "--", "-.", ":"]
GREY = "0.6"


def by_label(models: Any) -> dict[Hashable, Any]:
    # A list of rows is a table of data.
    if isinstance(models, list | tuple) and not isinstance(models[0], list | tuple | np.ndarray):
        models = {f"model {number}": model for number, model in enumerate(models, 1)}
    named = models if isinstance(models, Mapping) else {"model": models}
    return {label: unwrap_search(model) for label, model in named.items()}


def chosen_columns(
    columns: Sequence[Hashable] | None, names: Sequence[Hashable], most: int = 36
) -> list[int]:
    if columns is None and len(names) > most:
        raise ValueError(
            f"{len(names)} columns are too many for one figure; choose some with columns=."
        )
    return [column_index(key, names, "columns") for key in (names if columns is None else columns)]


def plain_text(name: Hashable) -> str:
    """A name that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "ls": STYLES[index % len(STYLES)], "lw": 1.8}


def panels(
    figure: Any, count: int, width: int = 3, size: tuple[float, float] = (3.8, 2.9)
) -> tuple[Any, list]:
    width = min(width, count)
    height = -(-count // width)
    if figure is None:
        figure = plt.figure(figsize=(size[0] * width, size[1] * height + 0.3), layout="constrained")
    return figure, [figure.add_subplot(height, width, index + 1) for index in range(count)]


def legend_below(figure: Any, axes: Sequence[Any]) -> None:
    """One legend for all panels, where it covers no data."""
    handles: dict[str, Any] = {}
    for ax in axes:
        handles |= dict(zip(*ax.get_legend_handles_labels()[::-1]))
    wide = min(3 * len(axes), 6) if max(map(len, handles)) < 16 else min(2 * len(axes), 4)
    options = {"ncols": wide, "frameon": False, "markerscale": 1.5}
    figure.legend(handles.values(), handles, loc="outside lower center", **options)
