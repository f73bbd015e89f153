"""The observation model of the paper: a regime explains the acceleration of each single row.

That acceleration is the lagged IDM's, with Gaussian or Student-t noise.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import Lag, Theta, idm_acceleration, lagged_mps2, regime_theta
from fhmm_core.model.observations import regression
from fhmm_core.model.observations.interface import (
    ObservationModel,
    Observations,
    RegimeDraw,
    Row,
    explained_row,
    remember,
    row_log_density,
)
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import Noise
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.support.arrays import Flags, Floats, Integers, Record, Records, new_records
from fhmm_core.support.compiled import implements, kernel, pasted


class NoiseDistribution(NamedTuple):
    """The density needs these numbers of `Noise`."""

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


@pasted
def is_informative(distribution: NoiseDistribution, speed_mps: float, has_row_before: bool) -> bool:
    """Whether the acceleration says something about the regime.

    A standing car shows 0 where the IDM is negative, and a lag needs a row to start from.
    """
    moving = speed_mps >= distribution.standstill_mps
    return moving and (has_row_before or not distribution.needs_row_before)


@pasted
def innovation_log_density(
    distribution: NoiseDistribution, innovation_mps2: float, sigma: float
) -> float:
    """The caller subtracts ln sigma, which is the same for all of a regime's rows."""
    square, nu = (innovation_mps2 / sigma) ** 2, distribution.degrees_of_freedom
    misfit = square if nu == math.inf else (nu + 1) * math.log(1 + square / nu)
    return distribution.log_peak - misfit / 2


@pasted
def expected_mps2(theta: Theta, floored: bool, lag: Lag, row: Row, before: Row) -> float:
    idm = idm_acceleration(row.speed_mps, row.relative_speed_mps, row.gap_m, theta, floored)
    if not lag.last_acceleration or math.isnan(before.acceleration_mps2):
        return idm
    last = idm_acceleration(
        before.speed_mps, before.relative_speed_mps, before.gap_m, theta, floored
    )
    return lagged_mps2(lag, before.acceleration_mps2, idm, last)


def innovations(episodes: Episodes, theta: Floats, noise: Noise) -> Floats:
    """The (regime, row) part of the acceleration that the regime does not predict, in m/s²."""
    lag = noise.lag(episodes.step_s)
    return _innovations(episodes.situation, episodes.acceleration_mps2, theta, lag, noise.floored)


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


class LiveRows(Record):
    lag: Lag
    floored: bool
    distribution: NoiseDistribution


class SingleRows(ObservationModel):
    name = "rows"

    def informative(self, explained: Episodes) -> Flags:
        distribution = NoiseDistribution.of(self.noise)
        return _informative(distribution, explained.speed_mps, explained.row_in_episode)

    def regime_log_density(self, explained: Episodes, parameters: Parameters) -> Floats:
        values = innovations(explained, parameters.theta, self.noise)
        distribution = NoiseDistribution.of(self.noise)
        _to_log_density(values, distribution, parameters.sigma, self.informative(explained))
        return values

    def draw_regimes(
        self,
        random: np.random.Generator,
        observations: Observations,
        prior: RegimePrior,
        parameters: Parameters,
        reference: Floats | None,
        regime: Integers,
    ) -> RegimeDraw:
        data = observations, self.noise
        squares_at = partial(squared_innovations, *data, regime)
        squares = squares_at(parameters.theta)
        weights = regression.draw_weights(random, *data, squares, parameters.sigma, regime)
        reference = parameters.theta if reference is None else reference
        drawn = regression.draw_theta(
            random, *data, prior, parameters, reference, regime, weights, squares, squares_at
        )
        sigma = prior.draw_sigma(random, drawn.counts, drawn.errors)
        return RegimeDraw(drawn.theta, sigma, float(drawn.moved.mean()))

    def live(self, mean: Parameters) -> Records[Any]:
        lag, distribution = self.noise.lag(self.step_s), NoiseDistribution.of(self.noise)
        return new_records(
            LiveRows, 1, lag=lag, floored=self.noise.floored, distribution=distribution
        )


@implements(remember, LiveRows)
def _remember(live: LiveRows, memory: float, before: Row, row: Row, first: bool) -> None:
    """This model needs nothing but the row before."""


@implements(explained_row, LiveRows)
def _explained_row(live: LiveRows, memory: float, row: Row) -> Row:
    return row


@implements(row_log_density, LiveRows)
def _row_log_density(
    live: LiveRows, memory: float, before: Row, row: Row, first: bool, theta: Theta, sigma: float
) -> float:
    if not is_informative(live.distribution, row.speed_mps, not first):
        return 0.0
    error_mps2 = row.acceleration_mps2 - expected_mps2(theta, live.floored, live.lag, row, before)
    return innovation_log_density(live.distribution, error_mps2, sigma) - math.log(sigma)


def squared_innovations(
    observations: Observations, noise: Noise, regime: Integers, theta: Floats
) -> Floats:
    """Each row's squared innovation under the regime that it is in."""
    squares = np.empty(len(regime))
    for rows, batch in observations.batches:
        _square_own(innovations(batch, theta, noise), regime[rows], squares[rows])
    return squares


@kernel
def _square_own(innovation: Floats, regime: Integers, squares: Floats) -> None:
    for row in range(len(regime)):
        squares[row] = innovation[np.uint64(regime[row]), row] ** 2
