"""From an episode table at any rate to the model's time grid."""

import numpy as np
import pandas as pd

from fhmm_core.arrays import Floats
from fhmm_core.data.episodes import FEATURES, Episodes
from fhmm_core.errors import InputError, warn

MAX_ROWS = 5_000_000
MAX_EPISODE_ROWS = 500_000
MAX_INTERVAL_S = 5.0
GRID_TOLERANCE = 1e-3  # of a step: recorded times are rounded


def resample(table: pd.DataFrame, step_s: float) -> Episodes:
    """Interpolate each episode linearly onto a grid that starts at its first row."""
    table = table.drop_duplicates()
    number, ids = pd.factorize(table.episode_id)
    order = np.lexsort((table.time_s.to_numpy(), number))
    columns = table[["time_s", *FEATURES, "acceleration_mps2"]].to_numpy()[order].T
    recorded = np.split(columns, np.cumsum(np.bincount(number))[:-1], axis=1)

    intervals_s = [_interval_s(name, rows[0]) for name, rows in zip(ids, recorded, strict=True)]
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
        acceleration_derived=np.array([np.isnan(rows[4, 0]) for rows in recorded]),
    )


def _interval_s(episode_id: str, time_s: Floats) -> float:
    """The episode's sampling interval, refusing repeated times and holes."""
    if len(time_s) < 2:
        return 0.0
    intervals_s = np.diff(time_s)
    usual_s = float(np.median(intervals_s))
    if intervals_s.min() == 0:
        raise InputError(
            f"Episode {episode_id!r} has different rows for time_s "
            f"{time_s[intervals_s.argmin()]:.12g}; give each follower its own episode_id."
        )
    if usual_s > MAX_INTERVAL_S:
        raise InputError(
            f"The rows of episode {episode_id!r} are {usual_s:g} s apart, and at most "
            f"{MAX_INTERVAL_S:g} s is usable; check that time_s is in seconds."
        )
    if intervals_s.max() > 1.75 * usual_s:
        hole = intervals_s.argmax()
        raise InputError(
            f"Episode {episode_id!r} jumps from time_s {time_s[hole]:.12g} to "
            f"{time_s[hole + 1]:.12g} but is otherwise {usual_s:.3g} s a row; give the part after "
            "the hole its own episode_id."
        )
    return usual_s


def _on_grid(recorded: Floats, rows: int, step_s: float) -> Floats:
    elapsed_s = (recorded[0] - recorded[0, 0]).round(6)
    grid_s = (np.arange(rows) * step_s).round(6)
    gridded = np.array([np.interp(grid_s, elapsed_s, column) for column in recorded[1:]])
    if (absent := np.isnan(gridded[3])).any():
        gridded[3, absent] = np.gradient(gridded[0], step_s)[absent] if rows > 1 else 0.0
    return gridded
