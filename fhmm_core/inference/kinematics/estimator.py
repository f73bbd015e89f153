"""All that a vehicle's samples say without a model, from a live feed or a whole recording.

No estimate uses a later row.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fhmm_core.data.episodes import DERIVED, FEATURES, MAX_INTERVAL_S, Episodes
from fhmm_core.inference.kinematics import kalman
from fhmm_core.inference.kinematics.driver_effect import DriverEffect, note_gap
from fhmm_core.inference.kinematics.kalman import (
    ACCELERATION,
    BIAS,
    DRIFT,
    GAP,
    LEADER_ACCELERATION,
    LEADER_SPEED,
    SPEED,
    USUAL_ACTIVITY,
    Motion,
)
from fhmm_core.inference.kinematics.past_errors import PastErrors, forget_pending, note_state
from fhmm_core.inference.kinematics.sensor_noise import (
    ORDINARY_SD,
    SENSORS,
    SensorNoise,
    StatedNoise,
    forget_readings,
    noise_variances,
    note_readings,
)
from fhmm_core.inference.kinematics.slow_errors import (
    LONE_GAP,
    SlowErrors,
    discounted_s,
    forget_levels,
    interval_s,
    is_manoeuvre,
    note_innovation,
    slow_variance,
    spike_factor,
)
from fhmm_core.model.observations.interface import Row
from fhmm_core.support.arrays import (
    Flags,
    Floats,
    Integers,
    Record,
    Records,
    from_columns,
    new_records,
)
from fhmm_core.support.compiled import exact, pasted

if TYPE_CHECKING:
    import pandas as pd

LEAST_GAP_M = 1e-3
_ACTIVITY_S, _SHORT_S, _LONG_S = 5.0, 3.0, 20.0
_ACTIVITY_RANGE = (0.15, 30.0)  # with less, the filter would be slow to see braking begin
_USUAL_DRIFT_VARIANCE, _DRIFT_VARIANCE_RANGE = 1e-3, (2e-5, 1.0)
# A gap or a relative speed that changes by more than these allow is that of another car.
_JUMP_M, _JUMP_SHARE, _JUMP_MPS2, _JUMP_SDS = 1.0, 0.05, 1.0, 7.0
_JUMP_MPS, _MOST_RELATIVE_MPS2, _GUESS_SDS = 0.5, 15.0, 3.0
# Each sensor reads a state, plus another times a weight.
_READS = (
    (SPEED, SPEED, 0.0),
    (SPEED, LEADER_SPEED, -1.0),
    (GAP, GAP, 0.0),
    (ACCELERATION, BIAS, 1.0),
)
_CLOSING, _GAP = 1, 2  # of those sensors
_SETTLED_S = 1.0  # after a change of leader; until then, errors are the filter's own
_NO_SLOW_ERRORS = -1
_MANOEUVRE_ACTIVITY = 5.0
_COLUMNS = [*FEATURES, "acceleration_mps2"]
_NO_ROWS, _UNSTATED = np.empty(0, np.int64), StatedNoise()


class Kinematics(Record):
    """Zeros are a vehicle of which nothing is known."""

    time_s: float
    activity: float  # a running mean of the follower's acceleration² + jerk²
    leader_activity: float
    drift_variance: float  # a running mean of the drift's square
    watched_s: float  # this leader
    short_mean_mps: float  # running means of the leader's speed
    long_mean_mps: float
    noise: SensorNoise
    slow_errors: SlowErrors
    past_errors: PastErrors
    effect: DriverEffect
    motion: Motion


@exact
def take_readings(
    known: Kinematics,
    time_s: float,
    row: Row,
    stated: StatedNoise,
    new_leader: bool,
    learns: bool | np.bool_,
) -> None:
    """Take a later sample. After a long silence, only the sensors and the driver stay known.

    Unless it `learns` slow errors, the noise is taken to be white. A gap alone always needs them.
    """
    motion, span_s = known.motion, time_s - known.time_s
    measured = not math.isnan(row.relative_speed_mps)
    if known.activity > 0 and 0 < span_s <= MAX_INTERVAL_S:
        new_leader = new_leader or is_jump(known, time_s, row, stated)
        own, leaders = _bounded(known.activity), _bounded(known.leader_activity)
        kalman.predict(motion, span_s, own, leaders, known.drift_variance)
    else:
        kalman.forget_follower(motion, row.speed_mps)
        known.activity, span_s, new_leader = USUAL_ACTIVITY, 0.0, True
    if new_leader:
        _start_leader(known, row, measured)

    readings = row.speed_mps, row.relative_speed_mps, row.gap_m, row.acceleration_mps2
    note_readings(known.noise, time_s, readings)
    variances = noise_variances(known.noise, stated)
    for sensor in range(SENSORS):
        if not math.isnan(readings[sensor]):
            kind = LONE_GAP if sensor == _GAP and not measured else sensor
            if (measured and not learns) or not math.isnan(stated[sensor]):
                kind = _NO_SLOW_ERRORS
            _take_reading(known, sensor, readings[sensor], variances[sensor], span_s, kind)
    kalman.keep_symmetric(motion)

    known.time_s = time_s
    _update_means(known, span_s, new_leader)
    note_gap(known.effect, time_s, motion.estimate[SPEED], max(motion.estimate[GAP], LEAST_GAP_M))
    if known.watched_s >= _SETTLED_S:
        activity = known.activity + known.leader_activity
        # The stand-in for slow errors overstates them, so only white noise counts here.
        gap_variance = min(motion.covariance[GAP, GAP], variances[_GAP])
        note_state(known.past_errors, time_s, motion.estimate, activity, gap_variance)


@pasted
def _start_leader(known: Kinematics, row: Row, measured: bool) -> None:
    known.drift_variance = known.drift_variance or _USUAL_DRIFT_VARIANCE
    leader_mps = row.speed_mps - (row.relative_speed_mps if measured else 0.0)
    kalman.forget_leader(known.motion, leader_mps, measured, row.gap_m, known.drift_variance)
    forget_readings(known.noise)
    forget_levels(known.slow_errors)
    forget_pending(known.past_errors)
    known.leader_activity, known.watched_s = USUAL_ACTIVITY, 0.0
    known.short_mean_mps = known.long_mean_mps = known.motion.estimate[LEADER_SPEED]


@exact
def _take_reading(
    known: Kinematics, sensor: int, reading: float, white: float, span_s: float, kind: int
) -> None:
    """`white` is the variance of the sensor's white noise. `kind` is that of its slow errors."""
    (state, other, weight), errors, variance = _READS[sensor], known.slow_errors, white
    if kind != _NO_SLOW_ERRORS:
        span_s = interval_s(errors, kind, reading, span_s)
        if math.isnan(span_s):
            return
        expected, spread = kalman.expected_reading(known.motion, state, other, weight)
        innovation, slow = reading - expected, slow_variance(errors, kind, span_s)
        spread += max(white, slow)
        if known.watched_s >= _SETTLED_S:
            slow *= spike_factor(errors, kind, innovation, spread, span_s)
            note_innovation(errors, kind, reading, innovation, spread, white, span_s)
            if is_manoeuvre(errors, kind) and kind in (_CLOSING, LONE_GAP):
                known.leader_activity = max(known.leader_activity, _MANOEUVRE_ACTIVITY)
        variance = max(white, slow)
    kalman.condition(known.motion, state, other, weight, reading, variance)


