"""The filter of tracks: from samples at any rate to rows on the model's grid, and their states.

The rows are those that `resample` makes of recordings. Only they count, so a faster feed is not a
surer one. Several vehicles take each step together, which lets their densities be vectors.
"""

import math

import numpy as np

from fhmm_core.data.episodes import GRID_TOLERANCE, MAX_INTERVAL_S
from fhmm_core.inference import hmm
from fhmm_core.inference.kinematics.estimator import (
    LEAST_GAP_M,
    take_readings,
    write_estimate,
)
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.admission import note_heard
from fhmm_core.inference.live.consistency import note_rate
from fhmm_core.inference.live.track import (
    BRIDGED_S,
    HISTORY_ROWS,
    SAME_TIME_S,
    Filter,
    Sample,
    Status,
    Track,
)
from fhmm_core.model.observations.interface import Row, explained_row, remember, row_log_densities
from fhmm_core.model.reach import RULED_OUT, is_in_reach
from fhmm_core.model.scenarios import match
from fhmm_core.support.arrays import Floats, Integers, Records
from fhmm_core.support.compiled import kernel, pasted


@kernel
def take_samples(
    tracks: Records[Track],
    model: Filter,
    slots: Integers,
    samples: Records[Sample],
    statuses: Integers,
    stated: StatedNoise,
) -> None:
    """Give each of these tracks its sample, if that was admitted as `OK` or `NEW_LEADER`.

    No slot may come twice. The statuses become more exact.
    """
    used, steps = statuses < Status.NO_LEADER.value, np.zeros(len(slots), np.int64)
    for n in range(len(slots)):
        if used[n]:
            track, sample = tracks[slots[n]], samples[n]
            new_leader = statuses[n] == Status.NEW_LEADER.value
            statuses[n] = _read_sample(track, model, sample, stated, new_leader).value
            if statuses[n] == Status.OK.value:
                steps[n] = _steps_in(sample.time_s - row_time_s(track, model), model)
    condition_on_rows(tracks, model, slots[used & (statuses != Status.OK.value)])
    for step in range(steps.max()):
        due = np.flatnonzero(steps > step)
        for each in due:
            _interpolate_next_row(tracks[slots[each]], model, samples[each].time_s)
        take_next_rows(tracks, model, slots[due])
    for n in range(len(slots)):
        if used[n]:
            track, sample = tracks[slots[n]], samples[n]
            track.sample_s, track.leader, track.sample = sample.time_s, sample.leader, track.read


@kernel
def _read_sample(
    track: Track, model: Filter, sample: Sample, stated: StatedNoise, new_leader: bool
) -> Status:
    """Estimate the motion, and start a new grid unless the status is OK."""
    time_s, row, continued = sample.time_s, sample.row, track.rows > 0
    note_heard(track, time_s)
    note_rate(track.gap_consistency, time_s, row.gap_m, -row.relative_speed_mps, not new_leader)
    note_rate(track.speed_consistency, time_s, row.speed_mps, row.acceleration_mps2, continued)
    track.restarts = 0 if continued else track.restarts + 1

    take_readings(track.kinematics, time_s, row, stated, new_leader, np.bool_(True))
    write_estimate(track.kinematics, track.estimate)
    track.read = track.estimate if model.reads_estimates else row
    if math.isnan(track.read.relative_speed_mps):
        track.read.relative_speed_mps = track.estimate.relative_speed_mps
    for known in track.label_kinematics:
        take_readings(known, time_s, row, stated, new_leader, np.bool_(False))
        if model.reads_estimates:
            write_estimate(known, track.read)

    # A sensor that keeps its target's id across a jump says that only the readings have changed.
    vouched = continued and sample.leader == track.leader != 0 and time_s > track.sample_s
    if new_leader and not vouched:
        for state in range(model.regimes * model.scenarios):
            track.prior[state] = model.initial[state]
        _take_first_row(track, model, time_s, track.read, True)
        return Status.NEW_LEADER if continued else Status.NEW
    if time_s - track.sample_s > BRIDGED_S:
        _cross_dropout(track, model, time_s, track.read)
        return Status.AFTER_DROPOUT
    return Status.OK


@kernel
def _interpolate_next_row(track: Track, model: Filter, time_s: float) -> None:
    """It lies between the track's last sample and the one that has just been read."""
    early_s = time_s - row_time_s(track, model) - model.step_s
    if early_s > SAME_TIME_S:
        share = 1 - early_s / (time_s - track.sample_s)
        interpolate(track.sample, track.read, share, track.between)
    else:
        track.between = track.read


@kernel
def _cross_dropout(track: Track, model: Filter, time_s: float, sample: Row) -> None:
    """The missing rows give no evidence. A window is filled in across them."""
    steps = _steps_in(time_s - row_time_s(track, model), model)
    for step in range(steps):
        predict_row(track, model)
        for state in range(model.regimes * model.scenarios):
            track.filtered[state] = track.prior[state]
        if step and model.bridges_dropouts:
            row = interpolate(track.row, sample, step / steps, track.between)
            remember(model.observation, track.memory, row, row, False)
    _take_first_row(track, model, time_s, sample, not model.bridges_dropouts)


