"""The replay engine: trials of followers behind leaders whose speeds are given, or in a line."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviours
from fhmm_core.driving.random_numbers import bounded_normal, random_streams, uniform
from fhmm_core.driving.stages.perception import condition_on_gap, sought_gap_m
from fhmm_core.driving.stages.regime_choice import draw_state
from fhmm_core.driving.state import DriverState, Road
from fhmm_core.driving.step import new_driver, next_speed_mps
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.records import Model, observation_of
from fhmm_core.rollout.followers import recall_noise, recorded_followers, start_from, trial_names
from fhmm_core.support.arrays import Floats, Integers, Records, new_records
from fhmm_core.support.compiled import exact
from fhmm_core.support.errors import require_whole

FORECAST_HORIZON_S = 5.0
_HISTORY_S = 2.0  # the filter sees this much before the first forecast of an episode
MAX_RUNS = 10_000


class Trials(NamedTuple):
    """Trial `i` starts a follower behind the leader in rows `offsets[i]` to `offsets[i + 1]`.

    This is all that the engine is given, so it cannot use more of a recorded follower.
    """

    names: tuple[str, ...]  # with the seed and the run, they set the random numbers
    offsets: Integers
    step_s: float
    leader_speed_mps: Floats  # (row,)
    speed_mps: Floats  # (trial,)
    gap_m: Floats  # (trial,)
    acceleration_mps2: Floats  # (trial,): NaN if unknown
    state_probabilities: Floats  # (trial, state), or (trial, 0) to let the situation choose
    history: Records[Row]  # (trial, row): the follower's last rows, or (trial, 0)
    draw_weights: Floats = np.empty((0, 0))  # (trial, behaviour), where they are not equally likely
    wanted_gap_m: Floats = np.empty(0)  # (trial,), if not the first gap; NaN tells nothing

    def streams(self, seed: int, runs: int) -> NDArray[np.uint64]:
        """The (trial, run) streams of random numbers."""
        names = (f"{name}/{run}" for name in self.names for run in range(runs))
        return random_streams(seed, names).reshape(len(self.names), runs)

    def fresh_streams(self, generator: np.random.Generator, runs: int) -> NDArray[np.uint64]:
        """The same, but quicker, where no run needs to be found again."""
        return generator.integers(0, 2**64, (len(self.names), runs), np.uint64)


def recorded_trials(
    episodes: Episodes, first: Integers, lengths: Integers, model: Model | None = None
) -> tuple[Trials, Integers]:
    """Trials from the rows `first` of recordings, and the recorded row of each of their rows.

    With a `model`, each starts from its filter's state, and `first` must rise. A derived
    acceleration looks one row ahead, so there the start is taken from the rows before.
    """
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    rows = np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], lengths)
    derived, row = episodes.acceleration_derived[first], episodes.row_in_episode[first]
    speed_mps = episodes.speed_mps
    backward = np.where(row > 0, speed_mps[first] - speed_mps[first - 1], np.nan) / episodes.step_s
    trials = Trials(
        names=trial_names(episodes, first),
        offsets=offsets,
        step_s=episodes.step_s,
        leader_speed_mps=np.maximum(speed_mps[rows] - episodes.relative_speed_mps[rows], 0),
        speed_mps=speed_mps[first],
        gap_m=episodes.gap_m[first],
        acceleration_mps2=np.where(derived, backward, episodes.acceleration_mps2[first]),
        state_probabilities=np.empty((len(first), 0)),
        history=new_records(Row, (len(first), 0)),
    )
    if model is not None:
        _, known, probabilities, history = recorded_followers(model, episodes, first)
        trials = trials._replace(state_probabilities=probabilities)
        if observation_of(model).reads_estimates:
            states, habits = known.motion.estimate[:, None], np.zeros((len(first), 1))
            trials = trials._replace(**start_from(model, known, history, states, habits)._asdict())
    return trials, rows


def whole_episodes(episodes: Episodes) -> Trials:
    return recorded_trials(episodes, episodes.offsets[:-1], episodes.lengths)[0]


def forecast_windows(
    episodes: Episodes, every_s: float = FORECAST_HORIZON_S
) -> tuple[Integers, Integers]:
    """The first rows and the lengths of 5 s forecasts, by default laid end to end."""
    steps, stride = (round(span_s / episodes.step_s) for span_s in (FORECAST_HORIZON_S, every_s))
    after_history = episodes.row_in_episode - round(_HISTORY_S / episodes.step_s)
    fits = episodes.row_in_episode + steps < np.repeat(episodes.lengths, episodes.lengths)
    first = np.flatnonzero((after_history >= 0) & (after_history % max(stride, 1) == 0) & fits)
    return first, np.full(len(first), steps + 1)


class Rollouts(NamedTuple):
    """Each array is (row, run). A row's regime counts from 0, and leads to the next row."""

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
            behaviour = behaviours[_begin(driver, behaviours, trials, trial, streams[trial, run])]
            for row in range(offsets[trial], last + 1):
                road = Road(speed_mps, leader_mps[row], gap_m, np.inf, np.inf)
                later_mps = next_speed_mps(driver, behaviour, road, step_s)
                speeds_mps[row, run], gaps_m[row, run] = speed_mps, gap_m
                regimes[row, run], outside = driver.regime, outside + driver.outside
                leader_twice_mps = leader_mps[row] + leader_mps[min(row + 1, last)]
                gap_m += (leader_twice_mps - speed_mps - later_mps) / 2 * step_s
                speed_mps = later_mps
    return Rollouts(speeds_mps, gaps_m, regimes, outside)


