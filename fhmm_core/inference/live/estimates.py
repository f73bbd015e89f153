"""Following many vehicles through a frame of samples, and what is known of each after its own."""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.driving.behaviour import Record, Records
from fhmm_core.inference.live.records import ACCELERATION, GAP, RELATIVE_SPEED, SPEED
from fhmm_core.inference.live.rows import expected_mps2, read_row, take_next_row, weigh_row
from fhmm_core.inference.live.samples import LEAST_GAP_M, along, row_time_s, take_sample
from fhmm_core.inference.live.status import Status
from fhmm_core.model.calibrated_range import is_in_range
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import inlined, kernel

NO_SLOT = -1
_NEARLY_A_STEP = 0.7


class Estimates(NamedTuple):
    """Each has a row for each sample. The service's contract defines them, by the same names."""

    status: Integers
    regime: Integers
    scenario: Integers
    regime_probabilities: Floats  # (row, regime)
    scenario_probabilities: Floats
    next_acceleration_mean_mps2: Floats
    next_acceleration_sd_mps2: Floats
    surprise_nats: Floats
    outside_range: Flags


@kernel
def follow(
    tracks: Records, models: Records, slots: Integers, samples: Floats, now_s: float
) -> tuple[Integers, Floats, Floats, Floats, Flags]:
    """`samples` is (time, the parts of a sample, leader; row). The last track is scratch."""
    model, count = models[0], len(slots)
    labels, figures = np.zeros((3, count), np.int64), np.full((3, count), np.nan)
    regimes, scenarios = np.zeros((count, model["regimes"])), np.zeros((count, model["scenarios"]))
    outside = np.zeros(count, np.bool_)
    for row in range(count):
        status, track, known = Status.BAD_ID, tracks[-1], False
        if slots[row] != NO_SLOT:
            track = tracks[slots[row]]
            sample = samples[1, row], samples[2, row], samples[3, row], samples[4, row]
            status = take_sample(track, model, samples[0, row], sample, samples[5, row])
            track["touched_s"], known = now_s, track["rows"] > 0
        if known and _is_nearly_due(track, model):
            tracks[-1] = track
            track = tracks[-1]
            _look_ahead(track, model)

        probabilities = track["filtered"] if known else model["initial"]
        for regime in range(model["regimes"]):
            for scenario in range(model["scenarios"]):
                probability = probabilities[regime * model["scenarios"] + scenario]
                regimes[row, regime] += probability
                scenarios[row, scenario] += probability
        labels[0, row], outside[row] = status.value, status == Status.NO_LEADER
        if known:
            labels[1, row] = np.argmax(regimes[row]) + 1
            labels[2, row] = np.argmax(scenarios[row]) + 1
        if status.value < Status.NO_LEADER.value:
            figures[0, row], figures[1, row] = _next_acceleration_mps2(track, model)
            figures[2, row], outside[row] = track["surprise_nats"], _is_outside(track, model)
    return labels, regimes, scenarios, figures, outside


@kernel
def weigh_all(tracks: Records, models: Records) -> None:
    """Work out the rest of tracks of which only the saved part is set."""
    for slot in range(len(tracks)):
        if tracks[slot]["rows"] > 0:
            weigh_row(tracks[slot], models[0])


@inlined
def _is_nearly_due(track: Record, model: Record) -> bool:
    """With jitter, half of a feed's samples come just before the step that they were meant for."""
    return bool(track.sample_s - row_time_s(track, model) > _NEARLY_A_STEP * model.step_s)


@kernel
def _look_ahead(track: Record, model: Record) -> None:
    share = model.step_s / (track.sample_s - row_time_s(track, model))
    take_next_row(track, model, along(read_row(track.row), read_row(track.sample), share))


@kernel
def _next_acceleration_mps2(track: Record, model: Record) -> tuple[float, float]:
    """The mean and sd of the mixture over regimes, if the situation keeps its trend."""
    row, step_s = read_row(track.row), model.step_s
    gain_mps = 0.0 if math.isnan(row[ACCELERATION]) else row[ACCELERATION] * step_s
    speed_mps = max(row[SPEED] + gain_mps, 0.0)
    closing_mps = 2 * row[RELATIVE_SPEED] - track.before[RELATIVE_SPEED]
    gap_m = max(row[GAP] - (row[RELATIVE_SPEED] + closing_mps) / 2 * step_s, LEAST_GAP_M)
    later = speed_mps, closing_mps, gap_m, 0.0
    least = max(model.acceleration_range_mps2[0], -speed_mps / step_s)

    mean = square = 0.0
    for regime in range(model.regimes):
        weight = 0.0
        for state in range(model.regimes * model.scenarios):
            weight += track.filtered[state] * model.to_regime[regime, state]
        expected = max(expected_mps2(model, regime, later, row), least)
        expected = min(expected, model.acceleration_range_mps2[1])
        mean += weight * expected
        square += weight * (expected**2 + model.noise_variance[regime])
    return mean, math.sqrt(square - mean**2)


@inlined
def _is_outside(track: Record, model: Record) -> bool:
    speed_mps, relative_speed_mps, gap_m, _ = read_row(track.sample)
    return not is_in_range(speed_mps, relative_speed_mps, gap_m, model.range_table, model.scenarios)
