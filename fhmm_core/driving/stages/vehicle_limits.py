"""What the car can and may do. The limits are assumed, and set in `DrivingRules`.

-max braking <= a <= min(max acceleration, what reaches the speed limit in one step)
"""

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.free_road import BRAKING_MPS2
from fhmm_core.driving.state import Situation
from fhmm_core.support.compiled import inlined


@inlined
def within_limits(behaviour: Behaviour, seen: Situation, intended_mps2: float) -> float:
    to_limit_mps2 = max((seen.limit_mps - seen.speed_mps) / behaviour.step_s, -BRAKING_MPS2)
    most_mps2 = min(to_limit_mps2, behaviour.max_acceleration_mps2)
    return max(min(intended_mps2, most_mps2), -behaviour.max_braking_mps2)
