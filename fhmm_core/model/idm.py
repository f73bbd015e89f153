"""The Intelligent Driver Model (Treiber, Hennecke and Helbing 2000)."""

import math
from typing import NamedTuple

from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import inlined

UNITS = ("m/s", "m", "s", "m/s2", "m/s2")
MAX_ACCELERATION_MPS2, MAX_BRAKING_MPS2 = 4.0, 9.0  # of a car on a dry road
_LEAST_INTERACTION = 0.1


class Theta(NamedTuple):
    v_f: float  # the free speed
    s0: float  # the standing gap
    T: float  # the time gap
    a_max: float
    b: float  # the comfortable braking


PARAMETERS = Theta._fields


@inlined
def regime_theta(theta: Floats, regime: int) -> Theta:
    return Theta(
        theta[regime, 0], theta[regime, 1], theta[regime, 2], theta[regime, 3], theta[regime, 4]
    )


@inlined
def steady_gap_m(speed_mps: float, theta: Theta) -> float:
    """Behind a leader at this speed. Near the free speed it would be endless, and is cut off."""
    interaction = max(1 - (speed_mps / theta.v_f) ** 4, _LEAST_INTERACTION)
    return (theta.s0 + theta.T * speed_mps) / math.sqrt(interaction)


@inlined
def idm_acceleration(
    speed_mps: float, relative_speed_mps: float, gap_m: float, theta: Theta, floored: bool
) -> float:
    """The IDM's acceleration in m/s². The relative speed is positive when closing.

    With `floored`, a leader that pulls away cannot take the desired gap below s0. Without it the
    desired gap can turn negative, and its square then brakes the car.
    """
    anticipation = 0.5 / math.sqrt(theta.a_max * theta.b)
    dynamic_gap_m = speed_mps * (theta.T + relative_speed_mps * anticipation)
    if floored:
        dynamic_gap_m = max(dynamic_gap_m, 0.0)
    free_term = (speed_mps / theta.v_f) ** 4
    return theta.a_max * (1.0 - free_term - ((theta.s0 + dynamic_gap_m) / gap_m) ** 2)