@exact
def is_jump(known: Kinematics, time_s: float, row: Row, stated: StatedNoise) -> bool:
    """Whether the row cannot be of the leader that has been followed so far."""
    closing_mps, variance = kalman.expected_reading(known.motion, SPEED, LEADER_SPEED, -1.0)
    before = known.motion.estimate[GAP], closing_mps, math.sqrt(variance)
    is_young = known.watched_s < _SETTLED_S
    return _is_jump_from(known, before, is_young, row, time_s - known.time_s, stated)


@exact
def is_jump_between(
    known: Kinematics, first: Row, second: Row, span_s: float, stated: StatedNoise
) -> bool:
    """Whether two samples of this vehicle's sensors cannot be of one car."""
    before = first.gap_m, first.relative_speed_mps, 0.0
    if math.isnan(first.relative_speed_mps):
        before = first.gap_m, 0.0, kalman.GUESS_SD_MPS
    return _is_jump_from(
        known, before, math.isnan(first.relative_speed_mps), second, span_s, stated
    )


@pasted
def _is_jump_from(
    known: Kinematics,
    before: tuple[float, float, float],
    is_young: bool,
    row: Row,
    span_s: float,
    stated: StatedNoise,
) -> bool:
    """`before` is a gap, a relative speed and the sd of that speed.

    Until gaps alone have shown its speed, a target `is_young` and may be standing.
    """
    (gap_m, closing_mps, doubt_mps), variances = before, noise_variances(known.noise, stated)
    allowed_m = _JUMP_M + _JUMP_SHARE * row.gap_m + _JUMP_MPS2 * span_s**2
    allowed_m += _JUMP_SDS * max(math.sqrt(variances[_GAP]), ORDINARY_SD[_GAP])
    if math.isnan(row.relative_speed_mps):
        allowed_m += _GUESS_SDS * doubt_mps * span_s
        fastest_mps = max(closing_mps, row.speed_mps) if is_young else closing_mps
        lowest_m, highest_m = gap_m - fastest_mps * span_s, gap_m - closing_mps * span_s
        return not lowest_m - allowed_m <= row.gap_m <= highest_m + allowed_m
    closing_sd = max(math.sqrt(variances[_CLOSING]), ORDINARY_SD[_CLOSING], doubt_mps)
    lag_s = span_s + discounted_s(known.slow_errors, _CLOSING)
    allowed_mps = _JUMP_MPS + _MOST_RELATIVE_MPS2 * lag_s + _JUMP_SDS * closing_sd
    expected_m = gap_m - (closing_mps + row.relative_speed_mps) / 2 * span_s
    return bool(
        abs(row.gap_m - expected_m) > allowed_m
        or abs(row.relative_speed_mps - closing_mps) > allowed_mps
    )


