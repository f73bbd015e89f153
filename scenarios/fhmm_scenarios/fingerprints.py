"""Hashes of what a study takes besides its file, so that it never resumes with something else."""

import hashlib
import inspect
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.model import Model
from fhmm_scenarios.definition.drivers import Controller
from fhmm_scenarios.events import SERIES


def fingerprints(
    model: Model, events: pd.DataFrame | None, controllers: Mapping[str, Controller]
) -> dict[str, Any]:
    values = [*model.draws, *(model.tuning or ()), *(model.single_idm or ())]
    return {
        "model": _of_arrays(values),
        "recordings": None if events is None else _of_arrays(events[SERIES[:3]].to_numpy().ravel()),
        "controllers": {name: _of_code(controller) for name, controller in controllers.items()},
    }


def _of_arrays(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(np.ascontiguousarray(values, float).tobytes())
    return digest.hexdigest()[:16]


def _of_code(controller: Any) -> str:
    """Its name, its file's text and the plain values that it was made with; not its imports."""
    bound = [getattr(controller, name, None) for name in ("args", "keywords", "__defaults__")]
    bound += [cell.cell_contents for cell in getattr(controller, "__closure__", None) or ()]
    bound += getattr(getattr(controller, "__self__", controller), "__dict__", {}).values()
    function = getattr(controller, "func", controller)
    source = function if inspect.isroutine(function) else type(function)
    try:
        text = Path(inspect.getfile(source)).read_bytes()
    except (OSError, TypeError):  # from a notebook
        code = getattr(source, "__code__", None)
        text = code.co_code + _plain(code.co_consts).encode() if code else b""
    return hashlib.sha256(f"{source.__name__} {_plain(bound)}".encode() + text).hexdigest()[:16]


def _plain(value: Any) -> str:
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else value
        return f"[{','.join(map(_plain, items))}]"
    return repr(value) if isinstance(value, int | float | str) else ""
