"""Paths that a leader may take, and the follower's first reply, drawn from the leader model.

    speed(horizon) = speed now + weights(horizon) . predictors + (activity / usual)^0.3 error

The errors are Student-t, and correlated between horizons and quantities. A car that has been calm
gets a narrow band, and a restless one a wide band. The model is fitted twice, to the recordings
as they are and with a sensor's noise added. Each feed gets the mixture that suits its own noise.
"""

import functools

import numpy as np

from fhmm_core.inference.kinematics import kalman
from fhmm_core.inference.kinematics.estimator import Kinematics
from fhmm_core.model.file import load_model
from fhmm_core.model.leader import HORIZONS_S, QUANTITIES, LeaderModel
from fhmm_core.rollout.predictors import predictors
from fhmm_core.rollout.starting import matrix_root, mirrored_normals
from fhmm_core.support.arrays import Floats
from fhmm_core.support.records import Records

OUTCOMES = len(QUANTITIES) * len(HORIZONS_S)
SPEEDS = [kalman.LEADER_SPEED, kalman.SPEED]
_DEGREES_OF_FREEDOM = 5
ERROR_Q95 = 2.015  # of that distribution
_ACTIVITY_POWER, _LEAST_ACTIVITY = 0.3, 0.01
_PRESENT_SHARE = 0.5  # the running mean alone would be slow to show that braking has begun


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
    """(quantity, trial, run, step), from the (trial, run, state) that each run starts in."""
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
    """(trial, outcome)"""
    present = np.square(known.motion.estimate)
    scales = []
    for mean, first in (
        (known.leader_activity, kalman.LEADER_ACCELERATION),
        (known.activity, kalman.ACCELERATION),
    ):
        activity = mean + _PRESENT_SHARE * present[:, first : first + 2].sum(axis=1)
        scales.append(
            (np.maximum(activity, _LEAST_ACTIVITY) / kalman.USUAL_ACTIVITY) ** _ACTIVITY_POWER
        )
    scales.append(
        np.sqrt(known.drift_variance + known.motion.covariance[:, kalman.GAP, kalman.GAP])
    )
    return np.asarray(np.repeat(np.transpose(scales), len(HORIZONS_S), axis=1))


def _noisy_share(leader: LeaderModel, known: Records[Kinematics]) -> Floats:
    """By how uncertain the leader's acceleration is, which is the first predictor."""
    variance = known.motion.covariance[:, kalman.LEADER_ACCELERATION, kalman.LEADER_ACCELERATION]
    fitted_sds = np.sqrt(leader.predictor_variance[:, 0])
    return np.asarray(np.interp(np.sqrt(np.abs(variance)), fitted_sds, (0, 1)))
