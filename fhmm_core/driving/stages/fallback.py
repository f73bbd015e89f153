"""The rule for situations that the model was not calibrated on: IDM+ (Schakel et al. 2010).

    a = a_max min(1 - (v / desired speed)^4, 1 - (s* / s)^2)

Its gaps are the data's usual ones, and on a free road it has the driver's free acceleration. How
firmly it holds a gap, its braking and its desired speed are assumed.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.free_road import (
    ACCELERATION_MPS2,
    BRAKING_MPS2,
    free_road_mps2,
    speed_up,
)
from fhmm_core.driving.state import Situation
from fhmm_core.model.idm import Theta, idm_acceleration
from fhmm_core.support.compiled import exact

CATCH_UP_FACTOR = 1.1  # with no speed limit, a driver will go this much faster than the leader


@exact
def fallback_mps2(behaviour: Behaviour, seen: Situation, gap_factor: float) -> float:
    desired_mps = seen.limit_mps
    if desired_mps == math.inf:
        catching_up_mps = CATCH_UP_FACTOR * (seen.speed_mps - seen.relative_speed_mps)
        desired_mps = max(behaviour.free_speed_mps, catching_up_mps)
    s0, headway_s = behaviour.usual_standing_gap_m, behaviour.usual_headway_s
    theta = Theta(
        math.inf, s0 * gap_factor, headway_s * gap_factor, ACCELERATION_MPS2, BRAKING_MPS2
    )
    following = idm_acceleration(seen.speed_mps, seen.relative_speed_mps, seen.gap_m, theta, True)
    following = speed_up(behaviour, seen, following, ACCELERATION_MPS2)
    return min(following, free_road_mps2(behaviour, seen, desired_mps))
