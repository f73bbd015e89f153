"""A driver and its regime as parameters of Krauss, SUMO's default car-following model.

    minGap = gap factor * the usual s0
    tau = gap factor * (T + (s0 - the usual s0) / usual speed) * flow factor(speed)

So in steady traffic at the recordings' usual speed, the car keeps the gap of its regime's IDM. The
flow factor makes up for all that Krauss does otherwise; `flows.krauss_fit` finds it in SUMO.
"""

from typing import NamedTuple

import numpy as np

from fhmm_core.driving.behaviour import no_tuning
from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.records import Model, parameters_of
from fhmm_core.model.tuning import FlowMatch
from fhmm_core.support.arrays import Floats, Integers
from sumo_plugin.control.settings import FlowFactors

FINE_STEP_S, COARSE_STEP_S = 0.2, 1.0
SIGNAL_LIMIT_KMH, MOTORWAY_LIMIT_KMH = 50.0, 100.0


class FlowLimits(NamedTuple):
    signal_kmh: float
    motorway_kmh: float


def flow_limits(model: Model) -> FlowLimits:
    """The speed limits at which the model's flows count: those of `match`, or the usual ones."""
    matched = model.flow_match or FlowMatch()
    return FlowLimits(
        matched.signal_limit_kmh or SIGNAL_LIMIT_KMH,
        matched.motorway_limit_kmh or MOTORWAY_LIMIT_KMH,
    )


class KraussGaps:
    def __init__(self, model: Model, factors: FlowFactors, step_s: float) -> None:
        parameters = parameters_of(model)
        theta = model.mean.theta * (model.tuning or no_tuning(model)).theta_factor
        shares = model.regime_share * (model.regime_share >= EMPTY_SHARE)
        self._standing_gap_m = float(np.average(theta[:, 1], weights=shares))
        usual_mps = max(model.training.median[0], parameters.least_usual_speed_mps)
        self._tau_s = theta[:, 2] + (theta[:, 1] - self._standing_gap_m) / usual_mps

        limits = flow_limits(model)
        slow_mps = parameters.queue_speed_share * min(limits.signal_kmh, SIGNAL_LIMIT_KMH) / 3.6
        fast_mps = max(
            parameters.capacity_speed_share * limits.motorway_kmh / 3.6,
            slow_mps + parameters.least_span_mps,
        )
        slow = np.interp(
            step_s, (FINE_STEP_S, COARSE_STEP_S), (factors.queue, factors.coarse_queue)
        )
        self._speeds_mps, self._factors = (slow_mps, fast_mps), (slow, factors.motorway)
        self._least_tau_s = max(parameters.least_tau_s, step_s)  # with less, Krauss can collide
        self._most_tau_s = parameters.most_tau_s
        self._min_gap_range_m = parameters.least_min_gap_m, parameters.most_min_gap_m

    def min_gap_m(self, gap_factor: Floats) -> Floats:
        return np.asarray(np.clip(self._standing_gap_m * gap_factor, *self._min_gap_range_m))

    def tau_s(self, regime: Integers, gap_factor: Floats, speed_mps: Floats) -> Floats:
        """Regimes count from 1."""
        factor = gap_factor * np.interp(speed_mps, self._speeds_mps, self._factors)
        tau_s = np.clip(self._tau_s[regime - 1] * factor, self._least_tau_s, self._most_tau_s)
        return np.asarray(tau_s)
