"""Running a batch, in whichever engine it needs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fhmm_core.driving.state import DriverState
from fhmm_core.support.arrays import Flags, Floats, Records, new_records
from fhmm_scenarios.definition.drivers import SUMO_MODELS
from fhmm_scenarios.definition.manoeuvres import EXTRAS, MANOEUVRES
from fhmm_scenarios.engines import motion
from fhmm_scenarios.engines.cars import FIRST_DRIVEN
from fhmm_scenarios.engines.controllers import AssistedCar, ControlledCar
from fhmm_scenarios.engines.in_sumo import straight_road, sumo_run
from fhmm_scenarios.engines.loops import drive, drive_all, drive_stepwise
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.start import begin
from fhmm_scenarios.engines.trace import DriverStates, Run, Trace, new_trace
from fhmm_scenarios.events import recorded_script
from fhmm_scenarios.plan import Batch, Plan
from fhmm_scenarios.sampling import Draws, draw, gap_factors, parameter_values, shifted


class Staged(NamedTuple):
    """The feasible runs of a batch, ready for an engine."""

    runs: Records[Run]
    other_speed_mps: Floats  # (run, step)
    probabilities: Floats  # (run, state), or (run, 0)
    feasible: Flags  # this and the values are of all the batch's runs
    values: dict[str, Floats]


def run_batch(plan: Plan, task: tuple[Batch, Floats]) -> pd.DataFrame:
    """A row for each run of a batch, whose draws are moved by its (cell, dimension) shifts."""
    batch, shifts = task
    draws, weight = shifted(plan, batch, draw(plan, batch), shifts)
    staged, (cell, number) = stage(plan, batch, draws), batch.runs()
    found = new_records(Measures, len(cell))
    found[[name for name, kind in Measures.__annotations__.items() if kind is float]] = np.nan
    found[staged.feasible] = measures(plan, batch.driver, staged)
    columns: dict[str, Any] = {
        "run_id": np.array(plan.run_ids(batch)),
        "driver": plan.drivers[batch.driver].choice.name,
        "cell": cell + 1,
        "number": number + 1,
        **(
            {"case": plan.case_names[plan.cells.case.to_numpy()[cell]]}
            if plan.settings.cases
            else {}
        ),
        **staged.values,
        "feasible": staged.feasible,
        "weight": weight,
    }
    columns |= {name: getattr(found, name) for name in found.dtype.names}
    if not plan.settings.assistant:
        del columns["intervention_time_s"]
    return pd.DataFrame(columns)


def stage(plan: Plan, batch: Batch, draws: Draws) -> Staged:
    settings, choice = plan.settings, plan.drivers[batch.driver].choice
    values, count = parameter_values(plan, batch.runs()[0], draws), len(draws.stream)
    probabilities: Floats = np.empty((count, 0))
    time_s = (np.arange(plan.last_step + 1) - plan.onset) * settings.step_s
    if scripted := MANOEUVRES[settings.scenario].script:
        script = scripted(values, time_s)
    else:
        script, probabilities = recorded_script(plan.events, values, time_s)
    leader_braking_mps2 = values["max_braking_mps2"]
    values |= {name: np.full(count, value) for name, value in choice.assumptions.items()}
    first_follower = FIRST_DRIVEN + (plan.leader is not None)
    fields = {
        "step_s": settings.step_s,
        "onset": plan.onset,
        "last": plan.last_step,
        "first_follower": first_follower,
        "cars": first_follower + settings.followers,
        "kind": choice.kind,
        "headway_s": values.get("headway_s", np.nan),
        "reaction_time_s": values["reaction_time_s"],
        "max_braking_mps2": values["max_braking_mps2"],
        "leader_braking_mps2": leader_braking_mps2,
        "stream": draws.stream,
        "assisted": choice.assisted,
        **{name: values[name] for name in EXTRAS if name in values},
    } | gap_factors(draws)
    runs = new_records(Run, count, **fields | script.fields)
    feasible = np.full(count, script.feasible)
    kept = slice(None) if feasible.all() else feasible
    return Staged(runs[kept], script.other_speed_mps[kept], probabilities[kept], feasible, values)


def measures(plan: Plan, driver: int, staged: Staged) -> Records[Measures]:
    found, threshold_s = new_records(Measures, len(staged.runs)), plan.settings.ttc_threshold_s
    if len(found) and plan.is_compiled(driver):
        trace = new_trace(staged.runs)
        drivers = new_records(DriverState, trace.shape[1]), plan.drivers[driver].behaviours.copy()
        drive_all(trace, *staged[:3], *drivers, threshold_s, found)
    elif len(found):
        for number, (trace, run, end) in enumerate(traces(plan, driver, staged)):
            measure(trace, run, end, threshold_s, found[number])
    return found


def traces(
    plan: Plan, driver: int, staged: Staged, gui: bool = False, sumo_options: Sequence[str] = ()
) -> Iterator[tuple[Trace, Run, int]]:
    """Each run's trace, which the next overwrites, with the run and its last step."""
    choice, behaviours, _ = plan.drivers[driver]
    trace = new_trace(staged.runs)
    drivers = (
        new_records(DriverState, trace.shape[1]),
        behaviours.copy(),
    )  # a run writes its assumptions there
    with ExitStack() as stack:
        road = stack.enter_context(straight_road()) if plan.engine == "sumo" or gui else None
        for run, other_speed_mps, probabilities in zip(*staged[:3], strict=True):
            begin(trace, run, other_speed_mps, probabilities, *drivers)
            controlled = _controlled(plan, driver, trace, run, drivers[0])
            if road:
                own_model = SUMO_MODELS.get(choice.driver)
                with sumo_run(road, trace, run, own_model, gui, sumo_options) as sumo:
                    end = drive_stepwise(trace, run, *drivers, controlled, sumo.move)
            elif controlled:
                end = drive_stepwise(trace, run, *drivers, controlled, motion.move)
            else:
                end = drive(trace, run, *drivers)
            yield trace, run, end


def _controlled(
    plan: Plan, driver: int, trace: Trace, run: Run, states: DriverStates
) -> list[ControlledCar]:
    (choice, _, controller), cars = plan.drivers[driver], []
    if plan.leader:
        cars.append(ControlledCar(str(plan.settings.leader), plan.leader, trace, run, FIRST_DRIVEN))
    for car in range(run.first_follower, run.cars):
        if controller:
            cars.append(ControlledCar(choice.driver, controller, trace, run, car))
        if choice.assisted and plan.assistant:
            name = str(plan.settings.assistant)
            cars.append(AssistedCar(name, plan.assistant, trace, run, car, states[car]))
    return cars
