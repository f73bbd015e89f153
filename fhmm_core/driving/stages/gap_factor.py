"""The driver's own factor on s0 and T.

    factor = exp(per-driver effect + drift)

The effect is drawn once and the drift is an Ornstein-Uhlenbeck process; their sizes are tuned in
closed loop. Relaxation after a cut-in is assumed.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import NORMAL_BOUND, uniform
from fhmm_core.driving.state import DriverState, Road
from fhmm_core.support.compiled import inlined

_LEAST_ACCEPTED = 0.5  # of the usual gap
_JUMP_M = 2.0


@inlined
def next_gap_factor(driver: DriverState, behaviour: Behaviour) -> float:
    if behaviour.drift_sd > 0.0:
        kept = behaviour.drift_kept
        step = behaviour.drift_sd * math.sqrt(12 * (1 - kept**2)) * (uniform(driver) - 0.5)
        driver.drift = kept * driver.drift + step
    return math.exp(driver.driver_effect + driver.drift)


@inlined
def relax(driver: DriverState, behaviour: Behaviour, road: Road, step_s: float) -> None:
    """Accept a short gap to a car that has cut in. The drift then restores the driver's own.

    People relax like this after a lane change. Without it, every merge would start a jam.
    """
    leader_m = driver.distance_m + road.gap_m
    cut_in = leader_m < driver.expected_leader_m - _JUMP_M - behaviour.max_braking_mps2 * step_s**2
    if cut_in and behaviour.drift_sd > 0.0:
        seen = _log_gap_ratio(behaviour, road.speed_mps, road.gap_m)
        driver.drift = min(
            driver.drift, max(seen, math.log(_LEAST_ACCEPTED)) - driver.driver_effect
        )
    driver.expected_leader_m = leader_m + road.leader_speed_mps * step_s


@inlined
def condition_on_gap(
    driver: DriverState, behaviour: Behaviour, speed_mps: float, gap_m: float, noise: float
) -> None:
    """Turn a new driver into one who might have been seen keeping this gap (Matheron's rule).

    The `noise` of that observation is a bounded normal number.
    """
    effect, drift = behaviour.driver_effect_sd**2, behaviour.drift_sd**2
    variance = effect + drift + behaviour.observation_sd**2
    furthest = NORMAL_BOUND * math.sqrt(effect + drift)
    seen = min(max(_log_gap_ratio(behaviour, speed_mps, gap_m), -furthest), furthest)
    surprise = seen - driver.driver_effect - driver.drift - behaviour.observation_sd * noise
    driver.driver_effect += effect / variance * surprise
    driver.drift += drift / variance * surprise


@inlined
def usual_gap_m(behaviour: Behaviour, speed_mps: float) -> float:
    return behaviour.usual_standing_gap_m + behaviour.usual_headway_s * speed_mps


@inlined
def _log_gap_ratio(behaviour: Behaviour, speed_mps: float, gap_m: float) -> float:
    return math.log(max(gap_m / usual_gap_m(behaviour, speed_mps), 1e-9))
