"""Keeping a model other than Krauss from stopping a car dead.

The safe speed of SUMO's IDM, for one, can drop to 0 in a step, and counts on a later bound. So such
cars keep SUMO's bound on braking, except in the steps in which the driver wants more.
"""

import numpy as np

from fhmm_core.support.arrays import Floats, Integers
from sumo_plugin.control.handover import BRAKING_BOUND
from sumo_plugin.control.traffic import Traffic


def bound_braking(traffic: Traffic, rows: Integers, later_mps: Floats) -> None:
    bound_mps2 = traffic.cars.bounded_braking_mps2[rows]
    if np.isinf(bound_mps2).all():
        return
    braking_mps2 = (traffic.speed_mps[rows] - later_mps) / traffic.step_s
    bounded = np.isfinite(bound_mps2) & (braking_mps2 <= bound_mps2)
    names = traffic.names(rows[bounded != traffic.cars.bounded[rows]])
    modes = [mode ^ BRAKING_BOUND for mode in traffic.link.read("getSpeedMode", names)]
    traffic.link.write("setSpeedMode", names, modes)
    traffic.cars.bounded[rows] = bounded
