"""Which of a track's numbers each version of a stream's state holds, and the way back."""

import math

import numpy as np

from fhmm_core.inference.kinematics.estimator import take_readings
from fhmm_core.inference.kinematics.kalman import STATES, keep_symmetric
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.filter import condition_on_rows
from fhmm_core.inference.live.track import Filter, LiveModel, Track
from fhmm_core.model.observations.interface import Row
from fhmm_core.support.arrays import Floats, Integers, Records, new_records
from fhmm_core.support.compiled import kernel

NEWEST_VERSION = 3


def saved_columns(model: LiveModel, version: int) -> Integers:
    """Each version adds to the one before. A track without the additions learns them afresh."""
    numbered = new_records(model.track, 1)
    as_matrix(numbered)[:] = range(numbered.itemsize // 8)
    track, states = numbered[0], model.filter.regimes * model.filter.scenarios
    history = track.history[0].speed_mps
    columns = [np.arange(track.prior[states - 1] + 1)]
    if version >= 2 and numbered.dtype["memory"].names:
        columns.append(np.arange(track.prior[-1] + 1, history))
    if version >= 2 and model.filter.reads_estimates:
        columns.append(np.arange(history, track.kinematics.time_s))
    if version >= 3:
        covariance = track.kinematics.motion.covariance
        columns.append(np.arange(track.kinematics.time_s, covariance[0, 0]))
        columns.append(covariance[np.triu_indices(STATES)])
    return np.concatenate(columns).astype(np.int64)


def restore_tracks(tracks: Records[Track], model: LiveModel, version: int, values: Floats) -> None:
    """Fill new tracks from the (vehicle, saved column) values."""
    as_matrix(tracks)[:, saved_columns(model, version)] = values
    if version == 1:  # the last row must stand in for those before it
        tracks.history.speed_mps = np.nan
        for name in set(tracks.dtype["memory"].names or ()) & set(Row.__annotations__):
            tracks.memory[name] = tracks.row[name]
    _complete(tracks, model.filter)


def as_matrix(tracks: Records[Track]) -> Floats:
    return np.asarray(tracks).view(np.float64).reshape(-1, tracks.itemsize // 8)


@kernel
def _complete(tracks: Records[Track], model: Filter) -> None:
    """Work out the rest of tracks of which only the saved part is set."""
    for slot in range(len(tracks)):
        track = tracks[slot]
        keep_symmetric(track.kinematics.motion)
        if track.rows > 0 and not track.kinematics.activity:  # the state had no kinematics
            unstated = StatedNoise(math.nan, math.nan, math.nan, math.nan)
            take_readings(track.kinematics, track.sample_s, track.sample, unstated, track.rows > 0)
    condition_on_rows(tracks, model, np.flatnonzero(tracks.rows > 0))
