"""How well a model explains each recorded acceleration, given its situation and the past."""

import numpy as np
from scipy.special import logsumexp

from fhmm_core.calibration.fit import fit_quietly
from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.inference.emissions import scenario_log_density
from fhmm_core.inference.hmm import LEAST_PROBABILITY
from fhmm_core.inference.labelling import filter_episodes, smooth_states
from fhmm_core.model.observations.rows import SingleRows, innovations
from fhmm_core.model.presets import PRESETS
from fhmm_core.model.priors import Noise
from fhmm_core.model.records import Model, observation_of
from fhmm_core.support.arrays import Flags, Floats

_PLAIN = Noise(floored=True)
_LEAST_SD_MPS2 = 1e-3
_ONE_REGIME_ROWS = 20_000


def scored_rows(episodes: Episodes) -> Flags:
    """The same rows for every model: those of a moving car, after its episode's first."""
    return SingleRows(PRESETS["drive"].priors.noise, episodes.step_s).informative(episodes)


def model_log_scores(
    model: Model, episodes: Episodes, as_explained: bool = False
) -> tuple[Floats, Floats]:
    """Each row's score of the acceleration alone, and of acceleration and situation together.

    The second is a score of what the observation model explains, such as running averages. With
    `as_explained` so is the first, which then needs no tuned noise.
    """
    forward, mean, observation = filter_episodes(model, episodes), model.mean, observation_of(model)
    if not as_explained:
        observation = SingleRows(observation.step_noise, model.step_s)
        mean = mean._replace(sigma=model.step_sigma)
    episodes = observation.explained(episodes)
    predicted = np.roll(forward.probabilities, 1, axis=0) @ mean.transition
    predicted[episodes.offsets[:-1]] = mean.initial
    predicted = np.maximum(predicted, LEAST_PROBABILITY).T.reshape(
        model.regimes, model.scenarios, -1
    )
    situation = scenario_log_density(episodes.situation, mean, model.priors.scenarios.sees_gap)
    regime = logsumexp(np.log(predicted) + situation, 1)
    acceleration = observation.regime_log_density(episodes, mean)
    alone = logsumexp(regime + acceleration, 0) - logsumexp(regime, 0)
    return alone / observation.steps, forward.log_likelihood


def plain_residual_sd(theta: Floats, episodes: Episodes) -> float:
    """The typical error of the best of the (driver, parameter) IDMs in each episode."""
    squares = [
        np.min(plain_errors_mps2(theta, episode) ** 2 @ scored_rows(episode))
        for episode in episodes.batches(1)
    ]
    return max(float(np.sqrt(sum(squares) / max(scored_rows(episodes).sum(), 1))), _LEAST_SD_MPS2)


def plain_log_scores(theta: Floats, sd_mps2: float, episodes: Episodes) -> Floats:
    """Plain IDMs with Gaussian noise. A population learns from the past which driver it sees."""
    scores = []
    for episode in episodes.batches(1):
        errors = plain_errors_mps2(theta, episode) / sd_mps2
        densities = (-(errors**2) / 2 - np.log(np.sqrt(2 * np.pi) * sd_mps2)) * scored_rows(episode)
        so_far = logsumexp(densities.cumsum(axis=1), axis=0, b=1 / len(theta))
        scores.append(np.diff(so_far, prepend=0))
    return np.concatenate(scores)


def plain_errors_mps2(theta: Floats, episodes: Episodes) -> Floats:
    """The IDM brakes no harder here than when it drives."""
    at_full_braking = episodes.acceleration_mps2 + DrivingRules().max_braking_mps2
    return np.asarray(np.minimum(innovations(episodes, theta, _PLAIN), at_full_braking))


def fitted_acceleration_mps2(model: Model, episodes: Episodes) -> Floats:
    """The regimes' IDMs, weighted by their smoothed probabilities and passed through the lag.

    Only the first recorded acceleration of an episode is fed in. With each, as in the likelihood,
    any model would seem to fit.
    """
    from scipy.signal import lfilter  # slow to import

    noise = observation_of(model).step_noise
    weights = smooth_states(model, episodes).filter(like="p_regime").to_numpy().T
    errors_mps2 = innovations(episodes, model.mean.theta, Noise(floored=noise.floored))
    idm_mps2 = episodes.acceleration_mps2 - errors_mps2
    rho, now, before = noise.lag(episodes.step_s)
    fitted_mps2 = (weights * (now * idm_mps2 + before * np.roll(idm_mps2, 1, axis=1))).sum(axis=0)
    for span in episodes.spans():
        if rho:
            fitted_mps2[span.start] = episodes.acceleration_mps2[span.start]
        fitted_mps2[span] = lfilter([1], [1, -rho], fitted_mps2[span])
    standing = episodes.speed_mps < noise.standstill_mps
    return np.asarray(np.where(standing, np.maximum(fitted_mps2, 0), fitted_mps2))


def one_regime_model(model: Model, episodes: Episodes) -> Model:
    """The IDM that the same preset and priors give when there is no switching."""
    part = episodes.at_most(_ONE_REGIME_ROWS, np.random.default_rng(0))
    return fit_quietly(part, model.preset, model.priors, (1, 1), seed=0, tuned=False, workers=1)
