"""How well each regime explains a row's acceleration, and each scenario its situation."""

import math

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.inference import hmm
from fhmm_core.model.idm import Theta, idm_acceleration
from fhmm_core.model.priors import Noise
from fhmm_core.model.records import Parameters
from fhmm_core.support.arrays import Flags, Floats
from fhmm_core.support.compiled import inlined, kernel

LOG_PEAK = 9  # its column in a scenario table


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
    shift, slope, intercept = density_terms(parameters.sigma, noise)
    values = innovations(episodes, parameters.theta, noise)
    values *= values
    if noise.heavy_tailed:
        values += shift[:, None]
        np.log(values, out=values)
    _scale_informative(values, slope, intercept, informative_rows(episodes, noise))
    return values


def density_terms(sigma: Floats, noise: Noise) -> tuple[Floats, Floats, Floats]:
    """Each regime's shift, slope and intercept.

    The log density of an innovation e is intercept + slope * log(shift + e²) for heavy tails, and
    intercept + slope * e² otherwise.
    """
    if not noise.heavy_tailed:
        return np.zeros(len(sigma)), -0.5 / sigma**2, -np.log(math.sqrt(2 * math.pi) * sigma)
    nu = noise.degrees_of_freedom
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
    shift, slope = nu * sigma**2, np.full(len(sigma), -(nu + 1) / 2)
    return shift, slope, constant - np.log(sigma) - slope * np.log(shift)


@kernel
def scenario_table(mean: Floats, covariance: Floats) -> Floats:
    """(scenario, 10): the mean, the triangle of a whitening matrix, and the log peak density.

    The Cholesky factor and its inverse are written out; LAPACK's overhead would slow every sweep.
    """
    table = np.empty((len(mean), 10))
    for scenario in range(len(mean)):
        matrix, row = covariance[scenario], table[scenario]
        first = 1 / math.sqrt(matrix[0, 0])
        below, corner = matrix[1, 0] * first, matrix[2, 0] * first
        second = 1 / math.sqrt(matrix[1, 1] - below**2)
        beside = (matrix[2, 1] - corner * below) * second
        third = 1 / math.sqrt(matrix[2, 2] - corner**2 - beside**2)
        row[0], row[1], row[2] = mean[scenario, 0], mean[scenario, 1], mean[scenario, 2]
        row[3], row[4], row[5] = first, -below * first * second, second
        row[6] = -(corner * first + beside * row[4]) * third
        row[7], row[8] = -beside * second * third, third
        row[LOG_PEAK] = math.log(first * second * third) - 1.5 * math.log(2 * math.pi)
    return table


def scenario_log_density(situation: Floats, parameters: Parameters) -> Floats:
    """The (scenario, row) log density of the speed, relative speed and gap."""
    table = scenario_table(parameters.scenario_mean, parameters.scenario_covariance)
    return _scenario_log_density(situation, table)


@inlined
def squared_distance(
    speed_mps: float, relative_speed_mps: float, gap_m: float, table: Floats, scenario: int
) -> float:
    """The squared Mahalanobis distance of a situation from a scenario of `scenario_table`."""
    speed = speed_mps - table[scenario, 0]
    relative_speed = relative_speed_mps - table[scenario, 1]
    gap = gap_m - table[scenario, 2]
    first = table[scenario, 3] * speed
    second = table[scenario, 4] * speed + table[scenario, 5] * relative_speed
    third = table[scenario, 6] * speed + table[scenario, 7] * relative_speed
    third += table[scenario, 8] * gap
    return float(first * first + second * second + third * third)


@inlined
def expected_acceleration(
    weights: tuple[float, float, float], last_mps2: float, idm_mps2: float, last_idm_mps2: float
) -> float:
    """What a driver with memory does next, before noise; see `priors.memory_weights`."""
    return weights[0] * last_mps2 + weights[1] * idm_mps2 + weights[2] * last_idm_mps2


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
            expected = expected_acceleration(
                weights, acceleration_mps2[last], idm[last + 1], idm[last]
            )
            result[regime, last + 1] = acceleration_mps2[last + 1] - expected
    return result


@kernel
def _scale_informative(
    values: Floats, slope: Floats, intercept: Floats, informative: Flags
) -> None:
    for regime in range(len(values)):
        factor, offset = slope[regime], intercept[regime]
        for row in range(len(informative)):
            values[regime, row] = factor * values[regime, row] + offset if informative[row] else 0.0


@kernel
def _scenario_log_density(situation: Floats, shared_table: Floats) -> Floats:
    table = shared_table.copy()  # the compiler can keep a private copy in registers
    speed, relative_speed, gap = situation[0], situation[1], situation[2]
    result = np.empty((len(table), len(speed)))
    for scenario in range(len(table)):
        for row in range(len(speed)):
            distance = squared_distance(speed[row], relative_speed[row], gap[row], table, scenario)
            result[scenario, row] = table[scenario, LOG_PEAK] - 0.5 * distance
    return result
