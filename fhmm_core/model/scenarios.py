"""Scenarios as Gaussians over speed, relative speed and gap, and the calibrated range they span.

A situation is in range if it lies within five standard deviations (a Mahalanobis distance) of a
scenario that is in use. This depends on the model alone, not on a driver or a posterior draw, so
the driver, the service and the reports all agree.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fhmm_core.model.parameters import EMPTY_SHARE, MAX_LABELS
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Flags, Floats
from fhmm_core.support.compiled import exact, kernel, pasted

RANGE_DISTANCE = 5.0
NOTABLE_OUTSIDE_SHARE = 0.05
_LOG_PEAK, _SEES_GAP = 9, 10  # columns of a scenario table

ScenarioTable = Annotated[Floats, (MAX_LABELS, 11)]


def scenario_table(mean: Floats, covariance: Floats, sees_gap: bool) -> Floats:
    """A row a scenario: its mean, the triangle of a whitening matrix, and its density's terms."""
    _fill_table(table := np.empty((len(mean), 11)), mean, covariance, sees_gap)
    return table


@kernel
def _fill_table(table: Floats, mean: Floats, covariance: Floats, sees_gap: bool) -> None:
    """The Cholesky factor and its inverse are written out, as LAPACK would slow every sweep."""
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
        row[_LOG_PEAK] = math.log(first * second * third) - 1.5 * math.log(2 * math.pi)
        row[_SEES_GAP] = sees_gap
        if not sees_gap:
            row[_LOG_PEAK] = math.log(first * second / (2 * math.pi))


class Match(NamedTuple):
    log_density: float
    squared_distance: float  # Mahalanobis's, which always counts the gap


@pasted
def match(
    speed_mps: float, relative_speed_mps: float, gap_m: float, table: Floats, scenario: int
) -> Match:
    speed = speed_mps - table[scenario, 0]
    relative_speed = relative_speed_mps - table[scenario, 1]
    gap = gap_m - table[scenario, 2]
    first = table[scenario, 3] * speed
    second = table[scenario, 4] * speed + table[scenario, 5] * relative_speed
    third = table[scenario, 6] * speed + table[scenario, 7] * relative_speed
    third += table[scenario, 8] * gap
    of_speeds, of_gap = first * first + second * second, third * third
    seen = of_speeds + table[scenario, _SEES_GAP] * of_gap
    return Match(table[scenario, _LOG_PEAK] - 0.5 * seen, of_speeds + of_gap)


def range_table(model: Model) -> Floats:
    """The scenarios in use, the commonest first, repeated to fill a table of fixed size."""
    share, mean = model.scenario_share, model.mean
    used = np.resize(np.argsort(-share)[: np.count_nonzero(share >= EMPTY_SHARE)], MAX_LABELS)
    return scenario_table(mean.scenario_mean[used], mean.scenario_covariance[used], True)


@pasted
def is_in_range(
    speed_mps: float, relative_speed_mps: float, gap_m: float, table: Floats, scenarios: int
) -> bool:
    for scenario in range(scenarios):
        found = match(speed_mps, relative_speed_mps, gap_m, table, scenario)
        if found.squared_distance <= RANGE_DISTANCE**2:
            return True
    return False


def outside_share(model: Model, situation: Floats) -> float:
    """Find the share of the (feature, row) situations that lie outside the calibrated range."""
    return 1 - float(_in_range(situation, range_table(model), model.scenarios).mean())


@exact
def _in_range(situation: Floats, table: Floats, scenarios: int) -> Flags:
    speed, closing, gap = situation[0], situation[1], situation[2]
    rows = range(len(speed))
    return np.array([is_in_range(speed[n], closing[n], gap[n], table, scenarios) for n in rows])
