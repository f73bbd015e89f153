"""Running a batch, in whichever engine it needs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fhmm_core.driving.state import DriverState
from fhmm_core.support.arrays import Flags, Floats, Integers, Records, new_records
from fhmm_core.support.compiled import bound
from fhmm_scenarios.definition.drivers import SUMO_MODELS
from fhmm_scenarios.definition.manoeuvres import EXTRAS, MANOEUVRES
from fhmm_scenarios.definition.triggers import trigger_records
from fhmm_scenarios.engines.cars import FIRST_DRIVEN
from fhmm_scenarios.engines.controllers import SeatedController
from fhmm_scenarios.engines.in_sumo import straight_road, sumo_run
from fhmm_scenarios.engines.loops import Stepper, drive, drive_all
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.seats import Seat, Seats
from fhmm_scenarios.engines.start import begin
from fhmm_scenarios.engines.trace import Kind, Run, Trace, new_trace
from fhmm_scenarios.engines.triggers import Triggers
from fhmm_scenarios.events import recorded_script
from fhmm_scenarios.plan import Batch, Plan
from fhmm_scenarios.sampling import (
    Draws,
    draw,
    gap_factors,
    parameter_values,
    response_levels,
    shifted,
)


class Staged(NamedTuple):
    """The feasible runs of a batch, ready for an engine."""

    runs: Records[Run]
    other_speed_mps: Floats  # (run, step)
    probabilities: Floats  # (run, state), or (run, 0)
    triggers: Triggers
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
        "weight": weight * plan.cell_weights[cell],
    }
    if any(driver.choice.kind == Kind.MIXTURE for driver in plan.drivers):
        columns["response"] = _responses(plan, batch)
    columns |= {name: getattr(found, name) for name in found.dtype.names}
    columns["injury_risk"] = plan.definition.injury.striking.risk(found.delta_v_mps)
    columns["other_injury_risk"] = plan.definition.injury.struck.risk(found.other_delta_v_mps)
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
    fields: dict[str, Any] = {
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
    if choice.kind == Kind.MIXTURE:
        late, weak = (_responses(plan, batch) == name for name in ("late", "weak"))
        fields["response_ttc_s"] = late * choice.late_ttc_s + weak * choice.weak_ttc_s
        fields["response_braking_mps2"] = np.where(weak, choice.weak_braking_mps2, np.inf)
    triggers, fields["first_trigger"], fields["triggers"] = _triggers(plan, batch)
    runs = new_records(Run, count, **fields | script.fields)
    feasible = np.full(count, script.feasible)
    kept = slice(None) if feasible.all() else feasible
    paths_mps = script.other_speed_mps[kept]
    return Staged(runs[kept], paths_mps, probabilities[kept], triggers, feasible, values)


def _responses(plan: Plan, batch: Batch) -> NDArray[np.str_]:
    """Each run's, for a mixture."""
    choice, levels = plan.drivers[batch.driver].choice, response_levels(plan, batch)
    if choice.kind != Kind.MIXTURE:
        return np.full(len(levels), "")
    bounds = np.cumsum(list(choice.responses.values()))
    return np.array(list(choice.responses))[np.searchsorted(bounds / bounds[-1], levels, "right")]


def _triggers(plan: Plan, batch: Batch) -> tuple[Triggers, Integers, Integers]:
    """Those of all the batch's cases, and each run's first one and count."""
    numbers, case = np.unique(plan.cells.case.to_numpy()[batch.cells], return_inverse=True)
    each = [plan.definition.cases[number].triggers for number in numbers]
    counts, case = np.array(list(map(len, each))), case.repeat(len(batch.numbers))
    return trigger_records(each), (counts.cumsum() - counts)[case], counts[case]


def measures(plan: Plan, driver: int, staged: Staged) -> Records[Measures]:
    found, threshold_s = new_records(Measures, len(staged.runs)), plan.settings.ttc_threshold_s
    if len(found) and plan.is_compiled(driver):
        trace = new_trace(staged.runs)
        drivers = new_records(DriverState, trace.shape[1]), plan.drivers[driver].behaviours.copy()
        drive_all(trace, *staged[:3], *drivers, staged.triggers, threshold_s, found)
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
    states = new_records(DriverState, trace.shape[1])
    fleet = states, behaviours.copy(), staged.triggers  # a run writes its assumptions to the second
    seats, controllers = _seated(plan, driver, staged.runs[0])
    stepper = None
    if controllers or gui or plan.engine == "sumo":
        stepper = Stepper(trace, staged.runs[0], fleet, seats, controllers)
    start = bound(begin, trace, *(each[0] for each in staged[:3]), *fleet)
    with ExitStack() as stack:
        road = stack.enter_context(straight_road()) if plan.engine == "sumo" or gui else None
        for run, other_speed_mps, probabilities in zip(*staged[:3], strict=True):
            start(trace, run, other_speed_mps, probabilities, *fleet)
            if road and stepper:
                own_model = SUMO_MODELS.get(choice.driver)
                with sumo_run(road, trace, run, own_model, gui, sumo_options) as sumo:
                    end = stepper.drive(run, sumo.move)
            else:
                end = stepper.drive(run) if stepper else drive(trace, run, *fleet)
            yield trace, run, end


def _seated(plan: Plan, driver: int, run: Run) -> tuple[Seats, list[SeatedController]]:
    choice, _, controller = plan.drivers[driver]
    followers, taken = range(run.first_follower, run.cars), []
    if plan.leader:
        taken.append((str(plan.settings.leader), plan.leader, FIRST_DRIVEN, False))
    if controller:
        taken += [(choice.driver, controller, car, False) for car in followers]
    if choice.assisted and plan.assistant:
        taken += [(str(plan.settings.assistant), plan.assistant, car, True) for car in followers]
    seats = new_records(Seat, len(taken))
    seats.car, seats.assisting = ([each[place] for each in taken] for place in (2, 3))
    return seats, [SeatedController(*each[:2], seats, n) for n, each in enumerate(taken)]
