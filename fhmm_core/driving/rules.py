"""The rules that are assumed rather than learned: everyday recordings hold no emergencies."""

from dataclasses import dataclass

from fhmm_core.model.idm import MAX_ACCELERATION_MPS2, MAX_BRAKING_MPS2
from fhmm_core.support.errors import require_between

MAX_REACTION_TIME_S = 2.5


@dataclass(frozen=True, kw_only=True)
class DrivingRules:
    """Physical limits, a reaction time and the collision guard.

    The reaction time delays what the driver sees of the leader; it comes on top of the lag that
    was learned from the data. The guard has no delay: it brakes whenever the car could otherwise
    no longer stop behind a leader that brakes at `max_braking_mps2`.

    Each driver takes a speed limit times a factor of its own, whose standard deviation is
    `speed_factor_sd`. In SUMO the vehicle type's speedFactor does that instead. The drivers of a
    model with no starts, such as default-0.1, keep to the limit itself.
    """

    max_acceleration_mps2: float = MAX_ACCELERATION_MPS2
    max_braking_mps2: float = MAX_BRAKING_MPS2
    reaction_time_s: float = 0.0
    guard: bool = True
    speed_factor_sd: float = 0.1

    def __post_init__(self) -> None:
        require_between("max_acceleration_mps2", self.max_acceleration_mps2, 0.1, 20)
        require_between("max_braking_mps2", self.max_braking_mps2, 0.1, 20)
        require_between("reaction_time_s", self.reaction_time_s, 0, MAX_REACTION_TIME_S)
        require_between("speed_factor_sd", self.speed_factor_sd, 0, 0.4)
