"""Fitting the wait and the free acceleration, by replaying the recorded starts from a queue.

A start is brisk if its leader leaves the follower room to choose its own acceleration. Congested
traffic has starts, but no brisk ones, and so teaches the wait alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.model.tuning import BUNDLED_STARTS, Starts
from fhmm_core.rollout.engine import recorded_trials, roll_out
from fhmm_core.support.arrays import Flags, Floats, Integers

LEAST_STARTS = 8
_MOST_STARTS = 400
_RUNS, _GAUSS_NEWTON_STEPS = 24, 5
_STANDING_MPS, _STANDING_S, _WINDOW_S = 0.3, 1.0, 20.0
_LONGEST_QUEUE_GAP_M = 12.0
_DELAY_RANGE_S = (0.0, 6.0)  # outside it, the follower was not responding to its leader
_LEVELS_MPS = (0.5, 2.0, 8.0)  # moving, and the ends of the range whose acceleration counts
_DECISIVE_S = 2.0  # for the leader to gain 2 m/s; one that creeps tells nothing of the wait
_BRISK_MPS2 = 1.1  # of the leader, from 2 to 8 m/s
_FITTED = ("wait_s", "acceleration_mps2")
_LOWEST, _HIGHEST = (0.1, 1.0), (4.0, 3.5)
_PRIOR_LOG_SD = np.array([0.4, 0.2])  # around the bundled values
_LEAST_ERROR_SD = 0.1  # of one start
_WAIT_SD_RANGE, _ACCELERATION_SD_RANGE = (0.1, 0.3), (0.05, 0.25)


class Timings(NamedTuple):
    """Each array is (start, run). A level that is never reached counts at the window's end."""

    moves_s: Floats
    to_8_mps_s: Floats  # from 2 m/s
    reaches_8_mps: Flags


def fit_starts(model: Model, given: Starts, episodes: Episodes) -> Starts:
    """What too few starts show keeps its `given` value."""
    first, lengths = find_starts(episodes)
    if len(first) < LEAST_STARTS:
        return given
    trials, rows = recorded_trials(episodes, first, lengths)
    leader, recorded = (
        timings(speed_mps[:, None], trials.offsets, episodes.step_s)
        for speed_mps in (trials.leader_speed_mps, episodes.speed_mps[rows])
    )
    brisk = (recorded.reaches_8_mps & leader.reaches_8_mps)[:, 0]
    brisk &= leader.to_8_mps_s[:, 0] < (8 - 2) / _BRISK_MPS2
    brisk &= brisk.sum() >= LEAST_STARTS
    free = np.array([True, brisk.any()])
    bundled = np.array([getattr(BUNDLED_STARTS, name) for name in _FITTED])[free]
    streams = trials.streams(model.seed, _RUNS)
    behaviours = build_behaviours(replace(model, starts=given), DrivingRules(guard=False))

    def starts_at(point: Floats) -> Starts:
        """A point holds the logarithms of factors on the bundled values."""
        values = (bundled * np.exp(point)).tolist()
        return given._replace(**dict(zip(_FITTED, values, strict=False)))

    def errors(point: Floats) -> list[Floats]:
        """Find the errors of each start's delay, and of the logarithm of its time to 8 m/s."""
        behaviours.starts = starts_at(point)
        speed_mps = roll_out(behaviours, trials, streams).speed_mps
        driven = timings(speed_mps, trials.offsets, episodes.step_s)
        return [
            np.median(driven.moves_s - recorded.moves_s, axis=1),
            np.log(np.median(driven.to_8_mps_s[brisk] / recorded.to_8_mps_s[brisk], axis=1)),
        ]

    def residuals(point: Floats) -> Floats:
        each = [error for error, used in zip(errors(point), free, strict=True) if used]
        typical = [_central_mean(e) * len(e) ** 0.5 / max(e.std(), _LEAST_ERROR_SD) for e in each]
        return np.append(typical, point / _PRIOR_LOG_SD[free])

    def slopes(point: Floats) -> Floats:
        """The differences are wide, since a wait takes effect in whole decisions."""
        steps = 0.15 * np.eye(len(point))
        return np.transpose([residuals(point + h) - residuals(point - h) for h in steps]) / 0.3

    bounds = np.log(np.array([_LOWEST, _HIGHEST])[:, free] / bundled)
    point = np.zeros(len(bundled))
    for _ in range(_GAUSS_NEWTON_STEPS):
        step = lsq_linear(slopes(point), -residuals(point), bounds - point).x
        point = point + step.clip(-0.5, 0.5)
    starts = starts_at(point)._replace(starts=len(first), brisk_starts=int(brisk.sum()))
    drivers = np.array(episodes.drivers)[np.searchsorted(episodes.offsets, first, "right") - 1]
    delays_s = np.maximum((recorded.moves_s - leader.moves_s)[:, 0], episodes.step_s)
    if wait_sd := _between_drivers(np.log(delays_s), drivers, _WAIT_SD_RANGE):
        starts = starts._replace(wait_sd=wait_sd)
    if spread := _between_drivers(errors(point)[1], drivers[brisk], _ACCELERATION_SD_RANGE):
        starts = starts._replace(acceleration_sd=spread)
    return starts


