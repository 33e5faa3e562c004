"""From what users write for ``marginals=`` to one family for each column."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from skcopula._core.checks import column_index
from skcopula.marginals._base import Marginal
from skcopula.marginals._scipy import SciPy


def as_marginal(spec: Any) -> Marginal:
    """The family that one spec stands for."""
    if isinstance(spec, Marginal):
        return spec
    if isinstance(spec, str):
        return Marginal._named("select" if spec.lower() == "auto" else spec, others=["auto"])
    if isinstance(spec, type) and issubclass(spec, Marginal):
        return spec()
    if hasattr(spec, "logcdf"):
        return SciPy(spec)
    raise ValueError(
        f'{spec!r} is not a marginal; give a name such as "normal", an object from '
        "skcopula.marginals or a SciPy distribution."
    )


def per_column(specs: Any, names: Sequence[Hashable], default: Any = None) -> list[Marginal]:
    """One family for each column, from one spec, a list or a dict that ``default`` completes."""
    if isinstance(specs, Mapping):
        given = {column_index(key, names, "marginals"): spec for key, spec in specs.items()}
        if len(given) < len(specs):
            raise ValueError("marginals names a column twice, by name and by position; keep one.")
        if default is None and (absent := [n for j, n in enumerate(names) if j not in given]):
            raise ValueError(f"marginals has no entry for the columns {absent}; add them.")
        return [as_marginal(given.get(j, default)) for j in range(len(names))]
    if isinstance(specs, list | tuple):
        if len(specs) != len(names):
            raise ValueError(
                f"marginals lists {len(specs)} entries for the {len(names)} columns {list(names)}; "
                "give one for each, or Select([...]) to choose among candidates."
            )
        return [as_marginal(spec) for spec in specs]
    return [as_marginal(specs)] * len(names)
