"""Running averages of a follower's rows, which the preset `persistent` explains in their place.

    average[t] = kept average[t-1] + (1 - kept) (the step from row t-1 to row t)

Their time constant is half the model's interval, so they reach back about one interval. The
acceleration comes from the speeds, measured or not, and no later row is used.
"""

import math
from dataclasses import replace

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.priors import Noise
from fhmm_core.support.arrays import Integers
from fhmm_core.support.compiled import inlined, kernel
from fhmm_core.support.records import Record, Records, from_columns


class Row(Record):
    speed_mps: float
    relative_speed_mps: float
    gap_m: float
    acceleration_mps2: float  # NaN if it was not measured


def kept_share(noise: Noise, step_s: float) -> float:
    """0 for a model that explains the rows themselves."""
    return math.exp(-2 / noise.interval_steps(step_s)) if noise.interval_s else 0.0


@inlined
def start_average(average: Row, row: Row) -> None:
    """As if the car had been driving steadily before its first row."""
    average.speed_mps, average.relative_speed_mps = row.speed_mps, row.relative_speed_mps
    average.gap_m, average.acceleration_mps2 = row.gap_m, 0.0


@inlined
def update_average(average: Row, before: Row, row: Row, kept: float, step_s: float) -> None:
    new = 1 - kept
    average.speed_mps = kept * average.speed_mps + new * (before.speed_mps + row.speed_mps) / 2
    closing_mps = (before.relative_speed_mps + row.relative_speed_mps) / 2
    average.relative_speed_mps = kept * average.relative_speed_mps + new * closing_mps
    average.gap_m = kept * average.gap_m + new * (before.gap_m + row.gap_m) / 2
    change_mps2 = (row.speed_mps - before.speed_mps) / step_s
    average.acceleration_mps2 = kept * average.acceleration_mps2 + new * change_mps2


def averaged(episodes: Episodes, noise: Noise) -> Episodes:
    """With each row's running averages in its place, if the model explains those."""
    if not noise.interval_s:
        return episodes
    rows, kept = from_columns(Row, *episodes.situation, 0), kept_share(noise, episodes.step_s)
    found = _averages(rows, episodes.row_in_episode, kept, episodes.step_s)
    situation = np.array([found["speed_mps"], found["relative_speed_mps"], found["gap_m"]])
    return replace(
        episodes, situation=situation, acceleration_mps2=found["acceleration_mps2"].copy()
    )


@kernel
def _averages(
    rows: Records[Row], row_in_episode: Integers, kept: float, step_s: float
) -> Records[Row]:
    averages: Records[Row] = rows.copy()
    for row in range(len(rows)):
        if row_in_episode[row]:
            averages[row] = averages[row - 1]
            update_average(averages[row], rows[row - 1], rows[row], kept, step_s)
        else:
            start_average(averages[row], rows[row])
    return averages
