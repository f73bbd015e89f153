"""How predictable one vehicle and its leaders have been, which sets the width of its bands.

Once a second and once every 3 s, a plain forecast of the gap and both speeds is made, and later set
beside the estimate. In it each car's acceleration fades within 2 s. That errs about as much as a
full forecast does, costs next to nothing, and does not depend on when a user asks for one. Each
error is divided by how restless the two cars were, so that bands still widen when braking begins.
"""

import math
from typing import Annotated

from fhmm_core.inference.kinematics.kalman import (
    ACCELERATION,
    DRIFT,
    GAP,
    JERK,
    LEADER_ACCELERATION,
    LEADER_JERK,
    LEADER_SPEED,
    SPEED,
)
from fhmm_core.support.arrays import Floats, Record
from fhmm_core.support.compiled import pasted

CHECKED_HORIZONS_S = (1.0, 3.0)
ACTIVITY_POWER, LEAST_ACTIVITY = 0.3, 0.01
PRESENT_SHARE = 0.5  # the running mean alone would be slow to show that braking has begun
_FADING_S, _EARLY_S, _LATE_S = 2.0, 0.05, 0.5
_REMEMBERED = 50  # errors
_FIRST_FEW, _MOST_MEANS = 3, 5.0  # after the first few errors, none counts for more than so many
_SMALL_ERROR = 0.5  # in m or m/s; up to this, an error always counts in full
_STANDING_MPS = 0.3
_SPEEDS = (1, SPEED), (2, LEADER_SPEED)  # a quantity and its state, which its acceleration follows


class PastErrors(Record):
    """Each array is by horizon, and then holds the gap, the speed and the leader's speed."""

    due_s: Annotated[Floats, 2]
    restlessness: Annotated[Floats, 2]  # when the pending forecast was made; 0 if there is none
    pending: Annotated[Floats, (2, 3)]
    counts: Annotated[Floats, 2]
    means: Annotated[Floats, (2, 3)]  # of the errors' sizes, for each unit of restlessness
    present: float  # restlessness


@pasted
def forget_pending(errors: PastErrors) -> None:
    errors.restlessness[0] = errors.restlessness[1] = 0.0


@pasted
def note_state(
    errors: PastErrors, time_s: float, state: Floats, activity: float, gap_variance: float
) -> None:
    """`activity` is the sum of both cars' running means. `gap_variance` is the estimate's own."""
    for state_number in (ACCELERATION, JERK, LEADER_ACCELERATION, LEADER_JERK):
        activity += PRESENT_SHARE * state[state_number] ** 2
    errors.present = max(activity, LEAST_ACTIVITY) ** ACTIVITY_POWER
    opening_mps = state[LEADER_SPEED] - state[SPEED] + state[DRIFT]
    for number, horizon_s in enumerate(CHECKED_HORIZONS_S):
        late_s = time_s - errors.due_s[number]
        if errors.restlessness[number] and late_s < -_EARLY_S:
            continue
        moving = max(state[SPEED], state[LEADER_SPEED]) > _STANDING_MPS
        if errors.restlessness[number] and late_s < _LATE_S and moving:
            errors.counts[number] = min(errors.counts[number] + 1, _REMEMBERED)
            _note_error(errors, number, 0, state[GAP] - opening_mps * late_s, gap_variance)
            for quantity, speed in _SPEEDS:
                _note_error(errors, number, quantity, state[speed] - state[speed + 1] * late_s, 0.0)
        acting_s = _FADING_S * (1 - math.exp(-horizon_s / _FADING_S))
        gained_m = (state[LEADER_ACCELERATION] - state[ACCELERATION]) * (horizon_s - acting_s)
        errors.pending[number, 0] = state[GAP] + opening_mps * horizon_s + _FADING_S * gained_m
        for quantity, speed in _SPEEDS:
            errors.pending[number, quantity] = max(state[speed] + state[speed + 1] * acting_s, 0.0)
        errors.due_s[number], errors.restlessness[number] = time_s + horizon_s, errors.present


@pasted
def _note_error(
    errors: PastErrors, number: int, quantity: int, outcome: float, variance: float
) -> None:
    mean = errors.means[number, quantity]
    square = (outcome - errors.pending[number, quantity]) ** 2 + 2 / math.pi * variance
    size = math.sqrt(square) / errors.restlessness[number]
    if errors.counts[number] > _FIRST_FEW:
        size = min(size, max(_MOST_MEANS * mean, _SMALL_ERROR))
    errors.means[number, quantity] += (size - mean) / errors.counts[number]
