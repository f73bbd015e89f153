"""A study's file, checked. It holds only data: controllers are named in it, and given apart."""

import math
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from fhmm_core.support.errors import InputError, LimitError, require_known_version, warn
from fhmm_core.support.files import StrPath
from fhmm_core.support.settings_files import Section, read_toml, require_known
from fhmm_scenarios.definition.case_table import read_cases
from fhmm_scenarios.definition.drivers import (
    WARNED_REACTION_S,
    DriverChoice,
    Name,
    chosen_among,
    keeping_their_names,
)
from fhmm_scenarios.definition.injury import InjuryCurves
from fhmm_scenarios.definition.manoeuvres import EXTRAS, MANOEUVRES, SENSOR_ERRORS, SPEED_CHANGES
from fhmm_scenarios.definition.triggers import Trigger, parse_triggers
from fhmm_scenarios.definition.values import MAX_CELLS, UNSET, Distribution, Value, parse_value
from fhmm_scenarios.engines.trace import Kind
from fhmm_scenarios.openscenario.importing import study_table

FORMAT_VERSION = 1
MAX_RUNS = 100_000_000  # in all cells, of all drivers
MAX_FILE_BYTES = 100_000_000
_LABEL = re.compile(r"[A-Za-z_][\w .-]{0,99}")
_BUNDLED = Path(__file__).parent.parent / "studies"


def _between(lowest: float, highest: float) -> Any:
    return Field(strict=True, ge=lowest, le=highest)


class EventSearch(Section):
    """Which moments of the recordings to replay."""

    braking_mps2: Annotated[float, _between(0.1, 15)] = 2.5
    ttc_s: Annotated[float, _between(0, 20)] = 3.0
    least_speed_mps: Annotated[float, _between(0, 70)] = 4.0
    lead_in_s: Annotated[float, _between(0, 10)] = 2.0
    most: Annotated[int, _between(1, 10_000)] = 20


class Settings(Section):
    format_version: Annotated[int, _between(1, FORMAT_VERSION)] = FORMAT_VERSION
    scenario: str
    drivers: Annotated[list[Any], Field(min_length=1, max_length=100, default=["model"])]
    leader: Name | None = None
    assistant: Name | None = None
    followers: Annotated[int, _between(1, 200)] = 1
    runs: Annotated[int, _between(1, MAX_RUNS)] = 1000
    seed: Annotated[int, _between(0, 2**63 - 1)] = 0
    rare_events: StrictBool = False
    duration_s: Annotated[float, _between(1, 600)] = 30.0
    warm_up_s: Annotated[float, _between(0, 300)] = 20.0
    step_s: Annotated[float, _between(0.01, 0.5)] = 0.1
    ttc_threshold_s: Annotated[float, _between(0.1, 20)] = 3.0
    near_miss_ttc_s: Annotated[float, _between(0.1, 20)] = 1.5
    parameters: dict[str, Any] = Field(default_factory=dict)
    cases: list[dict[str, Any]] = Field(default_factory=list)
    events: Any = None
    injury: Any = None
    notes: list[str] = Field(default_factory=list)


class Case(NamedTuple):
    name: str
    values: dict[str, Value]  # of every parameter of the scenario
    labels: dict[str, float | str]  # further columns of its cells
    weight: float | None
    triggers: list[Trigger]

    @property
    def grids(self) -> dict[str, list[float]]:
        return {key: grid for key, grid in self.values.items() if isinstance(grid, list)}

    @property
    def axes(self) -> dict[str, list[float]]:
        """The grids of more than one value."""
        return {key: grid for key, grid in self.grids.items() if len(grid) > 1}


class Definition(NamedTuple):
    settings: Settings
    drivers: list[DriverChoice]
    cases: list[Case]
    events: EventSearch | None
    injury: InjuryCurves

    @property
    def is_weighted(self) -> bool:
        return self.cases[0].weight is not None

    @property
    def is_sample(self) -> bool:
        """Whether its cases stand for a population, so that their results are pooled."""
        if self.is_weighted or self.events or self.cases[0].labels:
            return self.is_weighted
        return len(self.cases) > 1 and not any(case.axes for case in self.cases)

    def shares_draws(self, choice: DriverChoice) -> bool:
        """Whether chance bears on this driver's runs, and is the same in every case."""
        values = (value for case in self.cases for value in case.values.values())
        errs = choice.assisted and not SENSOR_ERRORS.keys().isdisjoint(self.cases[0].values)
        return not self.is_weighted and (
            errs or choice.kind == Kind.MODEL or any(isinstance(v, Distribution) for v in values)
        )


