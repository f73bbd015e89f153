"""The driver's step: the row of stages, for a simulation step of any length.

A driver decides on its own clock, once a model step, and holds the acceleration in between.
"""

import numpy as np

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import bounded_normal, uniform
from fhmm_core.driving.stages.emergency import brake_as_needed
from fhmm_core.driving.stages.following import follow
from fhmm_core.driving.stages.free_road import keep_to_limit
from fhmm_core.driving.stages.gap_factor import relax
from fhmm_core.driving.stages.guard import guard
from fhmm_core.driving.stages.lag_and_noise import intend
from fhmm_core.driving.stages.perception import finite_road, perceive
from fhmm_core.driving.stages.regime_choice import choose_state
from fhmm_core.driving.stages.vehicle_limits import within_limits
from fhmm_core.driving.state import DriverState, Road, Situation
from fhmm_core.model.lag import NOISE_ORDER
from fhmm_core.support.compiled import exact, inlined
from fhmm_core.support.records import Records

_INSTANT_S = 1e-9


@inlined
def _decide(driver: DriverState, behaviour: Behaviour, road: Road, leader_m: float) -> None:
    seen, regime_before = perceive(driver, behaviour, road, leader_m), driver.regime
    if driver.decisions or driver.state < 0:  # a forecast starts in a given state
        choose_state(driver, behaviour)
    if driver.decisions and driver.regime != regime_before:  # as in the fit, the lag sees no jump
        driver.target_mps2 = _target_mps2(behaviour, driver.regime, driver.last_situation)
    intended_mps2 = intend(driver, behaviour, _target_mps2(behaviour, driver.regime, seen))
    driver.acceleration_mps2 = within_limits(behaviour, seen, intended_mps2)
    driver.decisions += 1


@inlined
def _target_mps2(behaviour: Behaviour, regime: int, seen: Situation) -> float:
    """These stages change nothing, so they can be asked again about the last situation."""
    target_mps2 = follow(behaviour, regime, seen)
    target_mps2 = keep_to_limit(behaviour, regime, seen, target_mps2)
    return brake_as_needed(behaviour, seen, target_mps2)


@exact
def next_speed_mps(driver: DriverState, behaviour: Behaviour, given: Road, step_s: float) -> float:
    """The speed `step_s` from now. Meanwhile, the driver expects the leader to keep its own."""
    road = finite_road(given)
    relax(driver, behaviour, road, step_s)
    speed_mps, leader_m, remaining_s = road.speed_mps, driver.distance_m + road.gap_m, step_s
    while remaining_s > _INSTANT_S:
        if driver.until_decision_s <= _INSTANT_S:
            now = Road(
                speed_mps, road.leader_speed_mps, leader_m - driver.distance_m, road.limit_mps
            )
            _decide(driver, behaviour, now, leader_m)
            driver.until_decision_s = behaviour.step_s
        span_s = min(remaining_s, driver.until_decision_s)
        later_mps = max(speed_mps + driver.acceleration_mps2 * span_s, 0.0)
        driver.distance_m += (speed_mps + later_mps) / 2 * span_s
        driver.until_decision_s -= span_s
        leader_m += road.leader_speed_mps * span_s
        speed_mps, remaining_s = later_mps, remaining_s - span_s
    safe_mps = (
        guard(road, speed_mps, behaviour.max_braking_mps2, step_s) if behaviour.guard else speed_mps
    )
    driver.guarded = safe_mps < speed_mps
    return safe_mps


@inlined
def new_driver(driver: DriverState, behaviours: Records[Behaviour], stream: np.uint64) -> Behaviour:
    """Make the record a new person, with a gap factor of their own, and return their draw."""
    driver.random = stream
    driver.behaviour = int(uniform(driver) * len(behaviours))
    behaviour = behaviours[driver.behaviour]
    driver.driver_effect = behaviour.driver_effect_sd * bounded_normal(driver)
    driver.drift = behaviour.drift_sd * bounded_normal(driver)
    driver.decisions = driver.observed = 0
    driver.state = driver.regime = -1
    driver.until_decision_s = driver.distance_m = 0.0
    driver.intended_mps2, driver.expected_leader_m = np.nan, -np.inf  # a first leader is no cut-in
    for age in range(NOISE_ORDER):
        driver.noise_mps2[age] = 0.0
    return behaviour
