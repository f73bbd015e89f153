"""The driver's step: the row of stages, for a simulation step of any length.

A driver decides on its own clock, once a model step, and holds the acceleration in between.
"""

import math

import numpy as np

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import bounded_normal, normal_within, uniform
from fhmm_core.driving.stages.following import brake_as_needed, follow, keep_to_limit
from fhmm_core.driving.stages.human import attend, begin_attention, begin_braking, brake_for_looming
from fhmm_core.driving.stages.limits import EITHER, Braking, guard, within_limits
from fhmm_core.driving.stages.perception import next_gap_factor, perceive, relax
from fhmm_core.driving.stages.queueing import (
    approach_line,
    stay_behind_line,
    wait_to_move_off,
    while_discharging,
)
from fhmm_core.driving.stages.regime_choice import choose_state
from fhmm_core.driving.stages.response import intend
from fhmm_core.driving.state import DriverState, Road, Situation, finite_road
from fhmm_core.model.idm import NOISE_ORDER, regime_theta
from fhmm_core.support.arrays import Records
from fhmm_core.support.compiled import clipped, exact, inlined

_INSTANT_S = 1e-9


@inlined
def _decide(driver: DriverState, behaviour: Behaviour, road: Road, leader_m: float) -> None:
    if behaviour.human:
        road = attend(driver.human, behaviour, road, driver.distance_m)
        leader_m = driver.distance_m + road.gap_m
    seen, regime_before = perceive(driver, behaviour, road, leader_m), driver.regime
    if driver.decisions or driver.state < 0:  # a forecast starts in a given state
        choose_state(driver, behaviour)
    if driver.decisions and driver.regime != regime_before:  # as in the fit, the lag sees no jump
        driver.target_mps2 = _target_mps2(behaviour, driver.regime, driver.last_situation)
    intended_mps2 = intend(driver, behaviour, _target_mps2(behaviour, driver.regime, seen))
    if behaviour.human:
        intended_mps2 = brake_for_looming(driver.human, behaviour, seen, intended_mps2)
    intended_mps2 = stay_behind_line(behaviour, seen, intended_mps2)
    intended_mps2 = wait_to_move_off(driver, behaviour, intended_mps2)
    driver.acceleration_mps2 = within_limits(driver, behaviour, intended_mps2)
    driver.decisions += 1


@exact
def _target_mps2(behaviour: Behaviour, regime: int, seen: Situation) -> float:
    """These stages change nothing, so they can be asked again about the last situation."""
    theta = while_discharging(behaviour, seen, regime_theta(behaviour.theta, regime))
    target_mps2 = follow(behaviour, theta, seen)
    target_mps2 = brake_as_needed(behaviour, seen, target_mps2)
    target_mps2 = approach_line(behaviour, seen, target_mps2)
    return keep_to_limit(behaviour, regime, seen, target_mps2)


@exact
def next_speed_mps(driver: DriverState, behaviour: Behaviour, given: Road, step_s: float) -> float:
    """The speed `step_s` from now.

    Within a step that holds several decisions, the leader is taken to go on as in the last one.
    """
    parameters = behaviour.parameters
    road = finite_road(given)
    speed_mps, leader_mps, remaining_s = road.speed_mps, road.leader_speed_mps, step_s
    leader_m, line_m = driver.distance_m + road.gap_m, driver.distance_m + road.stop_line_m
    driver.situation.coarse_step_s = step_s * (step_s > behaviour.step_s)
    new_leader = relax(driver, behaviour, road, step_s)
    leader_mps2 = 0.0 if new_leader else (leader_mps - driver.last_leader_mps) / step_s
    leader_mps2 = clipped(leader_mps2, -parameters.foreseen_mps2, parameters.foreseen_mps2)
    driver.last_leader_mps = leader_mps
    while remaining_s > _INSTANT_S:
        if driver.until_decision_s <= _INSTANT_S:
            at_m = driver.distance_m
            now = Road(speed_mps, leader_mps, leader_m - at_m, road.limit_mps, line_m - at_m)
            _decide(driver, behaviour, now, leader_m)
            driver.until_decision_s = behaviour.step_s
        span_s = min(remaining_s, driver.until_decision_s)
        later_mps = max(speed_mps + driver.acceleration_mps2 * span_s, 0.0)
        leader_later_mps = max(leader_mps + leader_mps2 * span_s, 0.0)
        driver.distance_m += (speed_mps + later_mps) / 2 * span_s
        driver.until_decision_s -= span_s
        leader_m += (leader_mps + leader_later_mps) / 2 * span_s
        speed_mps, leader_mps, remaining_s = later_mps, leader_later_mps, remaining_s - span_s
    full_mps2 = behaviour.max_braking_mps2
    braking = Braking(full_mps2, full_mps2, parameters.guard_margin_m)
    safe_mps = guard(road, speed_mps, braking, step_s, EITHER) if behaviour.guard else speed_mps
    driver.guarded = safe_mps < speed_mps
    return safe_mps


@inlined
def only_choose(driver: DriverState, behaviour: Behaviour, given: Road, span_s: float) -> float:
    """The first two stages alone, for all the decisions in `span_s`. It returns the gap factor."""
    road = finite_road(given)
    gap_factor = perceive(driver, behaviour, road, driver.distance_m + road.gap_m).gap_factor
    if span_s > 0.0 or driver.state < 0:
        choose_state(driver, behaviour)
    for _ in range(round(span_s / behaviour.step_s) - 1):
        gap_factor = next_gap_factor(driver, behaviour)
        choose_state(driver, behaviour)
    return gap_factor


@inlined
def new_driver(driver: DriverState, behaviours: Records[Behaviour], stream: np.uint64) -> Behaviour:
    """Make the record a new person, with habits of their own, and return their draw."""
    driver.random = stream
    driver.behaviour = int(uniform(driver) * len(behaviours))
    behaviour = behaviours[driver.behaviour]
    parameters = behaviour.parameters
    driver.driver_effect = behaviour.driver_effect_sd * bounded_normal(driver)
    driver.drift = behaviour.drift_sd * bounded_normal(driver)
    driver.wait_s, driver.speed_factor = 0.0, 1.0
    if behaviour.has_starts:
        starts = behaviour.starts
        driver.wait_s = starts.wait_s * math.exp(starts.wait_sd * bounded_normal(driver))
        briskness = math.exp(starts.acceleration_sd * bounded_normal(driver))
        driver.from_rest_mps2 = starts.acceleration_mps2 * briskness
        haste = normal_within(driver, parameters.most_speed_factor_sds)
        driver.speed_factor += behaviour.speed_factor_sd * haste
    driver.human.random, driver.human.eyes_away, driver.unseen_drift = ~stream, False, math.inf
    if behaviour.human:
        begin_braking(driver.human, behaviour)
        begin_attention(driver.human, behaviour)
    driver.clear_for_s, driver.queued = math.inf, False
    driver.situation.discharge_weight = 0.0
    driver.vehicle.acceleration_mps2 = driver.vehicle.braking_mps2 = math.inf
    driver.decisions = driver.observed = 0
    driver.state = driver.regime = -1
    driver.until_decision_s = driver.distance_m = driver.last_leader_mps = 0.0
    driver.intended_mps2, driver.expected_leader_m = np.nan, -np.inf  # a first leader is no cut-in
    for age in range(NOISE_ORDER):
        driver.noise_mps2[age] = 0.0
    return behaviour
