"""What the leader model's regressions read. Each is about 1 in size, and bounded where everyday
driving ends, but for the leader's acceleration."""

import numpy as np

from fhmm_core.inference.kinematics import kalman
from fhmm_core.inference.kinematics.driver_effect import (
    EFFECT_SD,
    REFERENCE_STANDING_GAP_M,
    REFERENCE_TIME_GAP_S,
)
from fhmm_core.inference.kinematics.estimator import LEAST_GAP_M, Kinematics
from fhmm_core.model.leader import PREDICTORS
from fhmm_core.support.arrays import Floats
from fhmm_core.support.records import Records

_SLOW_MPS = 4.0
_CONGESTED_MPS = (14.0, 22.0)  # above these, a pull to the recordings' usual speed fades out


def predictors(states: Floats, known: Records[Kinematics]) -> Floats:
    """(trial, run, predictor), from (trial, run, state)."""
    state, effect = np.moveaxis(states, -1, 0), known.effect
    speed_mps, leader_mps = np.maximum(state[[kalman.SPEED, kalman.LEADER_SPEED]], 0)
    own_mps2, leader_mps2 = state[[kalman.ACCELERATION, kalman.LEADER_ACCELERATION]].clip(-2, 2)
    gap_m, closing_mps = (
        state[kalman.GAP].clip(LEAST_GAP_M, 60),
        (speed_mps - leader_mps).clip(-3, 3),
    )
    reference_m = REFERENCE_STANDING_GAP_M + REFERENCE_TIME_GAP_S * speed_mps
    log_ratio = np.log(state[kalman.GAP].clip(LEAST_GAP_M) / reference_m).clip(-1.2, 1.2)
    over_short_mps = (leader_mps - known.short_mean_mps[:, None]).clip(-4, 4)
    slowness, congestion = (
        np.exp(-leader_mps / _SLOW_MPS),
        np.interp(leader_mps, _CONGESTED_MPS, (1, 0)),
    )
    columns = {
        "leader_acceleration": state[kalman.LEADER_ACCELERATION],
        "leader_jerk": state[kalman.LEADER_JERK].clip(-2, 2),
        "size_of_leader_acceleration": np.abs(leader_mps2),
        "leader_speed_over_short_mean": over_short_mps,
        "leader_speed_over_long_mean": (leader_mps - known.long_mean_mps[:, None]).clip(-6, 6),
        "leader_slowness": slowness,
        "acceleration": own_mps2,
        "jerk": state[kalman.JERK].clip(-2, 2),
        "size_of_acceleration": np.abs(own_mps2),
        "relative_speed": closing_mps,
        "log_gap_ratio": log_ratio,
        "usual_log_gap_ratio": (effect.weighted_sum / (effect.precision + EFFECT_SD**-2))[:, None],
        "drift": state[kalman.DRIFT].clip(-1, 1),
        "leader_acceleration_times_size": leader_mps2 * np.abs(leader_mps2),
        "leader_acceleration_times_log_gap_ratio": leader_mps2 * log_ratio,
        "acceleration_times_log_gap_ratio": own_mps2 * log_ratio,
        "relative_speed_over_gap_ratio": closing_mps * np.exp(-log_ratio),
        "leader_acceleration_times_slowness": 3 * leader_mps2 * slowness,
        "leader_speed_over_short_mean_times_slowness": 3 * over_short_mps * slowness,
        "relative_speed_times_slowness": 3 * closing_mps * slowness,
        "congestion": congestion,
        "leader_speed_times_congestion": (leader_mps - 8) / 4 * congestion,
        "gap_times_congestion": (gap_m - 12) / 8 * congestion,
    }
    return np.stack(np.broadcast_arrays(*(columns[name] for name in PREDICTORS)), axis=-1)
