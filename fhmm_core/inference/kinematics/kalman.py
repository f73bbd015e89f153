"""A Kalman filter of a follower and its leader, for samples at any interval.

    d gap = (leader's speed - speed + drift) dt
    d jerk = -(damping jerk + stiffness acceleration) dt + white noise        for each car

So each car's acceleration swings around 0, as it does in traffic. The accelerometer has a bias
that changes slowly, such as a slope gives. The drift is the error of the relative speed that lasts
some seconds, as between two GPS receivers. All values are assumed, and forecasts on I-80 hardly
change if they are halved or doubled.

The filter's kernels are exact, since tuning makes another driver of a change in their last bit.
"""

import math
from typing import Annotated

import numpy as np

from fhmm_core.support.arrays import Floats, Record
from fhmm_core.support.compiled import exact, pasted

STATES = 9
GAP, SPEED, ACCELERATION, JERK, LEADER_SPEED, LEADER_ACCELERATION, LEADER_JERK = range(7)
BIAS, DRIFT = 7, 8
DRIFT_S = 3.0
USUAL_ACTIVITY = 0.8  # the mean of acceleration² + jerk², in SI units

_DAMPING, _STIFFNESS = 1.2, 1.0  # per s, and per s²
_LONGEST_STEP_S = 0.25
_UNKNOWN_VARIANCE, _BIAS_VARIANCE = 1e6, 0.01
GUESS_SD_MPS = 4.0  # by which a new leader's speed differs from its follower's
# Variance gained in a second, by which the gap, a speed and the bias stray from the equations.
_GAP_DIFFUSION, _SPEED_DIFFUSION, _BIAS_DIFFUSION = 2e-5, 2e-5, 1e-4
# Unit noise on the jerk gives position, speed, acceleration and jerk these covariances in 1 s.
_SPREAD = 1 / (np.outer([6, 2, 1, 1], [6, 2, 1, 1]) * (7 - np.add.outer(range(4), range(4))))


class Motion(Record):
    estimate: Annotated[Floats, STATES]
    covariance: Annotated[Floats, (STATES, STATES)]
    gain: Annotated[Floats, STATES]  # scratch


@pasted
def forget_follower(motion: Motion, speed_mps: float) -> None:
    _forget(motion, SPEED, speed_mps, _UNKNOWN_VARIANCE)
    for state in (ACCELERATION, JERK):
        _forget(motion, state, 0.0, USUAL_ACTIVITY / 2)
    _forget(motion, BIAS, 0.0, _BIAS_VARIANCE)


@pasted
def forget_leader(
    motion: Motion, speed_mps: float, measured: bool, gap_m: float, drift_variance: float
) -> None:
    """A speed that is not `measured` stays a guess until the gaps have shown it."""
    _forget(motion, DRIFT, 0.0, drift_variance)
    _forget(motion, GAP, gap_m, _UNKNOWN_VARIANCE)
    _forget(motion, LEADER_SPEED, speed_mps, _UNKNOWN_VARIANCE if measured else GUESS_SD_MPS**2)
    for state in (LEADER_ACCELERATION, LEADER_JERK):
        _forget(motion, state, 0.0, USUAL_ACTIVITY / 2)


@exact
def _forget(motion: Motion, state: int, mean: float, variance: float) -> None:
    for other in range(STATES):
        motion.covariance[state, other] = motion.covariance[other, state] = 0.0
    motion.estimate[state], motion.covariance[state, state] = mean, variance


@exact
def predict(
    motion: Motion, span_s: float, activity: float, leader_activity: float, drift_variance: float
) -> None:
    """Each car's noise is that which would keep up its activity."""
    steps, covariance = math.ceil(span_s / _LONGEST_STEP_S), motion.covariance
    step_s = span_s / steps
    for _ in range(steps):
        _advance(motion.estimate, step_s)
        for row in range(STATES):
            _advance(covariance[row], step_s)
        for column in range(STATES):
            _advance(covariance[:, column], step_s)
        _add_noise(covariance, SPEED, -1.0, _DAMPING * activity, step_s)
        _add_noise(covariance, LEADER_SPEED, 1.0, _DAMPING * leader_activity, step_s)
        covariance[GAP, GAP] += _GAP_DIFFUSION * step_s
        covariance[DRIFT, DRIFT] += 2 * drift_variance * step_s / DRIFT_S
        covariance[BIAS, BIAS] += _BIAS_DIFFUSION * step_s


@pasted
def _advance(state: Floats, step_s: float) -> None:
    state[GAP] += step_s * state[DRIFT]
    state[DRIFT] *= 1 - step_s / DRIFT_S
    for speed, sign in ((SPEED, -1.0), (LEADER_SPEED, 1.0)):
        acceleration, jerk = state[speed + 1], state[speed + 2]
        mean_mps = state[speed] + step_s * (acceleration / 2 + step_s * jerk / 6)
        state[GAP] += sign * step_s * mean_mps
        state[speed] += step_s * (acceleration + step_s * jerk / 2)
        state[speed + 1] += step_s * jerk
        state[speed + 2] -= step_s * (_DAMPING * jerk + _STIFFNESS * acceleration)


@pasted
def _add_noise(covariance: Floats, speed: int, sign: float, density: float, step_s: float) -> None:
    states, scales = (GAP, speed, speed + 1, speed + 2), (sign * step_s**3, step_s**2, step_s, 1.0)
    for row in range(4):
        for column in range(4):
            spread = _SPREAD[row, column] * scales[row] * scales[column]
            covariance[states[row], states[column]] += density * step_s * spread
    covariance[speed, speed] += _SPEED_DIFFUSION * step_s


@pasted
def expected_reading(motion: Motion, state: int, other: int, weight: float) -> tuple[float, float]:
    """The mean and variance of `state + weight * other`."""
    covariance = motion.covariance
    shared = weight * (2 * covariance[state, other] + weight * covariance[other, other])
    mean = motion.estimate[state] + weight * motion.estimate[other]
    return mean, max(covariance[state, state] + shared, 0.0)


@exact
def condition(
    motion: Motion, state: int, other: int, weight: float, reading: float, variance: float
) -> None:
    """Condition the motion on a reading of `state + weight * other`."""
    mean, covariance, gain = motion.estimate, motion.covariance, motion.gain
    for row in range(STATES):
        gain[row] = covariance[state, row] + weight * covariance[other, row]
    precision = 1 / (gain[state] + weight * gain[other] + variance)
    surprise = reading - mean[state] - weight * mean[other]
    for row in range(STATES):
        mean[row] += gain[row] * precision * surprise
        for column in range(STATES):
            covariance[row, column] -= gain[row] * gain[column] * precision


@pasted
def keep_symmetric(motion: Motion) -> None:
    """Rounding would otherwise make the two halves drift apart."""
    for row in range(STATES):
        for column in range(row):
            motion.covariance[row, column] = motion.covariance[column, row]
