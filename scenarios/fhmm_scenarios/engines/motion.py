"""One step of a run: what each driver sees, what it does, and where that takes it."""

import math

from fhmm_core.driving.behaviour import Record, Records
from fhmm_core.driving.step import look_before_start, next_speed_mps
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import inlined
from fhmm_scenarios.engines.careful import is_alarmed, speed_lost_mps
from fhmm_scenarios.engines.start import is_held
from fhmm_scenarios.engines.trace import (
    ALARMED,
    CAR_LENGTH_M,
    FIRST_DRIVEN,
    LATERAL,
    NOBODY,
    OTHER,
    OUTSIDE,
    POSITION,
    REGIME,
    SPEED,
    STANDING,
    Kind,
)

_HAIR_M = 1e-6


@inlined
def watched(trace: Floats, run: Record, step: int, car: int) -> int:
    """The car that this driver responds to. A lane change counts once it is noticed."""
    return _watched(trace, run, step, car, step >= run.onset)


@inlined
def _watched(trace: Floats, run: Record, step: int, car: int, after_onset: bool) -> int:
    moved_m = abs(trace[step, OTHER, LATERAL] - run.lane_offset_m)
    changing = after_onset and run.lateral_speed_mps != 0.0
    noticed = changing and moved_m >= run.notice_after_m - _HAIR_M
    if run.lane_offset_m > 0.0:
        scripted = OTHER if noticed else NOBODY
    elif noticed:
        scripted = STANDING
    else:
        scripted = NOBODY if run.hidden and not after_onset else OTHER

    ahead = NOBODY if car == FIRST_DRIVEN else car - 1
    if scripted == NOBODY or trace[step, scripted, POSITION] <= trace[step, car, POSITION]:
        return ahead
    if ahead != NOBODY and trace[step, ahead, POSITION] < trace[step, scripted, POSITION]:
        return ahead
    return scripted


@inlined
def gap_between_m(trace: Floats, step: int, car: int, ahead: int) -> float:
    if ahead == NOBODY:
        return math.inf
    return float(trace[step, ahead, POSITION] - trace[step, car, POSITION] - CAR_LENGTH_M)


@inlined
def decide(trace: Floats, run: Record, step: int, vehicles: Records, behaviours: Records) -> None:
    """Write the next speed of the followers that are ours to drive, and of every held car."""
    for car in range(FIRST_DRIVEN, run.cars):
        held = is_held(run, car)
        if car >= run.first_follower and run.kind <= Kind.IDM:
            vehicle = vehicles[car]
            behaviour = behaviours[vehicle["behaviour"]]
            _drive(trace, run, step, car, run.limit_mps if held else math.inf, vehicle, behaviour)
        elif car >= run.first_follower and run.kind == Kind.CAREFUL:
            _drive_carefully(trace, run, step, car)
        if held and step < run.onset:
            trace[step + 1, car, SPEED] = run.speed_mps


@inlined
def move(trace: Floats, run: Record, step: int) -> None:
    for car in range(run.cars):
        mean_mps = (trace[step, car, SPEED] + trace[step + 1, car, SPEED]) / 2
        trace[step + 1, car, POSITION] = trace[step, car, POSITION] + mean_mps * run.step_s


@inlined
def _drive(
    trace: Floats,
    run: Record,
    step: int,
    car: int,
    limit_mps: float,
    vehicle: Record,
    behaviour: Record,
) -> None:
    behaviour.reaction_time_s, behaviour.max_braking_mps2 = (
        run.reaction_time_s,
        run.max_braking_mps2,
    )
    if step == run.onset == 0:  # with no warm-up, it has yet to see how things were before
        ahead = _watched(trace, run, step, car, False)
        gap_m = gap_between_m(trace, step, car, ahead)
        look_before_start(vehicle, behaviour, gap_m, trace[step, ahead, SPEED])
    ahead = watched(trace, run, step, car)
    speed_mps, ahead_mps = trace[step, car, SPEED], trace[step, ahead, SPEED]
    gap_m = gap_between_m(trace, step, car, ahead)
    trace[step + 1, car, SPEED] = next_speed_mps(
        vehicle, behaviour, speed_mps, ahead_mps, gap_m, limit_mps, run.step_s
    )
    if run.kind == Kind.MODEL:
        trace[step, car, REGIME], trace[step, car, OUTSIDE] = vehicle.regime + 1, vehicle.outside


@inlined
def _drive_carefully(trace: Floats, run: Record, step: int, car: int) -> None:
    ahead, speed_mps = watched(trace, run, step, car), trace[step, car, SPEED]
    alarmed_s, later_s = trace[step, car, ALARMED], 0.0
    if ahead != NOBODY and step >= run.onset:
        ahead_mps = trace[step, ahead, SPEED]
        ahead_mps2 = (trace[step + 1, ahead, SPEED] - ahead_mps) / run.step_s
        if is_alarmed(speed_mps, ahead_mps, ahead_mps2):
            later_s = alarmed_s + run.step_s
            speed_mps += speed_lost_mps(alarmed_s, run.reaction_time_s, run.max_braking_mps2)
            speed_mps -= speed_lost_mps(later_s, run.reaction_time_s, run.max_braking_mps2)
    trace[step + 1, car, SPEED], trace[step + 1, car, ALARMED] = max(speed_mps, 0.0), later_s