@pasted
def write_estimate(known: Kinematics, row: Row) -> None:
    mean = known.motion.estimate
    row.speed_mps, row.relative_speed_mps = max(mean[SPEED], 0.0), mean[SPEED] - mean[LEADER_SPEED]
    row.gap_m, row.acceleration_mps2 = max(mean[GAP], LEAST_GAP_M), mean[ACCELERATION]


@pasted
def _update_means(known: Kinematics, span_s: float, new_leader: bool) -> None:
    share = span_s / (span_s + _ACTIVITY_S)
    known.activity += share * (_activity(known.motion, ACCELERATION) - known.activity)
    leader_activity = _activity(known.motion, LEADER_ACCELERATION)
    known.leader_activity += share * (leader_activity - known.leader_activity)
    square = known.motion.estimate[DRIFT] ** 2 + known.motion.covariance[DRIFT, DRIFT]
    variance = known.drift_variance + share * (square - known.drift_variance)
    known.drift_variance = min(max(variance, _DRIFT_VARIANCE_RANGE[0]), _DRIFT_VARIANCE_RANGE[1])
    if not new_leader:  # at first they are plain means
        speed_mps, known.watched_s = known.motion.estimate[LEADER_SPEED], known.watched_s + span_s
        share = span_s / min(known.watched_s, span_s + _SHORT_S)
        known.short_mean_mps += share * (speed_mps - known.short_mean_mps)
        share = span_s / min(known.watched_s, span_s + _LONG_S)
        known.long_mean_mps += share * (speed_mps - known.long_mean_mps)


@pasted
def _activity(motion: Motion, acceleration: int) -> float:
    mean, covariance, jerk = motion.estimate, motion.covariance, acceleration + 1
    variance = covariance[acceleration, acceleration] + covariance[jerk, jerk]
    return float(mean[acceleration] ** 2 + mean[jerk] ** 2 + variance)


@pasted
def _bounded(activity: float) -> float:
    return min(max(activity, _ACTIVITY_RANGE[0]), _ACTIVITY_RANGE[1])


def estimate_table(
    table: "pd.DataFrame",
    wanted: Integers = _NO_ROWS,
    stated: StatedNoise = _UNSTATED,
    learns: bool = True,
) -> tuple["pd.DataFrame", Records[Kinematics]]:
    """An episode table with estimates for its readings, and all that is known at the rows `wanted`.

    The numbers in `wanted` must be in rising order.
    """
    readings = table.reindex(columns=_COLUMNS).to_numpy(float, copy=True).T
    if DERIVED in table:
        readings[3, table[DERIVED].to_numpy(bool)] = np.nan
    time_s, first = table.time_s.to_numpy(float), ~table.episode_id.duplicated().to_numpy()
    estimates, known = _estimate(time_s, readings, first, wanted, stated, learns)
    columns = dict(zip(_COLUMNS, estimates, strict=True))
    return table.drop(columns=DERIVED, errors="ignore").assign(**columns), known


def estimate_episodes(
    episodes: Episodes, wanted: Integers = _NO_ROWS, learns: bool = True
) -> tuple[Episodes, Records[Kinematics]]:
    """Do as `estimate_table`, for episodes on a grid."""
    derived, row = episodes.acceleration_derived, episodes.row_in_episode
    readings = np.r_[episodes.situation, [np.where(derived, np.nan, episodes.acceleration_mps2)]]
    time_s = row * episodes.step_s
    estimates, known = _estimate(time_s, readings, row == 0, wanted, _UNSTATED, learns)
    return replace(
        episodes,
        situation=estimates[:3],
        acceleration_mps2=estimates[3],
        acceleration_derived=np.zeros_like(derived),
    ), known


def _estimate(
    time_s: Floats,
    readings: Floats,
    first: Flags,
    wanted: Integers,
    stated: StatedNoise,
    learns: bool,
) -> tuple[Floats, Records[Kinematics]]:
    rows, known = from_columns(Row, *readings), new_records(Kinematics, len(wanted) + 2)
    _run(np.array(time_s), rows, np.array(first), np.append(wanted, -1), stated, learns, known)
    return np.array([rows[name] for name in _COLUMNS]), known[:-2]


@exact
def _run(
    time_s: Floats,
    rows: Records[Row],
    first: Flags,
    wanted: Integers,
    stated: StatedNoise,
    learns: bool,
    known: Records[Kinematics],
) -> None:
    """Overwrite the rows. Of the last two of `known`, one stays blank and one is worked in."""
    found = 0
    for row in range(len(rows)):
        if first[row]:
            known[-1] = known[-2]
        take_readings(known[-1], time_s[row], rows[row], stated, first[row], learns)
        write_estimate(known[-1], rows[row])
        while wanted[found] == row:
            known[found] = known[-1]
            found += 1
