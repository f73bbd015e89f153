"""A baseline with no driver in it: a ridge regression of the gap 5 s ahead.

It sees the last 5 s of speed, relative speed, gap and any measured acceleration, and like the
others the leader's path. Its band is that of its errors on episodes that it was not fitted on.
"""

from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.rollout.trials import FORECAST_HORIZON_S, forecast_windows
from fhmm_core.support.arrays import Floats, Integers

_PAST_S, _LAGS, _PATH_POINTS = 5.0, 20, 25  # 15 distinct lags at a step of 0.2 s
_PENALTIES = 10.0 ** np.arange(-10, 1)  # for each row, on standardised features
_FOLDS = 4


class Ridge(NamedTuple):
    weights: Floats  # the last is the intercept
    errors_m: Floats  # held out

    def gaps_m(self, episodes: Episodes, first: Integers, runs: int) -> Floats:
        """(forecast, run): equally likely gaps, 5 s after the rows `first`."""
        expected_m = episodes.gap_m[first] + _features(episodes, first) @ self.weights
        return np.asarray(
            expected_m[:, None] + np.quantile(self.errors_m, (np.arange(runs) + 0.5) / runs)
        )


def fit_ridge(episodes: Episodes) -> Ridge | None:
    """None if the episodes hold too few forecasts."""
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
    """(forecast, feature). Before an episode's first row, that row stands in."""
    past, ahead = (round(span_s / episodes.step_s) for span_s in (_PAST_S, FORECAST_HORIZON_S))
    ago = np.unique(np.geomspace(1, past + 1, _LAGS).round().astype(int) - 1)
    earlier = first[:, None] - np.minimum(ago, episodes.row_in_episode[first, None])
    later = first[:, None] + np.unique(np.linspace(1, ahead, _PATH_POINTS).round().astype(int))
    leader_mps = episodes.speed_mps - episodes.relative_speed_mps
    measured_mps2 = np.where(episodes.acceleration_derived, 0, episodes.acceleration_mps2)
    past_values = *episodes.situation[:, earlier], measured_mps2[earlier]
    return np.hstack([*past_values, leader_mps[later], np.ones((len(first), 1))])


def _weights(features: Floats, change_m: Floats) -> Floats:
    """(feature, penalty). The intercept is not penalised."""
    products, variances = features.T @ features, features.var(axis=0).clip(1e-6)
    variances[-1] = 0
    systems = products + len(features) * _PENALTIES[:, None, None] * np.diag(variances)
    return np.asarray(np.linalg.solve(systems, features.T @ change_m).T)
