"""The collision guard, which is no human behaviour: it sees the road as it is, with no delay.

    the car's stopping distance + margin <= gap + the leader's stopping distance

This holds whether the simulator moves cars by their mean speed over a step (the ballistic update)
or by their speed at its end (Euler's), under which a slow leader stops in no distance at all.
"""

import math

import numpy as np

from fhmm_core.driving.stages.perception import finite_road
from fhmm_core.driving.state import Road
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact, inlined
from fhmm_core.support.records import Records

_MARGIN_M = 0.25
_ROUNDING_MPS = 1e-9


@inlined
def guard(road: Road, later_mps: float, braking_mps2: float, step_s: float) -> float:
    """The next speed, cut to one from which the car can stop behind a leader that brakes now."""
    speed_mps, leader_mps, gap_m, _ = road
    drop_mps, room_m = braking_mps2 * step_s, gap_m - _MARGIN_M
    overshoot_m = drop_mps * step_s / 8  # of the last step of a stop
    ahead_m = room_m - overshoot_m + leader_mps**2 / (2 * braking_mps2) - speed_mps * step_s / 2
    ballistic_mps = math.sqrt(drop_mps**2 / 4 + 2 * braking_mps2 * max(ahead_m, 0.0)) - drop_mps / 2

    steps = leader_mps // drop_mps  # in which the leader still moves
    ahead_m = max(room_m + steps * (leader_mps - (steps + 1) * drop_mps / 2) * step_s, 0.0)
    steps = math.floor(math.sqrt(0.25 + 2 * ahead_m / (drop_mps * step_s)) - 0.5)
    euler_mps = ahead_m / (steps + 1) / step_s + steps * drop_mps / 2
    safe_mps = max(min(ballistic_mps, euler_mps), speed_mps - drop_mps)  # or the least it can reach
    return safe_mps if later_mps > safe_mps + _ROUNDING_MPS else later_mps


@exact
def guard_all(
    roads: Records[Road], later_mps: Floats, braking_mps2: float, step_s: float
) -> Floats:
    guarded_mps = np.empty_like(later_mps)
    for car in range(len(later_mps)):
        road = finite_road(roads[car])
        guarded_mps[car] = guard(road, later_mps[car], braking_mps2, step_s)
    return guarded_mps
