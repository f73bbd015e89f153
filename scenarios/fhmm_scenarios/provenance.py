"""What a stored study was made with: hashes of its inputs, and the revision of the engine.

So a study never resumes with something else, and one whose figures have since been corrected warns.
"""

import hashlib
import inspect
from collections.abc import Iterable, Mapping, Set
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.model.fingerprint import array_fingerprint, driving_fingerprint
from fhmm_core.model.records import Model
from fhmm_scenarios import folder as files
from fhmm_scenarios.definition.drivers import keeping_their_names
from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.engines.trace import Kind
from fhmm_scenarios.events import SERIES

_DEEPEST = 10
REVISION = 4  # of the engine's results; a record that names none is of the first
_POOLING_REVISION = 4


def fingerprints(
    model: Model, events: pd.DataFrame | None, controllers: Mapping[str, Controller]
) -> dict[str, Any]:
    recorded = None if events is None else events[SERIES[:3]].to_numpy().ravel()
    return {
        "model": driving_fingerprint(model),
        "recordings": None if recorded is None else array_fingerprint(recorded),
        "controllers": {name: _of_code(controller) for name, controller in controllers.items()},
    }


def _of_code(controller: Any) -> str:
    """Its file's text and the values that it holds or names; not what it imports."""
    function = getattr(controller, "func", controller)
    try:
        text = Path(
            inspect.getfile(function if inspect.isroutine(function) else type(function))
        ).read_bytes()
    except (OSError, TypeError):  # from a notebook
        text = b""
    return hashlib.sha256(text + _described(controller, set()).encode()).hexdigest()[:16]


def _described(value: Any, seen: set[int]) -> str:
    """The same in any process for equal values, which a pickle is not."""
    if value is None or isinstance(value, Number | str | bytes):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if id(value) in seen or len(seen) > _DEEPEST or inspect.ismodule(value):
        return ""
    parts = [_described(part, seen | {id(value)}) for part in _parts(value)]
    return f"{type(value).__name__}({sorted(parts) if isinstance(value, Set) else parts})"


def _parts(value: Any) -> Iterable[Any]:
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, list | tuple | Set | np.ndarray):
        return list(value)
    if inspect.isclass(value):
        return value.__qualname__, vars(value).get("__call__")
    if inspect.iscode(value):
        return value.co_code, value.co_consts, value.co_names
    if inspect.isfunction(value):
        nonlocals, names, *_ = inspect.getclosurevars(value)
        own = {
            name: one
            for name, one in sorted(names.items())
            if not callable(one) or getattr(one, "__module__", None) == value.__module__
        }
        return value.__code__, value.__defaults__, value.__kwdefaults__, nonlocals, own
    held = ("func", "args", "keywords", "__func__", "__self__", "__dict__", "__class__")
    return [getattr(value, name, None) for name in (*held, *getattr(value, "__slots__", ()))]


def corrected_since(record: dict[str, Any]) -> list[str]:
    if (revision := record.get("revision", 1)) >= REVISION:
        return []
    settings, drivers, _, events, _ = load_definition(record["study"])
    no_warm_up = not events and not round(settings.warm_up_s / settings.step_s)
    corrections = (  # each with the revision that made it, and whether it bears on this study
        ("the careful driver's alarm", 2, any(choice.kind == Kind.CAREFUL for choice in drivers)),
        ("p_growth", 2, settings.scenario == "platoon"),
        ("the reaction time with no warm-up", 2, no_warm_up),
        ("replays that outlast their recording", 3, events),
        ("the collisions that count as avoided", 3, settings.assistant),
        ("the human driver's response time", 4, any(one.driver == "human" for one in drivers)),
        ("what an assistant sees and does before the onset", 4, settings.assistant),
        ("replays that began after the real driver had braked", 4, events),
    )
    return [name for name, made_in, applies in corrections if applies and revision < made_in]


def could_pool(record: dict[str, Any]) -> bool:
    """If not, a file by the name of the pooled table is the user's own."""
    return bool(record.get("revision", 1) >= _POOLING_REVISION)


def migrated_record(record: dict[str, Any]) -> dict[str, Any]:
    """A controller may have the name of a driver that was built in later."""
    controllers = record["fingerprints"].get("controllers", ())
    drivers = keeping_their_names(record["study"]["drivers"], controllers)
    return record | {"study": record["study"] | {"drivers": drivers}}


def migrated_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that earlier revisions did not write, with values that claim nothing."""
    added: dict[str, dict[str, Any]] = {
        files.EVENTS: {"later_braking_mps2": 0.0},
        files.REAL_FOLLOWERS: {"collision": False, "cut_short": True},
        files.ASSISTANCE: dict.fromkeys(
            ["unsettled", "mitigated", "injury_risk_reduction"], np.nan
        ),
    }
    return table.assign(**{k: v for k, v in added.get(name, {}).items() if k not in table})
