"""Speeding up where there is room, and keeping to the speed limit.

    a_free = a0 exp(per-driver effect - v / speed scale), or what the vehicle can do
    target <= min(a_free, max(4 m/s² (1 - (v / limit)^4), -2 m/s²))

a0, the scale and the drivers' spread are learned from recorded starts. A model with no `Starts`
assumes 1.5 m/s² at any speed. The driver's own factor on the limit is assumed.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.state import DriverState, Situation
from fhmm_core.model.idm import Theta, idm_acceleration, regime_theta
from fhmm_core.support.compiled import inlined

ACCELERATION_MPS2, BRAKING_MPS2 = 1.5, 2.0  # what anyone finds comfortable
_FIRMNESS_MPS2 = 4.0  # above a_free, so that the driver eases off only near the limit
_NEARLY_FREE = 0.85  # of a_max, which the IDM gives at 2.6 times its desired gap


@inlined
def free_acceleration_mps2(driver: DriverState, behaviour: Behaviour, speed_mps: float) -> float:
    if not behaviour.has_starts:
        return ACCELERATION_MPS2
    own_mps2 = driver.from_rest_mps2 * math.exp(-speed_mps / behaviour.starts.speed_scale_mps)
    return min(own_mps2, driver.vehicle.acceleration_mps2)


@inlined
def speed_up(behaviour: Behaviour, seen: Situation, idm_mps2: float, a_max: float) -> float:
    """Blend the IDM into a_free where the leader is so far ahead that it hardly counts.

    Following data put a_max near 1 m/s², since it also sets how firmly a gap is held.
    """
    if not behaviour.has_starts or idm_mps2 <= _NEARLY_FREE * a_max:
        return idm_mps2
    weight = (idm_mps2 / a_max - _NEARLY_FREE) / (1.0 - _NEARLY_FREE)
    return idm_mps2 + weight * max(seen.free_acceleration_mps2 - idm_mps2, 0.0)


@inlined
def keep_to_limit(behaviour: Behaviour, regime: int, seen: Situation, target_mps2: float) -> float:
    if behaviour.has_starts:
        return min(target_mps2, free_road_mps2(behaviour, seen, seen.limit_mps))
    if seen.limit_mps == math.inf:
        return target_mps2
    strongest_mps2 = max(regime_theta(behaviour.theta, regime).a_max, ACCELERATION_MPS2)
    return min(target_mps2, _settling_mps2(seen.speed_mps, seen.limit_mps, strongest_mps2))


@inlined
def free_road_mps2(behaviour: Behaviour, seen: Situation, desired_mps: float) -> float:
    firmness_mps2 = _FIRMNESS_MPS2 if behaviour.has_starts else ACCELERATION_MPS2
    settling_mps2 = _settling_mps2(seen.speed_mps, desired_mps, firmness_mps2)
    return min(seen.free_acceleration_mps2, settling_mps2)


@inlined
def _settling_mps2(speed_mps: float, desired_mps: float, firmness_mps2: float) -> float:
    theta = Theta(desired_mps, 0.0, 0.0, firmness_mps2, 1.0)
    return max(idm_acceleration(speed_mps, 0.0, 1.0, theta, True), -BRAKING_MPS2)
