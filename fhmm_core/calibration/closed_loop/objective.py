"""What tuning minimises: how far simulated drivers are from the recorded ones.

Every term is a ratio or a share, so the weights do not depend on the scale of the data.
"""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviours
from fhmm_core.model.records import Model
from fhmm_core.rollout import scores, traffic
from fhmm_core.rollout.engine import forecast_windows, recorded_trials, roll_out, whole_episodes
from fhmm_core.support.arrays import Floats, Integers

RUNS, FORECAST_RUNS, PLATOON_RUNS = 8, 4, 3
_ROWS_A_ROUND = 15_000  # of pairs; the parts take turns
SPREAD_WEIGHT = 8.0
ROUGHNESS_WEIGHTS = {1: 2.0, 2: 0.5}  # acceleration and jerk
COLLISION_WEIGHT = 5.0
GAP_WEIGHT_WITH_PLATOONS = 3.0  # so that the traffic is not bought with the error on pairs
_CHANCE_ERROR = 0.08  # two recordings of like traffic differ by about this much
_LEAST_ERROR_M = 0.01


class Weights(NamedTuple):
    """Those of the terms that not every fit weighs alike."""

    forecasts: float
    waves: float = 0.0  # of each follower, behind its recorded leader
    platoons: float = 7.0


class Objective:
    """`figures` are costly but nearly linear in the tuned values. Their `loss` is neither."""

    def __init__(
        self,
        model: Model,
        pieces: Episodes,
        recorded: traffic.Traffic,
        weights: Weights,
        generator: np.random.Generator,
    ) -> None:
        count = min(max(round(pieces.rows / _ROWS_A_ROUND), 1), len(pieces.ids))
        order = generator.permutation(len(pieces.ids))
        parts = (pieces.select(sorted(order[n::count])) for n in range(count))
        self._parts = [_Pairs(model, part, bool(weights.waves)) for part in parts]
        self._traffic, self._weights = recorded, weights
        self._evidence = min(self._traffic.minutes / traffic.TELLING_MINUTES, 1.0)

    def figures(self, behaviours: Behaviours, turn: int, seed: int) -> Floats:
        """The same turn and seed give the same recordings and random numbers to any behaviours."""
        generator = np.random.default_rng(seed)
        of_pairs = self._parts[turn % len(self._parts)].figures(behaviours, generator)
        if not self._traffic.platoons:
            return np.array(of_pairs)
        simulated = self._traffic.simulated(behaviours, PLATOON_RUNS, generator)
        collided = self._traffic.weights @ simulated[:, traffic.COLLIDED]
        return np.array([*of_pairs, collided, *self._traffic.log_ratios(simulated).ravel()])

    def loss(self, figures: Floats) -> float:
        log_crps, miss, forecast_log_crps, forecast_miss, collided, *others = figures.tolist()
        loss = log_crps * GAP_WEIGHT_WITH_PLATOONS**self._evidence
        loss += SPREAD_WEIGHT * miss**2 + COLLISION_WEIGHT * max(collided, 0.0)
        loss += self._weights.forecasts * (forecast_log_crps + SPREAD_WEIGHT * forecast_miss**2)
        loss += sum(weight * others.pop(0) ** 2 for weight in ROUGHNESS_WEIGHTS.values())
        if self._weights.waves:
            loss += self._weights.waves * (others.pop(0) ** 2 + others.pop(0) ** 2)
        if self._traffic.platoons:
            loss += COLLISION_WEIGHT * max(others.pop(0), 0.0)
            error = self._traffic.mean_error(np.hypot(others, _CHANCE_ERROR))
            loss += self._weights.platoons * self._evidence * error
        return float(loss)


class _Pairs:
    """Each follower alone, behind its recorded leader: over whole pieces, and for 5 s."""

    def __init__(self, model: Model, episodes: Episodes, with_waves: bool) -> None:
        self._episodes, self._whole = episodes, whole_episodes(episodes)
        self._windows, rows = recorded_trials(episodes, *forecast_windows(episodes), model)
        self._window_ends = self._windows.offsets[1:] - 1
        self._gap_at_ends_m = episodes.gap_m[rows[self._window_ends]]
        self._roughness = _log_roughness(episodes.speed_mps, episodes.offsets)
        recorded = (np.array(each[:, None]) for each in (episodes.speed_mps, episodes.gap_m))
        self._waves = self._log_waves(*recorded) if with_waves else None

    def figures(self, behaviours: Behaviours, generator: np.random.Generator) -> list[float]:
        offsets = self._episodes.offsets
        whole, windows = (
            roll_out(behaviours, trials, trials.fresh_streams(generator, runs))
            for trials, runs in ((self._whole, RUNS), (self._windows, FORECAST_RUNS))
        )
        ends, each = windows.gap_m[self._window_ends], np.array([0, len(self._window_ends)])
        figures = [
            *_ensemble_figures(whole.gap_m, self._episodes.gap_m, offsets, 1),
            *_ensemble_figures(ends, self._gap_at_ends_m, each, 0),
            scores.collision_shares(whole.gap_m, offsets).mean(),
            *(_log_roughness(whole.speed_mps, offsets) - self._roughness),
        ]
        if self._waves is not None:
            figures += list(self._log_waves(whole.speed_mps, whole.gap_m) - self._waves)
        return figures

    def _log_waves(self, speed_mps: Floats, gap_m: Floats) -> Floats:
        return traffic.log_waves(speed_mps, gap_m, self._episodes.offsets, self._episodes.step_s)


def _ensemble_figures(
    gap_m: Floats, recorded_m: Floats, offsets: Integers, skip: int
) -> tuple[float, float]:
    """The log of the CRPS, and how much too wide the band is.

    A recording that is like one more run lies between the others (runs - 1) / (runs + 1) of the
    time. The CRPS alone settles for a narrower band.
    """
    runs = gap_m.shape[1]
    crps_m = scores.episode_means(scores.crps(gap_m, recorded_m, fair=True), offsets, skip).mean()
    below = (gap_m < recorded_m[:, None]) @ np.ones(runs)
    between = scores.episode_means((below > 0) & (below < runs), offsets, skip).mean()
    return math.log(max(crps_m, _LEAST_ERROR_M)), between - (runs - 1) / (runs + 1)


def _log_roughness(speed_mps: Floats, offsets: Integers) -> Floats:
    each = [scores.roughness(speed_mps, offsets, order).mean() for order in ROUGHNESS_WEIGHTS]
    return np.asarray(np.log(np.array(each) + 1e-4))
