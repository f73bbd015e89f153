"""The driver's own factor on s0 and T.

    factor = exp(per-driver effect + drift)

The effect is drawn once. Where the regimes are a ladder of gaps, they make the gap change, and the
drift is only a gap that the driver has accepted for a while. Elsewhere it is an Ornstein-Uhlenbeck
process. Their sizes are tuned in closed loop; relaxation after a cut-in is assumed.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import NORMAL_BOUND, uniform
from fhmm_core.driving.state import DriverState, Road
from fhmm_core.model.idm import regime_theta, steady_gap_m
from fhmm_core.support.compiled import inlined

_LEAST_ACCEPTED = 0.5  # of the usual gap
_JUMP_M = 2.0


@inlined
def next_gap_factor(driver: DriverState, behaviour: Behaviour) -> float:
    kept = behaviour.drift_kept
    driver.drift *= kept
    if behaviour.drift_sd > 0.0:
        driver.drift += behaviour.drift_sd * math.sqrt(12 * (1 - kept**2)) * (uniform(driver) - 0.5)
    return math.exp(driver.driver_effect + driver.drift)


@inlined
def relax(driver: DriverState, behaviour: Behaviour, road: Road, step_s: float) -> bool:
    """Accept a short gap to a car that has cut in, and return whether the leader is a new one.

    People relax like this after a lane change, and the drift then restores their own gap. Without
    it, every merge would start a jam.
    """
    leader_m = driver.distance_m + road.gap_m
    jump_m, doubt_m = leader_m - driver.expected_leader_m, behaviour.max_braking_mps2 * step_s**2
    cut_in = jump_m < -_JUMP_M - doubt_m
    if cut_in and (behaviour.drift_sd > 0.0 or behaviour.accepted_share > 0.0):
        accepted_m = max(road.gap_m, _LEAST_ACCEPTED * usual_gap_m(behaviour, road.speed_mps))
        accepted = log_gap_ratio(behaviour, driver.regime, road.speed_mps, accepted_m)
        driver.unseen_drift = accepted - driver.driver_effect
    if not driver.human.eyes_away:
        driver.drift, driver.unseen_drift = min(driver.drift, driver.unseen_drift), math.inf
    driver.expected_leader_m = leader_m + road.leader_speed_mps * step_s
    return abs(jump_m) > _JUMP_M + doubt_m / 4


@inlined
def condition_on_gap(
    driver: DriverState, behaviour: Behaviour, speed_mps: float, gap_m: float, noise: float
) -> None:
    """Turn a new driver into one who might have been seen keeping this gap (Matheron's rule).

    The `noise` of that observation is a bounded normal number.
    """
    effect, drift = behaviour.driver_effect_sd**2, behaviour.drift_sd**2
    variance = effect + drift + behaviour.observation_sd**2
    furthest = NORMAL_BOUND * math.sqrt(variance if behaviour.accepted_share else effect + drift)
    seen = min(max(log_gap_ratio(behaviour, driver.regime, speed_mps, gap_m), -furthest), furthest)
    surprise = seen - driver.driver_effect - driver.drift - behaviour.observation_sd * noise
    driver.driver_effect += effect / variance * surprise
    driver.drift += drift / variance * surprise
    driver.drift += behaviour.accepted_share * (seen - driver.driver_effect - driver.drift)


@inlined
def usual_gap_m(behaviour: Behaviour, speed_mps: float) -> float:
    """Of all the recorded drivers."""
    return behaviour.usual_standing_gap_m + behaviour.usual_headway_s * speed_mps


@inlined
def regime_gap_m(behaviour: Behaviour, regime: int, speed_mps: float) -> float:
    """What a driver with a gap factor of 1 keeps, as far as its regime tells."""
    if behaviour.regimes_set_gap and regime >= 0:
        return steady_gap_m(speed_mps, regime_theta(behaviour.theta, regime))
    return usual_gap_m(behaviour, speed_mps)


@inlined
def log_gap_ratio(behaviour: Behaviour, regime: int, speed_mps: float, gap_m: float) -> float:
    return math.log(max(gap_m / regime_gap_m(behaviour, regime, speed_mps), 1e-9))