def bundled_studies() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def find_study(name_or_path: StrPath) -> Path:
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    if name_or_path in bundled_studies():
        return _BUNDLED / f"{name_or_path}.toml"
    raise InputError(
        f"{name_or_path} is neither a study file nor a bundled study "
        f"({', '.join(bundled_studies())})."
    )


def is_openscenario(path: Path) -> bool:
    return path.suffix.lower() == ".xosc"


def read_study(path: Path) -> dict[str, Any]:
    return (
        study_table(path)
        if is_openscenario(path)
        else read_toml(path, "study file", MAX_FILE_BYTES)
    )


def load_definition(
    study: StrPath | Mapping[str, Any],
    *,
    cases: pd.DataFrame | StrPath | None = None,
    controllers: Container[str] = (),
    **overrides: Any,
) -> Definition:
    """From a file, a bundled study's name or a mapping. Overrides that are None are left out.

    A table of `cases` takes the place of the study's own.
    """
    if isinstance(study, Mapping):
        table, prefix = _plain(study), "study: "
    else:
        table, prefix = read_study(find_study(study)), f"{study}: "
    if isinstance(version := table.get("format_version"), int):
        require_known_version(f"{prefix}it", version, FORMAT_VERSION)
    require_known(table, Settings.model_fields, prefix)
    if not isinstance(scenario := table.get("scenario"), str) or scenario not in MANOEUVRES:
        found = "is missing" if scenario is None else f"cannot be {scenario!r:.40}"
        raise InputError(f"{prefix}scenario {found}; choose from {', '.join(MANOEUVRES)}.")
    changes = _plain({key: value for key, value in overrides.items() if value is not None})
    Settings.checked({"scenario": scenario} | changes, "")  # these are no mistakes of the file
    if "drivers" in changes and isinstance(table.get("drivers"), list):
        changes["drivers"] = chosen_among(table["drivers"], changes["drivers"], controllers)
    places = None
    if cases is not None:
        changes["cases"], places = read_cases(cases, scenario)
    settings = Settings.checked(table | changes, prefix)
    marked = keeping_their_names(settings.drivers, controllers)
    settings = settings.model_copy(update={"drivers": marked})
    if round(settings.step_s, 3) != settings.step_s:
        raise InputError(f"{prefix}step_s must be a whole number of milliseconds.")
    events = None
    if scenario == "recorded":
        events = EventSearch.checked(settings.events or {}, f"{prefix}events.")
    elif settings.events is not None:
        raise InputError(f'{prefix}events belong to scenario = "recorded".')
    drivers = _drivers(settings, prefix)
    injury = InjuryCurves.checked(settings.injury or {}, f"{prefix}injury.")
    definition = Definition(
        settings, drivers, _cases(settings, drivers, prefix, places), events, injury
    )
    if events and definition.is_weighted:
        raise InputError(f"{prefix}a recorded study's cases are its events, and take no weights.")
    return definition


def _drivers(settings: Settings, prefix: str) -> list[DriverChoice]:
    choices = [
        DriverChoice.parse(given, f"{prefix}drivers.{number}.")
        for number, given in enumerate(settings.drivers, 1)
    ]
    if not any("reaction_time_s" in table for table in (settings.parameters, *settings.cases)):
        for number, choice in enumerate(choices):
            if choice.is_mixture and choice.reaction_time_s is None:
                choices[number] = choice.model_copy(update={"reaction_time_s": WARNED_REACTION_S})
    if settings.assistant:
        if settings.rare_events or any(choice.kind == Kind.SUMO for choice in choices):
            raise InputError(
                f"{prefix}an assistant goes with neither rare_events nor SUMO's own drivers."
            )
        choices += [choice.with_assistant(settings.assistant) for choice in choices]
    _require_distinct([choice.name for choice in choices], f"{prefix}drivers")
    return choices


