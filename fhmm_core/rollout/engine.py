"""The replay engine: many followers, each alone behind a leader whose speeds are given."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fhmm_core.driving.behaviour import Behaviours
from fhmm_core.driving.random_numbers import bounded_normal, uniform
from fhmm_core.driving.stages.perception import condition_on_gap
from fhmm_core.driving.stages.regime_choice import draw_state
from fhmm_core.driving.state import DriverState, Road
from fhmm_core.driving.step import new_driver, next_speed_mps
from fhmm_core.rollout.followers import recall_noise
from fhmm_core.rollout.trials import Trials
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact
from fhmm_core.support.errors import require_whole
from fhmm_core.support.records import new_records

MAX_RUNS = 10_000


class Rollouts(NamedTuple):
    """Each is (row, run). A row's regime counts from 0 and is the one that leaves that row."""

    speed_mps: Floats
    gap_m: Floats
    regime: NDArray[np.int8]
    fallback_steps: int


def require_runs(runs: int) -> None:
    require_whole("runs", runs, 1, MAX_RUNS)


def roll_out(behaviours: Behaviours, trials: Trials, streams: NDArray[np.uint64]) -> Rollouts:
    """Drive every trial once for each of its (trial, run) streams of random numbers."""
    driver, numbers = new_records(DriverState, 1)[0], trials._replace(names=())
    return _roll_out(driver, behaviours, numbers, np.array(streams))


@exact
def _roll_out(
    driver: DriverState, behaviours: Behaviours, trials: Trials, streams: NDArray[np.uint64]
) -> Rollouts:
    offsets, leader_mps, step_s = trials.offsets, trials.leader_speed_mps, trials.step_s
    shape, outside = (offsets[-1], streams.shape[1]), 0
    speeds_mps, gaps_m, regimes = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
    for trial in range(len(streams)):
        last = offsets[trial + 1] - 1
        for run in range(streams.shape[1]):
            speed_mps, gap_m = max(trials.speed_mps[trial], 0.0), trials.gap_m[trial]
            behaviour = new_driver(driver, behaviours, streams[trial, run])
            if len(trials.draw_weights):
                cumulative = np.cumsum(trials.draw_weights[trial])
                behaviour = behaviours[int((cumulative < uniform(driver) * cumulative[-1]).sum())]
            noise = bounded_normal(driver)
            wanted_m = trials.wanted_gap_m[trial] if len(trials.wanted_gap_m) else gap_m
            draw_state(driver, behaviour, trials.state_probabilities[trial], speed_mps, wanted_m)
            condition_on_gap(driver, behaviour, speed_mps, wanted_m, noise)
            driver.intended_mps2 = trials.acceleration_mps2[trial]
            recall_noise(driver, behaviour, trials.history[trial, :])

            for row in range(offsets[trial], last + 1):
                road = Road(speed_mps, leader_mps[row], gap_m, np.inf, np.inf)
                later_mps = next_speed_mps(driver, behaviour, road, step_s)
                speeds_mps[row, run], gaps_m[row, run] = speed_mps, gap_m
                regimes[row, run], outside = driver.regime, outside + driver.outside
                leader_twice_mps = leader_mps[row] + leader_mps[min(row + 1, last)]
                gap_m += (leader_twice_mps - speed_mps - later_mps) / 2 * step_s
                speed_mps = later_mps
    return Rollouts(speeds_mps, gaps_m, regimes, outside)
