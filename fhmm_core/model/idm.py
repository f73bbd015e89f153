"""The Intelligent Driver Model."""

import math

from fhmm_core.support.compiled import inlined

PARAMETERS = ("v_f", "s0", "T", "a_max", "b")
UNITS = ("m/s", "m", "s", "m/s2", "m/s2")

Theta = tuple[float, float, float, float, float]


@inlined
def idm_acceleration(
    speed_mps: float, relative_speed_mps: float, gap_m: float, theta: Theta, floored: bool
) -> float:
    """The IDM's acceleration in m/s². The relative speed is positive when closing.

    With `floored`, a leader that pulls away cannot take the desired gap below s0. Without it the
    desired gap can turn negative, and its square then brakes the car.
    """
    free_speed_mps, standing_gap_m, headway_s, acceleration_mps2, braking_mps2 = theta
    anticipation = 0.5 / math.sqrt(acceleration_mps2 * braking_mps2)
    dynamic_gap_m = speed_mps * (headway_s + relative_speed_mps * anticipation)
    if floored:
        dynamic_gap_m = max(dynamic_gap_m, 0.0)
    free_term = (speed_mps / free_speed_mps) ** 4
    interaction_term = ((standing_gap_m + dynamic_gap_m) / gap_m) ** 2
    return acceleration_mps2 * (1.0 - free_term - interaction_term)
