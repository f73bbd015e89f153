"""How well each regime explains a row's acceleration, and each scenario its situation."""

import math

import numpy as np

from fhmm_core import hmm
from fhmm_core.compiled import Flags, Floats, inlined, kernel
from fhmm_core.data.episodes import Episodes
from fhmm_core.idm import Theta, idm_acceleration
from fhmm_core.model import Parameters
from fhmm_core.priors import Noise


def row_evidence(episodes: Episodes, parameters: Parameters, noise: Noise) -> hmm.Evidence:
    return hmm.scale_evidence(
        regime_log_density(episodes, parameters, noise),
        scenario_log_density(episodes.situation, parameters),
    )


def informative_rows(episodes: Episodes, noise: Noise) -> Flags:
    """The rows whose acceleration says something about the regime.

    A standing car shows 0 where the IDM is negative, and with memory an episode's first row has
    no row before it to be predicted from.
    """
    informative = episodes.speed_mps >= (noise.standstill_mps or -np.inf)
    if noise.memory_s:
        informative[episodes.offsets[:-1]] = False
    return informative


def innovations(episodes: Episodes, theta: Floats, noise: Noise) -> Floats:
    """The (regime, row) part of the acceleration that the regime does not predict, in m/s²."""
    weights = noise.memory_weights(episodes.step_s)
    return _innovations(
        episodes.situation, episodes.acceleration_mps2, theta, weights, noise.floored
    )


def regime_log_density(episodes: Episodes, parameters: Parameters, noise: Noise) -> Floats:
    """The (regime, row) log density of the acceleration; 0 where a row is not informative."""
    sigma = parameters.sigma[:, None]
    density = innovations(episodes, parameters.theta, noise)
    density *= density
    if noise.heavy_tailed:
        nu = noise.degrees_of_freedom
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
        density += nu * sigma**2
        np.log(density, out=density)
        density *= -(nu + 1) / 2
        density += constant - np.log(sigma) + (nu + 1) / 2 * np.log(nu * sigma**2)
    else:
        density *= -0.5 / sigma**2
        density -= np.log(sigma) + math.log(2 * math.pi) / 2
    density[:, np.flatnonzero(~informative_rows(episodes, noise))] = 0.0
    return density


def whitening(covariance: Floats) -> tuple[Floats, Floats]:
    """Lower-triangular matrices that whiten (..., 3, 3) Gaussians, and their log peak densities."""
    matrices = np.linalg.inv(np.linalg.cholesky(covariance))
    log_determinant = np.log(np.diagonal(matrices, axis1=-2, axis2=-1)).sum(axis=-1)
    return np.ascontiguousarray(matrices), log_determinant - 1.5 * math.log(2 * math.pi)


def scenario_log_density(situation: Floats, parameters: Parameters) -> Floats:
    """The (scenario, row) log density of the speed, relative speed and gap."""
    matrices, log_peak = whitening(parameters.scenario_covariance)
    return _scenario_log_density(situation, parameters.scenario_mean, matrices, log_peak)


@inlined
def squared_distance(
    situation: tuple[float, float, float], mean: Floats, matrices: Floats, scenario: int
) -> float:
    """The squared Mahalanobis distance of a situation from a scenario."""
    total = 0.0
    for axis in range(3):
        whitened = 0.0
        for feature in range(axis + 1):
            offset = situation[feature] - mean[scenario, feature]
            whitened += matrices[scenario, axis, feature] * offset
        total += whitened**2
    return total


@inlined
def regime_theta(theta: Floats, regime: int) -> Theta:
    return theta[regime, 0], theta[regime, 1], theta[regime, 2], theta[regime, 3], theta[regime, 4]


@kernel
def _innovations(
    situation: Floats,
    acceleration_mps2: Floats,
    theta: Floats,
    weights: tuple[float, float, float],
    floored: bool,
) -> Floats:
    rho, now, before = weights
    rows = len(acceleration_mps2)
    result, idm = np.empty((len(theta), rows)), np.empty(rows)
    for regime in range(len(theta)):
        values = regime_theta(theta, regime)
        for row in range(rows):
            idm[row] = idm_acceleration(
                situation[0, row], situation[1, row], situation[2, row], values, floored
            )
        result[regime, 0] = acceleration_mps2[0] - idm[0]
        for last in range(rows - 1):
            expected = rho * acceleration_mps2[last] + now * idm[last + 1] + before * idm[last]
            result[regime, last + 1] = acceleration_mps2[last + 1] - expected
    return result


@kernel
def _scenario_log_density(
    situation: Floats, mean: Floats, matrices: Floats, log_peak: Floats
) -> Floats:
    result = np.empty((len(mean), situation.shape[1]))
    for scenario in range(len(mean)):
        for row in range(situation.shape[1]):
            point = (situation[0, row], situation[1, row], situation[2, row])
            distance = squared_distance(point, mean, matrices, scenario)
            result[scenario, row] = log_peak[scenario] - 0.5 * distance
    return result
