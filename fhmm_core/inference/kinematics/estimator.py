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
from fhmm_core.inference.kinematics.sensor_noise import (
    ORDINARY_SD,
    SensorNoise,
    StatedNoise,
    forget_readings,
    noise_variances,
    note_readings,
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
_JUMP_MPS, _MOST_RELATIVE_MPS2 = 0.5, 15.0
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
    effect: DriverEffect
    motion: Motion


@exact
def take_readings(
    known: Kinematics, time_s: float, row: Row, stated: StatedNoise, new_leader: bool
) -> None:
    """Take a later sample. After a long silence, only the sensors and the driver stay known."""
    motion, span_s = known.motion, time_s - known.time_s
    if known.activity > 0 and 0 < span_s <= MAX_INTERVAL_S:
        new_leader = new_leader or is_jump(known, time_s, row, stated)
        own, leaders = _bounded(known.activity), _bounded(known.leader_activity)
        kalman.predict(motion, span_s, own, leaders, known.drift_variance)
    else:
        kalman.forget_follower(motion, row.speed_mps)
        known.activity, span_s, new_leader = USUAL_ACTIVITY, 0.0, True
    if new_leader:
        known.drift_variance = known.drift_variance or _USUAL_DRIFT_VARIANCE
        leader_mps = row.speed_mps - row.relative_speed_mps
        kalman.forget_leader(motion, leader_mps, row.gap_m, known.drift_variance)
        forget_readings(known.noise)
        known.leader_activity, known.watched_s = USUAL_ACTIVITY, 0.0
        known.short_mean_mps = known.long_mean_mps = motion.estimate[LEADER_SPEED]

    readings = row.speed_mps, row.relative_speed_mps, row.gap_m, row.acceleration_mps2
    note_readings(known.noise, time_s, readings)
    variances = noise_variances(known.noise, stated)
    kalman.condition(motion, SPEED, SPEED, 0.0, row.speed_mps, variances[0])
    kalman.condition(motion, SPEED, LEADER_SPEED, -1.0, row.relative_speed_mps, variances[1])
    kalman.condition(motion, GAP, GAP, 0.0, row.gap_m, variances[2])
    if not math.isnan(row.acceleration_mps2):
        kalman.condition(motion, ACCELERATION, BIAS, 1.0, row.acceleration_mps2, variances[3])
    kalman.keep_symmetric(motion)

    known.time_s = time_s
    _update_means(known, span_s)
    note_gap(known.effect, time_s, motion.estimate[SPEED], max(motion.estimate[GAP], LEAST_GAP_M))


@exact
def is_jump(known: Kinematics, time_s: float, row: Row, stated: StatedNoise) -> bool:
    """Whether the row cannot be of the leader that has been followed so far."""
    mean, span_s = known.motion.estimate, time_s - known.time_s
    closing_mps, variances = mean[SPEED] - mean[LEADER_SPEED], noise_variances(known.noise, stated)
    closing_sd = max(math.sqrt(variances[1]), ORDINARY_SD[1])
    allowed_mps = _JUMP_MPS + _MOST_RELATIVE_MPS2 * span_s + _JUMP_SDS * closing_sd
    allowed_m = _JUMP_M + _JUMP_SHARE * row.gap_m + _JUMP_MPS2 * span_s**2
    allowed_m += _JUMP_SDS * max(math.sqrt(variances[2]), ORDINARY_SD[2])
    expected_m = mean[GAP] - (closing_mps + row.relative_speed_mps) / 2 * span_s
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
def _update_means(known: Kinematics, span_s: float) -> None:
    share = span_s / (span_s + _ACTIVITY_S)
    known.activity += share * (_activity(known.motion, ACCELERATION) - known.activity)
    leader_activity = _activity(known.motion, LEADER_ACCELERATION)
    known.leader_activity += share * (leader_activity - known.leader_activity)
    square = known.motion.estimate[DRIFT] ** 2 + known.motion.covariance[DRIFT, DRIFT]
    variance = known.drift_variance + share * (square - known.drift_variance)
    known.drift_variance = min(max(variance, _DRIFT_VARIANCE_RANGE[0]), _DRIFT_VARIANCE_RANGE[1])
    if span_s:  # at first they are plain means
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
    table: "pd.DataFrame", wanted: Integers = _NO_ROWS, stated: StatedNoise = _UNSTATED
) -> tuple["pd.DataFrame", Records[Kinematics]]:
    """An episode table with estimates for its readings, and all that is known at the rows `wanted`.

    The numbers in `wanted` must be in rising order.
    """
    readings = table.reindex(columns=_COLUMNS).to_numpy(float, copy=True).T
    if DERIVED in table:
        readings[3, table[DERIVED].to_numpy(bool)] = np.nan
    time_s, first = table.time_s.to_numpy(float), ~table.episode_id.duplicated().to_numpy()
    estimates, known = _estimate(time_s, readings, first, wanted, stated)
    columns = dict(zip(_COLUMNS, estimates, strict=True))
    return table.drop(columns=DERIVED, errors="ignore").assign(**columns), known


def estimate_episodes(
    episodes: Episodes, wanted: Integers = _NO_ROWS
) -> tuple[Episodes, Records[Kinematics]]:
    """Do as `estimate_table`, for episodes on a grid."""
    derived, row = episodes.acceleration_derived, episodes.row_in_episode
    readings = np.r_[episodes.situation, [np.where(derived, np.nan, episodes.acceleration_mps2)]]
    estimates, known = _estimate(row * episodes.step_s, readings, row == 0, wanted, _UNSTATED)
    return replace(
        episodes,
        situation=estimates[:3],
        acceleration_mps2=estimates[3],
        acceleration_derived=np.zeros_like(derived),
    ), known


def _estimate(
    time_s: Floats, readings: Floats, first: Flags, wanted: Integers, stated: StatedNoise
) -> tuple[Floats, Records[Kinematics]]:
    rows, known = from_columns(Row, *readings), new_records(Kinematics, len(wanted) + 2)
    _run(np.array(time_s), rows, np.array(first), np.append(wanted, -1), stated, known)
    return np.array([rows[name] for name in _COLUMNS]), known[:-2]


@exact
def _run(
    time_s: Floats,
    rows: Records[Row],
    first: Flags,
    wanted: Integers,
    stated: StatedNoise,
    known: Records[Kinematics],
) -> None:
    """Overwrite the rows. Of the last two of `known`, one stays blank and one is worked in."""
    found = 0
    for row in range(len(rows)):
        if first[row]:
            known[-1] = known[-2]
        take_readings(known[-1], time_s[row], rows[row], stated, first[row])
        write_estimate(known[-1], rows[row])
        while wanted[found] == row:
            known[found] = known[-1]
            found += 1