def find_starts(episodes: Episodes) -> tuple[Integers, Integers]:
    """The first rows and the lengths of windows in which a standing leader moves off."""
    step_s, speed_mps = episodes.step_s, episodes.speed_mps
    leader_mps, standing = speed_mps - episodes.relative_speed_mps, round(_STANDING_S / step_s)
    queued = np.maximum(speed_mps, leader_mps) < _STANDING_MPS
    queued &= episodes.gap_m < _LONGEST_QUEUE_GAP_M
    ends = np.repeat(episodes.offsets[1:], episodes.lengths)
    found = []
    for last in np.flatnonzero(
        queued[:-1] & ~queued[1:] & (episodes.row_in_episode[:-1] >= standing)
    ):
        window = slice(last - standing, min(last + round(_WINDOW_S / step_s), ends[last]))
        speeds_mps = np.column_stack([leader_mps[window], speed_mps[window]])
        if not queued[window.start : last].all() or speeds_mps.max(axis=0).min() < _LEVELS_MPS[1]:
            continue
        leader_s, follower_s = _first_time_s(speeds_mps, _LEVELS_MPS[0], step_s)
        decisive = _first_time_s(speeds_mps, _LEVELS_MPS[1], step_s)[0] - leader_s < _DECISIVE_S
        stands_again = queued[last + 1 : window.start + int(follower_s / step_s)].any()
        responds = _DELAY_RANGE_S[0] < follower_s - leader_s < _DELAY_RANGE_S[1]
        if responds and decisive and not stands_again:
            found.append((window.start, window.stop - window.start))
    first, lengths = (
        np.reshape(found[:: len(found) // _MOST_STARTS + 1], (-1, 2)).astype(np.int64).T
    )
    return first, lengths


def timings(speed_mps: Floats, offsets: Integers, step_s: float) -> Timings:
    """Time the starts in (row, run) speeds."""
    windows = np.split(speed_mps, offsets[1:-1])
    moves_s, at_2_s, at_8_s = (
        np.array([_first_time_s(window, level, step_s) for window in windows])
        for level in _LEVELS_MPS
    )
    reaches = np.array([window.max(axis=0) for window in windows]) >= _LEVELS_MPS[-1]
    return Timings(moves_s, np.maximum(at_8_s - at_2_s, step_s), reaches)


def _first_time_s(speed_mps: Floats, level_mps: float, step_s: float) -> Floats:
    """When each column first passes the level, from the first row, which is below it."""
    passed, runs = speed_mps >= level_mps, np.arange(speed_mps.shape[1])
    row = passed.argmax(axis=0)
    before, after = speed_mps[row - 1, runs], speed_mps[row, runs]
    early = (after - level_mps) / np.maximum(after - before, 1e-9)
    return np.asarray(np.where(passed.any(axis=0), row - early, len(speed_mps)) * step_s)


def _central_mean(values: Floats) -> float:
    """The mean of the middle half is as robust as a median, and smoother."""
    return float(np.quantile(values, np.linspace(0.25, 0.75, 11)).mean())


def _between_drivers(values: Floats, drivers: np.ndarray, bounds: tuple[float, float]) -> float:
    """The standard deviation of the drivers' means; 0 if there are too few to tell."""
    means = pd.Series(values).groupby(drivers).mean()
    return float(np.clip(means.std(), *bounds)) if len(means) >= 5 else 0.0
