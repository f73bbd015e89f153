"""What a follower's last rows say of its driver's noise, which a forecast carries on.

Smooth noise has a course, and the last few accelerations show it. But extrapolating that course
would magnify a sensor's noise, so a history is trusted only as far as it is smooth itself.
"""

import math

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.state import DriverState
from fhmm_core.inference.live.track import HISTORY_ROWS
from fhmm_core.model.idm import NOISE_ORDER, Theta, idm_acceleration, lagged_mps2, regime_theta
from fhmm_core.model.observations.interface import Row
from fhmm_core.support.arrays import Integers
from fhmm_core.support.compiled import exact, inlined
from fhmm_core.support.records import Records, from_columns

_MOST_MPS2 = 0.5  # more in one step is no noise, but a situation that the IDM misjudges


def recorded_history(episodes: Episodes, last: Integers) -> Records[Row]:
    """(trial, row) of estimates, up to the rows `last`. One before the episode has no speed."""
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
        now, before = _idm(history[row], theta), _idm(history[row - 1], theta)
        expected = lagged_mps2(behaviour.lag, history[row - 1].acceleration_mps2, now, before)
        noise_mps2 = history[row].acceleration_mps2 - expected
        driver.noise_mps2[age] = trust * min(max(noise_mps2, -_MOST_MPS2), _MOST_MPS2)


@inlined
def _idm(row: Row, theta: Theta) -> float:
    return idm_acceleration(row.speed_mps, row.relative_speed_mps, row.gap_m, theta, True)
