"""An OpenSCENARIO file as the table of a study file, with a case for each combination of values."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from fhmm_core.support.errors import InputError, LimitError
from fhmm_scenarios.definition.values import MAX_CELLS
from fhmm_scenarios.openscenario.documents import (
    ConstraintError,
    Library,
    Node,
    Unsupported,
    assignments,
    read_xml,
)
from fhmm_scenarios.openscenario.expressions import Value
from fhmm_scenarios.openscenario.translation import scripted_parameters

_DRIVERS = ["human", "careful", "fsm", "rss"]
_RUNS_OF_A_DRIVER, _RUNS_RANGE = 100_000, (10, 1000)
_ALWAYS_IGNORED = ("the other road users' Performance limits",)
_EGO_NOTE = (
    "Each driver takes over the ego at the onset, in place of any controller that it has, and "
    "never goes faster than the ego does then."
)
_TRIGGER_STEP_S = 0.05
_TRIGGER_NOTE = (
    "What the other car does after the onset is played in each run, where it can depend on the "
    "driver. An action starts at the first step at which its trigger holds."
)
Assigned = dict[str, Value]


def study_table(path: Path) -> dict[str, Any]:
    try:
        return _table(path)
    except InputError as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}.") from None
    except (OverflowError, RecursionError):
        raise InputError(f"{path}: a number is too large, or elements lie too deep.") from None


def _table(path: Path) -> dict[str, Any]:
    root, choices = Node(read_xml(path, "OpenSCENARIO"), {}), iter([Assigned()])
    if varied := root.optional("ParameterValueDistribution"):
        path = path.parent / varied.one("ScenarioFile").text("filepath").replace("\\", "/")
        root, choices = Node(read_xml(path, "OpenSCENARIO"), {}), combinations(varied)
    if not root.optional("Storyboard"):
        raise InputError(f"{path.name} holds no scenario; it may be a catalog")
    library, ignored = Library(path.parent), dict.fromkeys(_ALWAYS_IGNORED)
    cases: list[dict[str, Any]] = []
    labels: list[dict[str, Any]] = []
    ruled_out = 0
    for assigned in choices:
        try:
            scenario = root.declared(assigned)
            values = scripted_parameters(scenario, library, ignored)
        except ConstraintError:
            if not varied:
                raise
            ruled_out += 1
            continue
        except InputError as error:
            where = ", ".join(f"{name} = {value}" for name, value in assigned.items())
            raise InputError(f"{error}{f' (with {where})' * bool(cases)}") from None
        cases.append({k: v if k == "triggers" else round(v, 6) + 0.0 for k, v in values.items()})
        labels.append({name: _label(value) for name, value in scenario.parameters.items()})
    if not cases:
        raise InputError("no combination of values keeps to the file's own constraints")

    notes = [_EGO_NOTE, *(f"Ignored in {path.name}: {each}." for each in ignored)]
    notes += [f"{ruled_out:,} combinations break the file's own constraints."] * bool(ruled_out)
    played = any("triggers" in case for case in cases)
    notes += [_TRIGGER_NOTE] * played
    shared, shared_labels = _take_shared(cases), _take_shared(labels)
    return {
        "scenario": "scripted",
        "drivers": _DRIVERS,
        "runs": min(max(_RUNS_OF_A_DRIVER // len(cases), _RUNS_RANGE[0]), _RUNS_RANGE[1]),
        "duration_s": math.ceil(max((shared | case)["end_s"] for case in cases)),
        "warm_up_s": 5,
        **({"step_s": _TRIGGER_STEP_S} if played else {}),
        "notes": notes,
        "parameters": {"reaction_time_s": 0.75, **shared, "labels": shared_labels},
        "cases": [case | {"labels": own} for case, own in zip(cases, labels, strict=True)],
    }


def _label(value: Value) -> float | str:
    return str(value).lower() if isinstance(value, bool) else value


def _take_shared(tables: list[dict[str, Any]]) -> dict[str, Any]:
    """Remove the entries that all of them have, and return those."""
    shared = {k: v for k, v in tables[0].items() if all(each.get(k) == v for each in tables)}
    for table in tables:
        for key in shared:
            del table[key]
    return shared


def combinations(distribution: Node) -> Iterator[Assigned]:
    if distribution.optional("Stochastic"):
        raise Unsupported("a Stochastic distribution")
    factors = list(map(_choices, distribution.all("Deterministic/*")))
    if (count := math.prod(map(len, factors))) > MAX_CELLS:
        raise LimitError(f"it has {count:,} combinations, and a study may have {MAX_CELLS:,} cells")
    for chosen in product(*factors):
        yield {name: value for choice in chosen for name, value in choice.items()}


def _choices(factor: Node) -> list[Assigned]:
    if (kind := factor.one()).tag == "ValueSetDistribution":
        return [assignments(each.all("*")) for each in kind.all("ParameterValueSet")]
    name = factor.element.get("parameterName", "").removeprefix("$")
    if kind.tag == "DistributionSet":
        return [{name: each.value("value")} for each in kind.all("Element")]
    if kind.tag != "DistributionRange":
        raise Unsupported(f"a {kind.tag}")
    low, high = (kind.one("Range").number(end) for end in ("lowerLimit", "upperLimit"))
    if not (step := kind.number("stepWidth")) > 0 or not 0 <= (high - low) / step < MAX_CELLS:
        raise InputError(f"the range of {name} is empty, or has over {MAX_CELLS:,} values")
    return [{name: round(low + n * step, 9)} for n in range(int((high - low) / step + 1e-9) + 1)]
