"""Where drivers must stop for a signal, so that they come up to it in their own way.

Asking for a signal is slow, so a driver looks once a second unless it waits at the line. SUMO
enforces signals meanwhile, and alone decides for a type that may run a red or yellow light.
"""

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.leaders import LOOK_AHEAD_M, Leaders
from sumo_plugin.control.traffic import Traffic

_RED, _YELLOW = "ru", "yY"
_WILLING_BRAKING_MPS2 = 3.0


def stop_lines(traffic: Traffic, rows: Integers, leaders: Leaders) -> tuple[Flags, Floats]:
    """Which cars must stop at a signal before they would behind their leader, and how far it is."""
    cars, speed_mps = traffic.cars, traffic.speed_mps[rows]
    distance_m = cars.signal_m[rows] - speed_mps * traffic.step_s
    stopping = cars.stopping[rows]
    leader_stops_m = leaders.gap_m + leaders.speed_mps**2 / (2 * _WILLING_BRAKING_MPS2)
    reach_m = np.minimum(leader_stops_m, LOOK_AHEAD_M)

    unconcerned = traffic.in_junction[rows] | cars.passes_signals[rows]
    distance_m[unconcerned], stopping[unconcerned] = np.inf, False
    waiting = stopping & (speed_mps == 0)
    due = traffic.on_new_lane[rows] | ((traffic.due[rows] | waiting) & (distance_m < reach_m))
    looking = np.flatnonzero(due & ~unconcerned)
    ahead = traffic.link.read("getNextTLS", traffic.names(rows[looking]))
    for car, signals in zip(looking.tolist(), ahead, strict=True):
        *_, distance_m[car], state = signals[0] if signals else (np.inf, "G")
        if state in _YELLOW:
            stopping[car] |= speed_mps[car] ** 2 < 2 * _WILLING_BRAKING_MPS2 * distance_m[car]
        else:
            stopping[car] = state in _RED
    cars.signal_m[rows], cars.stopping[rows] = distance_m, stopping
    return stopping & (distance_m < reach_m), distance_m
