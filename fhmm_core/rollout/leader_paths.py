"""Paths that a leader may take, and the follower's first reply, drawn from the leader model.

    speed(horizon) = speed now + weights(horizon) . predictors + (activity / usual)^0.3 error

The errors are Student-t, and correlated between horizons and quantities. A car that has been calm
gets a narrow band, and a restless one a wide band. The model is fitted twice, to the recordings
as they are and with a sensor's noise added. Each feed gets the mixture that suits its own noise.
"""

import functools

import numpy as np

from fhmm_core.inference.kinematics import kalman
from fhmm_core.inference.kinematics.driver_effect import (
    EFFECT_SD,
    REFERENCE_STANDING_GAP_M,
    REFERENCE_TIME_GAP_S,
)
from fhmm_core.inference.kinematics.estimator import LEAST_GAP_M, Kinematics
from fhmm_core.inference.kinematics.past_errors import ACTIVITY_POWER, LEAST_ACTIVITY, PRESENT_SHARE
from fhmm_core.model.file import load_model
from fhmm_core.model.leader import HORIZONS_S, PREDICTORS, QUANTITIES, LeaderModel
from fhmm_core.rollout.followers import matrix_root, mirrored_normals
from fhmm_core.support.arrays import Floats, Records

OUTCOMES = len(QUANTITIES) * len(HORIZONS_S)
SPEEDS = [kalman.LEADER_SPEED, kalman.SPEED]
_DEGREES_OF_FREEDOM = 5
ERROR_Q95 = 2.015  # of that distribution
_SLOW_MPS = 4.0
_CONGESTED_MPS = (14.0, 22.0)  # above these, a pull to the recordings' usual speed fades out


@functools.cache
def bundled_leader_model() -> LeaderModel:
    leader = load_model("default").leader
    assert leader is not None
    return leader


def draw_paths(
    leader: LeaderModel,
    known: Records[Kinematics],
    states: Floats,
    generators: list[np.random.Generator],
    ahead_s: Floats,
) -> Floats:
    """Draw (quantity, trial, run, step) paths from the (trial, run, state) starts."""
    runs, noisy = states.shape[1], _noisy_share(leader, known)
    weights, covariance, fitted = (
        np.tensordot(np.c_[1 - noisy, noisy], each, 1) for each in leader
    )
    scatter = predictors(states, known)
    scatter -= scatter.mean(axis=1, keepdims=True)
    scatter *= np.sqrt(
        (1 - fitted[:, None] / scatter.var(axis=1, keepdims=True).clip(1e-12)).clip(0)
    )
    given = predictors(known.motion.estimate[:, None], known) + scatter

    pairs = [each.chisquare(_DEGREES_OF_FREEDOM, (runs + 1) // 2) for each in generators]
    tails = np.sqrt(_DEGREES_OF_FREEDOM / np.repeat(pairs, 2, axis=1)[:, :runs, None])
    errors = mirrored_normals(generators, runs, OUTCOMES) @ matrix_root(covariance)
    errors *= tails * error_scale(known)[:, None]
    changes = np.array(np.split(given @ weights.swapaxes(1, 2) + errors, len(QUANTITIES), -1))
    units = np.eye(len(HORIZONS_S) + 1)[1:]
    changes = changes @ [np.interp(ahead_s, (0, *HORIZONS_S), each) for each in units]
    now_mps = np.moveaxis(states[..., SPEEDS], -1, 0).clip(0)
    changes[:2] = np.maximum(now_mps[..., None] + changes[:2], 0)
    # The errors hold that of the present gap, which each run has drawn already.
    changes[2, ..., 1:] += known.motion.estimate[:, None, [kalman.GAP]] - states[..., [kalman.GAP]]
    return np.asarray(changes)


def error_scale(known: Records[Kinematics]) -> Floats:
    """Find the size of the errors by (trial, outcome)."""
    present = np.square(known.motion.estimate)
    scales = []
    for mean, first in (
        (known.leader_activity, kalman.LEADER_ACCELERATION),
        (known.activity, kalman.ACCELERATION),
    ):
        activity = mean + PRESENT_SHARE * present[:, first : first + 2].sum(axis=1)
        scales.append(
            (np.maximum(activity, LEAST_ACTIVITY) / kalman.USUAL_ACTIVITY) ** ACTIVITY_POWER
        )
    scales.append(
        np.sqrt(known.drift_variance + known.motion.covariance[:, kalman.GAP, kalman.GAP])
    )
    return np.asarray(np.repeat(np.transpose(scales), len(HORIZONS_S), axis=1))


def _noisy_share(leader: LeaderModel, known: Records[Kinematics]) -> Floats:
    """The share goes by the uncertainty of the first predictor, the leader's acceleration."""
    variance = known.motion.covariance[:, kalman.LEADER_ACCELERATION, kalman.LEADER_ACCELERATION]
    fitted_sds = np.sqrt(leader.predictor_variance[:, 0])
    return np.asarray(np.interp(np.sqrt(np.abs(variance)), fitted_sds, (0, 1)))


def predictors(states: Floats, known: Records[Kinematics]) -> Floats:
    """The (trial, run, predictor) values that the regressions read, from (trial, run, state).

    Each is about 1 in size, and but for the leader's acceleration is bounded where everyday
    driving ends.
    """
    state, effect = np.moveaxis(states, -1, 0), known.effect
    speed_mps, leader_mps = np.maximum(state[[kalman.SPEED, kalman.LEADER_SPEED]], 0)
    own_mps2, leader_mps2 = state[[kalman.ACCELERATION, kalman.LEADER_ACCELERATION]].clip(-2, 2)
    gap_m = state[kalman.GAP].clip(LEAST_GAP_M, 60)
    closing_mps = (speed_mps - leader_mps).clip(-3, 3)
    reference_m = REFERENCE_STANDING_GAP_M + REFERENCE_TIME_GAP_S * speed_mps
    log_ratio = np.log(state[kalman.GAP].clip(LEAST_GAP_M) / reference_m).clip(-1.2, 1.2)
    over_short_mps = (leader_mps - known.short_mean_mps[:, None]).clip(-4, 4)
    slowness = np.exp(-leader_mps / _SLOW_MPS)
    congestion = np.interp(leader_mps, _CONGESTED_MPS, (1, 0))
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
