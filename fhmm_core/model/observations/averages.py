"""An observation model in which a regime explains running averages of the follower's rows.

    average[t] = retention average[t-1] + (1 - retention) (the step from row t-1 to row t)

Their time constant is half the model's interval, so they reach back about one interval, and those
of one interval count as one observation. The acceleration comes from the speeds, measured or not,
and no later row is used. Averages have no lag, so the memory of the priors is the driver's alone.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import Theta
from fhmm_core.model.observations.interface import Row, explained_row, remember, row_log_density
from fhmm_core.model.observations.rows import LiveRows, SingleRows
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import Noise
from fhmm_core.support.arrays import Integers, Record, Records, from_columns, new_records
from fhmm_core.support.compiled import implements, kernel, pasted
from fhmm_core.support.errors import warn


class LiveAverages(Record):
    rows: LiveRows
    retention: float
    step_s: float


class Averages(SingleRows):
    name = "averages"
    reads_estimates = True
    memory = Row
    # A step's noise is about this share of the averages' on smooth recordings.
    untuned: ClassVar[Mapping[str, float]] = {"sigma_factor": 0.13, "observation_sd": 0.35}

    def __init__(self, noise: Noise, step_s: float) -> None:
        super().__init__(noise.model_copy(update={"memory_s": 0.0}), step_s)
        self.step_noise = noise
        self.steps = max(round(noise.interval_s / step_s), 1)
        self._retention = math.exp(-2 / self.steps)

    def explained(self, episodes: Episodes) -> Episodes:
        rows = from_columns(Row, *episodes.situation, 0)
        found = _averages(rows, episodes.row_in_episode, self._retention, episodes.step_s)
        situation = np.array([found["speed_mps"], found["relative_speed_mps"], found["gap_m"]])
        return replace(
            episodes, situation=situation, acceleration_mps2=found["acceleration_mps2"].copy()
        )

    def observed(self, episodes: Episodes) -> Episodes:
        if thinned := (explained := self.explained(episodes)).thinned(self.steps):
            return thinned
        warn(
            f"No episode outlasts the {self.noise.interval_s:g} s over which regimes are judged, "
            "so they say little; use longer recordings, or --preset drive."
        )
        return explained

    def live(self, mean: Parameters) -> Records[Any]:
        rows = super().live(mean)
        return new_records(
            LiveAverages, 1, rows=rows, retention=self._retention, step_s=self.step_s
        )


@kernel
def _averages(
    rows: Records[Row], row_in_episode: Integers, retention: float, step_s: float
) -> Records[Row]:
    averages: Records[Row] = rows.copy()
    for row in range(len(rows)):
        if row_in_episode[row]:
            averages[row] = averages[row - 1]
            _update(averages[row], rows[row - 1], rows[row], retention, step_s)
        else:
            _begin(averages[row], rows[row])
    return averages


@pasted
def _begin(average: Row, row: Row) -> None:
    """The car is taken to have been driving steadily before its first row."""
    average.speed_mps, average.relative_speed_mps = row.speed_mps, row.relative_speed_mps
    average.gap_m, average.acceleration_mps2 = row.gap_m, 0.0


@pasted
def _update(average: Row, before: Row, row: Row, retention: float, step_s: float) -> None:
    new = 1 - retention
    average.speed_mps = retention * average.speed_mps + new * (before.speed_mps + row.speed_mps) / 2
    closing_mps = (before.relative_speed_mps + row.relative_speed_mps) / 2
    average.relative_speed_mps = retention * average.relative_speed_mps + new * closing_mps
    average.gap_m = retention * average.gap_m + new * (before.gap_m + row.gap_m) / 2
    change_mps2 = (row.speed_mps - before.speed_mps) / step_s
    average.acceleration_mps2 = retention * average.acceleration_mps2 + new * change_mps2


@implements(remember, LiveAverages)
def _remember(live: LiveAverages, average: Row, before: Row, row: Row, first: bool) -> None:
    if first:
        _begin(average, row)
    else:
        _update(average, before, row, live.retention, live.step_s)


@implements(explained_row, LiveAverages)
def _explained_row(live: LiveAverages, average: Row, row: Row) -> Row:
    return average


@implements(row_log_density, LiveAverages)
def _row_log_density(
    live: LiveAverages, average: Row, before: Row, row: Row, first: bool, theta: Theta, sigma: float
) -> float:
    return row_log_density(live.rows, 0.0, before, average, first, theta, sigma)
