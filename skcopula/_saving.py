"""Models as JSON files."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special
from sklearn import model_selection, pipeline, preprocessing

from skcopula._core.codec import from_document, to_document
from skcopula._core.family import Family
from skcopula._core.state import CLASSES, FOREIGN, FUNCTIONS
from skcopula.marginals import SciPy

_SCALERS = ["MaxAbsScaler", "MinMaxScaler", "RobustScaler", "StandardScaler"]
_TRANSFORMERS = ["FunctionTransformer", "PowerTransformer", "QuantileTransformer"]
_SPLITTERS = ["KFold", "LeaveOneOut", "PredefinedSplit", "ShuffleSplit", "TimeSeriesSplit"]
_GROUP_SPLITTERS = ["GroupKFold", "GroupShuffleSplit", "LeaveOneGroupOut"]
_LOGS = ["arcsinh", "exp", "exp2", "expm1", "log", "log1p", "log2", "sinh"]
_POWERS = ["cbrt", "negative", "reciprocal", "sqrt", "square"]

FOREIGN["sklearn.Pipeline"] = pipeline.Pipeline
FOREIGN.update({f"sklearn.{n}": getattr(preprocessing, n) for n in _SCALERS + _TRANSFORMERS})
FOREIGN.update({f"sklearn.{n}": getattr(model_selection, n) for n in _SPLITTERS + _GROUP_SPLITTERS})
FUNCTIONS.update({f"numpy.{n}": getattr(np, n) for n in _LOGS + _POWERS})
FUNCTIONS.update({"scipy.logit": special.logit, "scipy.expit": special.expit})


def save(model: Any, path: str | os.PathLike) -> None:
    """Write a distribution, a family or an estimator as versioned JSON.

    The file appears whole or not at all. A model that holds your own function, or a class from
    another library, is refused; use pickle for it. scikit-learn's scalers, power transforms and
    usual splitters, and NumPy's elementary functions, are understood.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skcopula.copulas import Gumbel
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "copula.json"
    >>> save(Gumbel(2.0), path)
    >>> load(path)
    Gumbel(theta=2)
    """
    if type(model) not in CLASSES.values() and type(model) not in FOREIGN.values():
        raise TypeError(
            f"A {type(model).__name__} cannot be saved; call save(model, path) on a skcopula "
            "model, or use pickle."
        )
    text = json.dumps(to_document(model, _stand_in), allow_nan=False, separators=(",", ":"))
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist; create it first."
        )
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with open(draft, "x", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _stand_in(value: Any) -> Any:
    """An equivalent that can be stored."""
    if isinstance(value, type) and issubclass(value, Family):
        return value()
    if hasattr(value, "logcdf") and isinstance((wrapped := SciPy(value)).distribution, str):
        return wrapped
    raise TypeError(
        f"The model holds {value!r}, which JSON cannot store without code; keep this model with "
        "pickle."
    )


def load(path: str | os.PathLike) -> Any:
    """Read a model that :func:`save` wrote. No code from the file is run."""
    content = Path(path).read_bytes()
    try:
        return from_document(json.loads(content))
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        reason = f"it is cut off or is not JSON ({error}); restore it, or use pickle for a pickle"
    except ValueError as error:
        reason = str(error).rstrip(".")
    except (AttributeError, IndexError, KeyError, RecursionError, TypeError) as error:
        reason = f"it is damaged ({type(error).__name__}: {error}); restore it, or save it again"
    raise ValueError(f"{os.fspath(path)!r} cannot be loaded: {reason}.")
