"""Following many vehicles through a frame of samples, and what is known of each after its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.inference.kinematics.driver_effect import (
    NORMAL_Q95,
    is_unusually_close,
    usual_gap,
    usual_speed_mps,
)
from fhmm_core.inference.kinematics.estimator import LEAST_GAP_M, Kinematics
from fhmm_core.inference.kinematics.kalman import ACCELERATION, GAP, LEADER_ACCELERATION, SPEED
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.admission import admit, arrange, confirm_from_frame
from fhmm_core.inference.live.filter import (
    interpolate,
    is_within_reach,
    row_time_s,
    take_next_rows,
    take_samples,
)
from fhmm_core.inference.live.targets import chosen_candidate
from fhmm_core.inference.live.track import Filter, Sample, Status, Track
from fhmm_core.model.driver_parameters import MAX_ACCELERATION_MPS2, MAX_BRAKING_MPS2
from fhmm_core.model.idm import regime_theta
from fhmm_core.model.observations.rows import expected_mps2
from fhmm_core.model.scenarios import is_in_range
from fhmm_core.support.arrays import Flags, Floats, Integers, Records
from fhmm_core.support.compiled import kernel, pasted, uncounted

NO_SLOT = -1
_MOST_TOGETHER = 64  # vehicles, whose tracks stay in the processor's cache meanwhile
_NEARLY_A_STEP = 0.7


# The service's contract defines these, by the same names.
_LABELS = ("status", "regime", "scenario")
_FIGURES = (
    *("next_acceleration_mean_mps2", "next_acceleration_sd_mps2", "surprise_nats"),
    *("estimated_speed_mps", "estimated_relative_speed_mps", "estimated_gap_m"),
    *("estimated_acceleration_mps2", "estimated_leader_acceleration_mps2"),
    *("usual_time_gap_s", "usual_time_gap_low_s", "usual_time_gap_high_s", "track_age_s"),
)
_FLAGS = ("outside_range", "following", "unusually_close")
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


@kernel
def follow(
    tracks: Records[Track],
    model: Filter,
    slots: Integers,
    samples: Records[Sample],
    stated: StatedNoise,
    confirms: bool,
    now_s: float,
) -> Estimates:
    """The last track stands for every sample with no slot, and stays as it is."""
    count = len(slots)
    order, next_rows = arrange(slots, samples)
    slots, samples, statuses = slots[order], samples[order], np.zeros(count, np.int64)
    estimates = Estimates(
        np.zeros((len(_LABELS), count), np.int64),
        np.full((len(_FIGURES), count), np.nan),
        np.zeros((len(_FLAGS), count), np.bool_),
        np.zeros(count * model.regimes),
        np.zeros(count * model.scenarios),
    )
    start = 0
    while start < count:
        stop = _end_of_group(slots, start)
        group = slots[start:stop]
        reported = np.zeros(len(group), np.int64)
        for row in range(start, stop):
            track = tracks[slots[row]]
            if slots[row] == NO_SLOT:
                statuses[row] = Status.BAD_ID.value
            elif not statuses[row]:
                statuses[row] = admit(track, samples[row], stated, confirms).value
                if statuses[row] == Status.UNCONFIRMED.value and chosen_candidate(track).count == 1:
                    confirm_from_frame(track, samples, row, next_rows, stated, confirms, statuses)
                if statuses[row] == Status.NEW_LEADER.value and chosen_candidate(track).count:
                    reported[row - start] = _take_held(tracks, model, slots[row : row + 1], stated)
                    statuses[row] = Status.OK.value
        take_samples(tracks, model, group, samples[start:stop], statuses[start:stop], stated)
        early = np.zeros(len(group), np.bool_)
        for n in range(len(group)):
            track = tracks[group[n]]
            if group[n] != NO_SLOT:
                _write_usual_time_gap(
                    track.kinematics, model, estimates.figures[8:, order[start + n]]
                )
                track.touched_s = now_s
            early[n] = track.rows > 0 and _is_nearly_due(track, model)
        ahead, taken = _one_row_ahead(tracks, model, group[early]), 0
        for n in range(len(group)):
            track = ahead[taken] if early[n] else tracks[group[n]]
            status = reported[n] or statuses[start + n]
            _write_estimates(track, model, status, estimates, order[start + n])
            taken += early[n]
        start = stop
    return estimates


@kernel
def _take_held(tracks: Records[Track], model: Filter, slot: Integers, stated: StatedNoise) -> int:
    """Start one track again from its confirmed candidate's samples, and return the first status."""
    candidate = chosen_candidate(tracks[slot[0]])
    held: Any = np.empty(int(candidate.count), candidate.samples.dtype)
    statuses = np.full(len(held), Status.OK.value)
    statuses[0], candidate.count = Status.NEW_LEADER.value, 0
    for n in range(len(held)):
        held[n] = candidate.samples[n]
        take_samples(tracks, model, slot, held[n : n + 1], statuses[n : n + 1], stated)
    return int(statuses[0])


