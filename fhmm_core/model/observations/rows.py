"""The observation model of the paper: a regime explains the acceleration of each single row."""

import math
from typing import Any

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import Lag, Theta
from fhmm_core.model.observations import regression
from fhmm_core.model.observations.acceleration import (
    NoiseDistribution,
    acceleration_log_density,
    expected_mps2,
    informative_rows,
    innovation_log_density,
    is_informative,
)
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
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import implements
from fhmm_core.support.records import Record, Records, new_records


class LiveRows(Record):
    lag: Lag
    floored: bool
    distribution: NoiseDistribution


class SingleRows(ObservationModel):
    name = "rows"

    def informative(self, explained: Episodes) -> Flags:
        return informative_rows(explained, self.noise)

    def regime_log_density(self, explained: Episodes, parameters: Parameters) -> Floats:
        return acceleration_log_density(explained, parameters, self.noise)

    def draw_regimes(
        self,
        random: np.random.Generator,
        observations: Observations,
        prior: RegimePrior,
        parameters: Parameters,
        reference: Floats,
        regime: Integers,
    ) -> RegimeDraw:
        data = observations, self.noise
        squares = regression.squared_innovations(*data, parameters.theta, regime)
        weights = regression.draw_weights(random, *data, squares, parameters.sigma, regime)
        drawn = regression.draw_theta(
            random, *data, prior, parameters, reference, regime, weights, squares
        )
        sigma = prior.draw_sigma(random, drawn.counts, drawn.errors)
        return RegimeDraw(drawn.theta, sigma, float(drawn.moved.mean()))

    def live(self) -> Records[Any]:
        lag, distribution = self.noise.lag(self.step_s), NoiseDistribution.of(self.noise)
        return new_records(
            LiveRows, 1, lag=lag, floored=self.noise.floored, distribution=distribution
        )


@implements(remember, LiveRows)
def _remember(live: LiveRows, memory: float, before: Row, row: Row, first: bool) -> None:
    """It needs nothing but the row before."""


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
