"""Whether a sample can be used: by its values, by its time, and by whose it is."""

import math
from typing import Any

import numpy as np

from fhmm_core.data.episodes import MAX_INTERVAL_S, PLAUSIBLE
from fhmm_core.inference.kinematics.estimator import LEAST_GAP_M
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.targets import associate, chosen_candidate, holds_row_of
from fhmm_core.inference.live.track import SAME_TIME_S, Sample, Status, Track
from fhmm_core.support.arrays import Integers, Records
from fhmm_core.support.compiled import kernel, pasted

_NO_ROW = -1
_LATEST_S = 1e11
_RESENT_FOR_S = 2.5  # rows that repeat known times for longer are those of a clock set back
_OVERTAKEN_S = 0.3  # rows that are later than this were not just passed on their way

_SPEED_MPS, _RELATIVE_SPEED_MPS = PLAUSIBLE["speed_mps"], PLAUSIBLE["relative_speed_mps"]
_FURTHEST_M, _ACCELERATION_MPS2 = PLAUSIBLE["gap_m"][1], PLAUSIBLE["acceleration_mps2"]


@kernel
def arrange(slots: Integers, samples: Records[Sample]) -> tuple[Integers, Integers]:
    """Find the order in which to take the rows, and for each place that of the vehicle's next row.

    The order is the given one, but among a vehicle's rows of one time the nearest target is first.
    """
    order, next_rows = np.arange(len(slots)), np.full(len(slots), _NO_ROW)
    by_slot = np.argsort(slots.astype(np.float64), kind="mergesort")  # as below, to compile once
    for place in range(1, len(slots)):
        if slots[by_slot[place - 1]] == slots[by_slot[place]]:
            next_rows[by_slot[place - 1]] = by_slot[place]
    places, seen = np.empty(len(slots), np.int64), np.zeros(len(slots), np.bool_)
    for first in range(len(slots)):
        row, count = first, 0
        while row != _NO_ROW and not seen[row] and samples[row].time_s == samples[first].time_s:
            places[count], seen[row], row, count = row, True, next_rows[row], count + 1
        if count > 1:
            gaps_m = np.array([samples[each].row.gap_m for each in places[:count]])
            ranks = np.argsort(gaps_m, kind="mergesort")
            for rank in range(count):
                order[places[rank]] = places[ranks[rank]]
    return order, next_rows


@kernel
def admit(track: Track, sample: Sample, stated: StatedNoise, confirms: bool) -> Status:
    """A sample that cannot be used leaves the estimate as it was, unless that is out of date."""
    status, time_s = _check(sample), sample.time_s
    if status != Status.BAD_TIME and time_s - track.sample_s > MAX_INTERVAL_S:
        track.rows = 0
    if status != Status.OK and status != Status.NO_LEADER:
        return status
    if time_s < track.heard_s - SAME_TIME_S:
        if not _is_clock_set_back(track, time_s):
            return Status.LATE
        track.rows, track.heard_s = 0, -math.inf
    if status == Status.OK:
        return associate(track, sample, stated, confirms)
    if holds_row_of(track, time_s):
        return Status.NOT_NEAREST
    if time_s < track.heard_s + SAME_TIME_S:
        return Status.NOT_NEAREST if track.heard_s == track.sample_s else Status.LATE
    note_heard(track, time_s)
    return status


@kernel
def confirm_from_frame(
    track: Track,
    samples: Records[Sample],
    row: int,
    next_rows: Integers,
    stated: StatedNoise,
    confirms: bool,
    statuses: Integers,
) -> None:
    """Settle the statuses of a candidate's first row and the next, if those confirm it.

    The track then ends the frame as it would have, but no row of the new leader has had to wait.
    """
    before: Any = np.empty(len(track.candidates), track.candidates.dtype)
    for number in range(len(before)):
        before[number] = track.candidates[number]
    candidate, chosen = chosen_candidate(track), track.chosen
    later, status, held = row, Status.UNCONFIRMED, 1
    while status == Status.UNCONFIRMED and track.chosen == chosen and candidate.count == held:
        before_s, later = samples[later].time_s, next_rows[later]
        if later == _NO_ROW or _check(samples[later]) != Status.OK:
            break
        if samples[later].time_s < before_s + SAME_TIME_S:
            break
        status = associate(track, samples[later], stated, confirms)
        held += status == Status.UNCONFIRMED
    if status == Status.NEW_LEADER and track.chosen == chosen and candidate.count == held:
        statuses[row], candidate.count = status.value, 0
        for _ in range(held):
            row = next_rows[row]
            statuses[row] = Status.OK.value
    else:
        for number in range(len(before)):
            track.candidates[number] = before[number]


@pasted
def note_heard(track: Track, time_s: float) -> None:
    if time_s > track.heard_s + _OVERTAKEN_S:
        track.skipped_s[0], track.skipped_s[1] = track.heard_s, time_s
    track.heard_before_s, track.heard_s, track.stray_s = track.heard_s, time_s, -math.inf


@pasted
def _is_clock_set_back(track: Track, time_s: float) -> bool:
    """Two samples in order show it, if they are from long before or fill the last silence.

    The latter means that later times were wrong. Old samples may also be known ones sent again.
    """
    skipped = track.skipped_s[0] < time_s < track.skipped_s[1] - _OVERTAKEN_S
    if time_s >= track.heard_s - MAX_INTERVAL_S and not skipped:
        track.stray_s = -math.inf
    elif 0 < time_s - track.stray_s <= MAX_INTERVAL_S:
        resent = track.origin_s < track.stray_s and time_s - track.stray_s <= _RESENT_FOR_S
        return bool(skipped or not resent)
    else:
        track.stray_s = time_s
    return False


@kernel
def _check(sample: Sample) -> Status:
    """A relative speed or an acceleration that is NaN passes, and is estimated."""
    row = sample.row
    if not abs(sample.time_s) <= _LATEST_S:
        return Status.BAD_TIME
    if not _SPEED_MPS[0] <= row.speed_mps <= _SPEED_MPS[1]:
        return Status.BAD_SPEED
    if not row.gap_m >= LEAST_GAP_M:
        return Status.BAD_GAP
    if _is_outside(row.relative_speed_mps, _RELATIVE_SPEED_MPS) and row.gap_m <= _FURTHEST_M:
        return Status.BAD_RELATIVE_SPEED
    if _is_outside(row.acceleration_mps2, _ACCELERATION_MPS2):
        return Status.BAD_ACCELERATION
    return Status.NO_LEADER if row.gap_m > _FURTHEST_M else Status.OK


@pasted
def _is_outside(value: float, bounds: tuple[float, float]) -> bool:
    return value < bounds[0] or value > bounds[1]
