"""Tuning: the objective, and the search by CMA-ES for the values that minimise it."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import repeat

import numpy as np

from fhmm_core.calibration.closed_loop.recorded_starts import fit_starts
from fhmm_core.calibration.closed_loop.tuned_parameters import tuner_of
from fhmm_core.calibration.single_idm import fit_single_idm
from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviours, build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.model.tuning import Starts, Tuning
from fhmm_core.rollout import scores
from fhmm_core.rollout.engine import forecast_windows, recorded_trials, roll_out, whole_episodes
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import Progress, silent

MAX_ROUNDS = 10_000
PIECE_RANGE_S = (8.0, 300.0)  # the shortest holds one forecast
MOST_ROWS = 60_000  # more would cost time, and tell a dozen numbers little more
_CANDIDATES = 14
_PULL_TO_START = 0.001  # decides what the data leave open
_AVERAGED_SHARE = 0.3  # of the rounds; one round's mean still moves with its random numbers
RUNS = 8
SPREAD_WEIGHT = 8.0
ROUGHNESS_WEIGHTS = {1: 2.0, 2: 0.5}  # acceleration and jerk
COLLISION_WEIGHT = 5.0
_LEAST_ERROR_M = 0.01


def tune(
    model: Model,
    episodes: Episodes,
    rounds: int,
    workers: int,
    progress: Progress = silent,
    fixed: Mapping[str, float] | None = None,
) -> Model:
    """The model with its tuning. `fixed` holds parameters still, to see what they buy."""
    from cmaes import CMA

    generator = np.random.default_rng(model.seed)
    if (pieces := episodes.pieces(*PIECE_RANGE_S)) is None:
        return model
    pieces = pieces.at_most(MOST_ROWS, generator)
    tuner = tuner_of(model, pieces)
    objective = Objective(model, pieces, tuner.forecast_weight)
    free = {name: each for name, each in tuner.parameters.items() if name not in (fixed or {})}
    start, step, lowest, highest = np.array(list(free.values())).T

    def tuned_at(point: Floats) -> tuple[Tuning, Starts | None]:
        searched = np.clip(start * np.exp(step * point), lowest, highest).tolist()
        values = dict(zip(free, searched, strict=True)) | dict(fixed or {})
        starts = model.starts and model.starts._replace(speed_scale_mps=values["speed_scale_mps"])
        return tuner.tuning(values), starts

    def loss(point: Floats, seed: int) -> float:
        tuning, starts = tuned_at(point)
        behaviours = build_behaviours(model, DrivingRules(guard=False), tuning)
        if starts:
            behaviours.starts = starts
        return objective(behaviours, seed) + _PULL_TO_START * float(point @ point)

    first_seed, *seeds = generator.integers(2**32, size=rounds + 1).tolist()
    search = CMA(np.zeros(len(free)), 1.0, population_size=_CANDIDATES, seed=first_seed)
    means = []
    with ThreadPoolExecutor(workers) as pool:
        for done, seed in enumerate(seeds):
            progress("Tuning", done, rounds)
            points = [search.ask() for _ in range(_CANDIDATES)]
            search.tell(list(zip(points, pool.map(loss, points, repeat(seed)), strict=True)))
            means.append(search.mean.copy())
    progress("Tuning", rounds, rounds)
    tuning, starts = tuned_at(np.mean(means[int((1 - _AVERAGED_SHARE) * rounds) :], axis=0))
    model = replace(model, tuning=tuning, single_idm=fit_single_idm(pieces))
    return replace(model, starts=starts and fit_starts(model, starts, episodes))


class Objective:
    """How far simulated followers are from the recorded ones, as one number.

    Every term is a ratio or a share, so the weights do not depend on the scale of the data.
    """

    def __init__(self, model: Model, episodes: Episodes, forecast_weight: float) -> None:
        self._episodes, self._whole = episodes, whole_episodes(episodes)
        self._windows, rows = recorded_trials(episodes, *forecast_windows(episodes), model)
        self._forecast_weight = forecast_weight
        self._window_ends = self._windows.offsets[1:] - 1
        self._gap_at_ends_m = episodes.gap_m[rows[self._window_ends]]
        self._roughness = {
            order: scores.roughness(episodes.speed_mps, episodes.offsets, order)
            for order in ROUGHNESS_WEIGHTS
        }

    def __call__(self, behaviours: Behaviours, seed: int) -> float:
        """The same seed gives the same random numbers to any behaviours."""
        generator, offsets = np.random.default_rng(seed), self._episodes.offsets
        whole, windows = (
            roll_out(
                behaviours, trials, generator.integers(0, 2**64, (len(trials.names), runs), "u8")
            )
            for trials, runs in ((self._whole, RUNS), (self._windows, RUNS // 2))
        )
        loss = _ensemble_loss(whole.gap_m, self._episodes.gap_m, offsets, 1)
        ends, each = windows.gap_m[self._window_ends], np.array([0, len(self._window_ends)])
        loss += self._forecast_weight * _ensemble_loss(ends, self._gap_at_ends_m, each, 0)
        loss += COLLISION_WEIGHT * float(scores.collision_shares(whole.gap_m, offsets).mean())
        for order, weight in ROUGHNESS_WEIGHTS.items():
            simulated = scores.roughness(whole.speed_mps, offsets, order)
            loss += weight * math.log(_ratio(simulated, self._roughness[order])) ** 2
        return loss


def _ensemble_loss(gap_m: Floats, recorded_m: Floats, offsets: np.ndarray, skip: int) -> float:
    """The log of the CRPS, plus a penalty if the band is too narrow or too wide.

    A recording that is like one more run lies between the others (runs - 1) / (runs + 1) of the
    time. The CRPS alone settles for a narrower band.
    """
    runs = gap_m.shape[1]
    crps_m = scores.episode_means(scores.crps(gap_m, recorded_m, fair=True), offsets, skip).mean()
    below = (gap_m < recorded_m[:, None]) @ np.ones(runs)
    between = scores.episode_means((below > 0) & (below < runs), offsets, skip).mean()
    miss = between - (runs - 1) / (runs + 1)
    return float(math.log(max(crps_m, _LEAST_ERROR_M)) + SPREAD_WEIGHT * miss**2)


def _ratio(simulated: Floats, recorded: Floats) -> float:
    return float((simulated.mean() + 1e-4) / (recorded.mean() + 1e-4))
