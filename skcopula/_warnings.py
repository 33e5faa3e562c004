"""Warnings that point at the user's own line, however deep they arise."""

import inspect
import warnings

_LIBRARIES = ("skcopula", "sklearn", "joblib", "functools", "contextlib")


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
