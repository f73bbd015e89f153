"""When SUMO's own model drives a car for a step, in place of its driver."""

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.by_model.merging import negotiating
from sumo_plugin.control.leaders import Leaders
from sumo_plugin.control.traffic import Traffic


def lend(
    traffic: Traffic, rows: Integers, leaders: Leaders, later_mps: Floats
) -> tuple[Flags, Floats]:
    """Which of `rows` SUMO is to drive, and the next speeds of the others."""
    cars, speed_mps, step_s = traffic.cars, traffic.speed_mps[rows], traffic.step_s
    lent = negotiating(traffic, rows, leaders.row, later_mps == 0)
    lent |= cars.held[rows] & cars.starts_late[rows]  # only SUMO knows when the way has cleared
    # SUMO's model brakes with all its force inside minGap, so the driver falls back first.
    close = lent & (leaders.gap_m < cars.min_gap_m[rows])
    slower_mps = np.maximum(speed_mps - traffic.parameters.falling_back_mps2 * step_s, 0)
    later_mps = np.where(close, np.minimum(later_mps, slower_mps), later_mps)
    lent &= ~close
    lent |= speed_mps > cars.max_speed_mps[rows]  # a command would be cut to it at once
    if traffic.ballistic:  # a command cannot stop a car within a step
        lent |= (later_mps == 0) & ((speed_mps - leaders.speed_mps) * step_s / 2 > leaders.gap_m)
    return lent, later_mps
