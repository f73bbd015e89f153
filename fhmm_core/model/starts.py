"""How a model's drivers move off and speed up on a free road. Labelling does not use it."""

from typing import NamedTuple


class Starts(NamedTuple):
    """A driver's free acceleration is acceleration_mps2 exp(per-driver effect - v / speed scale).

    The fields are named as in the model file.
    """

    wait_s: float  # of the median driver, from when the way clears until it begins to accelerate
    wait_sd: float  # of its logarithm, between drivers
    acceleration_mps2: float  # of the median driver, from rest
    acceleration_sd: float  # of its logarithm, between drivers
    speed_scale_mps: float
    discharge_time_gap_s: float  # to which everyone is drawn while a queue moves off
    # The recorded starts that the wait and the acceleration were fitted to; 0 if they were not.
    starts: float = 0
    brisk_starts: float = 0


# Those of the model `default`. They serve where recordings hold too few starts.
BUNDLED_STARTS = Starts(0.88, 0.3, 3.5, 0.22, 21.0, 0.94)
