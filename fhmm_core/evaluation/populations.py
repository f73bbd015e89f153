"""Plain IDMs that are told what the model is told: the first gap, and for a forecast the past.

Each run draws one IDM of a population. Its chance falls with the distance of its steady gap from
the first gap, and with its errors in the recent accelerations. How sharply is chosen on the
training episodes, once for whole episodes and once for forecasts.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from scipy.special import ndtri, softmax

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import plain_behaviours
from fhmm_core.evaluation.one_step import plain_errors_mps2
from fhmm_core.model.idm import regime_theta, steady_gap_m
from fhmm_core.model.tuning import SingleIdm
from fhmm_core.rollout import scores
from fhmm_core.rollout.engine import roll_out
from fhmm_core.rollout.trials import forecast_windows, recorded_trials
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import exact

Weigher = Callable[[Episodes, Integers], Floats]  # from trials' first rows to (trial, IDM) chances

_GAP_SDS = (0.1, 0.2, 0.4, 0.8)  # of ln(first gap / steady gap)
_ERROR_SDS_MPS2 = (0.05, 0.1, 0.2, np.inf)
_PAST_S = 4.0
_COPIES, _RUNS, _ROWS = 32, 8, 20_000


def scaled_copies(single: SingleIdm) -> Floats:
    """One IDM, with s0 and T spread as the recorded drivers' gaps are."""
    factors = np.exp(single.gap_factor_sd * ndtri((np.arange(_COPIES) + 0.5) / _COPIES))
    return np.asarray(single.theta * factors[:, None] ** np.array([0, 1, 1, 0, 0]))


def best_weighers(theta: Floats, training: Episodes) -> tuple[Weigher, Weigher]:
    """For whole episodes, and for forecasts."""
    episodes = training.at_most(_ROWS, np.random.default_rng(0))
    behaviours = plain_behaviours(theta, episodes.step_s)

    def best(first: Integers, lengths: Integers, error_sds_mps2: tuple[float, ...]) -> Weigher:
        trials, rows = recorded_trials(episodes, first, lengths)
        streams = trials.streams(0, _RUNS)

        def crps_m(weigher: Weigher) -> float:
            told = trials._replace(draw_weights=weigher(episodes, first))
            gap_m = roll_out(behaviours, told, streams).gap_m
            return float(scores.crps(gap_m, episodes.gap_m[rows], fair=True).sum())

        spreads = product(_GAP_SDS, error_sds_mps2)
        return min((partial(_chances, theta, *each) for each in spreads), key=crps_m)

    whole = best(episodes.offsets[:-1], episodes.lengths, (np.inf,))
    return whole, best(*forecast_windows(episodes), _ERROR_SDS_MPS2)


def _chances(
    theta: Floats, gap_sd: float, error_sd_mps2: float, episodes: Episodes, first: Integers
) -> Floats:
    steady_m = _steady_gaps_m(np.maximum(episodes.speed_mps[first], 0), theta)
    misfit = (np.log(episodes.gap_m[first, None] / steady_m) / gap_sd) ** 2
    if error_sd_mps2 < np.inf:
        # Not the first row itself, whose acceleration may be derived from the next one.
        ago = np.arange(1, round(_PAST_S / episodes.step_s) + 1)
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
