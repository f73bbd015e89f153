"""The log density of each recorded acceleration, given its situation and the episode's past."""

import numpy as np
from scipy.special import logsumexp

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.inference.emissions import informative_rows, innovations, scenario_log_density
from fhmm_core.inference.hmm import LEAST_PROBABILITY
from fhmm_core.inference.labelling import filter_episodes
from fhmm_core.model.priors import PRESETS, Noise
from fhmm_core.model.records import Model, marginals
from fhmm_core.support.arrays import Flags, Floats

_PLAIN = Noise(floored=True)
_LEAST_SD_MPS2 = 1e-3


def scored_rows(episodes: Episodes) -> Flags:
    """The same rows for every model: those of a moving car, after its episode's first."""
    return informative_rows(episodes, PRESETS["drive"].noise)


def model_log_scores(model: Model, episodes: Episodes) -> tuple[Floats, Floats]:
    """Each row's score of the acceleration alone, and of acceleration and situation together."""
    forward, mean = filter_episodes(model, episodes), model.mean
    predicted = np.roll(forward.probabilities, 1, axis=0) @ mean.transition
    predicted[episodes.offsets[:-1]] = mean.initial
    scenario = np.maximum(marginals(predicted, model.regimes)[1], LEAST_PROBABILITY)
    situation = logsumexp(scenario_log_density(episodes.situation, mean), 0, scenario.T)
    return forward.log_likelihood - situation, forward.log_likelihood


def plain_residual_sd(theta: Floats, episodes: Episodes) -> float:
    """The typical error of the best of the (driver, parameter) IDMs in each episode."""
    squares = [
        np.min(_plain_errors_mps2(theta, episode) ** 2 @ scored_rows(episode))
        for episode in episodes.batches(1)
    ]
    return max(float(np.sqrt(sum(squares) / max(scored_rows(episodes).sum(), 1))), _LEAST_SD_MPS2)


def plain_log_scores(theta: Floats, sd_mps2: float, episodes: Episodes) -> Floats:
    """Plain IDMs with Gaussian noise. A population learns from the past which driver it sees."""
    scores = []
    for episode in episodes.batches(1):
        errors = _plain_errors_mps2(theta, episode) / sd_mps2
        densities = (-(errors**2) / 2 - np.log(np.sqrt(2 * np.pi) * sd_mps2)) * scored_rows(episode)
        so_far = logsumexp(densities.cumsum(axis=1), axis=0, b=1 / len(theta))
        scores.append(np.diff(so_far, prepend=0))
    return np.concatenate(scores)


def _plain_errors_mps2(theta: Floats, episodes: Episodes) -> Floats:
    """The IDM brakes no harder here than when it drives."""
    at_full_braking = episodes.acceleration_mps2 + DrivingRules().max_braking_mps2
    return np.asarray(np.minimum(innovations(episodes, theta, _PLAIN), at_full_braking))
