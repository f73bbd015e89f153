"""What the car can and may do. The limits are assumed: those of `DrivingRules`, and its own.

-max braking <= a <= min(max acceleration, what reaches the speed limit in one step)
"""

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.free_road import BRAKING_MPS2
from fhmm_core.driving.state import DriverState
from fhmm_core.support.compiled import inlined


@inlined
def within_limits(driver: DriverState, behaviour: Behaviour, intended_mps2: float) -> float:
    seen, vehicle = driver.situation, driver.vehicle
    to_limit_mps2 = max((seen.limit_mps - seen.speed_mps) / behaviour.step_s, -BRAKING_MPS2)
    most_mps2 = min(to_limit_mps2, behaviour.max_acceleration_mps2, vehicle.acceleration_mps2)
    return max(min(intended_mps2, most_mps2), -behaviour.max_braking_mps2, -vehicle.braking_mps2)
