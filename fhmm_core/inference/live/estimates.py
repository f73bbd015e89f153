"""Following many vehicles through a frame of samples, and what is known of each after its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.inference.kinematics.driver_effect import usual_gap, usual_speed_mps
from fhmm_core.inference.kinematics.estimator import LEAST_GAP_M, Kinematics
from fhmm_core.inference.kinematics.kalman import ACCELERATION, LEADER_ACCELERATION, SPEED
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.filter import (
    interpolate,
    is_within_reach,
    row_time_s,
    take_next_row,
    take_sample,
)
from fhmm_core.inference.live.track import Filter, Status, Track
from fhmm_core.model.idm import MAX_ACCELERATION_MPS2, MAX_BRAKING_MPS2, regime_theta
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.observations.rows import expected_mps2
from fhmm_core.model.scenarios import is_in_range
from fhmm_core.support.arrays import Flags, Floats, Integers, Record, Records
from fhmm_core.support.compiled import inlined, kernel

NO_SLOT = -1
_NEARLY_A_STEP = 0.7
_NORMAL_Q95 = 1.645


# The service's contract defines these, by the same names.
_LABELS = ("status", "regime", "scenario")
_FIGURES = (
    *("next_acceleration_mean_mps2", "next_acceleration_sd_mps2", "surprise_nats"),
    *("estimated_speed_mps", "estimated_relative_speed_mps", "estimated_gap_m"),
    *("estimated_acceleration_mps2", "estimated_leader_acceleration_mps2"),
    *("usual_time_gap_s", "usual_time_gap_low_s", "usual_time_gap_high_s"),
)
_FLAGS = ("outside_range", "following")
COLUMNS = (*_LABELS, *_FIGURES, *_FLAGS, "regime_probabilities", "scenario_probabilities")


class Estimates(NamedTuple):
    """The estimates come in few arrays, since each array costs time in every frame."""

    labels: Integers  # (label, row)
    figures: Floats  # (figure, row)
    flags: Flags  # (flag, row)
    regime_probabilities: Floats  # flat (row, regime)
    scenario_probabilities: Floats

    def columns(self) -> dict[str, Any]:
        return dict(
            zip(COLUMNS, (*self.labels, *self.figures, *self.flags, *self[3:]), strict=True)
        )

    def lists(self) -> dict[str, Any]:
        labels, figures, flags, *others = (each.tolist() for each in self)
        return dict(zip(COLUMNS, labels + figures + flags + others, strict=True))


class Sample(Record):
    time_s: float
    row: Row
    leader: float  # a hash of its id, or 0


@kernel
def follow(
    tracks: Records[Track],
    model: Filter,
    slots: Integers,
    samples: Records[Sample],
    stated: StatedNoise,
    now_s: float,
) -> tuple[Integers, Floats, Flags, Floats, Floats]:
    """The fields of `Estimates`. The last track is scratch."""
    count = len(slots)
    labels = np.zeros((len(_LABELS), count), np.int64)
    figures = np.full((len(_FIGURES), count), np.nan)
    regimes, scenarios = np.zeros((count, model.regimes)), np.zeros((count, model.scenarios))
    flags = np.zeros((len(_FLAGS), count), np.bool_)
    outside, following = flags[0], flags[1]
    for row in range(len(slots)):
        status, track, known, sample = Status.BAD_ID, tracks[-1], False, samples[row]
        if slots[row] != NO_SLOT:
            track = tracks[slots[row]]
            status = take_sample(track, model, sample.time_s, sample.row, sample.leader, stated)
            _write_usual_time_gap(track.kinematics, model, figures[8:, row])
            track.touched_s, known = now_s, track.rows > 0
        if known and _is_nearly_due(track, model):
            tracks[-1] = track
            track = tracks[-1]
            share = model.step_s / (track.sample_s - row_time_s(track, model))
            take_next_row(track, model, interpolate(track.row, track.sample, share, track.between))

        probabilities = track.filtered if known else model.initial
        for regime in range(model.regimes):
            for scenario in range(model.scenarios):
                probability = probabilities[regime * model.scenarios + scenario]
                regimes[row, regime] += probability
                scenarios[row, scenario] += probability
        labels[0, row], outside[row] = status.value, status == Status.NO_LEADER
        if known:
            labels[1, row] = np.argmax(regimes[row]) + 1
            labels[2, row] = np.argmax(scenarios[row]) + 1
            following[row] = not outside[row] and is_within_reach(track, model, model.regimes)
        if status.value < Status.NO_LEADER.value:
            mean, sd = _next_acceleration_mps2(track, model)
            figures[0, row], figures[1, row] = mean, sd
            figures[2, row], seen = track.surprise_nats, track.estimate
            figures[3, row], figures[4, row] = seen.speed_mps, seen.relative_speed_mps
            figures[5, row], figures[6, row] = seen.gap_m, seen.acceleration_mps2
            figures[7, row] = track.kinematics.motion.estimate[LEADER_ACCELERATION]
            outside[row] = not is_in_range(
                seen.speed_mps,
                seen.relative_speed_mps,
                seen.gap_m,
                model.range_table,
                model.scenarios,
            )
    return labels, figures, flags, regimes.ravel(), scenarios.ravel()


@inlined
def _write_usual_time_gap(known: Kinematics, model: Filter, figures: Floats) -> None:
    """The median, and the ends of the 90% interval."""
    speed_mps = usual_speed_mps(known.effect, known.motion.estimate[SPEED])
    gap_m, sd = usual_gap(
        known.effect, speed_mps, model.usual_standing_gap_m, model.usual_time_gap_s
    )
    time_gap_s, factor = gap_m / speed_mps, math.exp(_NORMAL_Q95 * sd)
    figures[0], figures[1], figures[2] = time_gap_s, time_gap_s / factor, time_gap_s * factor


@inlined
def _is_nearly_due(track: Track, model: Filter) -> bool:
    """With jitter, half of a feed's samples come just before the step that they were meant for."""
    return bool(track.sample_s - row_time_s(track, model) > _NEARLY_A_STEP * model.step_s)


@kernel
def _next_acceleration_mps2(track: Track, model: Filter) -> tuple[float, float]:
    """The mean and sd of the mixture over regimes, if the situation keeps its trend."""
    row, later, step_s = track.row, track.between, model.step_s
    gain_mps = 0.0 if math.isnan(row.acceleration_mps2) else row.acceleration_mps2 * step_s
    later.speed_mps = max(row.speed_mps + gain_mps, 0.0)
    later.relative_speed_mps = 2 * row.relative_speed_mps - track.before.relative_speed_mps
    closed_m = (row.relative_speed_mps + later.relative_speed_mps) / 2 * step_s
    later.gap_m = max(row.gap_m - closed_m, LEAST_GAP_M)
    least = max(-MAX_BRAKING_MPS2, -later.speed_mps / step_s)

    mean = square = 0.0
    for regime in range(model.regimes):
        weight = 0.0
        for state in range(model.regimes * model.scenarios):
            weight += track.filtered[state] * model.to_regime[regime, state]
        theta = regime_theta(model.theta, regime)
        expected = expected_mps2(theta, model.floored, model.step_lag, later, row)
        expected = min(max(expected, least), MAX_ACCELERATION_MPS2)
        mean += weight * expected
        square += weight * (expected**2 + model.unit_variance * model.step_sigma[regime] ** 2)
    if model.reads_estimates:  # the last acceleration is an estimate
        unsure = track.kinematics.motion.covariance[ACCELERATION, ACCELERATION]
        square += model.step_lag.last_acceleration**2 * unsure
    return mean, math.sqrt(square - mean**2)
