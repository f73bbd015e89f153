"""The rules that are assumed rather than learned: everyday recordings hold no emergencies."""

from dataclasses import dataclass

from fhmm_core.driving.human_factors import FITTED
from fhmm_core.model.idm import MAX_ACCELERATION_MPS2, MAX_BRAKING_MPS2
from fhmm_core.support.errors import InputError, require_between

MAX_REACTION_TIME_S, MAX_EYES_OFF_SHARE = 2.5, 0.9
DRIVERS = ("model", "human")


@dataclass(frozen=True, kw_only=True)
class DrivingRules:
    """The kind of driver, physical limits, a reaction time and the collision guard.

    The reaction time delays what the driver sees of the leader; it comes on top of the lag that
    was learned from the data. The guard has no delay: it brakes whenever the car could otherwise
    no longer stop behind a leader that brakes at `max_braking_mps2`.

    Each driver takes a speed limit times a factor of its own, whose standard deviation is
    `speed_factor_sd`. In SUMO the vehicle type's speedFactor does that instead. The drivers of a
    model with no starts, such as default-0.1, keep to the limit itself.

    The `driver` "human" also looks away, for `eyes_off_share` of calm driving, and brakes in an
    emergency as people do. It needs no reaction time. Turn the guard off to let it collide.
    """

    max_acceleration_mps2: float = MAX_ACCELERATION_MPS2
    max_braking_mps2: float = MAX_BRAKING_MPS2
    reaction_time_s: float = 0.0
    guard: bool = True
    speed_factor_sd: float = 0.1
    driver: str = "model"
    eyes_off_share: float = FITTED.eyes_off_share

    def __post_init__(self) -> None:
        require_between("max_acceleration_mps2", self.max_acceleration_mps2, 0.1, 20)
        require_between("max_braking_mps2", self.max_braking_mps2, 0.1, 20)
        require_between("reaction_time_s", self.reaction_time_s, 0, MAX_REACTION_TIME_S)
        require_between("speed_factor_sd", self.speed_factor_sd, 0, 0.4)
        require_between("eyes_off_share", self.eyes_off_share, 0, MAX_EYES_OFF_SHARE)
        if self.driver not in DRIVERS:
            raise InputError(
                f"There is no driver {self.driver!r}; choose from {', '.join(DRIVERS)}."
            )
        if self.driver != "human" and self.eyes_off_share != FITTED.eyes_off_share:
            raise InputError(
                'Only the driver "human" looks away; name it, or leave out eyes_off_share.'
            )
