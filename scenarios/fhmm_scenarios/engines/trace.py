"""What an engine is told of a run, and what it writes down.

A trace is a (step, car) array. Within a step, every car's acceleration is constant.
"""

from enum import IntEnum

import numpy as np

from fhmm_core.driving.rules import HUMAN_FACTORS
from fhmm_core.driving.state import DriverState
from fhmm_core.support.arrays import Record, Records, new_records
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, CAR_WIDTH_M

SENSOR_DELAY_S, BRAKE_LAG_S = 0.1, 0.2  # of an assistant, unless the study says otherwise
DROPOUT_S, FALSE_TARGET_S, MASS_KG = 0.3, 0.3, 1500.0


class Kind(IntEnum):
    MODEL = 0  # also `human`, which its behaviour tells apart
    IDM = 1
    CAREFUL = 2
    CONTROLLER = 3
    SUMO = 4
    FSM = 5
    RSS = 6
    MIXTURE = 7  # also `unresponsive`, which is a mixture of one response


class CarStep(Record):
    position_m: float  # of the front bumper
    lateral_m: float  # from the middle of the followers' lane
    speed_mps: float
    alarmed_s: float  # since the alarm of a reference driver, or of one of a mixture
    regime: int  # that leaves the step, from 1
    outside: bool  # the calibrated range
    eyes_away: bool
    intervening: bool  # its assistant warns or brakes


class Run(Record):
    step_s: float
    onset: int  # the step; those before it are the warm-up
    last: int
    cars: int
    first_follower: int
    kind: int  # of the followers
    speed_mps: float  # of the driven cars
    limit_mps: float = np.inf  # for those that are held at a given gap until the onset
    gap_m: float = np.nan  # of the first driven car, at the onset; NaN for its own
    headway_s: float = np.nan  # of those behind it; NaN for their own
    acceleration_mps2: float = np.nan  # of a recorded follower
    obstacle_m: float = np.inf  # the standing car's gap beyond the other car
    lane_offset_m: float  # where the other car starts
    lane_change_m: float  # how far it then moves sideways, which is negative towards the followers
    lane_change_start_s: float  # after the onset
    lane_change_s: float = np.inf
    sinusoidal: bool
    touching_offset_m: float = CAR_WIDTH_M  # with less, it overlaps the followers sideways
    other_length_m: float = CAR_LENGTH_M
    length_m: float = CAR_LENGTH_M  # of a follower. Both count only while the two are side by side
    notice_after_m: float
    clearing_offset_m: float = CAR_WIDTH_M  # at which it passes the standing car
    hidden: bool  # the other car is out of sight until the onset
    in_view: bool  # whatever the manoeuvre hides
    first_trigger: int
    triggers: int
    steering: int  # the trigger that has taken over the other car's speed, or -1
    blocked: bool  # its triggers have driven it into the standing car
    response_ttc_s: float  # at which a driver of a mixture brakes; 0 if it never does
    response_braking_mps2: float
    follower_acceleration_mps2: float  # until then
    reaction_time_s: float
    max_braking_mps2: float
    eyes_off_share: float = HUMAN_FACTORS.eyes_off_share
    glance_s: float = np.nan  # of the first follower, from the onset, in place of an everyday one
    assisted: bool
    sensor_delay_s: float = SENSOR_DELAY_S
    brake_lag_s: float = BRAKE_LAG_S
    sensor_range_m: float = np.inf
    gap_noise_m: float
    relative_speed_noise_mps: float
    dropout_share: float
    dropout_s: float = DROPOUT_S
    false_targets_per_hour: float
    false_target_s: float = FALSE_TARGET_S
    mass_kg: float = MASS_KG  # of a driven car
    other_mass_kg: float = MASS_KG  # of the other car, and of the standing one
    restitution: float
    leader_braking_mps2: float  # the limit of the user's leader
    driver_effect: float  # with the next two, the first follower's gap factor, in sd
    drift: float
    observation_noise: float
    stream: np.uint64


Trace = Records[CarStep]
DriverStates = Records[DriverState]  # (car,)


def new_trace(runs: Records[Run]) -> Trace:
    """Room for any of these runs."""
    return new_records(CarStep, (runs.last.max() + 1, runs.cars.max()))
