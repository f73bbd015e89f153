"""The emission density: of a row's acceleration given a regime, and its situation given a scenario.

The live filter calls the same functions of a single row.
"""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.inference import hmm
from fhmm_core.inference.averages import averaged
from fhmm_core.model.idm import idm_acceleration, regime_theta
from fhmm_core.model.lag import Lag, lagged_mps2
from fhmm_core.model.priors import Noise, Priors
from fhmm_core.model.records import Parameters
from fhmm_core.model.scenarios import match, scenario_table
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import inlined, kernel


class NoiseLaw(NamedTuple):
    """What the density needs of `Noise`, as numbers."""

    degrees_of_freedom: float  # infinite for Gaussian noise
    log_peak: float  # of unit noise
    standstill_mps: float
    needs_row_before: bool

    @classmethod
    def of(cls, noise: Noise) -> "NoiseLaw":
        nu, log_peak = math.inf, -math.log(2 * math.pi) / 2
        if noise.heavy_tailed:
            nu = noise.degrees_of_freedom
            log_peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
        return cls(nu, log_peak, noise.standstill_mps or -math.inf, noise.memory_s > 0)


@inlined
def is_informative(law: NoiseLaw, speed_mps: float, has_row_before: bool) -> bool:
    """Whether the acceleration says something about the regime.

    A standing car shows 0 where the IDM is negative, and a lag needs a row to start from.
    """
    return speed_mps >= law.standstill_mps and (has_row_before or not law.needs_row_before)


@inlined
def innovation_log_density(law: NoiseLaw, innovation_mps2: float, sigma: float) -> float:
    """The caller subtracts ln sigma, which is the same for all of a regime's rows."""
    square, nu = (innovation_mps2 / sigma) ** 2, law.degrees_of_freedom
    misfit = square if nu == math.inf else (nu + 1) * math.log(1 + square / nu)
    return law.log_peak - misfit / 2


def row_emissions(episodes: Episodes, parameters: Parameters, priors: Priors) -> hmm.Emissions:
    """Averages overlap, so those of one interval together count as one observation."""
    seen, steps = averaged(episodes, priors.noise), priors.noise.interval_steps(episodes.step_s)
    regime = regime_log_density(seen, parameters, priors.noise.of_averages())
    scenario = scenario_log_density(seen.situation, parameters, priors.scenarios.sees_gap)
    if steps > 1:
        regime, scenario = regime / steps, scenario / steps
    return hmm.scale_emissions(regime, scenario)


def informative_rows(episodes: Episodes, noise: Noise) -> Flags:
    return _informative(NoiseLaw.of(noise), episodes.speed_mps, episodes.row_in_episode)


def innovations(episodes: Episodes, theta: Floats, noise: Noise) -> Floats:
    """The (regime, row) part of the acceleration that the regime does not predict, in m/s²."""
    lag = noise.lag(episodes.step_s)
    return _innovations(episodes.situation, episodes.acceleration_mps2, theta, lag, noise.floored)


def regime_log_density(episodes: Episodes, parameters: Parameters, noise: Noise) -> Floats:
    """The (regime, row) log density of the acceleration; 0 where a row is not informative."""
    values, informative = (
        innovations(episodes, parameters.theta, noise),
        informative_rows(episodes, noise),
    )
    _to_log_density(values, NoiseLaw.of(noise), parameters.sigma, informative)
    return values


def scenario_log_density(
    situation: Floats, parameters: Parameters, sees_gap: bool = True
) -> Floats:
    """The (scenario, row) log density of the speed, relative speed and gap."""
    table = scenario_table(parameters.scenario_mean, parameters.scenario_covariance, sees_gap)
    return _scenario_log_density(situation, table)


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
def _informative(law: NoiseLaw, speed_mps: Floats, row_in_episode: Integers) -> Flags:
    informative = np.empty(len(speed_mps), np.bool_)
    for row in range(len(speed_mps)):
        informative[row] = is_informative(law, speed_mps[row], row_in_episode[row] > 0)
    return informative


@kernel
def _to_log_density(values: Floats, law: NoiseLaw, sigma: Floats, informative: Flags) -> None:
    for regime in range(len(values)):
        own_sigma, log_sigma = sigma[regime], math.log(sigma[regime])
        for row in range(len(informative)):
            log_density = innovation_log_density(law, values[regime, row], own_sigma)
            values[regime, row] = log_density - log_sigma if informative[row] else 0.0


@kernel
def _scenario_log_density(situation: Floats, shared_table: Floats) -> Floats:
    table = shared_table.copy()  # the compiler can keep a private copy in registers
    speed, relative_speed, gap = situation[0], situation[1], situation[2]
    result = np.empty((len(table), len(speed)))
    for scenario in range(len(table)):
        for row in range(len(speed)):
            found = match(speed[row], relative_speed[row], gap[row], table, scenario)
            result[scenario, row] = found.log_density
    return result
