"""Fitting the leader model to the recordings, by ridge regression."""

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

from fhmm_core.inference.kinematics.estimator import estimate_table
from fhmm_core.inference.kinematics.kalman import DRIFT_S, GAP, STATES
from fhmm_core.inference.kinematics.sensor_noise import ORDINARY_SD, StatedNoise
from fhmm_core.model.leader import FEEDS, HORIZONS_S, PREDICTORS, LeaderModel
from fhmm_core.rollout.followers import draw_states
from fhmm_core.rollout.leader_paths import ERROR_Q95, OUTCOMES, SPEEDS, error_scale, predictors
from fhmm_core.support.arrays import Floats, Integers

_FIRST_S, _EVERY_S, _MOST_WINDOWS = 2.0, 0.4, 20_000
_PRIOR_S = 120.0  # the prior counts like so much recording
_LEAST_SD = 1e-4
_USUAL_SQUARE = 0.1  # of a predictor, beyond what the others tell


def fit_leader_model(table: pd.DataFrame, prior: LeaderModel | None) -> LeaderModel | None:
    """Fit an episode table at its own rate. Return None if no episode is long enough."""
    times_s = table.groupby("episode_id", sort=False).time_s
    since_s = (table.time_s - times_s.transform("first")).to_numpy()
    left_s = (times_s.transform("last") - table.time_s).to_numpy()
    clock_s = np.where(since_s > 0, np.diff(since_s, prepend=0), _EVERY_S).cumsum()  # over all
    usable = np.flatnonzero((since_s >= _FIRST_S) & (left_s >= HORIZONS_S[-1]))
    if not len(usable):
        return None
    every_s = max(_EVERY_S, clock_s[-1] / _MOST_WINDOWS)
    first = usable[np.unique((clock_s[usable] + 1e-3) // every_s, return_index=True)[1]]
    later_s, prior_windows = clock_s[first, None] + HORIZONS_S, _PRIOR_S / every_s
    speeds_mps = table.speed_mps - table.relative_speed_mps, table.speed_mps
    closed_m = cumulative_trapezoid(table.relative_speed_mps, clock_s, initial=0)
    later = [np.interp(later_s, clock_s, each) for each in (*speeds_mps, table.gap_m + closed_m)]
    later[2] -= closed_m[first, None]

    generator, noisy = np.random.default_rng(0), table.copy()
    for name, sd in zip(StatedNoise._fields, ORDINARY_SD, strict=True):
        noisy[name] += generator.normal(0, sd, len(table))
    centres = _plain_weights() if prior is None else prior.weights
    fits = [
        _fit(feed, first, np.hstack(later), centre, prior_windows, generator)
        for feed, centre in zip((table, noisy), centres, strict=True)
    ]
    fitted = LeaderModel(*map(np.array, zip(*fits, strict=True)))
    if prior is None:
        return fitted
    share = prior_windows / (prior_windows + len(first))
    return fitted._replace(covariance=_mixed(fitted.covariance, prior.covariance, share))


def _plain_weights() -> Floats:
    """Both cars keep their speeds, and the drift fades as the filter takes it to."""
    weights = np.zeros((len(FEEDS), OUTCOMES, len(PREDICTORS)))
    faded = 1 - np.exp(-np.divide(HORIZONS_S, DRIFT_S))
    weights[:, -len(HORIZONS_S) :, PREDICTORS.index("drift")] = DRIFT_S * faded
    return weights


def _mixed(own: Floats, prior: Floats, share: float) -> Floats:
    """Sizes are mixed geometrically, since the two can differ tenfold."""
    sds = [np.sqrt(each.diagonal(0, 1, 2).clip(_LEAST_SD**2)) for each in (own, prior)]
    own_scale, prior_scale = (sd[:, None] * sd[..., None] for sd in sds)
    correlation = (1 - share) * own / own_scale + share * prior / prior_scale
    return np.asarray(correlation * own_scale ** (1 - share) * prior_scale**share)


def _fit(
    feed: pd.DataFrame,
    first: Integers,
    later: Floats,
    centre: Floats,
    prior_windows: float,
    generator: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    known = estimate_table(feed, first)[1]
    given = predictors(known.motion.estimate[:, None], known)[:, 0]
    changes = later - known.motion.estimate[:, [*SPEEDS, GAP]].repeat(len(HORIZONS_S), axis=1)
    products = given.T @ given + prior_windows * _USUAL_SQUARE * np.eye(len(PREDICTORS))
    weights = centre + np.linalg.solve(products, given.T @ (changes - given @ centre.T)).T

    # Sized so that the 90% band holds 90% of every outcome, whatever the shape of the errors.
    errors = (changes - given @ weights.T) / error_scale(known)
    sizes = np.quantile(np.abs(errors), 0.9, axis=0) / ERROR_Q95
    ranks = errors.argsort(axis=0).argsort(axis=0)  # a few large errors would set the correlations
    scores = ndtri((ranks + 0.5) / len(ranks)) * sizes
    states = draw_states(known, generator.standard_normal((len(first), 4, STATES)))
    variance = predictors(states, known).var(axis=1, ddof=1).mean(axis=0)
    return weights, scores.T @ scores / len(scores), variance
