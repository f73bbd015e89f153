"""The driver step, for a simulation step of any length.

A driver decides on its own clock, once a model step, and holds the acceleration in between. So the
simulation's step changes when the driver is told of the world, and not how it behaves.
"""

import math

import numpy as np

from fhmm_core.driving.behaviour import Record
from fhmm_core.driving.decision import decide
from fhmm_core.driving.vehicle import SIGHTINGS, put_up_with_gap
from fhmm_core.support.arrays import Flags, Floats
from fhmm_core.support.compiled import exact, inlined

NO_LEADER_GAP_M = 1e4
GUARD_MARGIN_M = 0.25
_LEAST_GAP_M = 0.01  # the IDM divides by the gap, even in a collision
_LEAST_LIMIT_MPS = 0.01
_INSTANT_S = 1e-9
_JUMP_M = 2.0


@exact
def next_speed_mps(
    vehicle: Record,
    behaviour: Record,
    speed_mps: float,
    leader_speed_mps: float,
    gap_m: float,
    limit_mps: float,
    step_s: float,
) -> float:
    """The speed `step_s` from now. An infinite gap is no leader, an infinite limit is none.

    Within the step, the driver expects the leader to keep its speed.
    """
    speed_mps, limit_mps = max(speed_mps, 0.0), max(limit_mps, _LEAST_LIMIT_MPS)
    leader_speed_mps = max(leader_speed_mps, 0.0)
    if not gap_m < NO_LEADER_GAP_M:
        gap_m, leader_speed_mps = NO_LEADER_GAP_M, 0.0

    reached_mps, leader_m, remaining_s = speed_mps, vehicle.distance_m + gap_m, step_s
    if leader_m < vehicle.expected_leader_m - _JUMP_M - behaviour.max_braking_mps2 * step_s**2:
        put_up_with_gap(vehicle, behaviour, speed_mps, gap_m)
    vehicle.expected_leader_m = leader_m + leader_speed_mps * step_s
    while remaining_s > _INSTANT_S:
        if vehicle.until_decision_s <= _INSTANT_S:
            seen_m, seen_mps = leader_m, leader_speed_mps
            if behaviour.reaction_time_s > 0.0:
                remember(vehicle, leader_m, leader_speed_mps)
                seen_m, seen_mps = _delayed(vehicle, behaviour)
            seen_gap_m = max(seen_m - vehicle.distance_m, _LEAST_GAP_M)
            decide(vehicle, behaviour, reached_mps, reached_mps - seen_mps, seen_gap_m, limit_mps)
            vehicle.until_decision_s = behaviour.step_s
        span_s = min(remaining_s, vehicle.until_decision_s)
        later_mps = max(reached_mps + vehicle.acceleration_mps2 * span_s, 0.0)
        vehicle.distance_m += (reached_mps + later_mps) / 2 * span_s
        leader_m += leader_speed_mps * span_s
        reached_mps = later_mps
        remaining_s -= span_s
        vehicle.until_decision_s -= span_s

    vehicle.guarded = False
    if behaviour.guard:
        safe_mps = _safe_speed_mps(
            speed_mps, leader_speed_mps, gap_m, behaviour.max_braking_mps2, step_s
        )
        if reached_mps > safe_mps + _INSTANT_S:
            reached_mps, vehicle.guarded = safe_mps, True
    return reached_mps


@exact
def apply_guard(
    later_mps: Floats,
    speed_mps: Floats,
    leader_speed_mps: Floats,
    gap_m: Floats,
    braking_mps2: float,
    step_s: float,
) -> Flags:
    """The guard alone: cut `later_mps` in place, and say for which cars."""
    cut = np.zeros(len(later_mps), np.bool_)
    for car in range(len(later_mps)):
        safe_mps = _safe_speed_mps(
            speed_mps[car], leader_speed_mps[car], gap_m[car], braking_mps2, step_s
        )
        if later_mps[car] > safe_mps + _INSTANT_S:
            later_mps[car], cut[car] = safe_mps, True
    return cut


@inlined
def _safe_speed_mps(
    speed_mps: float, leader_speed_mps: float, gap_m: float, braking_mps2: float, step_s: float
) -> float:
    """The highest next speed from which the car can stop behind a leader that brakes now.

    It holds whether the simulator moves cars by their mean speed over a step (the ballistic update)
    or by their speed at its end (Euler's), under which a slow leader stops in no distance at all.
    """
    drop_mps, room_m = braking_mps2 * step_s, min(gap_m, NO_LEADER_GAP_M) - GUARD_MARGIN_M
    overshoot_m = drop_mps * step_s / 8  # of the last step of a stop
    ahead_m = (
        room_m - overshoot_m + leader_speed_mps**2 / (2 * braking_mps2) - speed_mps * step_s / 2
    )
    ballistic_mps = math.sqrt(drop_mps**2 / 4 + 2 * braking_mps2 * max(ahead_m, 0.0)) - drop_mps / 2

    steps = leader_speed_mps // drop_mps  # in which the leader still moves
    ahead_m = max(room_m + steps * (leader_speed_mps - (steps + 1) * drop_mps / 2) * step_s, 0.0)
    steps = math.floor(math.sqrt(0.25 + 2 * ahead_m / (drop_mps * step_s)) - 0.5)
    euler_mps = ahead_m / (steps + 1) / step_s + steps * drop_mps / 2
    return max(
        min(ballistic_mps, euler_mps), speed_mps - drop_mps
    )  # or the least that it can reach


@inlined
def remember(vehicle: Record, leader_m: float, leader_speed_mps: float) -> None:
    """Note where the leader is, once a model step."""
    slot = vehicle.sighted % SIGHTINGS
    vehicle.sightings[slot, 0], vehicle.sightings[slot, 1] = leader_m, leader_speed_mps
    vehicle.sighted += 1


@inlined
def look_before_start(vehicle: Record, behaviour: Record, gap_m: float, leader_mps: float) -> None:
    """Let a new driver have been watching this car, so that any other comes as a surprise."""
    if not gap_m < NO_LEADER_GAP_M:
        gap_m, leader_mps = NO_LEADER_GAP_M, 0.0
    remember(vehicle, gap_m - leader_mps * behaviour.step_s, leader_mps)
    vehicle.expected_leader_m = gap_m


@inlined
def _delayed(vehicle: Record, behaviour: Record) -> tuple[float, float]:
    """The leader's position and speed as they follow from what was seen a reaction time ago."""
    sightings, now = vehicle.sightings, vehicle.sighted - 1
    steps_ago = min(behaviour.reaction_time_s / behaviour.step_s, now)
    newer = now - int(steps_ago)
    older, share = max(newer - 1, 0) % SIGHTINGS, steps_ago - int(steps_ago)
    newer %= SIGHTINGS
    position_m = (1 - share) * sightings[newer, 0] + share * sightings[older, 0]
    speed_mps = (1 - share) * sightings[newer, 1] + share * sightings[older, 1]
    return position_m + speed_mps * steps_ago * behaviour.step_s, speed_mps