@pasted
def row_time_s(track: Track, model: Filter) -> float:
    return float(track.origin_s + (track.rows - 1) * model.step_s)


@pasted
def interpolate(first: Row, second: Row, share: float, row: Row) -> Row:
    """Fill `row`, and return it. A share above 1 extrapolates."""
    row.speed_mps = first.speed_mps + share * (second.speed_mps - first.speed_mps)
    change = second.relative_speed_mps - first.relative_speed_mps
    row.relative_speed_mps = first.relative_speed_mps + share * change
    row.gap_m = max(first.gap_m + share * (second.gap_m - first.gap_m), LEAST_GAP_M)
    change = second.acceleration_mps2 - first.acceleration_mps2
    row.acceleration_mps2 = first.acceleration_mps2 + share * change
    return row


@pasted
def _steps_in(span_s: float, model: Filter) -> int:
    """The count is bounded, whatever times a restored track holds."""
    return int(span_s / model.step_s + GRID_TOLERANCE) if 0 < span_s < 2 * MAX_INTERVAL_S else 0


@kernel
def _take_first_row(track: Track, model: Filter, time_s: float, row: Row, afresh: bool) -> None:
    """Start a grid at `time_s`. The track's prior must be set."""
    track.origin_s, track.rows, track.row, track.before = time_s, 1, row, row
    track.derived, track.history[0] = math.isnan(row.acceleration_mps2), row
    remember(model.observation, track.memory, row, row, afresh)


@kernel
def take_next_rows(tracks: Records[Track], model: Filter, slots: Integers) -> None:
    """Each track's next row must be in its `between`."""
    revised = np.zeros(len(slots), np.bool_)
    for n in range(len(slots)):
        track = tracks[slots[n]]
        if model.reads_estimates:
            track.history[int(track.rows) % HISTORY_ROWS] = track.between
        elif track.derived:  # with this row known, the last one gets the centred difference
            gain_mps, revised[n] = track.between.speed_mps - track.before.speed_mps, True
            track.row.acceleration_mps2 = gain_mps / (min(track.rows, 2) * model.step_s)
    condition_on_rows(tracks, model, slots[revised])
    for slot in slots:
        track = tracks[slot]
        predict_row(track, model)
        track.before, row = track.row, track.between
        track.row, track.rows = row, track.rows + 1
        track.derived = math.isnan(row.acceleration_mps2)
        if track.derived:
            track.row.acceleration_mps2 = (row.speed_mps - track.before.speed_mps) / model.step_s
        remember(model.observation, track.memory, track.before, track.row, False)
    condition_on_rows(tracks, model, slots)


@pasted
def is_within_reach(track: Track, model: Filter, regime: int) -> bool:
    """Whether the last row's leader is. The number after the last regime is the usual driver."""
    row = track.row
    return is_in_reach(row.speed_mps, row.relative_speed_mps, row.gap_m, model.reach_table, regime)


@kernel
def predict_row(track: Track, model: Filter) -> None:
    shape = model.width, model.regimes * model.scenarios
    hmm.predict(track.filtered, 1.0, model.transition, shape, (1, model.width), track.prior)


@kernel
def condition_on_rows(tracks: Records[Track], model: Filter, slots: Integers) -> None:
    """Filter each of these tracks' states by its last row."""
    if len(slots):
        theta = model.theta[: model.regimes]
        densities = row_log_densities(model.observation, tracks, slots, theta, model.sigma)
        for n in range(len(slots)):
            _condition_on_row(tracks[slots[n]], model, densities, n)


@kernel
def _condition_on_row(track: Track, model: Filter, densities: Floats, column: int) -> None:
    live, log_scales = model.observation, track.log_scales
    emissions = hmm.Emissions(track.densities[0], track.densities[1], log_scales[0])
    known = not (track.rows <= 1 and track.derived) or model.reads_estimates
    for regime in range(model.regimes):
        density = model.weight * densities[regime, column] if known else 0.0
        in_reach = is_within_reach(track, model, regime)
        emissions.regime[regime, 0] = density if in_reach else RULED_OUT
    row = explained_row(live, track.memory, track.row)
    for scenario in range(model.scenarios):
        found = match(
            row.speed_mps, row.relative_speed_mps, row.gap_m, model.scenario_table, scenario
        )
        emissions.scenario[scenario, 0] = model.weight * found.log_density

    sizes = model.regimes, model.scenarios
    for factor in range(2):
        hmm.subtract_largest(track.densities[factor], sizes[factor], log_scales[factor])
        for label in range(sizes[factor]):
            track.densities[factor, label, 0] = math.exp(track.densities[factor, label, 0])
    total = hmm.condition(track.prior, emissions, 0, sizes, track.filtered)
    for state in range(model.regimes * model.scenarios):
        track.filtered[state] /= total
    track.surprise_nats = -math.log(total) - log_scales[0, 0] - log_scales[1, 0]
