"""JSON descriptions of data, models and settings, which a checkpoint compares with its own.

What these functions return is part of the checkpoint's format.
"""

import hashlib
import inspect
import json
from typing import Any

import joblib
import numpy as np
from sklearn.pipeline import Pipeline

from sktensorvar._interfaces.record import Record
from sktensorvar._tables.table import Table

DIGEST_LENGTH = 16
_WITHOUT_EFFECT = {"n_jobs", "verbose", "pre_dispatch"}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


def describe_data(data: Table) -> dict[str, str]:
    def of_labels(labels: Any) -> str:
        return digest(json.dumps(list(map(str, labels))).encode())

    columns = range(data.width) if data.columns is None else data.columns
    return {
        "the data's values": digest(data.values.astype("<f8").tobytes(order="C")),
        "the data's columns": of_labels(columns),
        "the data's rows": of_labels(range(len(data)) if data.index is None else data.index),
    }


def describe(value: Any) -> Any:
    """Return a JSON description of a model or setting, omitting what cannot affect the results."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple | range):
        return [describe(item) for item in value]
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if inspect.isfunction(value):
        return _describe_function(value)
    if isinstance(value, type | np.ufunc):
        return value.__name__
    kind = type(value)
    if not hasattr(value, "get_params") and not kind.__module__.startswith(
        ("sklearn", "sktensorvar")
    ):
        return joblib.hash(value)
    given = value.as_dict() if isinstance(value, Record) else vars(value)
    given = value.get_params(deep=False) if hasattr(value, "get_params") else given
    defaults = {name: p.default for name, p in inspect.signature(kind).parameters.items()}
    # Defaults are left out, so that a release that adds a parameter still reads old checkpoints.
    # A pipeline's `memory` is only a cache, whereas a model's `memory` changes its forecasts.
    ignored = _WITHOUT_EFFECT | ({"memory"} if isinstance(value, Pipeline) else set())
    described = {name: describe(item) for name, item in given.items() if name not in ignored}
    return {"class": kind.__name__} | {
        name: item
        for name, item in described.items()
        if name not in defaults or item != describe(defaults[name])
    }


def _describe_function(function: Any) -> Any:
    """Return a function's name, adding a digest of its code unless it comes from a library.

    The name alone does not identify a lambda, a nested function, or a script's function, which may
    be edited between runs.
    """
    name = function.__qualname__
    if "<" not in name and function.__module__ != "__main__":
        return name
    code = function.__code__
    constants = [constant for constant in code.co_consts if not inspect.iscode(constant)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    cells = [cell for cell in cells if cell is not function and not inspect.ismodule(cell)]
    used = describe([constants, code.co_names, cells, function.__defaults__])
    return f"{name} {digest(code.co_code + json.dumps(used).encode())}"
