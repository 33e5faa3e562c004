"""``xp``: one array namespace, NumPy by default and TensorFlow while a graph is traced."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from skcopula._numerics import numpy_side

Array = Any
_Function = TypeVar("_Function", bound=Callable[..., Any])

_active: ContextVar[ModuleType] = ContextVar("array_namespace", default=numpy_side)


class _Namespace:
    def __getattr__(self, name: str) -> Any:
        return getattr(_active.get(), name)


xp = _Namespace()


@contextmanager
def using(side: ModuleType) -> Iterator[None]:
    """Point ``xp`` at one side, in this thread only."""
    token = _active.set(side)
    try:
        yield
    finally:
        _active.reset(token)


def quiet(function: _Function) -> _Function:
    """Silence NumPy's floating-point warnings: in log space, infinities are ordinary values."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return cast(_Function, wrapper)
