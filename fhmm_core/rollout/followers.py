"""What is known of a follower where its forecast starts, and how drivers start from that.

A forecast also carries on the driver's noise. Smooth noise has a course, and the last few
accelerations show it. But extrapolating that course would magnify a sensor's noise, so a history is
trusted only as far as it is smooth itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviour, speed_matching_mps2
from fhmm_core.driving.state import DriverState
from fhmm_core.inference.kinematics import kalman
from fhmm_core.inference.kinematics.driver_effect import EFFECT_SD, usual_gap
from fhmm_core.inference.kinematics.estimator import LEAST_GAP_M, Kinematics, estimate_episodes
from fhmm_core.inference.labelling import filter_episodes
from fhmm_core.inference.live.track import HISTORY_ROWS
from fhmm_core.model.idm import NOISE_ORDER, Theta, idm_acceleration, lagged_mps2, regime_theta
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.records import Model, observation_of
from fhmm_core.support.arrays import Floats, Integers, Records, from_columns, new_records
from fhmm_core.support.compiled import exact, inlined

_CLEAN_SD_MPS2, _UNKNOWN_SD_MPS2 = 0.03, 0.5  # of the estimated acceleration
_HABIT_SHARE = 0.5  # of the way from the present gap to a well-known driver's usual one
_MOST_MPS2 = 0.5  # more in one step is no noise, but a situation that the IDM misjudges


class Followers(NamedTuple):
    names: Sequence[str]  # with the seed, they set the random numbers
    kinematics: Records[Kinematics]
    state_probabilities: Floats  # (follower, state)
    history: Records[Row]  # (follower, row), or (follower, 0)


def trial_name(episode_id: str, row: int) -> str:
    return f"{episode_id}@{row}" if row else episode_id


def trial_names(episodes: Episodes, rows: Integers) -> tuple[str, ...]:
    ids = (episodes.ids[number] for number in np.searchsorted(episodes.offsets, rows, "right") - 1)
    return tuple(map(trial_name, ids, episodes.row_in_episode[rows]))


def recorded_followers(model: Model, episodes: Episodes, rows: Integers) -> Followers:
    """Find what is known at these rows, which must be in rising order.

    A derived acceleration looks one row ahead, so a model that reads it is filtered up to the row
    before.
    """
    estimated, known = estimate_episodes(episodes, rows, observation_of(model).learns_sensor)
    if observation_of(model).reads_estimates:
        probabilities = filter_episodes(model, estimated).probabilities[rows]
        history = recorded_history(estimated, rows)
    else:
        looks_ahead = episodes.acceleration_derived[rows] & (episodes.row_in_episode[rows] > 0)
        filtered = filter_episodes(model, episodes.derived_again()).probabilities
        probabilities, history = filtered[rows - looks_ahead], new_records(Row, (len(rows), 0))
    return Followers(trial_names(episodes, rows), known, probabilities, history)


class Start(NamedTuple):
    """A row for each run of each trial. The names are those of `Trials`."""

    speed_mps: Floats
    gap_m: Floats
    acceleration_mps2: Floats
    history: Records[Row]
    wanted_gap_m: Floats


def mirrored_normals(generators: list[np.random.Generator], runs: int, count: int) -> Floats:
    """Draw (trial, run, count) normal numbers in opposite pairs, which steadies a median."""
    half = np.array([each.standard_normal(((runs + 1) // 2, 1, count)) for each in generators])
    return np.asarray((half * [[1], [-1]]).reshape(len(generators), -1, count)[:, :runs])


def matrix_root(covariance: Floats) -> Floats:
    """The symmetric one, which a singular covariance has too."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    return np.asarray(vectors * np.sqrt(values.clip(0))[..., None, :] @ vectors.swapaxes(-1, -2))


def draw_states(known: Records[Kinematics], normals: Floats) -> Floats:
    """The normal numbers and the states are both (trial, run, state)."""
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
    """Find each trial's usual gap at its present speed, and the sd of that gap's logarithm."""
    found = np.empty((2, len(known)))
    for trial in range(len(known)):
        effect = known[trial].effect
        speed_mps = max(known[trial].motion.estimate[kalman.SPEED], 0.0)
        found[0, trial], found[1, trial] = usual_gap(effect, speed_mps, standing_gap_m, time_gap_s)
    return found


def recorded_history(episodes: Episodes, last: Integers) -> Records[Row]:
    """Take (trial, row) estimates up to the rows `last`. One before the episode has no speed."""
    ago = np.minimum(np.arange(HISTORY_ROWS)[::-1], episodes.row_in_episode[last, None])
    rows = (last[:, None] - ago).ravel()
    history = from_columns(Row, *episodes.situation[:, rows], episodes.acceleration_mps2[rows])
    history.speed_mps[(ago < np.arange(HISTORY_ROWS)[::-1]).ravel()] = np.nan
    shaped: Records[Row] = history.reshape(-1, HISTORY_ROWS)
    return shaped


@exact
def roughness(history: Records[Row]) -> float:
    """The mean square of the acceleration's third differences; NaN if the history is too short."""
    total = 0.0
    for row in range(4, len(history)):
        outer = history[row].acceleration_mps2 - history[row - 3].acceleration_mps2
        inner = history[row - 1].acceleration_mps2 - history[row - 2].acceleration_mps2
        total += (outer - 3 * inner) ** 2
    return math.nan if math.isnan(history[0].speed_mps) else total / (len(history) - 4)


@exact
def recall_noise(driver: DriverState, behaviour: Behaviour, history: Records[Row]) -> None:
    """Set the noise of the last steps to what this driver, in this regime, would have needed."""
    if not (len(history) and behaviour.trusted_roughness and driver.regime >= 0):
        return
    trust = 1 / (1 + (roughness(history) / behaviour.trusted_roughness) ** 2)
    if math.isnan(trust):
        return
    v_f, s0, headway_s, a_max, b = regime_theta(behaviour.theta, driver.regime)
    factor = math.exp(driver.driver_effect + driver.drift)
    theta = Theta(v_f, s0 * factor, headway_s * factor, a_max, b)
    for age in range(NOISE_ORDER):
        row = len(history) - 1 - age
        now = _target_mps2(behaviour, history[row], theta)
        before = _target_mps2(behaviour, history[row - 1], theta)
        expected = lagged_mps2(behaviour.lag, history[row - 1].acceleration_mps2, now, before)
        noise_mps2 = history[row].acceleration_mps2 - expected
        driver.noise_mps2[age] = trust * min(max(noise_mps2, -_MOST_MPS2), _MOST_MPS2)


@inlined
def _target_mps2(behaviour: Behaviour, row: Row, theta: Theta) -> float:
    speed_mps, relative_mps, gap_m = row.speed_mps, row.relative_speed_mps, row.gap_m
    matching_mps2 = speed_matching_mps2(behaviour, speed_mps, relative_mps, gap_m, theta)
    return idm_acceleration(speed_mps, relative_mps, gap_m, theta, True) + matching_mps2
