"""What an engine is told of a run, and what it writes down.

A trace is a (step, car, field) array. Its cars are a standing one, the one that the scenario moves,
and then the driven ones from front to back: the user's leader if there is one, and the followers.
Within a step, every car's acceleration is constant.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from fhmm_core.driving.behaviour import Records
from fhmm_core.support.arrays import Floats

CAR_LENGTH_M, CAR_WIDTH_M, LANE_WIDTH_M = 4.3, 1.9, 3.5

NOBODY, STANDING, OTHER, FIRST_DRIVEN = -1, 0, 1, 2

# Of the front bumper; from the middle of the followers' lane; the regime that leaves the step,
# from 1; whether that was outside the calibrated range; seconds since a careful driver's alarm.
POSITION, LATERAL, SPEED, REGIME, OUTSIDE, ALARMED = range(6)
FIELDS = 6


class Kind(IntEnum):
    MODEL = 0
    IDM = 1
    CAREFUL = 2
    CONTROLLER = 3
    SUMO = 4


RUN = np.dtype(
    [
        ("step_s", np.float64),
        ("onset", np.int64),  # the step; those before it are the warm-up
        ("last", np.int64),
        ("cars", np.int64),
        ("first_follower", np.int64),
        ("kind", np.int64),  # of the followers
        ("speed_mps", np.float64),  # of the driven cars
        ("limit_mps", np.float64),  # for those that are held at a given gap until the onset
        ("gap_m", np.float64),  # of the first driven car, at the onset; NaN for its own
        ("headway_s", np.float64),  # of those behind it; NaN for their own
        ("acceleration_mps2", np.float64),  # of a recorded follower; else NaN
        ("obstacle_m", np.float64),  # the standing car's gap beyond the other car, or infinite
        ("lane_offset_m", np.float64),  # where the other car starts
        ("lateral_speed_mps", np.float64),
        ("notice_after_m", np.float64),
        ("hidden", np.bool_),  # the other car is out of sight until the onset
        ("reaction_time_s", np.float64),
        ("max_braking_mps2", np.float64),
        ("leader_braking_mps2", np.float64),  # the limit of the user's leader
        ("taste", np.float64, 3),  # the first follower's: lasting, drifting, sighting noise; in sd
        ("stream", np.uint64),
    ],
    align=True,
)


def new_runs(count: int, **fields: Any) -> Records:
    runs = np.zeros(count, RUN)
    unset = dict.fromkeys(("gap_m", "headway_s", "acceleration_mps2"), np.nan)
    for name, value in (unset | {"obstacle_m": np.inf, "limit_mps": np.inf} | fields).items():
        runs[name] = value
    return runs


def new_trace(runs: Records) -> Floats:
    """Room for any of these runs."""
    return np.zeros((runs["last"].max() + 1, runs["cars"].max(), FIELDS))
