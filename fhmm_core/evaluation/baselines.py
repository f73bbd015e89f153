"""What `validate` compares: a model, and the baselines that it fits.

Plain IDMs are told what the model is told: the first row, and for a forecast the past. Each run
draws one IDM of a population. Its chance falls with the distance of its steady gap from the first
gap, or from the gap that the follower is heading for, and with its errors in the recent
accelerations. All that is chosen on the training episodes, once for whole episodes and once for
forecasts.

A ridge regression of the gap 5 s ahead is the baseline with no driver in it. It sees the last 5 s
of speed, relative speed, gap and any measured acceleration, and like the others the leader's path.
Its band is that of its errors on episodes that it was not fitted on.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from fhmm_core.calibration.fit import fit_quietly
from fhmm_core.calibration.single_idm import SUMO_THETA, fit_each_idm, fit_single_idm
from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviours, build_behaviours, plain_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.driving.stages.perception import sought_gap_m
from fhmm_core.evaluation.one_step import (
    model_log_scores,
    plain_errors_mps2,
    plain_log_scores,
    plain_residual_sd,
)
from fhmm_core.model.idm import regime_theta, steady_gap_m
from fhmm_core.model.records import Model
from fhmm_core.model.tuning import SingleIdm
from fhmm_core.rollout import scores
from fhmm_core.rollout.engine import FORECAST_HORIZON_S, forecast_windows, recorded_trials, roll_out
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import exact

Weigher = Callable[[Episodes, Integers], Floats]  # from trials' first rows to (trial, IDM) chances

_GAP_SDS = (0.1, 0.2, 0.4, 0.8)  # of ln(first gap / steady gap)
_ERROR_SDS_MPS2 = (0.05, 0.1, 0.2, np.inf)
_RECENT_S = 4.0
_COPIES, _RUNS, _ROWS = 32, 8, 20_000
_PAST_S, _LAGS, _PATH_POINTS = 5.0, 20, 25  # 15 distinct lags at a step of 0.2 s
_PENALTIES = 10.0 ** np.arange(-10, 1)  # for each row, on standardised features
_FOLDS = 4


class Baseline(NamedTuple):
    behaviours: Behaviours
    log_scores: Callable[[Episodes], Floats]  # (row,)
    model: Model | None = None  # whose filter starts its forecasts
    weighers: tuple[Weigher, Weigher] | None = None  # of its IDMs: whole episodes, and forecasts


def of_model(model: Model) -> Baseline:
    return Baseline(
        build_behaviours(model, DrivingRules(guard=False)),
        lambda episodes: model_log_scores(model, episodes)[0],
        model,
    )


def of_plain_idms(theta: Floats, training: Episodes) -> Baseline:
    """Each run draws one of the (driver, parameter) rows."""
    return Baseline(
        plain_behaviours(theta, training.step_s),
        partial(plain_log_scores, theta, plain_residual_sd(theta, training)),
        weighers=best_weighers(theta, training) if len(theta) > 1 else None,
    )


def baselines(
    model: Model, training: Episodes, seed: int, workers: int, one_regime: bool
) -> dict[str, Baseline]:
    """The one-regime model has the preset and priors of `model`, and is tuned if that is."""
    found = {}
    if one_regime:
        tuned = model.tuning is not None
        fitted = fit_quietly(training, model.preset, model.priors, (1, 1), seed, tuned, workers)
        found["one regime"] = of_model(fitted)
    return found | {
        "IDM population": of_plain_idms(fit_each_idm(training), training),
        "fitted IDM": of_plain_idms(scaled_copies(fit_single_idm(training)), training),
        "SUMO's default IDM": of_plain_idms(SUMO_THETA[None], training),
    }


def scaled_copies(single: SingleIdm) -> Floats:
    """One IDM, with s0 and T spread as the recorded drivers' gaps are."""
    factors = np.exp(single.gap_factor_sd * ndtri((np.arange(_COPIES) + 0.5) / _COPIES))
    return np.asarray(single.theta * factors[:, None] ** np.array([0, 1, 1, 0, 0]))


def best_weighers(theta: Floats, training: Episodes) -> tuple[Weigher, Weigher]:
    """The best weigher for whole episodes, and the best for forecasts."""
    episodes = training.at_most(_ROWS, np.random.default_rng(0))
    behaviours = plain_behaviours(theta, episodes.step_s)

    def best(first: Integers, lengths: Integers, *choices: Sequence[Any]) -> Weigher:
        trials, rows = recorded_trials(episodes, first, lengths)
        streams = trials.streams(0, _RUNS)

        def crps_m(weigher: Weigher) -> float:
            told = trials._replace(draw_weights=weigher(episodes, first))
            gap_m = roll_out(behaviours, told, streams).gap_m
            return float(scores.crps(gap_m, episodes.gap_m[rows], fair=True).sum())

        spreads = product(_GAP_SDS, *choices)
        return min((partial(_chances, theta, *each) for each in spreads), key=crps_m)

    whole = best(episodes.offsets[:-1], episodes.lengths, [np.inf], [False, True])
    return whole, best(*forecast_windows(episodes), _ERROR_SDS_MPS2, [False])


