"""What the car can and may do, and the collision guard.

    -max braking <= a <= min(max acceleration, what reaches the speed limit in one step)

Those limits are assumed: they are those of `DrivingRules`, and the vehicle's own. The guard is no
human behaviour, for it sees the road as it is, with no delay:

    the car's stopping distance + margin <= gap + the leader's stopping distance

The distances depend on whether the simulator moves cars by their mean speed over a step (the
ballistic update) or by their speed at its end (Euler's), under which a slow leader stops in no
distance at all. Where the update is not known, both must hold.
"""

import math
from typing import NamedTuple

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.state import DriverState, Road
from fhmm_core.support.compiled import inlined

BALLISTIC, EULER, EITHER = 1, 2, 3
_ROUNDING_MPS = 1e-9


@inlined
def within_limits(driver: DriverState, behaviour: Behaviour, intended_mps2: float) -> float:
    seen, vehicle = driver.situation, driver.vehicle
    to_limit_mps2 = (seen.limit_mps - seen.speed_mps) / behaviour.step_s
    to_limit_mps2 = max(to_limit_mps2, -behaviour.parameters.comfortable_braking_mps2)
    most_mps2 = min(to_limit_mps2, behaviour.max_acceleration_mps2, vehicle.acceleration_mps2)
    return max(min(intended_mps2, most_mps2), -behaviour.max_braking_mps2, -vehicle.braking_mps2)


class Braking(NamedTuple):
    """The hardest that each of the two cars can brake, and the gap that must remain."""

    own_mps2: float
    leader_mps2: float
    margin_m: float


@inlined
def guard(road: Road, later_mps: float, braking: Braking, step_s: float, update: int) -> float:
    """The next speed, cut to one from which the car can stop behind a leader that brakes now."""
    speed_mps, leader_mps, gap_m, _, _ = road
    # Behind a leader with weaker brakes, the two could touch before either has stopped.
    braking_mps2, leader_mps2 = braking.own_mps2, max(braking.leader_mps2, braking.own_mps2)
    drop_mps, room_m = braking_mps2 * step_s, gap_m - braking.margin_m
    overshoot_m = drop_mps * step_s / 8  # of the last step of a stop
    ahead_m = room_m - overshoot_m + leader_mps**2 / (2 * leader_mps2) - speed_mps * step_s / 2
    ballistic_mps = math.sqrt(drop_mps**2 / 4 + 2 * braking_mps2 * max(ahead_m, 0.0)) - drop_mps / 2

    leader_drop_mps = leader_mps2 * step_s
    steps = leader_mps // leader_drop_mps  # in which the leader still moves
    ahead_m = max(room_m + steps * (leader_mps - (steps + 1) * leader_drop_mps / 2) * step_s, 0.0)
    steps = math.floor(math.sqrt(0.25 + 2 * ahead_m / (drop_mps * step_s)) - 0.5)
    euler_mps = ahead_m / (steps + 1) / step_s + steps * drop_mps / 2
    safe_mps = min(
        ballistic_mps if update & BALLISTIC else math.inf, euler_mps if update & EULER else math.inf
    )
    safe_mps = max(safe_mps, speed_mps - drop_mps)  # or the least it can reach
    return safe_mps if later_mps > safe_mps + _ROUNDING_MPS else later_mps
