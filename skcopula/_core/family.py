"""The base of marginals and copulas: named parameters, each either given or left to estimate."""

import difflib
import inspect
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from skcopula._core.codec import Stored
from skcopula._core.domains import Domain
from skcopula._core.state import altered, arguments, signature, storable
from skcopula._numerics import Array


class Family(Stored):
    """An immutable parametric family.

    A subclass declares ``name`` and ``_parameters``, and keeps each constructor argument in the
    attribute of the same name. A family made of others overrides ``params``, ``_domains``,
    ``_bind`` and ``_fix`` so that it shows one flat set of parameters.
    """

    name: ClassVar[str]
    _kind: ClassVar[str]
    _registry: ClassVar[dict[str, Any]]
    _parameters: ClassVar[Mapping[str, Domain]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and cls.name not in cls._registry:
            cls._registry[cls.name] = storable(f"{cls._kind}.{cls.name}")(cls)

    @classmethod
    def _named(cls, name: str, others: Sequence[str] = ()) -> Any:
        """The family that a string stands for; ``others`` are further strings the caller takes."""
        usable = {
            key: family
            for key, family in cls._registry.items()
            if all(default is not _REQUIRED for default in signature(family).values())
        }
        for key, family in usable.items():
            if key.replace("_", "") == name.lower().replace("_", ""):
                return family()
        known = sorted([*usable, *others])
        close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.7)
        hint = f"did you mean {close[0]!r}? The choices are" if close else "use one of"
        raise ValueError(f"{name!r} is an unknown {cls._kind}; {hint} {known}.")

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name; None marks one that is left to estimate."""
        return {name: getattr(self, name) for name in self._parameters}

    def _domains(self) -> Mapping[str, Domain]:
        return self._parameters

    def _store(self, **values: Any) -> None:
        domains = self._domains()
        for name, value in values.items():
            label = f"{type(self).__name__}'s {name}"
            setattr(self, name, None if value is None else domains[name].check(value, label))

    @property
    def _free(self) -> list[str]:
        return [name for name, value in self.params.items() if value is None]

    @property
    def _n_free(self) -> int:
        """The number of scalars that a fit estimates."""
        domains = self._domains()
        return sum(domains[name].size for name in self._free)

    def _require_given(self) -> None:
        if free := self._free:
            raise ValueError(
                f"{self!r} is a family, not a distribution: give {', '.join(free)}, or fit it."
            )

    def _bind(self, values: Mapping[str, Array]) -> Self:
        """A copy with unchecked parameter values, which may be batches or tensors."""
        return altered(self, **values)

    def _fix(self, values: Mapping[str, Any]) -> Self:
        """A copy with checked parameter values; None frees a parameter."""
        return self._replace(**values)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**arguments(self), **changes})

    def _entries(self, names: Sequence[Hashable]) -> dict[str, Array]:
        """Every scalar worth reporting, by label, given the names of the columns."""
        return self.params

    def _owned_entries(self, names: Sequence[Hashable]) -> dict[str, tuple[str, Array]]:
        """Each of ``_entries``, after the name of the family that it belongs to."""
        rotation = getattr(self, "rotation", 0)
        owner = f"{self.name} {rotation}" if rotation else self.name
        return {label: (owner, value) for label, value in self._entries(names).items()}

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def _key(self) -> tuple:
        return type(self), _frozen(arguments(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        defaults = signature(type(self))
        shown = [
            f"{name}={_brief(value)}"
            for name, value in arguments(self).items()
            if _frozen(value) != _frozen(defaults[name])
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


_REQUIRED = inspect.Parameter.empty


def _frozen(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, tuple(value.flat) if value.dtype == object else value.tobytes()
    if isinstance(value, Mapping):
        return tuple((key, _frozen(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(_frozen(item) for item in value)
    return value


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        if value.size > 16:
            return f"<{' x '.join(map(str, value.shape))} array>"
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_brief, value))}]" if len(value) <= 16 else f"<{len(value)} items>"
    return getattr(value, "__qualname__", None) or repr(value)
