"""One step of a run: what each driver sees, what it does, and where that takes it."""

import math

from fhmm_core.driving.behaviour import Behaviour, Behaviours
from fhmm_core.driving.stages.perception import look_before_start
from fhmm_core.driving.state import DriverState, Road
from fhmm_core.driving.step import next_speed_mps
from fhmm_core.support.compiled import inlined
from fhmm_scenarios.engines.careful import is_alarmed, speed_lost_mps
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, FIRST_DRIVEN, NOBODY, OTHER, STANDING
from fhmm_scenarios.engines.start import is_held
from fhmm_scenarios.engines.trace import DriverStates, Kind, Run, Trace

_HAIR_M = 1e-6


@inlined
def watched(trace: Trace, run: Run, step: int, car: int) -> int:
    """The car that this driver responds to. A lane change counts once it is noticed."""
    return _watched(trace, run, step, car, step >= run.onset)


@inlined
def _watched(trace: Trace, run: Run, step: int, car: int, after_onset: bool) -> int:
    moved_m = abs(trace[step, OTHER].lateral_m - run.lane_offset_m)
    changing = after_onset and run.lateral_speed_mps != 0.0
    noticed = changing and moved_m >= run.notice_after_m - _HAIR_M
    if run.lane_offset_m > 0.0:
        scripted = OTHER if noticed else NOBODY
    elif noticed:
        scripted = STANDING
    else:
        scripted = NOBODY if run.hidden and not after_onset else OTHER

    ahead = NOBODY if car == FIRST_DRIVEN else car - 1
    if scripted == NOBODY or trace[step, scripted].position_m <= trace[step, car].position_m:
        return ahead
    if ahead != NOBODY and trace[step, ahead].position_m < trace[step, scripted].position_m:
        return ahead
    return scripted


@inlined
def gap_between_m(trace: Trace, step: int, car: int, ahead: int) -> float:
    if ahead == NOBODY:
        return math.inf
    return trace[step, ahead].position_m - trace[step, car].position_m - CAR_LENGTH_M


@inlined
def decide(
    trace: Trace, run: Run, step: int, drivers: DriverStates, behaviours: Behaviours
) -> None:
    """Write the next speed of the followers that are ours to drive, and of every held car."""
    for car in range(FIRST_DRIVEN, run.cars):
        if car >= run.first_follower and run.kind <= Kind.IDM:
            _drive(trace, run, step, car, drivers[car], behaviours[drivers[car].behaviour])
        elif car >= run.first_follower and run.kind == Kind.CAREFUL:
            _drive_carefully(trace, run, step, car)
        if step < run.onset and is_held(run, car):
            trace[step + 1, car].speed_mps = run.speed_mps


@inlined
def move(trace: Trace, run: Run, step: int) -> None:
    for car in range(run.cars):
        mean_mps = (trace[step, car].speed_mps + trace[step + 1, car].speed_mps) / 2
        trace[step + 1, car].position_m = trace[step, car].position_m + mean_mps * run.step_s


@inlined
def _drive(
    trace: Trace, run: Run, step: int, car: int, driver: DriverState, behaviour: Behaviour
) -> None:
    behaviour.reaction_time_s = run.reaction_time_s
    behaviour.max_braking_mps2 = run.max_braking_mps2
    if step == run.onset == 0:  # with no warm-up, it has yet to see how things were before
        look_before_start(driver, behaviour, _road(trace, run, step, car, False))
    road = _road(trace, run, step, car, step >= run.onset)
    trace[step + 1, car].speed_mps = next_speed_mps(driver, behaviour, road, run.step_s)
    if run.kind == Kind.MODEL:
        trace[step, car].regime, trace[step, car].outside = driver.regime + 1, driver.outside


@inlined
def _road(trace: Trace, run: Run, step: int, car: int, after_onset: bool) -> Road:
    ahead = _watched(trace, run, step, car, after_onset)
    gap_m = gap_between_m(trace, step, car, ahead)
    limit_mps = run.limit_mps if is_held(run, car) else math.inf
    return Road(
        trace[step, car].speed_mps, trace[step, ahead].speed_mps, gap_m, limit_mps, math.inf
    )


@inlined
def _drive_carefully(trace: Trace, run: Run, step: int, car: int) -> None:
    ahead, speed_mps = watched(trace, run, step, car), trace[step, car].speed_mps
    alarmed_s, later_s = trace[step, car].alarmed_s, 0.0
    if ahead != NOBODY and step >= run.onset:
        ahead_mps = trace[step, ahead].speed_mps
        ahead_mps2 = (trace[step + 1, ahead].speed_mps - ahead_mps) / run.step_s
        if is_alarmed(speed_mps, ahead_mps, ahead_mps2):
            later_s = alarmed_s + run.step_s
            speed_mps += speed_lost_mps(alarmed_s, run.reaction_time_s, run.max_braking_mps2)
            speed_mps -= speed_lost_mps(later_s, run.reaction_time_s, run.max_braking_mps2)
    trace[step + 1, car].speed_mps, trace[step + 1, car].alarmed_s = max(speed_mps, 0.0), later_s
