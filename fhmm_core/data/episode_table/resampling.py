"""From an episode table at any rate to the model's time grid."""

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import (
    DERIVED,
    DRIVER,
    FEATURES,
    GRID_TOLERANCE,
    PLATOON,
    POSITION,
    Episodes,
)
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, warn

MAX_ROWS = 5_000_000
MAX_EPISODE_ROWS = 500_000


def resample(table: pd.DataFrame, step_s: float) -> Episodes:
    """Interpolate each episode linearly onto a grid that starts at its first row."""
    number, ids = pd.factorize(table.episode_id)
    names = ["time_s", *FEATURES, "acceleration_mps2", DERIVED]
    columns = table.reindex(columns=names, fill_value=0).to_numpy(float).T
    recorded = np.split(columns, np.cumsum(np.bincount(number))[:-1], axis=1)

    intervals_s = [np.median(np.diff(rows[0])) if rows.shape[1] > 1 else 0.0 for rows in recorded]
    if max(intervals_s) > 1.5 * step_s:
        warn(
            f"Some rows are {max(intervals_s):g} s apart and the model's step is {step_s:g} s; "
            "the rows between are interpolated, which makes the driving look smoother than it was."
        )
    lengths = [int((r[0, -1] - r[0, 0]) / step_s + GRID_TOLERANCE) + 1 for r in recorded]
    if sum(lengths) > MAX_ROWS or max(lengths) > MAX_EPISODE_ROWS:
        raise InputError(
            f"At a step of {step_s:g} s the data has {sum(lengths):,} rows, {max(lengths):,} in "
            f"one episode; the limits are {MAX_ROWS:,} and {MAX_EPISODE_ROWS:,}, so use a part."
        )
    gridded = np.hstack([_on_grid(r, n, step_s) for r, n in zip(recorded, lengths, strict=True)])
    return Episodes(
        ids=tuple(ids),
        offsets=np.concatenate([[0], np.cumsum(lengths)]),
        step_s=step_s,
        start_time_s=np.array([rows[0, 0] for rows in recorded]),
        situation=gridded[:3],
        acceleration_mps2=gridded[3],
        acceleration_derived=gridded[4] > 0,
        drivers=_drivers(table, ids),
        places=_places(table),
    )


def _places(table: pd.DataFrame) -> dict[str, tuple[str, int]]:
    if PLATOON not in table:
        return {}
    firsts = table[["episode_id", PLATOON, POSITION]][~table.episode_id.duplicated()].dropna()
    return {name: (platoon, int(place)) for name, platoon, place in firsts.to_numpy()}


def _drivers(table: pd.DataFrame, ids: pd.Index) -> tuple[str, ...]:
    named = table[DRIVER][~table.episode_id.duplicated()] if DRIVER in table else [""] * len(ids)
    return tuple(driver or f"episode {name}" for driver, name in zip(named, ids, strict=True))


def _on_grid(recorded: Floats, rows: int, step_s: float) -> Floats:
    elapsed_s = (recorded[0] - recorded[0, 0]).round(6)
    grid_s = (np.arange(rows) * step_s).round(6)
    gridded = np.array([np.interp(grid_s, elapsed_s, column) for column in recorded[1:]])
    if (absent := np.isnan(gridded[3])).any():
        gridded[3, absent] = np.gradient(gridded[0], step_s)[absent] if rows > 1 else 0.0
        gridded[4, absent] = 1
    return gridded
