"""How a forecast's drivers start, from what is known of the follower."""

from typing import NamedTuple

import numpy as np

from fhmm_core.inference.kinematics import kalman
from fhmm_core.inference.kinematics.driver_effect import EFFECT_SD, usual_gap
from fhmm_core.inference.kinematics.estimator import LEAST_GAP_M, Kinematics
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact
from fhmm_core.support.records import Records, from_columns

_CLEAN_SD_MPS2, _UNKNOWN_SD_MPS2 = 0.03, 0.5  # of the estimated acceleration
_HABIT_SHARE = 0.5  # of the way from the present gap to a well-known driver's usual one


class Start(NamedTuple):
    """A row for each run of each trial. The names are those of `Trials`."""

    speed_mps: Floats
    gap_m: Floats
    acceleration_mps2: Floats
    history: Records[Row]
    wanted_gap_m: Floats


def mirrored_normals(generators: list[np.random.Generator], runs: int, count: int) -> Floats:
    """(trial, run, count). They come in opposite pairs, which steadies a median."""
    half = np.array([each.standard_normal(((runs + 1) // 2, 1, count)) for each in generators])
    return np.asarray((half * [[1], [-1]]).reshape(len(generators), -1, count)[:, :runs])


def matrix_root(covariance: Floats) -> Floats:
    """The symmetric one, which a singular covariance has too."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    return np.asarray(vectors * np.sqrt(values.clip(0))[..., None, :] @ vectors.swapaxes(-1, -2))


def draw_states(known: Records[Kinematics], normals: Floats) -> Floats:
    """Both are (trial, run, state)."""
    motion = known.motion
    return np.asarray(motion.estimate[:, None] + normals @ matrix_root(motion.covariance))


def start_from(
    model: Model, known: Records[Kinematics], history: Records[Row], states: Floats, habits: Floats
) -> Start:
    """`habits` are (trial, run) normal numbers, which draw each driver's effect."""
    motion, runs = known.motion, states.shape[1]
    flat = states.reshape(-1, kalman.STATES).T
    variance = motion.covariance[:, kalman.ACCELERATION, kalman.ACCELERATION].repeat(runs)
    unknown, gap_m = variance > _UNKNOWN_SD_MPS2**2, np.maximum(flat[kalman.GAP], LEAST_GAP_M)

    history = history.repeat(runs, axis=0)
    if history.shape[1]:
        noisy = variance > _CLEAN_SD_MPS2**2
        history[noisy] = _carried_back(flat[:, noisy], history.shape[1], model.step_s)
        history.speed_mps[unknown] = np.nan

    usual_m, sd = _usual_gaps(known, *model.usual_gaps)
    drawn_m = (usual_m[:, None] * np.exp(sd[:, None] * habits)).ravel()
    share = _HABIT_SHARE * (1 - (sd / EFFECT_SD) ** 2).repeat(runs)
    return Start(
        speed_mps=np.maximum(flat[kalman.SPEED], 0),
        gap_m=gap_m,
        acceleration_mps2=np.where(unknown, np.nan, flat[kalman.ACCELERATION]),
        history=history,
        wanted_gap_m=gap_m * (drawn_m / gap_m) ** share,
    )


def _carried_back(states: Floats, rows: int, step_s: float) -> Records[Row]:
    """The (run, row) history that (state, run) would have had at a constant jerk."""
    time_s = step_s * np.arange(1 - rows, 1)
    moves = np.array([time_s**0, time_s, time_s**2 / 2, time_s**3 / 6])
    own, leaders = (states[first : first + 3].T for first in (kalman.SPEED, kalman.LEADER_SPEED))
    gap_m = np.maximum(states[kalman.GAP, :, None] + (leaders - own) @ moves[1:], LEAST_GAP_M)
    columns = own @ moves[:3], (own - leaders) @ moves[:3], gap_m, own[:, 1:] @ moves[:2]
    history: Records[Row] = from_columns(Row, *map(np.ravel, columns)).reshape(-1, rows)
    return history


@exact
def _usual_gaps(known: Records[Kinematics], standing_gap_m: float, time_gap_s: float) -> Floats:
    """(gap at the present speed and sd of its logarithm, trial)"""
    found = np.empty((2, len(known)))
    for trial in range(len(known)):
        effect, speed_mps = (
            known[trial].effect,
            max(known[trial].motion.estimate[kalman.SPEED], 0.0),
        )
        found[0, trial], found[1, trial] = usual_gap(effect, speed_mps, standing_gap_m, time_gap_s)
    return found