@exact
def _begin(
    driver: DriverState, behaviours: Behaviours, trials: Trials, trial: int, stream: np.uint64
) -> int:
    """Make a new driver who suits what is known at the trial's start, and return their draw."""
    new_driver(driver, behaviours, stream)
    if len(trials.draw_weights):
        cumulative = np.cumsum(trials.draw_weights[trial])
        driver.behaviour = int((cumulative < uniform(driver) * cumulative[-1]).sum())
    behaviour, speed_mps = behaviours[driver.behaviour], max(trials.speed_mps[trial], 0.0)
    wanted_m, first_mps2 = trials.gap_m[trial], trials.acceleration_mps2[trial]
    if len(trials.wanted_gap_m):
        wanted_m = trials.wanted_gap_m[trial]
    elif behaviour.fitted_to_drive:
        closing_mps = speed_mps - trials.leader_speed_mps[trials.offsets[trial]]
        wanted_m = sought_gap_m(speed_mps, closing_mps, wanted_m, first_mps2)
    if not math.isnan(wanted_m):
        noise = bounded_normal(driver)
        draw_state(driver, behaviour, trials.state_probabilities[trial], speed_mps, wanted_m)
        condition_on_gap(driver, behaviour, speed_mps, wanted_m, noise)
    driver.intended_mps2 = first_mps2
    recall_noise(driver, behaviour, trials.history[trial, :])
    return driver.behaviour


def roll_out_in_line(
    behaviours: Behaviours, trials: Trials, streams: NDArray[np.uint64], ring: bool
) -> tuple[Floats, Floats]:
    """Drive each trial behind the one before it, and return the (run, step, car) speeds and gaps.

    The first follows its own leader, or on a `ring` the last.
    """
    drivers, numbers = new_records(DriverState, len(streams)), trials._replace(names=())
    return _roll_out_in_line(drivers, behaviours, numbers, np.array(streams), ring)


@exact
def _roll_out_in_line(
    drivers: Records[DriverState],
    behaviours: Behaviours,
    trials: Trials,
    streams: NDArray[np.uint64],
    ring: bool,
) -> tuple[Floats, Floats]:
    (cars, runs), steps, step_s = streams.shape, trials.offsets[1], trials.step_s
    speeds_mps, gaps_m = np.empty((runs, steps, cars)), np.empty((runs, steps, cars))
    for run in range(runs):
        speed_mps, gap_m = speeds_mps[run], gaps_m[run]
        for car in range(cars):
            _begin(drivers[car], behaviours, trials, car, streams[car, run])
            speed_mps[0, car], gap_m[0, car] = max(trials.speed_mps[car], 0.0), trials.gap_m[car]
        for now in range(steps - 1):
            ahead_mps = speed_mps[now, cars - 1] if ring else trials.leader_speed_mps[now]
            twice_mps = ahead_mps
            for car in range(cars):
                driver = drivers[car]
                road = Road(speed_mps[now, car], ahead_mps, gap_m[now, car], np.inf, np.inf)
                later_mps = next_speed_mps(driver, behaviours[driver.behaviour], road, step_s)
                speed_mps[now + 1, car], ahead_mps = later_mps, road.speed_mps
            twice_mps += speed_mps[now + 1, cars - 1] if ring else trials.leader_speed_mps[now + 1]
            for car in range(cars):
                own_twice_mps = speed_mps[now, car] + speed_mps[now + 1, car]
                gap_m[now + 1, car] = gap_m[now, car] + (twice_mps - own_twice_mps) / 2 * step_s
                twice_mps = own_twice_mps
    return speeds_mps, gaps_m
