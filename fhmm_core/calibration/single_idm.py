"""Common practice: one plain IDM, fitted so that whole simulated gaps match the recorded ones."""

import numpy as np
from scipy.optimize import least_squares

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import plain_behaviours
from fhmm_core.model.presets import PRESETS
from fhmm_core.model.tuning import SingleIdm
from fhmm_core.rollout.engine import roll_out, whole_episodes
from fhmm_core.rollout.scores import episode_means
from fhmm_core.support.arrays import Floats

# SUMO's defaults for a passenger car, with a motorway's 120 km/h as the desired speed.
SUMO_THETA = np.array([33.33, 2.5, 1.0, 2.6, 4.5])
_LARGEST_POPULATION = 300


def fit_single_idm(episodes: Episodes) -> SingleIdm:
    """The theta with the least squared gap error, within the `drive` preset's bounds."""
    prior, trials = PRESETS["drive"].priors.theta, whole_episodes(episodes)
    weights = np.repeat(episodes.lengths**-0.5, episodes.lengths)  # episodes count alike
    streams = trials.streams(0, 1)

    def errors_m(log_theta: Floats) -> Floats:
        behaviours = plain_behaviours(np.exp(log_theta)[None], episodes.step_s)
        gap_m = roll_out(behaviours, trials, streams).gap_m[:, 0]
        return np.asarray((gap_m - episodes.gap_m) * weights)

    bounds = np.log([prior.lower.array(), prior.upper.array()])
    fit = least_squares(errors_m, np.log(prior.mean.array()), bounds=bounds, ftol=1e-5)
    recorded_m = episode_means(episodes.gap_m, episodes.offsets)
    simulated_m = recorded_m + episode_means(fit.fun / weights, episodes.offsets)
    spread = np.log(np.clip(simulated_m / recorded_m, 0.1, 10)).std()
    return SingleIdm(np.exp(fit.x), float(spread))


def fit_each_idm(episodes: Episodes) -> Floats:
    """A (driver, parameter) population: one IDM for each episode, or for an even choice of them."""
    stride = -(-len(episodes.ids) // _LARGEST_POPULATION)
    return np.array([fit_single_idm(episode).theta for episode in episodes.batches(1)[::stride]])
