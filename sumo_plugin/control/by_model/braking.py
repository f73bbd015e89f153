"""SUMO's bound on braking, which is off for a driven car, and when it is put back.

Without it a car takes SUMO's safe speed at once, however hard that brakes. So it is on while SUMO
drives. The safe speed of a model other than Krauss, such as the IDM, can drop to 0 in a step, so
such cars also keep it, except in the steps in which the driver wants more.
"""

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.traffic import Traffic

BRAKING_BOUND = 0b100  # its bit in the speed mode


def bound_braking(traffic: Traffic, rows: Integers, later_mps: Floats, lent: Flags) -> None:
    bound_mps2 = traffic.cars.bounded_braking_mps2[rows]
    braking_mps2 = (traffic.speed_mps[rows] - later_mps) / traffic.step_s
    set_bound(traffic, rows, lent | (np.isfinite(bound_mps2) & (braking_mps2 <= bound_mps2)))


def set_bound(traffic: Traffic, rows: Integers, bounded: Flags) -> None:
    if (changed := bounded != traffic.cars.bounded[rows]).any():
        names = traffic.names(rows[changed])
        modes = traffic.link.read("getSpeedMode", names)
        bits = (BRAKING_BOUND * bounded[changed]).tolist()
        modes = [mode & ~BRAKING_BOUND | bit for mode, bit in zip(modes, bits, strict=True)]
        traffic.link.write("setSpeedMode", names, modes)
        traffic.cars.bounded[rows] = bounded
