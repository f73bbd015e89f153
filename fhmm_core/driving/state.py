"""What passes between the stages, and what a driver remembers from one step to the next."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fhmm_core.data.episodes import STEP_RANGE_S
from fhmm_core.driving.rules import MAX_REACTION_TIME_S
from fhmm_core.model.idm import NOISE_ORDER
from fhmm_core.model.parameters import MAX_LABELS
from fhmm_core.support.arrays import Floats, Record, Records
from fhmm_core.support.compiled import inlined

OBSERVATIONS = math.ceil(MAX_REACTION_TIME_S / STEP_RANGE_S[0]) + 2
NO_LEADER_GAP_M = 1e4
_LEAST_LIMIT_MPS = 0.01


class Road(NamedTuple):
    """How things are. An infinite gap is no leader, and an infinite limit or line is none."""

    speed_mps: float
    leader_speed_mps: float
    gap_m: float
    limit_mps: float
    stop_line_m: float  # the distance to a line at which the car must stop


class Vehicle(Record):
    """Limits of this vehicle's own, beside those of the `DrivingRules`."""

    acceleration_mps2: float
    braking_mps2: float


class Situation(Record):
    """How the driver takes them to be. Every stage after perception reads this, not the road."""

    speed_mps: float
    relative_speed_mps: float  # positive when closing
    gap_m: float
    limit_mps: float  # as this driver takes it
    stop_line_m: float
    free_acceleration_mps2: float  # its own, at this speed
    gap_factor: float  # its own, on s0 and T
    coarse_step_s: float  # the simulator's step, or 0 if it is no longer than the model's
    discharge_weight: float  # how far it still drives as one of a queue that moves off
    falls_back: bool  # no scenario explains the situation, so the fallback rule drives


class Observation(Record):
    """The leader was seen like this. Positions count along the driver's own path."""

    position_m: float
    speed_mps: float


class HumanState(Record):
    """With random numbers of its own, `human` is otherwise the same person as `model`."""

    random: np.uint64
    # attention
    eyes_away: bool
    until_change_s: float
    peripheral_rad_s: float
    warning_reaction_s: float  # this and the next are here for an assistant, which has no behaviour
    wary_for_s: float
    wary_s: float  # still to come
    unseen_s: float  # since it saw the following, whose positions count along its own path
    leader_m: float  # NaN at first
    leader_mps: float
    leader_braking_mps2: float
    looming_per_s: float
    limit_mps: float
    line_m: float
    # responding
    response_factor: float  # its own
    response_left_s: float  # at an urgency of 1
    until_warned_s: float  # when a warning will have ended that
    # looming
    everyday_mps2: float  # as it last decided
    onset_mps2: float
    jerk_mps3: float
    gain: float
    braking_mps2: float
    alarmed: bool


class DriverState(Record):
    behaviour: int  # its posterior draw
    random: np.uint64
    decisions: int
    until_decision_s: float
    distance_m: float
    last_leader_mps: float
    # perception
    situation: Situation
    last_situation: Situation
    outside: bool  # the calibrated range
    observed: int
    observations: Annotated[Records[Observation], OBSERVATIONS]  # a ring
    scenario_log_weights: Annotated[Floats, MAX_LABELS]  # the largest is 0
    # The logarithm of the gap factor is the sum of the next two.
    driver_effect: float
    drift: float
    expected_leader_m: float
    unseen_drift: float  # that a cut-in will bring, once the driver has looked
    # regime_choice: both count from 0, and are -1 at first
    state: int
    regime: int
    first_regime_weights: Annotated[Floats, MAX_LABELS]
    # following
    from_rest_mps2: float
    speed_factor: float
    # response
    target_mps2: float
    intended_mps2: float  # NaN at first
    noise_mps2: Annotated[Floats, NOISE_ORDER]  # of the last steps, the latest first
    # human
    human: HumanState
    # queueing
    wait_s: float
    clear_for_s: float  # negative while the way is blocked
    queued: bool
    # limits
    vehicle: Vehicle
    acceleration_mps2: float  # held until the next decision
    guarded: bool  # the guard cut the last step


@inlined
def finite_road(road: Road) -> Road:
    """Nobody reverses on it, no line is behind, and no leader is a standing car far away."""
    led = road.gap_m < NO_LEADER_GAP_M
    leader_mps = max(road.leader_speed_mps, 0.0) if led else 0.0
    gap_m, limit_mps = road.gap_m if led else NO_LEADER_GAP_M, max(road.limit_mps, _LEAST_LIMIT_MPS)
    line_m = road.stop_line_m if road.stop_line_m >= 0.0 else math.inf
    return Road(max(road.speed_mps, 0.0), leader_mps, gap_m, limit_mps, line_m)