@pasted
def _end_of_group(slots: Integers, start: int) -> int:
    """A vehicle's next sample must wait for a later group."""
    stop = min(start + _MOST_TOGETHER, len(slots))
    for row in range(start + 1, stop):
        for earlier in range(start, row):
            if slots[earlier] == slots[row]:
                return row
    return stop


@kernel
def _one_row_ahead(tracks: Records[Track], model: Filter, slots: Integers) -> Records[Track]:
    """Copies of these tracks, which have taken a row that is extrapolated from the last sample."""
    ahead: Any = np.empty(len(slots), tracks.dtype)
    for n in range(len(slots)):
        ahead[n] = tracks[slots[n]]
        track = ahead[n]
        share = model.step_s / (track.sample_s - row_time_s(track, model))
        interpolate(track.row, track.sample, share, track.between)
    take_next_rows(ahead, model, np.arange(len(slots)))
    return ahead  # type: ignore[no-any-return]


@uncounted
def _write_estimates(
    track: Track, model: Filter, status: int, estimates: Estimates, row: int
) -> None:
    labels, figures, flags = estimates.labels, estimates.figures, estimates.flags
    regimes = estimates.regime_probabilities[row * model.regimes :][: model.regimes]
    scenarios = estimates.scenario_probabilities[row * model.scenarios :][: model.scenarios]
    probabilities = track.filtered if track.rows > 0 else model.initial
    for regime in range(model.regimes):
        for scenario in range(model.scenarios):
            probability = probabilities[regime * model.scenarios + scenario]
            regimes[regime] += probability
            scenarios[scenario] += probability
    labels[0, row], outside, following = status, status == Status.NO_LEADER.value, False
    if track.rows > 0:
        labels[1, row], labels[2, row] = np.argmax(regimes) + 1, np.argmax(scenarios) + 1
        following = not outside and is_within_reach(track, model, model.regimes)
        figures[11, row] = track.kinematics.watched_s
        state = track.kinematics.motion.estimate
        close = is_unusually_close(track.kinematics.effect, state[SPEED], state[GAP])
        flags[2, row] = close and not outside
    if status < Status.NO_LEADER.value:
        figures[0, row], figures[1, row] = _next_acceleration_mps2(track, model)
        figures[2, row], seen = track.surprise_nats, track.estimate
        figures[3, row], figures[4, row] = seen.speed_mps, seen.relative_speed_mps
        figures[5, row], figures[6, row] = seen.gap_m, seen.acceleration_mps2
        figures[7, row] = track.kinematics.motion.estimate[LEADER_ACCELERATION]
        outside = not is_in_range(
            seen.speed_mps, seen.relative_speed_mps, seen.gap_m, model.range_table, model.scenarios
        )
    flags[0, row], flags[1, row] = outside, following


@pasted
def _write_usual_time_gap(known: Kinematics, model: Filter, figures: Floats) -> None:
    """The median, and the ends of the 90% interval."""
    speed_mps = usual_speed_mps(known.effect, known.motion.estimate[SPEED])
    gap_m, sd = usual_gap(
        known.effect, speed_mps, model.usual_standing_gap_m, model.usual_time_gap_s
    )
    time_gap_s, factor = gap_m / speed_mps, math.exp(NORMAL_Q95 * sd)
    figures[0], figures[1], figures[2] = time_gap_s, time_gap_s / factor, time_gap_s * factor


@pasted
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
        for known in track.label_kinematics:
            unsure = known.motion.covariance[ACCELERATION, ACCELERATION]
        square += model.step_lag.last_acceleration**2 * unsure
    return mean, math.sqrt(square - mean**2)