def _cases(
    settings: Settings, drivers: list[DriverChoice], prefix: str, places: list[str] | None
) -> list[Case]:
    own, tables = MANOEUVRES[settings.scenario].parameters, [settings.parameters, *settings.cases]
    parameters = own | {key: EXTRAS[key] for key in EXTRAS if any(key in table for table in tables)}
    if all("reaction_time_s" in choice.assumptions for choice in drivers):
        parameters["reaction_time_s"] = parameters["reaction_time_s"]._replace(default=0)
    known, cases, cells, faults = own | EXTRAS, [], 0, []
    tabled = ["labels", *["triggers"] * (settings.scenario == "scripted")]

    def parsed(table: dict[str, Any], where: str, *others: str) -> dict[str, Value]:
        require_known(keys := [key for key in table if key not in others], known, where)
        return {key: parse_value(where + key, table[key], parameters[key]) for key in keys}

    shared: dict[str, Value] = {
        key: [float(each.default)] for key, each in parameters.items() if each.default is not None
    }
    shared |= parsed(settings.parameters, f"{prefix}parameters.", *tabled)
    labels = _labels(settings.parameters, f"{prefix}parameters.")
    triggers = parse_triggers(settings.parameters.get("triggers", []), f"{prefix}parameters.")
    for number, table in enumerate(settings.cases or [{}], 1):
        where = f"{prefix}cases.{number}." if settings.cases else f"{prefix}parameters."
        where = places[number - 1] if places else where
        given = shared | parsed(table, where, "name", "weight", *tabled)
        for key in (key for key in parameters if key not in given):
            lowest, highest, _ = parameters[key]
            how = "" if settings.cases else " Set it there, or in a table for --cases."
            raise InputError(f"{where}{key} is missing; it takes {lowest:g} to {highest:g}.{how}")
        values = {key: given[key] for key in parameters}
        case = Case(
            str(table.get("name", number)),
            values,
            labels | _labels(table, where),
            _weight(table, where),
            parse_triggers(table["triggers"], where) if "triggers" in table else triggers,
        )
        cases.append(case)
        faults += [
            where + fault for fault in _partial_changes(table or settings.parameters, values)
        ]
        _require_alike(case, cases[0], where)
        require_cells(cells := cells + count_cells(cases[-1:]))
    if faults and places:
        raise InputError(faults[0])
    if faults:  # such study files have been released, and stored
        warn(faults[0])
    _require_distinct([case.name for case in cases], "The cases" if places else f"{prefix}cases")
    return cases


def _partial_changes(table: dict[str, Any], values: dict[str, Value]) -> Iterator[str]:
    for names in (names for names in SPEED_CHANGES if not table.keys().isdisjoint(names)):
        for name in (name for name in names if values[name] == [UNSET]):
            yield f"{name} is missing, and a change of speed needs all of {', '.join(names)}."


def _weight(table: dict[str, Any], where: str) -> float | None:
    if (weight := table.get("weight")) is None:
        return None
    if isinstance(weight, bool) or not isinstance(weight, int | float) or not 0 < weight < 1e15:
        raise InputError(f"{where}weight must be a number above 0, not {weight!r:.40}.")
    return float(weight)


def _require_alike(case: Case, first: Case, where: str) -> None:
    """Weighted cases are pooled at each point of one grid."""
    if (case.weight is None) != (first.weight is None):
        raise InputError(f"{where}weight is given for some cases only; give every case one.")
    if case.weight is not None and case.axes != first.axes:
        name = min(key for key in case.axes | first.axes if case.values[key] != first.values[key])
        raise InputError(
            f"{where}{name} is a grid in some cases only, or not the same one; weighted cases "
            "must share their grids."
        )


def _labels(table: dict[str, Any], where: str) -> dict[str, float | str]:
    labels = table.get("labels", {})
    if not isinstance(labels, dict) or not all(
        _LABEL.fullmatch(name) and isinstance(value, int | float | str)
        for name, value in labels.items()
    ):
        raise InputError(f"{where}labels must be a table of numbers and texts, with plain names.")
    return labels


def count_cells(cases: list[Case]) -> int:
    return sum(math.prod(map(len, case.grids.values())) for case in cases)


def require_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise LimitError(f"A study may have {MAX_CELLS:,} cells, not {cells:,}; thin out its grid.")


def _require_distinct(names: list[str], where: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{where}: two are called {name!r}; give each its own name.")


def _plain(value: Any) -> Any:
    """As TOML would have given it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(one) for key, one in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, list | tuple | range) else value
