"""A study laid out as numbered runs, in batches. It is all that a worker needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.errors import InputError, LimitError
from fhmm_scenarios.definition.drivers import BUILT_IN, YIELDING, Driver, build_driver
from fhmm_scenarios.definition.study_file import (
    MAX_RUNS,
    Definition,
    Settings,
    count_cells,
    require_cells,
)
from fhmm_scenarios.definition.values import Distribution
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.engines.trace import Kind

ENGINES = ("native", "sumo")
# Car-steps in a batch, which then takes up to a second or so.
_COMPILED_STEPS, _PYTHON_STEPS, _SUMO_STEPS = 2_500_000, 200_000, 25_000
_MOST_RUNS_A_BATCH = 10_000


class Batch(NamedTuple):
    """Some runs of one cell, or all runs of some cells. All three count from 0."""

    driver: int
    cells: range
    numbers: range

    def runs(self) -> tuple[Integers, Integers]:
        """The cell and the number of each."""
        return np.repeat(self.cells, len(self.numbers)), np.tile(self.numbers, len(self.cells))


@dataclass(frozen=True)
class Plan:
    definition: Definition
    engine: str
    drivers: list[Driver]
    leader: Controller | None
    assistant: Controller | None
    cells: pd.DataFrame  # `case`, from 0, and the grids' values; NaN for a distribution
    events: pd.DataFrame | None

    @property
    def settings(self) -> Settings:
        return self.definition.settings

    @property
    def onset(self) -> int:
        """A recorded follower needs no warm-up: its state comes from the filter."""
        return round(self.settings.warm_up_s / self.settings.step_s) if self.events is None else 0

    @property
    def last_step(self) -> int:
        return self.onset + round(self.settings.duration_s / self.settings.step_s)

    @property
    def total_runs(self) -> int:
        return len(self.drivers) * len(self.cells) * self.settings.runs

    @cached_property
    def case_names(self) -> NDArray[np.object_]:
        return np.array([case.name for case in self.definition.cases], object)

    @cached_property
    def cell_weights(self) -> Floats:
        """Those of their cases."""
        weights = np.array([case.weight or 1.0 for case in self.definition.cases])
        return np.asarray(weights[self.cells.case])

    @cached_property
    def drawn_parameters(self) -> list[str]:
        values = (item for case in self.definition.cases for item in case.values.items())
        return sorted({key for key, value in values if isinstance(value, Distribution)})

    def is_compiled(self, driver: int) -> bool:
        choice, _, controller = self.drivers[driver]
        return self.engine == "native" and not (self.leader or controller or choice.assisted)

    def batch_size(self, driver: int) -> int:
        stepwise = _SUMO_STEPS if self.engine == "sumo" else _PYTHON_STEPS
        steps = _COMPILED_STEPS if self.is_compiled(driver) else stepwise
        return min(max(steps // (self.last_step * self.settings.followers), 1), _MOST_RUNS_A_BATCH)

    def batches(self) -> Iterator[Batch]:
        """In the order of the runs' ids."""
        cells, numbers = range(len(self.cells)), range(self.settings.runs)
        for driver in range(len(self.drivers)):
            size = self.batch_size(driver)
            together = max(size // len(numbers), 1)
            for cell, number in product(cells[::together], numbers[::size]):
                yield Batch(driver, cells[cell : cell + together], numbers[number : number + size])

    def run_ids(self, batch: Batch) -> range:
        first = (batch.driver * len(self.cells) + batch.cells[0]) * self.settings.runs
        first += batch.numbers[0]
        return range(first, first + len(batch.cells) * len(batch.numbers))

    def batch_of(self, run_id: int) -> Batch:
        """That run alone."""
        group, number = divmod(run_id, self.settings.runs)
        driver, cell = divmod(group, len(self.cells))
        return Batch(driver, range(cell, cell + 1), range(number, number + 1))


def make_plan(
    definition: Definition,
    model: Model,
    engine: str,
    controllers: Mapping[str, Controller],
    events: pd.DataFrame | None,
) -> Plan:
    require_cells(count_cells(definition.cases) * (1 if events is None else len(events)))
    rows = [
        {"case": number} | dict(zip(case.grids, values, strict=True))
        for number, case in enumerate(definition.cases)
        for values in product(*case.grids.values())
    ]
    cells = pd.DataFrame(rows, columns=["case", *definition.cases[0].values])
    if events is not None:
        cells = events[["event"]].merge(cells, how="cross")
    drivers = [build_driver(choice, model, controllers) for choice in definition.drivers]
    settings = definition.settings
    leader, assistant = (
        controllers.get(name or "") for name in (settings.leader, settings.assistant)
    )
    plan = Plan(definition, engine, drivers, leader, assistant, cells, events)
    if plan.total_runs > MAX_RUNS:
        raise LimitError(
            f"A study may have {MAX_RUNS:,} runs in all, not {plan.total_runs:,}; for small "
            "probabilities, set rare_events = true."
        )
    return plan


def require_drivers(
    definition: Definition, engine: str, controllers: Mapping[str, Controller]
) -> None:
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}; choose from {', '.join(ENGINES)}.")
    for name, controller in controllers.items():
        if name in BUILT_IN.keys() - YIELDING:
            raise InputError(f"{name} is a built-in driver; give your controller another name.")
        if not callable(controller):
            raise InputError(f"The controller {name} is not a function.")
    giving = "--controller {}=FILE.py:FUNCTION"
    assisted = any(choice.assisted for choice in definition.drivers)
    roles = {
        "leader": definition.settings.leader,
        "assistant": assisted and definition.settings.assistant,
    }
    for role, wanted in roles.items():
        if wanted and wanted not in controllers:
            how = giving.format(wanted)
            if ":" in wanted:  # the function itself was given in place of a name
                how = f"--{role} mine --controller mine={wanted}"
            raise InputError(f"{role} must name your own controller; give it by {how}.")
    for choice in definition.drivers:
        if choice.kind == Kind.CONTROLLER and choice.driver not in controllers:
            raise InputError(
                f"drivers: there is no {choice.driver!r}; choose from "
                f"{', '.join([*BUILT_IN, *controllers])}, or give it by {giving.format('NAME')}."
            )
        if choice.kind == Kind.SUMO and engine != "sumo":
            raise InputError(f"The driver {choice.driver} is SUMO's own; pass --engine sumo.")
    for name in controllers.keys() - {
        *roles.values(),
        *(choice.driver for choice in definition.drivers),
    }:
        raise InputError(
            f"The study does not use the controller {name}; name it in drivers, leader or "
            "assistant."
        )
