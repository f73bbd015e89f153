"""Each regime in the words of a traffic engineer."""

import math
from collections.abc import Sequence

import numpy as np

from fhmm_core.model.idm import Theta, idm_acceleration, steady_gap_m
from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.records import Model

_LEAST_SPEED_MPS = 2.0
_STEP_S, _LONGEST_S = 0.02, 30.0
_SLOWING_MPS = 0.5
_NOTABLE_PREFERENCE = 1.25  # its share of a scenario, over its share of all the time


def regime_descriptions(model: Model, dwell_s: Sequence[float]) -> list[str]:
    """Gap and response are those of the fitted IDM at the median recorded speed."""
    speed_mps, lines = max(model.training.median[0], _LEAST_SPEED_MPS), []
    for regime, share in enumerate(model.regime_share):
        if share < EMPTY_SHARE:
            lines.append("The recordings do not need this regime, and nobody drives by it.")
            continue
        theta, stay_s = Theta(*model.mean.theta[regime]), dwell_s[regime]
        lasting = "is never seen to end" if math.isnan(stay_s) else f"lasts about {stay_s:,.0f} s"
        lines.append(
            f"Keeps a time gap of {theta.T:.1f} s plus {theta.s0:.1f} m, or "
            f"{steady_gap_m(speed_mps, theta):.0f} m at {3.6 * speed_mps:.0f} km/h. Follows a "
            f"change of the leader's speed in {response_time_s(theta, speed_mps):.1f} s. It "
            f"{lasting}, and {_occurrence(model, regime)}."
        )
    return lines


def response_time_s(theta: Theta, speed_mps: float) -> float:
    """Until a steady follower has made 63% of a small, sudden slowing of its leader."""
    gap_m, closing_mps, time_s = steady_gap_m(speed_mps, theta), _SLOWING_MPS, 0.0
    leader_mps = speed_mps - _SLOWING_MPS
    while closing_mps > _SLOWING_MPS / math.e and time_s < _LONGEST_S and gap_m > 0:
        acceleration_mps2 = idm_acceleration(
            leader_mps + closing_mps, closing_mps, gap_m, theta, True
        )
        closing_mps += acceleration_mps2 * _STEP_S
        gap_m, time_s = gap_m - closing_mps * _STEP_S, time_s + _STEP_S
    return time_s


def _occurrence(model: Model, regime: int) -> str:
    joint, overall = model.state_share.reshape(model.regimes, -1), model.regime_share[regime]
    within = joint[regime] / np.where(model.scenario_share < EMPTY_SHARE, np.inf, joint.sum(axis=0))
    if within.max() < _NOTABLE_PREFERENCE * overall:
        return f"takes {overall:.0%} of the time, whatever the traffic"
    speed_kmh = 3.6 * max(model.mean.scenario_mean[within.argmax(), 0], 0)
    return (
        f"is commonest around {speed_kmh:.0f} km/h, where it takes {within.max():.0%} of the time"
    )
