"""One decision of one driver: choose the state, then the acceleration."""

import math

from fhmm_core.driving.behaviour import NOISE_QUANTILES, Record
from fhmm_core.driving.vehicle import next_gap_factor, uniform
from fhmm_core.inference.emissions import (
    LOG_PEAK,
    expected_acceleration,
    regime_theta,
    squared_distance,
)
from fhmm_core.model.calibrated_range import RANGE_DISTANCE, is_in_range
from fhmm_core.model.idm import idm_acceleration
from fhmm_core.support.compiled import inlined

# The fallback rule takes over between these Mahalanobis distances from the nearest scenario.
FAMILIAR_DISTANCE, STRANGE_DISTANCE = RANGE_DISTANCE - 1, RANGE_DISTANCE + 1
FALLBACK_ACCELERATION_MPS2 = 1.5
FALLBACK_BRAKING_MPS2 = 2.0
CATCH_UP_FACTOR = 1.1  # with no speed limit, a driver will go this much faster than the leader
_NOISY_FROM_MPS = 0.3  # a standing car does not fidget
_NEGLIGIBLE_LOG_WEIGHT = -40.0

# Speed, relative speed, gap, speed limit, the fallback rule's share, the driver's factor on gaps.
Situation = tuple[float, float, float, float, float, float]


@inlined
def decide(
    vehicle: Record,
    behaviour: Record,
    speed_mps: float,
    relative_speed_mps: float,
    gap_m: float,
    limit_mps: float,
) -> None:
    """Set the acceleration to hold for one model step."""
    factor = next_gap_factor(vehicle, behaviour)
    felt_gap_m = gap_m / factor
    strangeness = _weigh_scenarios(vehicle, behaviour, speed_mps, relative_speed_mps, felt_gap_m)
    situation = (speed_mps, relative_speed_mps, gap_m, limit_mps, strangeness, factor)
    regime_before = vehicle.regime
    if vehicle.decisions > 0 or vehicle.state < 0:  # a forecast starts in a given state
        _choose_state(vehicle, behaviour)
    target = _target_mps2(behaviour, vehicle.regime, situation)

    if vehicle.decisions == 0:
        remembers = behaviour.memory_weights[0] > 0.0 and not math.isnan(vehicle.intended_mps2)
        intended = vehicle.intended_mps2 if remembers else target
    else:
        target_before = vehicle.target_mps2
        if vehicle.regime != regime_before:  # as in the fit, both targets are the new regime's
            last = vehicle.situation
            before = (last[0], last[1], last[2], last[3], last[4], last[5])
            target_before = _target_mps2(behaviour, vehicle.regime, before)
        intended = expected_acceleration(
            behaviour.memory_weights, vehicle.intended_mps2, target, target_before
        )
    noise = behaviour.noise_quantiles[int(uniform(vehicle) * NOISE_QUANTILES)]
    intended += noise * behaviour.sigma[vehicle.regime] * min(speed_mps / _NOISY_FROM_MPS, 1.0)

    if target <= _full_braking_mps2(behaviour):  # no habit or noise holds back a driver in need
        intended = min(intended, -behaviour.max_braking_mps2)
    intended = max(intended, -speed_mps / behaviour.step_s)
    to_limit = max((limit_mps - speed_mps) / behaviour.step_s, -FALLBACK_BRAKING_MPS2)
    acceleration = min(intended, to_limit, behaviour.max_acceleration_mps2)
    vehicle.acceleration_mps2 = max(acceleration, -behaviour.max_braking_mps2)
    vehicle.intended_mps2, vehicle.target_mps2 = intended, target
    for field in range(len(situation)):
        vehicle.situation[field] = situation[field]
    vehicle.outside = not is_in_range(
        speed_mps, relative_speed_mps, gap_m, behaviour.range_table, behaviour.scenarios
    )
    vehicle.decisions += 1


@inlined
def _weigh_scenarios(
    vehicle: Record, behaviour: Record, speed_mps: float, relative_speed_mps: float, gap_m: float
) -> float:
    """Fill in each scenario's density, and return the fallback rule's share, from 0 to 1.

    The less any scenario explains the situation, the less say the densities have.
    """
    table, weights = behaviour.scenario_table, vehicle.scenario_weights
    nearest, largest = math.inf, -math.inf
    for scenario in range(behaviour.scenarios):
        distance = squared_distance(speed_mps, relative_speed_mps, gap_m, table, scenario)
        weights[scenario] = table[scenario, LOG_PEAK] - 0.5 * distance
        nearest, largest = min(nearest, distance), max(largest, weights[scenario])
    strangeness = 0.0
    if nearest > FAMILIAR_DISTANCE**2:
        beyond = math.sqrt(nearest) - FAMILIAR_DISTANCE
        strangeness = min(beyond / (STRANGE_DISTANCE - FAMILIAR_DISTANCE), 1.0)
    for scenario in range(behaviour.scenarios):
        log_weight = (1.0 - strangeness) * (weights[scenario] - largest)
        weights[scenario] = math.exp(max(log_weight, _NEGLIGIBLE_LOG_WEIGHT))
    return strangeness