def _chances(
    theta: Floats,
    gap_sd: float,
    error_sd_mps2: float,
    by_sought_gap: bool,
    episodes: Episodes,
    first: Integers,
) -> Floats:
    steady_m = _steady_gaps_m(np.maximum(episodes.speed_mps[first], 0), theta)
    gap_m = episodes.gap_m[first]
    if by_sought_gap:
        known_mps2 = recorded_trials(episodes, first, np.ones_like(first))[0].acceleration_mps2
        gap_m = np.array(list(map(sought_gap_m, *episodes.situation[:, first], known_mps2)))
    misfit = (np.log(gap_m[:, None] / steady_m) / gap_sd) ** 2
    if error_sd_mps2 < np.inf:
        # Not the first row itself, whose acceleration may be derived from the next one.
        ago = np.arange(1, round(_RECENT_S / episodes.step_s) + 1)
        earlier = first[:, None] - np.minimum(ago, episodes.row_in_episode[first, None])
        for number, values in enumerate(theta):
            errors_mps2 = plain_errors_mps2(values[None], episodes)[0, earlier]
            misfit[:, number] += np.mean(errors_mps2**2, axis=1) / error_sd_mps2**2
    return np.asarray(softmax(-misfit / 2, axis=1))


@exact
def _steady_gaps_m(speeds_mps: Floats, theta: Floats) -> Floats:
    gaps_m = np.empty((len(speeds_mps), len(theta)))
    for trial in range(len(speeds_mps)):
        for number in range(len(theta)):
            gaps_m[trial, number] = steady_gap_m(speeds_mps[trial], regime_theta(theta, number))
    return gaps_m


class Ridge(NamedTuple):
    weights: Floats  # the last is the intercept
    errors_m: Floats  # held out

    def gaps_m(self, episodes: Episodes, first: Integers, runs: int) -> Floats:
        """Predict equally likely (forecast, run) gaps, 5 s after the rows `first`."""
        expected_m = episodes.gap_m[first] + _features(episodes, first) @ self.weights
        return np.asarray(
            expected_m[:, None] + np.quantile(self.errors_m, (np.arange(runs) + 0.5) / runs)
        )


def fit_ridge(episodes: Episodes) -> Ridge | None:
    """Return None if the episodes hold too few forecasts."""
    first, lengths = forecast_windows(episodes, every_s=0)
    if len(first) < 2 * _FOLDS:
        return None
    features = _features(episodes, first)
    change_m = episodes.gap_m[first + lengths - 1] - episodes.gap_m[first]
    fold = np.arange(len(first)) * _FOLDS // len(first)  # runs of whole episodes, nearly
    errors_m = np.empty((len(first), len(_PENALTIES)))
    for held in (fold == number for number in range(_FOLDS)):
        weights = _weights(features[~held], change_m[~held])
        errors_m[held] = change_m[held, None] - features[held] @ weights
    best = np.abs(errors_m).mean(axis=0).argmin()
    return Ridge(_weights(features, change_m)[:, best], errors_m[:, best])


def _features(episodes: Episodes, first: Integers) -> Floats:
    """Make the (forecast, feature) matrix. Before an episode's first row, that row stands in."""
    past, ahead = (round(span_s / episodes.step_s) for span_s in (_PAST_S, FORECAST_HORIZON_S))
    ago = np.unique(np.geomspace(1, past + 1, _LAGS).round().astype(int) - 1)
    earlier = first[:, None] - np.minimum(ago, episodes.row_in_episode[first, None])
    later = first[:, None] + np.unique(np.linspace(1, ahead, _PATH_POINTS).round().astype(int))
    leader_mps = episodes.speed_mps - episodes.relative_speed_mps
    measured_mps2 = np.where(episodes.acceleration_derived, 0, episodes.acceleration_mps2)
    past_values = *episodes.situation[:, earlier], measured_mps2[earlier]
    return np.hstack([*past_values, leader_mps[later], np.ones((len(first), 1))])


def _weights(features: Floats, change_m: Floats) -> Floats:
    """Fit the (feature, penalty) weights. The intercept is not penalised."""
    products, variances = features.T @ features, features.var(axis=0).clip(1e-6)
    variances[-1] = 0
    systems = products + len(features) * _PENALTIES[:, None, None] * np.diag(variances)
    return np.asarray(np.linalg.solve(systems, features.T @ change_m).T)
