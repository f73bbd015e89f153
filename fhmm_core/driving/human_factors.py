"""The values of the driver `human`. scripts/fit_human_driver.py writes them.

Each `_sd` is that of a logarithm, and the value before it is a median.
"""

import json
from pathlib import Path
from typing import NamedTuple

FILE = Path(__file__).with_suffix(".json")


class HumanFactors(NamedTuple):
    eyes_off_share: float
    glance_s: float
    glance_sd: float
    look_sd: float  # of the looks at the road between glances
    glance_headways: float  # the longest everyday glance, in time headways
    calm_braking_mps2: float  # no glance begins while the leader brakes harder
    everyday_braking_mps2: float  # the most without an alarm
    slow_braking_mps2: float  # the same, at speeds up to the next
    slow_mps: float
    least_looming_per_s: float
    onset_mps2: float  # the needed braking at which the alarm comes
    onset_sd: float
    jerk_mps3: float  # at a looming of 1/s
    jerk_sd: float
    jerk_power: float
    gain: float  # on the needed braking
    gain_sd: float  # of what exceeds 1


FITTED = HumanFactors(**json.loads(FILE.read_text()))
