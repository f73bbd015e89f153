"""One run of a finished study, driven again from its id."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fhmm_core.model.file import load_model
from fhmm_core.support.arrays import Floats, new_records
from fhmm_core.support.errors import InputError, warn
from fhmm_core.support.workers import processes
from fhmm_scenarios import folder as files
from fhmm_scenarios.batches import stage, traces
from fhmm_scenarios.definition.manoeuvres import STEP_RATE_MPS2
from fhmm_scenarios.definition.study_file import Definition
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, FIRST_DRIVEN, OTHER, STANDING
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.motion import gap_between_m, watched
from fhmm_scenarios.engines.trace import Kind, Run, Trace
from fhmm_scenarios.events import recorded_trace
from fhmm_scenarios.plan import Batch, Plan, make_plan, require_drivers
from fhmm_scenarios.provenance import migrated_table
from fhmm_scenarios.sampling import draw, shifted, stored_shifts

_SAME_GAP_M = 0.01


class Body(NamedTuple):
    front_m: float  # ahead of the car's `position_m`
    length_m: float
    width_m: float
    mass_kg: float
    braking_mps2: float


class Replay(NamedTuple):
    table: pd.DataFrame  # as `StudyResults.rerun` gives it
    run: Run

    @property
    def bodies(self) -> dict[str, Body]:
        """Of the simulated cars. Gaps count a usual length for the car ahead, whatever its own."""
        run, found = self.run, {}
        names = [name for name in self.table.car.unique() if not name.startswith("recorded")]
        for name in names:
            length_m = run.length_m if name == names[-1] else CAR_LENGTH_M
            body = Body(0.0, length_m, run.touching_offset_m, run.mass_kg, run.max_braking_mps2)
            if name in ("standing car", "other car"):
                length_m = run.other_length_m if name == "other car" else CAR_LENGTH_M
                body = Body(
                    length_m - CAR_LENGTH_M,
                    length_m,
                    body.width_m,
                    run.other_mass_kg,
                    STEP_RATE_MPS2,
                )
            found[name] = body
        if "standing car" in found:  # its width is what the other car must clear
            width_m = max(2 * run.clearing_offset_m - run.touching_offset_m, 0.1)
            found["standing car"] = found["standing car"]._replace(width_m=width_m)
        return found


def replay(
    folder: Path,
    record: dict[str, Any],
    definition: Definition,
    stored: pd.Series,
    controllers: Mapping[str, Controller],
    gui: bool,
) -> Replay:
    engine, events = record["engine"], None
    if definition.events:
        events = migrated_table(files.EVENTS, files.read_parquet(folder / files.EVENTS))
    plan = make_plan(definition, load_model(folder / files.MODEL), engine, controllers, events)
    batch = plan.batch_of(run_id := int(stored.run_id))
    alone = definition._replace(drivers=[definition.drivers[batch.driver]])
    own = alone.drivers[0].kind == Kind.CONTROLLER
    wanted = {own and alone.drivers[0].driver, definition.settings.leader}
    wanted |= {definition.settings.assistant} if alone.drivers[0].assisted else set()
    require_drivers(
        alone, engine, {name: controllers[name] for name in controllers.keys() & wanted}
    )
    if not stored.feasible:
        raise InputError(f"Run {run_id} was not driven, since its parameters are not feasible.")

    task = batch, stored_shifts(plan, record)[batch.driver, batch.cells], gui
    if engine == "sumo" and not gui:
        with processes(1) as pool:
            [(_, ((table, run), least_gap_m))] = pool.each(_drive, plan, [task])
    else:
        (table, run), least_gap_m = _drive(plan, task)
    if not np.isclose(least_gap_m, stored.least_gap_m, rtol=0, atol=_SAME_GAP_M):
        warn(
            f"The least gap is now {least_gap_m:.2f} m, and was {stored.least_gap_m:.2f} m in the "
            "study. The engine, a controller or the release has changed."
        )
    if events is not None:
        trace, real_run = recorded_trace(events.iloc[int(stored.event) - 1], plan.settings.step_s)
        names = {OTHER: "recorded leader", FIRST_DRIVEN: "recorded follower"}
        real = [_car(trace, real_run, real_run.last, car, name) for car, name in names.items()]
        table = pd.concat([table, *real], ignore_index=True)
    return Replay(table, run)


def _drive(plan: Plan, task: tuple[Batch, Floats, bool]) -> tuple[Replay, float]:
    batch, shifts, gui = task
    staged = stage(plan, batch, shifted(plan, batch, draw(plan, batch), shifts)[0])
    [(trace, run, end)] = traces(plan, batch.driver, staged, gui)
    measure(trace, run, end, plan.settings.ttc_threshold_s, found := new_records(Measures, 1)[0])
    names = ["standing car", "other car", *(["leader"] if plan.leader else [])]
    names += [f"follower {number + 1}" for number in range(plan.settings.followers)]
    first = STANDING if np.isfinite(run.obstacle_m) else OTHER
    cars = [_car(trace, run, end, car, names[car]) for car in range(first, run.cars)]
    return Replay(pd.concat(cars, ignore_index=True), run), float(found.least_gap_m)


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
