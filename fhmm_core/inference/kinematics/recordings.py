"""The estimator over whole recordings. No estimate uses a later row."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fhmm_core.data.episodes import DERIVED, FEATURES, Episodes
from fhmm_core.inference.kinematics.estimator import Kinematics, take_readings, write_estimate
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.model.observations.interface import Row
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import kernel
from fhmm_core.support.records import Records, from_columns, new_records

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = [*FEATURES, "acceleration_mps2"]
_NO_ROWS, _UNSTATED = np.empty(0, np.int64), StatedNoise()


def estimate_table(
    table: "pd.DataFrame", wanted: Integers = _NO_ROWS, stated: StatedNoise = _UNSTATED
) -> tuple["pd.DataFrame", Records[Kinematics]]:
    """An episode table with estimates for its readings, and all that is known at the rows `wanted`.

    Those must rise.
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
    """The same for episodes on a grid."""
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


@kernel
def _run(
    time_s: Floats,
    rows: Records[Row],
    first: Flags,
    wanted: Integers,
    stated: StatedNoise,
    known: Records[Kinematics],
) -> None:
    """It overwrites the rows. Of the last two of `known`, one stays blank and one is worked in."""
    kept = 0
    for row in range(len(rows)):
        if first[row]:
            known[-1] = known[-2]
        take_readings(known[-1], time_s[row], rows[row], stated, first[row])
        write_estimate(known[-1], rows[row])
        while wanted[kept] == row:
            known[kept] = known[-1]
            kept += 1
