"""One run of a finished study, driven again from its id."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.model.file import load_model
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, warn
from fhmm_core.support.records import new_records
from fhmm_core.support.workers import processes
from fhmm_scenarios import folder as files
from fhmm_scenarios.batches import stage, traces
from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.engines.cars import FIRST_DRIVEN, OTHER, STANDING
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.motion import gap_between_m, watched
from fhmm_scenarios.engines.trace import Run, Trace
from fhmm_scenarios.events import recorded_trace
from fhmm_scenarios.plan import Batch, Plan, make_plan, require_drivers
from fhmm_scenarios.sampling import draw, shifted, stored_shifts

_SAME_GAP_M = 0.01


def rerun(
    folder: Path,
    record: dict[str, Any],
    stored: pd.Series,
    controllers: Mapping[str, Controller],
    gui: bool,
) -> pd.DataFrame:
    definition, engine = load_definition(record["study"]), record["engine"]
    events = files.read_parquet(folder / files.EVENTS) if definition.events else None
    plan = make_plan(definition, load_model(folder / files.MODEL), engine, controllers, events)
    batch = plan.batch_of(run_id := int(stored.run_id))
    alone = definition._replace(drivers=[definition.drivers[batch.driver]])
    wanted = {alone.drivers[0].driver, definition.settings.leader}
    wanted |= {definition.settings.assistant} if alone.drivers[0].assisted else set()
    require_drivers(
        alone, engine, {name: controllers[name] for name in controllers.keys() & wanted}
    )
    if not stored.feasible:
        raise InputError(f"Run {run_id} was not driven, since its parameters are not feasible.")

    task = batch, stored_shifts(plan, record)[batch.driver, batch.cells], gui
    if engine == "sumo" and not gui:
        with processes(1) as pool:
            [(_, (table, least_gap_m))] = pool.each(_drive, plan, [task])
    else:
        table, least_gap_m = _drive(plan, task)
    if not np.isclose(least_gap_m, stored.least_gap_m, rtol=0, atol=_SAME_GAP_M):
        warn(
            f"The least gap is now {least_gap_m:.2f} m, and was {stored.least_gap_m:.2f} m in the "
            "study. The engine, a controller or the release has changed."
        )
    if events is not None:
        trace, run = recorded_trace(events.iloc[int(stored.event) - 1], plan.settings.step_s)
        names = {OTHER: "recorded leader", FIRST_DRIVEN: "recorded follower"}
        real = [_car(trace, run, run.last, car, name) for car, name in names.items()]
        table = pd.concat([table, *real], ignore_index=True)
    return table


def _drive(plan: Plan, task: tuple[Batch, Floats, bool]) -> tuple[pd.DataFrame, float]:
    batch, shifts, gui = task
    staged = stage(plan, batch, shifted(plan, batch, draw(plan, batch), shifts)[0])
    [(trace, run, end)] = traces(plan, batch.driver, staged, gui)
    measure(trace, run, end, plan.settings.ttc_threshold_s, found := new_records(Measures, 1)[0])
    names = ["standing car", "other car", *(["leader"] if plan.leader else [])]
    names += [f"follower {number + 1}" for number in range(plan.settings.followers)]
    first = STANDING if np.isfinite(run.obstacle_m) else OTHER
    cars = [_car(trace, run, end, car, names[car]) for car in range(first, run.cars)]
    return pd.concat(cars, ignore_index=True), float(found.least_gap_m)


def _car(trace: Trace, run: Run, end: int, car: int, name: str) -> pd.DataFrame:
    """Positions count from the first driven car's at the onset."""
    steps, own = np.arange(end + 1), trace[: end + 1, car]
    origin_m = trace[min(run.onset, end), FIRST_DRIVEN].position_m
    gap_m = np.full(len(steps), np.nan)
    if car >= FIRST_DRIVEN:
        gap_m[:] = [
            gap_between_m(trace, step, car, watched(trace, run, step, car))
            for step in range(end + 1)
        ]
    return pd.DataFrame(
        {
            "car": name,
            "time_s": ((steps - run.onset) * run.step_s).round(6),
            "position_m": own.position_m - origin_m,
            "lateral_m": own.lateral_m,
            "speed_mps": own.speed_mps,
            "acceleration_mps2": np.diff(own.speed_mps, append=np.nan) / run.step_s,
            "gap_m": np.where(np.isfinite(gap_m), gap_m, np.nan),
            **{name: own[name][np.minimum(steps, end - 1)] for name in ("regime", "eyes_away")},
        }
    )
