"""What the driver makes of the road.

    leader(t) = position(t - r) + r speed(t - r)

With a reaction time r, which is assumed, it extrapolates what it saw that long ago. The scenario
densities by which it then reads the traffic are learned.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.free_road import free_acceleration_mps2
from fhmm_core.driving.stages.gap_factor import next_gap_factor
from fhmm_core.driving.state import OBSERVATIONS, DriverState, Road, Situation
from fhmm_core.model.scenarios import RANGE_DISTANCE, is_in_range, match
from fhmm_core.support.compiled import inlined

NO_LEADER_GAP_M = 1e4
_LEAST_GAP_M = 0.01  # the IDM divides by the gap, even in a collision
_LEAST_LIMIT_MPS = 0.01
_FADE_DISTANCE = 2.0  # over which the fallback rule takes over, around the edge of the range
_NEGLIGIBLE_LOG_WEIGHT = -40.0


@inlined
def finite_road(road: Road) -> Road:
    """With nobody reversing, no line behind, and a standing car far away in place of no leader."""
    led = road.gap_m < NO_LEADER_GAP_M
    leader_mps = max(road.leader_speed_mps, 0.0) if led else 0.0
    gap_m, limit_mps = road.gap_m if led else NO_LEADER_GAP_M, max(road.limit_mps, _LEAST_LIMIT_MPS)
    line_m = road.stop_line_m if road.stop_line_m >= 0.0 else math.inf
    return Road(max(road.speed_mps, 0.0), leader_mps, gap_m, limit_mps, line_m)


@inlined
def perceive(driver: DriverState, behaviour: Behaviour, road: Road, leader_m: float) -> Situation:
    """Once a model step. `leader_m` is the leader's position."""
    leader_mps = road.leader_speed_mps
    if behaviour.reaction_time_s > 0.0:
        _remember(driver, leader_m, leader_mps)
        leader_m, leader_mps = _recall(driver, behaviour)
    driver.last_situation = seen = driver.situation
    seen.speed_mps, seen.relative_speed_mps = road.speed_mps, road.speed_mps - leader_mps
    seen.gap_m, seen.stop_line_m = max(leader_m - driver.distance_m, _LEAST_GAP_M), road.stop_line_m
    seen.limit_mps = road.limit_mps * driver.speed_factor
    seen.free_acceleration_mps2 = free_acceleration_mps2(driver, behaviour, road.speed_mps)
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

    The less any scenario explains the situation, the less say their densities have.
    """
    table = behaviour.scenario_table
    weights = driver.label_weights
    gap_m = seen.gap_m / seen.gap_factor
    nearest, largest = math.inf, -math.inf
    for scenario in range(behaviour.scenarios):
        weights[scenario], distance = match(
            seen.speed_mps, seen.relative_speed_mps, gap_m, table, scenario
        )
        nearest, largest = min(nearest, distance), max(largest, weights[scenario])
    fallback_weight, fade_from = 0.0, RANGE_DISTANCE - _FADE_DISTANCE / 2
    if nearest > fade_from**2:
        fallback_weight = min((math.sqrt(nearest) - fade_from) / _FADE_DISTANCE, 1.0)
    for scenario in range(behaviour.scenarios):
        log_weight = (1.0 - fallback_weight) * (weights[scenario] - largest)
        weights[scenario] = max(log_weight, _NEGLIGIBLE_LOG_WEIGHT)
    seen.fallback_weight = fallback_weight
