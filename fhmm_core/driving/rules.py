"""What a user may assume about the drivers, and the fitted values of the driver `human`.

Each `_sd` is that of a logarithm, and the value before it is a median.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fhmm_core.model.driver_parameters import MAX_ACCELERATION_MPS2, MAX_BRAKING_MPS2
from fhmm_core.support.errors import InputError, require_between

HUMAN_FACTORS_FILE = Path(__file__).with_name("human_factors.json")
MAX_REACTION_TIME_S, MAX_EYES_OFF_SHARE = 2.5, 0.9
DRIVERS = ("model", "human")


class HumanFactors(NamedTuple):
    """scripts/fit_human_driver.py writes these values.

    Each `_sd` is that of a logarithm, and the value before it is a median.
    """

    eyes_off_share: float
    glance_s: float
    glance_sd: float
    look_sd: float  # of the looks at the road between glances
    glance_headways: float  # the longest everyday glance, in time headways,
    glance_margin_s: float  # less this
    calm_braking_mps2: float  # no glance begins while the leader brakes harder
    everyday_braking_mps2: float  # the most without an alarm
    slow_braking_mps2: float  # the same, at speeds up to the next
    slow_mps: float
    firm_looming_per_s: float  # that higher limit is used from this looming on
    least_looming_per_s: float
    onset_mps2: float  # the needed braking at which the alarm comes
    onset_sd: float
    jerk_mps3: float  # at a looming of 1/s
    jerk_sd: float
    jerk_power: float
    gain: float  # on the needed braking
    gain_sd: float  # of what exceeds 1
    look_back_response_s: float  # this and the next are at an urgency of 1
    new_car_response_s: float
    response_sd: float
    response_power: float
    urgent_braking_mps2: float  # needing this is as urgent as a looming of 1/s


HUMAN_FACTORS = HumanFactors(**json.loads(HUMAN_FACTORS_FILE.read_text()))


@dataclass(frozen=True, kw_only=True)
class DrivingRules:
    """What is assumed about the drivers, beside what the model has learned.

    Attributes:
        max_acceleration_mps2: The car's greatest acceleration.
        max_braking_mps2: Its greatest braking.
        reaction_time_s: A delay on what the driver sees of the leader, on top of the lag that was
            learned.
        guard: Brake, with no delay, whenever the car could otherwise not stop behind a leader that
            brakes fully. Turn it off to allow collisions.
        speed_factor_sd: The standard deviation of each driver's factor on the speed limit. In SUMO
            the type's speedFactor applies instead, and the drivers of a model with no starts keep
            to the limit itself.
        driver: `"model"`, or `"human"`, who also looks away and brakes in emergencies as people do,
            and needs no reaction time.
        eyes_off_share: The share of calm driving in which `"human"` looks away.
    """

    max_acceleration_mps2: float = MAX_ACCELERATION_MPS2
    max_braking_mps2: float = MAX_BRAKING_MPS2
    reaction_time_s: float = 0.0
    guard: bool = True
    speed_factor_sd: float = 0.1
    driver: str = "model"
    eyes_off_share: float = HUMAN_FACTORS.eyes_off_share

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
        if self.driver != "human" and self.eyes_off_share != HUMAN_FACTORS.eyes_off_share:
            raise InputError(
                'Only the driver "human" looks away; name it, or leave out eyes_off_share.'
            )
