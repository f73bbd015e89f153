"""Placing a run's cars and drivers."""

import math

import numpy as np

from fhmm_core.driving.behaviour import Behaviour, Behaviours, regime_gap_m
from fhmm_core.driving.random_numbers import bounded_normal
from fhmm_core.driving.stages.perception import condition_on_gap
from fhmm_core.driving.stages.regime_choice import draw_state
from fhmm_core.driving.state import DriverState
from fhmm_core.driving.step import new_driver
from fhmm_core.model.idm import regime_theta, steady_gap_m
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact, inlined
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, FIRST_DRIVEN, OTHER, STANDING
from fhmm_scenarios.engines.trace import DriverStates, Kind, Run, Trace
from fhmm_scenarios.engines.triggers import Triggers, lateral_m, reset

_USUAL_HEADWAY_S, _USUAL_STANDING_GAP_M = 1.8, 2.0  # for drivers whose own we cannot know
_FAR_M = 1e9
_STREAM_STRIDE = np.uint64(0xD1342543DE82EF95)


@inlined
def is_held(run: Run, car: int) -> bool:
    """Whether its gap at the onset is given. It then keeps its speed through the warm-up."""
    return not math.isnan(run.gap_m if car == FIRST_DRIVEN else run.headway_s)


@inlined
def starts_beside(run: Run) -> bool:
    """Whether the other car starts clear of the followers' path."""
    return run.lane_offset_m >= run.touching_offset_m


@exact
def begin(
    trace: Trace,
    run: Run,
    other_speed_mps: Floats,
    probabilities: Floats,
    drivers: DriverStates,
    behaviours: Behaviours,
    triggers: Triggers,
) -> None:
    """Write the script and the first step. The first driven car starts at 0.

    `probabilities` are those of a recorded follower's states, or empty.
    """
    reset(run, triggers)
    run.hidden &= not run.in_view
    for step in range(run.last + 1):
        other = trace[step, OTHER]
        other.lateral_m, other.speed_mps = lateral_m(run, step), other_speed_mps[step]

    for draw in range(len(behaviours)):  # a run writes its assumptions there
        behaviours[draw].eyes_off_share = run.eyes_off_share
    warm_up_s = run.onset * run.step_s
    for car in range(FIRST_DRIVEN, run.cars):
        gap_m = run.gap_m if car == FIRST_DRIVEN else run.headway_s * run.speed_mps
        if car >= run.first_follower and run.kind <= Kind.IDM:
            gap_m = _new_driver(run, car, gap_m, probabilities, drivers[car], behaviours)
        elif not is_held(run, car):
            gap_m = _USUAL_STANDING_GAP_M + _USUAL_HEADWAY_S * run.speed_mps
        trace[0, car].speed_mps, trace[0, car].alarmed_s = run.speed_mps, 0.0
        if car == FIRST_DRIVEN:
            lost_m = (run.speed_mps - other_speed_mps[0]) * warm_up_s
            trace[0, OTHER].position_m = gap_m + CAR_LENGTH_M + lost_m
            trace[0, car].position_m = 0.0
        else:
            trace[0, car].position_m = trace[0, car - 1].position_m - CAR_LENGTH_M - gap_m
    at_onset_m = trace[0, OTHER].position_m + other_speed_mps[0] * warm_up_s
    trace[0, STANDING].position_m = at_onset_m + min(run.obstacle_m, _FAR_M) + CAR_LENGTH_M


@inlined
def _new_driver(
    run: Run,
    car: int,
    gap_m: float,
    probabilities: Floats,
    driver: DriverState,
    behaviours: Behaviours,
) -> float:
    """Return its first gap. One that is held behind a car becomes a driver who might be there."""
    stream = run.stream + np.uint64(car - run.first_follower) * _STREAM_STRIDE
    behaviour = new_driver(driver, behaviours, stream)
    noise = bounded_normal(driver)
    if car == run.first_follower:
        noise, driver.drift = run.observation_noise, behaviour.drift_sd * run.drift
        driver.driver_effect = behaviour.driver_effect_sd * run.driver_effect
    recorded = car == FIRST_DRIVEN and len(probabilities) > 0 and run.kind == Kind.MODEL
    chosen = is_held(run, car) and (car > FIRST_DRIVEN or not (run.hidden or starts_beside(run)))
    known = probabilities[: len(probabilities) * recorded]
    draw_state(driver, behaviour, known, run.speed_mps, gap_m if chosen else math.nan)
    if chosen:
        condition_on_gap(driver, behaviour, run.speed_mps, gap_m, noise)
    if recorded:
        driver.intended_mps2 = run.acceleration_mps2
    return gap_m if is_held(run, car) else _own_gap_m(run, driver, behaviour)


@inlined
def _own_gap_m(run: Run, driver: DriverState, behaviour: Behaviour) -> float:
    if run.kind == Kind.IDM:
        return steady_gap_m(run.speed_mps, regime_theta(behaviour.theta, 0))
    factor = math.exp(driver.driver_effect + driver.drift)
    return regime_gap_m(behaviour, driver.regime, run.speed_mps) * factor
