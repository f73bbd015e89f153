"""The replay engine: many followers, each alone behind a leader whose speeds are given."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fhmm_core.driving.behaviour import Records
from fhmm_core.driving.step import next_speed_mps
from fhmm_core.driving.vehicle import bell, condition_on_gap, draw_state, new_vehicles, reset
from fhmm_core.rollout.trials import Trials
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import exact
from fhmm_core.support.errors import require_whole

MAX_RUNS = 10_000


class Rollouts(NamedTuple):
    """Each is (row, run). A row's regime counts from 0 and is the one that leaves that row."""

    speed_mps: Floats
    gap_m: Floats
    regime: NDArray[np.int8]
    fallback_steps: int


def require_runs(runs: int) -> None:
    require_whole("runs", runs, 1, MAX_RUNS)


def roll_out(behaviours: Records, trials: Trials, streams: NDArray[np.uint64]) -> Rollouts:
    """Drive every trial once for each of its (trial, run) streams of random numbers."""
    shape = (trials.offsets[-1], streams.shape[1])
    speed_mps, gap_m, regime = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
    starts = np.array([trials.speed_mps, trials.gap_m, trials.acceleration_mps2])
    fallback_steps = _roll_out(
        new_vehicles(1), behaviours, np.array(streams), trials.offsets, trials.step_s,
        float(trials.speed_limit_mps), trials.gap_is_chosen,
        trials.leader_speed_mps, starts, trials.state_probabilities, speed_mps, gap_m, regime,
    )  # fmt: skip
    return Rollouts(speed_mps, gap_m, regime, fallback_steps)


@exact
def _roll_out(
    vehicles: Records,
    behaviours: Records,
    streams: NDArray[np.uint64],
    offsets: Integers,
    step_s: float,
    limit_mps: float,
    gap_is_chosen: bool,
    leader_mps: Floats,
    starts: Floats,
    state_probabilities: Floats,
    speeds_mps: Floats,
    gaps_m: Floats,
    regimes: NDArray[np.int8],
) -> int:
    vehicle, fallback_steps = vehicles[0], 0
    for trial in range(len(streams)):
        last = offsets[trial + 1] - 1
        for run in range(streams.shape[1]):
            speed_mps, gap_m = max(starts[0, trial], 0.0), starts[1, trial]
            reset(vehicle, behaviours, streams[trial, run])
            behaviour = behaviours[vehicle["behaviour"]]
            if gap_is_chosen:
                condition_on_gap(vehicle, behaviour, speed_mps, gap_m, bell(vehicle))
            vehicle["intended_mps2"] = starts[2, trial]
            if state_probabilities.shape[1]:
                draw_state(vehicle, behaviour, state_probabilities[trial])

            for row in range(offsets[trial], last + 1):
                speeds_mps[row, run], gaps_m[row, run] = speed_mps, gap_m
                later_mps = next_speed_mps(
                    vehicle, behaviour, speed_mps, leader_mps[row], gap_m, limit_mps, step_s
                )
                regimes[row, run] = vehicle["regime"]
                fallback_steps += vehicle["outside"]
                leader_twice_mps = leader_mps[row] + leader_mps[min(row + 1, last)]
                gap_m += (leader_twice_mps - speed_mps - later_mps) / 2 * step_s
                speed_mps = later_mps
    return fallback_steps
