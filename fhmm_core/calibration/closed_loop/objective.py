"""How far simulated followers are from the recorded ones, as one number to minimise."""

import math

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviours
from fhmm_core.model.records import Model
from fhmm_core.rollout import scores
from fhmm_core.rollout.engine import roll_out
from fhmm_core.rollout.trials import forecast_windows, recorded_trials, whole_episodes
from fhmm_core.support.arrays import Floats

RUNS = 8
SPREAD_WEIGHT = 8.0
ROUGHNESS_WEIGHTS = {1: 2.0, 2: 0.5}  # acceleration and jerk
COLLISION_WEIGHT = 5.0
_LEAST_ERROR_M = 0.01


class Objective:
    """Every term is a ratio or a share, so the weights do not depend on the scale of the data."""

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
