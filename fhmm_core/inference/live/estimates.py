"""Following many vehicles through a frame of samples, and what is known of each after its own."""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.inference.averages import Row
from fhmm_core.inference.live.records import Filter, Track
from fhmm_core.inference.live.rows import condition_on_row, expected_mps2, take_next_row
from fhmm_core.inference.live.samples import LEAST_GAP_M, interpolate, row_time_s, take_sample
from fhmm_core.inference.live.status import Status
from fhmm_core.model.idm import MAX_ACCELERATION_MPS2, MAX_BRAKING_MPS2
from fhmm_core.model.scenarios import is_in_range
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import inlined, kernel
from fhmm_core.support.records import Record, Records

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


class Sample(Record):
    time_s: float
    row: Row
    leader: float  # a hash of its id, or 0


@kernel
def follow(
    tracks: Records[Track], model: Filter, slots: Integers, samples: Records[Sample], now_s: float
) -> Estimates:
    """The last track is scratch."""
    count = len(slots)
    labels, figures = np.zeros((3, count), np.int64), np.full((3, count), np.nan)
    regimes, scenarios = np.zeros((count, model.regimes)), np.zeros((count, model.scenarios))
    found = Estimates(
        labels[0], labels[1], labels[2], regimes, scenarios,
        figures[0], figures[1], figures[2], np.zeros(count, np.bool_),
    )  # fmt: skip
    for row in range(count):
        status, track, known, sample = Status.BAD_ID, tracks[-1], False, samples[row]
        if slots[row] != NO_SLOT:
            track = tracks[slots[row]]
            status = take_sample(track, model, sample.time_s, sample.row, sample.leader)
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
        found.status[row], found.outside_range[row] = status.value, status == Status.NO_LEADER
        if known:
            found.regime[row] = np.argmax(regimes[row]) + 1
            found.scenario[row] = np.argmax(scenarios[row]) + 1
        if status.value < Status.NO_LEADER.value:
            mean, sd = _next_acceleration_mps2(track, model)
            found.next_acceleration_mean_mps2[row], found.next_acceleration_sd_mps2[row] = mean, sd
            found.surprise_nats[row], seen = track.surprise_nats, track.sample
            found.outside_range[row] = not is_in_range(
                seen.speed_mps,
                seen.relative_speed_mps,
                seen.gap_m,
                model.range_table,
                model.scenarios,
            )
    return found


@kernel
def condition_all(tracks: Records[Track], model: Filter) -> None:
    """Work out the rest of tracks of which only the saved part is set."""
    for slot in range(len(tracks)):
        if tracks[slot].rows > 0:
            condition_on_row(tracks[slot], model)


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
    unit_variance = 1 / (1 - 2 / model.law.degrees_of_freedom)

    mean = square = 0.0
    for regime in range(model.regimes):
        weight = 0.0
        for state in range(model.regimes * model.scenarios):
            weight += track.filtered[state] * model.to_regime[regime, state]
        expected = expected_mps2(model, model.step_lag, regime, later, row)
        expected = min(max(expected, least), MAX_ACCELERATION_MPS2)
        mean += weight * expected
        square += weight * (expected**2 + unit_variance * model.step_sigma[regime] ** 2)
    return mean, math.sqrt(square - mean**2)
