"""The density of an acceleration: the lagged IDM's, with Gaussian or Student-t noise."""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import Lag, Theta, idm_acceleration, lagged_mps2, regime_theta
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import Noise
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import inlined, kernel


class NoiseDistribution(NamedTuple):
    """What the density needs of `Noise`, as numbers."""

    degrees_of_freedom: float  # infinite for Gaussian noise
    log_peak: float  # of unit noise
    standstill_mps: float
    needs_row_before: bool

    @classmethod
    def of(cls, noise: Noise) -> "NoiseDistribution":
        nu, log_peak = math.inf, -math.log(2 * math.pi) / 2
        if noise.heavy_tailed:
            nu = noise.degrees_of_freedom
            log_peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
        return cls(nu, log_peak, noise.standstill_mps or -math.inf, noise.memory_s > 0)


@inlined
def is_informative(distribution: NoiseDistribution, speed_mps: float, has_row_before: bool) -> bool:
    """Whether the acceleration says something about the regime.

    A standing car shows 0 where the IDM is negative, and a lag needs a row to start from.
    """
    return speed_mps >= distribution.standstill_mps and (
        has_row_before or not distribution.needs_row_before
    )


@inlined
def innovation_log_density(
    distribution: NoiseDistribution, innovation_mps2: float, sigma: float
) -> float:
    """The caller subtracts ln sigma, which is the same for all of a regime's rows."""
    square, nu = (innovation_mps2 / sigma) ** 2, distribution.degrees_of_freedom
    misfit = square if nu == math.inf else (nu + 1) * math.log(1 + square / nu)
    return distribution.log_peak - misfit / 2


@inlined
def expected_mps2(theta: Theta, floored: bool, lag: Lag, row: Row, before: Row) -> float:
    idm = idm_acceleration(row.speed_mps, row.relative_speed_mps, row.gap_m, theta, floored)
    if not lag.last_acceleration or math.isnan(before.acceleration_mps2):
        return idm
    last = idm_acceleration(
        before.speed_mps, before.relative_speed_mps, before.gap_m, theta, floored
    )
    return lagged_mps2(lag, before.acceleration_mps2, idm, last)


def informative_rows(episodes: Episodes, noise: Noise) -> Flags:
    return _informative(NoiseDistribution.of(noise), episodes.speed_mps, episodes.row_in_episode)


def innovations(episodes: Episodes, theta: Floats, noise: Noise) -> Floats:
    """The (regime, row) part of the acceleration that the regime does not predict, in m/s²."""
    lag = noise.lag(episodes.step_s)
    return _innovations(episodes.situation, episodes.acceleration_mps2, theta, lag, noise.floored)


def acceleration_log_density(episodes: Episodes, parameters: Parameters, noise: Noise) -> Floats:
    """The (regime, row) log density of the acceleration; 0 where a row is not informative."""
    values, informative = (
        innovations(episodes, parameters.theta, noise),
        informative_rows(episodes, noise),
    )
    _to_log_density(values, NoiseDistribution.of(noise), parameters.sigma, informative)
    return values


@kernel
def _innovations(
    situation: Floats, acceleration_mps2: Floats, theta: Floats, lag: Lag, floored: bool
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
            expected = lagged_mps2(lag, acceleration_mps2[last], idm[last + 1], idm[last])
            result[regime, last + 1] = acceleration_mps2[last + 1] - expected
    return result


@kernel
def _informative(
    distribution: NoiseDistribution, speed_mps: Floats, row_in_episode: Integers
) -> Flags:
    informative = np.empty(len(speed_mps), np.bool_)
    for row in range(len(speed_mps)):
        informative[row] = is_informative(distribution, speed_mps[row], row_in_episode[row] > 0)
    return informative


@kernel
def _to_log_density(
    values: Floats, distribution: NoiseDistribution, sigma: Floats, informative: Flags
) -> None:
    for regime in range(len(values)):
        own_sigma, log_sigma = sigma[regime], math.log(sigma[regime])
        for row in range(len(informative)):
            log_density = innovation_log_density(distribution, values[regime, row], own_sigma)
            values[regime, row] = log_density - log_sigma if informative[row] else 0.0