@inlined
def _choose_state(vehicle: Record, behaviour: Record) -> None:
    """Draw from transition[state] * density[scenario]."""
    regimes, scenarios = behaviour.regimes, behaviour.scenarios
    states, weights, state = regimes * scenarios, vehicle.scenario_weights, vehicle.state
    row = (states if state < 0 else state) * states
    total = 0.0
    for scenario in range(scenarios):
        arriving = 0.0
        for regime in range(regimes):
            arriving += behaviour.transition[row + regime * scenarios + scenario]
        total += arriving * weights[scenario]

    remaining = uniform(vehicle) * total
    if state >= 0:  # staying is tried first: it nearly always ends the search
        remaining -= behaviour.transition[row + state] * weights[state - vehicle.regime * scenarios]
    for regime in range(regimes):
        if remaining < 0.0:
            break
        for scenario in range(scenarios):
            other = regime * scenarios + scenario
            weight = behaviour.transition[row + other] * weights[scenario]
            if other != state and remaining >= 0.0 and weight > 0.0:
                vehicle.state, vehicle.regime = other, regime
                remaining -= weight


@inlined
def _target_mps2(behaviour: Record, regime: int, situation: Situation) -> float:
    """The regime's IDM, blended into the fallback rule and kept under the speed limit."""
    speed_mps, relative_speed_mps, gap_m, limit_mps, strangeness, factor = situation
    v_f, s0, headway_s, a_max, b = regime_theta(behaviour.theta, regime)
    theta = (v_f, s0 * factor, headway_s * factor, a_max, b)
    target = idm_acceleration(speed_mps, relative_speed_mps, gap_m, theta, True)
    floor = _full_braking_mps2(behaviour)
    target = max(target, floor)
    if strangeness > 0.0:
        fallback = _fallback_mps2(behaviour, situation)
        target += strangeness * (max(fallback, floor) - target)
    if target < -FALLBACK_BRAKING_MPS2:
        # A liking for long gaps is no emergency: brake hard only where the usual driver would.
        usual = (speed_mps, relative_speed_mps, gap_m, limit_mps, strangeness, min(factor, 1.0))
        target = max(target, min(_fallback_mps2(behaviour, usual), -FALLBACK_BRAKING_MPS2))
    if limit_mps < math.inf:
        strongest = max(a_max, FALLBACK_ACCELERATION_MPS2)
        target = min(target, _free_road_mps2(speed_mps, limit_mps, strongest))
    return float(target)


@inlined
def _full_braking_mps2(behaviour: Record) -> float:
    """The target whose immediate share is full braking. More would only wind up the memory."""
    return float(-behaviour.max_braking_mps2 / behaviour.memory_weights[1])


@inlined
def _fallback_mps2(behaviour: Record, situation: Situation) -> float:
    """IDM+, with the data's usual gaps: the lower of the free-road and following terms."""
    speed_mps, relative_speed_mps, gap_m, desired_mps, _, factor = situation
    if desired_mps == math.inf:
        catching_up_mps = CATCH_UP_FACTOR * (speed_mps - relative_speed_mps)
        desired_mps = max(behaviour.free_speed_mps, catching_up_mps)
    s0, headway_s = behaviour.usual_standing_gap_m * factor, behaviour.usual_headway_s * factor
    theta = (math.inf, s0, headway_s, FALLBACK_ACCELERATION_MPS2, FALLBACK_BRAKING_MPS2)
    following = idm_acceleration(speed_mps, relative_speed_mps, gap_m, theta, True)
    return min(following, _free_road_mps2(speed_mps, desired_mps, FALLBACK_ACCELERATION_MPS2))


@inlined
def _free_road_mps2(speed_mps: float, desired_mps: float, acceleration_mps2: float) -> float:
    theta = (desired_mps, 0.0, 0.0, acceleration_mps2, 1.0)
    return max(idm_acceleration(speed_mps, 0.0, 1.0, theta, True), -FALLBACK_BRAKING_MPS2)
