"""What the driver makes of the road, and the gap that it wants on it.

    leader(t) = position(t - r) + r speed(t - r)
    gap factor = exp(per-driver effect + drift)

With a reaction time r, which is assumed, it extrapolates what it saw that long ago. The scenario
densities by which it then reads the traffic are learned.

The gap factor is on s0 and T, and its effect is drawn once. Where the regimes set the gap, the
drift is only a gap that the driver has accepted for a while. Elsewhere it is an Ornstein-Uhlenbeck
process. Their sizes are tuned in closed loop; relaxation after a cut-in is assumed.
"""

import math

from fhmm_core.driving.behaviour import Behaviour, log_gap_ratio, usual_gap_m
from fhmm_core.driving.random_numbers import NORMAL_BOUND, uniform
from fhmm_core.driving.state import OBSERVATIONS, DriverState, Road, Situation, finite_road
from fhmm_core.model.driver_parameters import DEFAULT_PARAMETERS
from fhmm_core.model.scenarios import RANGE_DISTANCE, is_in_range, match
from fhmm_core.support.compiled import clipped, inlined

_LEAST_GAP_M = 0.01  # the IDM divides by the gap, even in a collision
_NEGLIGIBLE_LOG_WEIGHT = -40.0
_USUAL_A_MAX_MPS2 = DEFAULT_PARAMETERS.comfortable_acceleration_mps2
_USUAL_B_MPS2 = DEFAULT_PARAMETERS.comfortable_braking_mps2


@inlined
def perceive(driver: DriverState, behaviour: Behaviour, road: Road, leader_m: float) -> Situation:
    """Read the road, once a model step. `leader_m` is the leader's position."""
    leader_mps = road.leader_speed_mps
    if behaviour.reaction_time_s > 0.0:
        _remember(driver, leader_m, leader_mps)
        leader_m, leader_mps = _recall(driver, behaviour)
    driver.last_situation = seen = driver.situation
    seen.speed_mps, seen.relative_speed_mps = road.speed_mps, road.speed_mps - leader_mps
    seen.gap_m, seen.stop_line_m = max(leader_m - driver.distance_m, _LEAST_GAP_M), road.stop_line_m
    seen.limit_mps = road.limit_mps * driver.speed_factor
    seen.free_acceleration_mps2 = _free_acceleration_mps2(driver, behaviour, road.speed_mps)
    seen.gap_factor = next_gap_factor(driver, behaviour)
    _read_the_traffic(driver, behaviour, seen)
    table, scenarios = behaviour.range_table, behaviour.scenarios
    driver.outside = not is_in_range(
        road.speed_mps, seen.relative_speed_mps, seen.gap_m, table, scenarios
    )
    return seen


@inlined
def look_before_start(driver: DriverState, behaviour: Behaviour, earlier: Road) -> None:
    """Let a new driver have been watching this road, so that any other comes as a surprise."""
    _, leader_mps, gap_m, _, _ = finite_road(earlier)
    _remember(driver, gap_m - leader_mps * behaviour.step_s, leader_mps)
    driver.expected_leader_m = gap_m
    driver.human.leader_m = gap_m - leader_mps * behaviour.step_s
    driver.human.leader_mps = leader_mps


@inlined
def _remember(driver: DriverState, position_m: float, speed_mps: float) -> None:
    newest = driver.observations[driver.observed % OBSERVATIONS]
    newest.position_m, newest.speed_mps = position_m, speed_mps
    driver.observed += 1


@inlined
def _recall(driver: DriverState, behaviour: Behaviour) -> tuple[float, float]:
    """The leader's position and speed."""
    steps_ago = min(behaviour.reaction_time_s / behaviour.step_s, driver.observed - 1)
    number, share = driver.observed - 1 - int(steps_ago), steps_ago - int(steps_ago)
    newer = driver.observations[number % OBSERVATIONS]
    older = driver.observations[max(number - 1, 0) % OBSERVATIONS]
    position_m = (1 - share) * newer.position_m + share * older.position_m
    speed_mps = (1 - share) * newer.speed_mps + share * older.speed_mps
    return position_m + speed_mps * steps_ago * behaviour.step_s, speed_mps


