"""Keeping to the speed limit, by the IDM's free-road term. Its values are assumed.

target <= max(a_max (1 - (v / limit)^4), -2 m/s²)
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.state import Situation
from fhmm_core.model.idm import Theta, idm_acceleration, regime_theta
from fhmm_core.support.compiled import inlined

ACCELERATION_MPS2, BRAKING_MPS2 = 1.5, 2.0  # what anyone finds comfortable


@inlined
def keep_to_limit(behaviour: Behaviour, regime: int, seen: Situation, target_mps2: float) -> float:
    if seen.limit_mps == math.inf:
        return target_mps2
    strongest_mps2 = max(regime_theta(behaviour.theta, regime).a_max, ACCELERATION_MPS2)
    return min(target_mps2, free_road_mps2(seen.speed_mps, seen.limit_mps, strongest_mps2))


@inlined
def free_road_mps2(speed_mps: float, desired_mps: float, acceleration_mps2: float) -> float:
    theta = Theta(desired_mps, 0.0, 0.0, acceleration_mps2, 1.0)
    return max(idm_acceleration(speed_mps, 0.0, 1.0, theta, True), -BRAKING_MPS2)
