"""Whether a situation is like those that a model was calibrated on.

It is in range if its speed, relative speed and gap lie within five standard deviations (a
Mahalanobis distance) of a scenario that is in use. This depends on the model alone, not on a
driver or a posterior draw, so the driver, the service and the reports all agree.
"""

import numpy as np

from fhmm_core.inference.emissions import scenario_table, squared_distance
from fhmm_core.model.records import EMPTY_SHARE, MAX_LABELS, Model
from fhmm_core.support.arrays import Flags, Floats
from fhmm_core.support.compiled import exact, inlined

RANGE_DISTANCE = 5.0
NOTABLE_OUTSIDE_SHARE = 0.05


def range_table(model: Model) -> Floats:
    """The scenarios in use, the commonest first, repeated to fill a table of fixed size."""
    share, mean = model.scenario_share, model.mean
    used = np.resize(np.argsort(-share)[: np.count_nonzero(share >= EMPTY_SHARE)], MAX_LABELS)
    return scenario_table(mean.scenario_mean[used], mean.scenario_covariance[used])


@inlined
def is_in_range(
    speed_mps: float, relative_speed_mps: float, gap_m: float, table: Floats, scenarios: int
) -> bool:
    for scenario in range(scenarios):
        distance = squared_distance(speed_mps, relative_speed_mps, gap_m, table, scenario)
        if distance <= RANGE_DISTANCE**2:
            return True
    return False


def outside_share(model: Model, situation: Floats) -> float:
    """Of the (feature, row) situations."""
    return 1 - float(_in_range(situation, range_table(model), model.scenarios).mean())


@exact
def _in_range(situation: Floats, table: Floats, scenarios: int) -> Flags:
    speed, closing, gap = situation[0], situation[1], situation[2]
    rows = range(len(speed))
    return np.array([is_in_range(speed[n], closing[n], gap[n], table, scenarios) for n in rows])