@inlined
def _read_the_traffic(driver: DriverState, behaviour: Behaviour, seen: Situation) -> None:
    """Weigh each scenario, by the gap that a usual driver would have in this one's place.

    Where no scenario explains the situation, their densities have no say.
    """
    table = behaviour.scenario_table
    weights = driver.scenario_log_weights
    gap_m = seen.gap_m / seen.gap_factor
    nearest, largest = math.inf, -math.inf
    for scenario in range(behaviour.scenarios):
        weights[scenario], distance = match(
            seen.speed_mps, seen.relative_speed_mps, gap_m, table, scenario
        )
        nearest, largest = min(nearest, distance), max(largest, weights[scenario])
    seen.falls_back = nearest > RANGE_DISTANCE**2
    for scenario in range(behaviour.scenarios):
        log_weight = 0.0 if seen.falls_back else weights[scenario] - largest
        weights[scenario] = max(log_weight, _NEGLIGIBLE_LOG_WEIGHT)


@inlined
def _free_acceleration_mps2(driver: DriverState, behaviour: Behaviour, speed_mps: float) -> float:
    parameters = behaviour.parameters
    if not behaviour.has_starts:
        return parameters.comfortable_acceleration_mps2
    own_mps2 = driver.from_rest_mps2 * math.exp(-speed_mps / behaviour.starts.speed_scale_mps)
    return min(own_mps2, driver.vehicle.acceleration_mps2)


@inlined
def next_gap_factor(driver: DriverState, behaviour: Behaviour) -> float:
    retention = behaviour.drift_retention
    driver.drift *= retention
    if behaviour.drift_sd > 0.0:
        width = behaviour.drift_sd * math.sqrt(12 * (1 - retention**2))
        driver.drift += width * (uniform(driver) - 0.5)
    return math.exp(driver.driver_effect + driver.drift)


@inlined
def relax(driver: DriverState, behaviour: Behaviour, road: Road, step_s: float) -> bool:
    """Accept a short gap to a car that has cut in, and return whether the leader is a new one.

    People relax like this after a lane change, and the drift then restores their own gap. Without
    it, every merge would start a jam.
    """
    parameters = behaviour.parameters
    leader_m = driver.distance_m + road.gap_m
    jump_m, doubt_m = leader_m - driver.expected_leader_m, behaviour.max_braking_mps2 * step_s**2
    cut_in = jump_m < -parameters.new_leader_jump_m - doubt_m
    if cut_in and (behaviour.drift_sd > 0.0 or behaviour.accepted_share > 0.0):
        least_m = parameters.least_accepted_share * usual_gap_m(behaviour, road.speed_mps)
        accepted = log_gap_ratio(behaviour, driver.regime, road.speed_mps, max(road.gap_m, least_m))
        driver.unseen_drift = accepted - driver.driver_effect
    if not driver.human.eyes_away:
        driver.drift, driver.unseen_drift = min(driver.drift, driver.unseen_drift), math.inf
    driver.expected_leader_m = leader_m + road.leader_speed_mps * step_s
    return abs(jump_m) > parameters.new_leader_jump_m + doubt_m / 4


@inlined
def sought_gap_m(
    speed_mps: float, relative_speed_mps: float, gap_m: float, acceleration_mps2: float
) -> float:
    """The steady gap that a follower is heading for; the present one if its acceleration is NaN.

    A recorded pair often begins at a lane change, with a gap that nobody chose. An IDM that gives
    this acceleration tells what the driver wants instead. One row is noisy, so it counts by half.
    """
    if math.isnan(acceleration_mps2):
        return gap_m
    a_max, b = _USUAL_A_MAX_MPS2, _USUAL_B_MPS2
    desired_m = gap_m * math.sqrt(clipped(1.0 - acceleration_mps2 / a_max, 0.25, 2.0))
    steady_m = desired_m - speed_mps * relative_speed_mps / (2 * math.sqrt(a_max * b))
    return math.sqrt(gap_m * clipped(steady_m, gap_m / 2, gap_m * 2))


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
    seen = clipped(log_gap_ratio(behaviour, driver.regime, speed_mps, gap_m), -furthest, furthest)
    surprise = seen - driver.driver_effect - driver.drift - behaviour.observation_sd * noise
    driver.driver_effect += effect / variance * surprise
    driver.drift += drift / variance * surprise
    driver.drift += behaviour.accepted_share * (seen - driver.driver_effect - driver.drift)
