"""Which of a track's numbers each version of a stream's state holds."""

import numpy as np

from fhmm_core.inference.kinematics.kalman import STATES
from fhmm_core.inference.live.records import Filter, Track
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.records import Records, layout, new_records

NEWEST_VERSION = 3
_COLUMNS = layout(Track).itemsize // 8


def saved_columns(model: Filter, version: int) -> Integers:
    """Each version adds to the one before. A track without the additions learns them afresh."""
    numbered = new_records(Track, 1)
    as_matrix(numbered)[:] = range(_COLUMNS)
    track = numbered[0]
    columns = [np.arange(track.prior[model.regimes * model.scenarios - 1] + 1)]
    if version >= 2 and model.kept:
        columns.append(np.arange(track.average.speed_mps, track.kinematics.time_s))
    if version >= 3:
        covariance = track.kinematics.motion.covariance
        columns.append(np.arange(track.kinematics.time_s, covariance[0, 0]))
        columns.append(covariance[np.triu_indices(STATES)])
    return np.concatenate(columns).astype(np.int64)


def as_matrix(tracks: Records[Track]) -> Floats:
    return np.asarray(tracks).view(np.float64).reshape(-1, _COLUMNS)
