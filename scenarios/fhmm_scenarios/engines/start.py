"""Placing a run's cars and drivers."""

import math

import numpy as np

from fhmm_core.driving.behaviour import Record, Records
from fhmm_core.driving.vehicle import bell, condition_on_gap, draw_state, reset
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact, inlined
from fhmm_scenarios.engines.trace import (
    ALARMED,
    CAR_LENGTH_M,
    FIRST_DRIVEN,
    LANE_WIDTH_M,
    LATERAL,
    OTHER,
    POSITION,
    SPEED,
    STANDING,
    Kind,
)

_USUAL_HEADWAY_S, _USUAL_STANDING_GAP_M = 1.8, 2.0  # for drivers whose own we cannot know
_LEAST_INTERACTION = 0.1  # an IDM near its free speed would keep an endless gap
_FAR_M = 1e9
_STREAM_STRIDE = np.uint64(0xD1342543DE82EF95)


@inlined
def is_held(run: Record, car: int) -> bool:
    """Whether its gap at the onset is given. It then keeps its speed through the warm-up."""
    return not math.isnan(run.gap_m if car == FIRST_DRIVEN else run.headway_s)


@exact
def begin(
    trace: Floats,
    run: Record,
    other_speed_mps: Floats,
    probabilities: Floats,
    vehicles: Records,
    behaviours: Records,
) -> None:
    """Write the script and the first step. The first driven car starts at 0.

    `probabilities` are those of a recorded follower's states, or empty.
    """
    for step in range(run.last + 1):
        moved_m = run.lateral_speed_mps * max(step - run.onset, 0) * run.step_s
        trace[step, OTHER, LATERAL] = run.lane_offset_m + min(
            max(moved_m, -LANE_WIDTH_M), LANE_WIDTH_M
        )
        trace[step, OTHER, SPEED] = other_speed_mps[step]

    warm_up_s = run.onset * run.step_s
    for car in range(FIRST_DRIVEN, run.cars):
        gap_m = run.gap_m if car == FIRST_DRIVEN else run.headway_s * run.speed_mps
        if car >= run.first_follower and run.kind <= Kind.IDM:
            gap_m = _new_driver(run, car, gap_m, probabilities, vehicles[car], behaviours)
        elif not is_held(run, car):
            gap_m = _USUAL_STANDING_GAP_M + _USUAL_HEADWAY_S * run.speed_mps
        trace[0, car, SPEED], trace[0, car, ALARMED] = run.speed_mps, 0.0
        if car == FIRST_DRIVEN:
            lost_m = (run.speed_mps - other_speed_mps[0]) * warm_up_s
            trace[0, OTHER, POSITION], trace[0, car, POSITION] = gap_m + CAR_LENGTH_M + lost_m, 0.0
        else:
            trace[0, car, POSITION] = trace[0, car - 1, POSITION] - CAR_LENGTH_M - gap_m
    at_onset_m = trace[0, OTHER, POSITION] + other_speed_mps[0] * warm_up_s
    trace[0, STANDING, POSITION] = at_onset_m + min(run.obstacle_m, _FAR_M) + CAR_LENGTH_M


@inlined
def _new_driver(
    run: Record, car: int, gap_m: float, probabilities: Floats, vehicle: Record, behaviours: Records
) -> float:
    """Return its first gap. One that is held behind a car becomes a driver who might be there."""
    reset(vehicle, behaviours, run.stream + np.uint64(car - run.first_follower) * _STREAM_STRIDE)
    behaviour = behaviours[vehicle.behaviour]
    noise = bell(vehicle)
    if car == run.first_follower:
        noise = run.taste[2]
        vehicle.lasting = behaviour["lasting_sd"] * run.taste[0]
        vehicle.drift = behaviour["drift_sd"] * run.taste[1]
    if not is_held(run, car):
        return _own_gap_m(run, vehicle, behaviour)
    if car > FIRST_DRIVEN or not (run.hidden or run.lane_offset_m > 0.0):
        condition_on_gap(vehicle, behaviour, run.speed_mps, gap_m, noise)
    if car == FIRST_DRIVEN and len(probabilities) and run.kind == Kind.MODEL:
        vehicle.intended_mps2 = run.acceleration_mps2
        draw_state(vehicle, behaviour, probabilities)
    return gap_m


@inlined
def _own_gap_m(run: Record, vehicle: Record, behaviour: Record) -> float:
    if run.kind == Kind.IDM:
        theta = behaviour.theta[0]
        interaction = max(1 - (run.speed_mps / theta[0]) ** 4, _LEAST_INTERACTION)
        gap_m: float = (theta[1] + theta[2] * run.speed_mps) / math.sqrt(interaction)
    else:
        usual_m = behaviour.usual_standing_gap_m + behaviour.usual_headway_s * run.speed_mps
        gap_m = usual_m * math.exp(vehicle.lasting + vehicle.drift)
    return gap_m
