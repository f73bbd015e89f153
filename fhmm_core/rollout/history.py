"""What a follower's last rows say of its driver's noise, which a forecast carries on.

Smooth noise has a course, and the last few accelerations show it. But extrapolating that course
would magnify a sensor's noise, so a history is trusted only as far as it is smooth itself.
"""

import math

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.state import DriverState
from fhmm_core.inference.averages import Row
from fhmm_core.inference.live.records import HISTORY_ROWS
from fhmm_core.model.idm import Theta, idm_acceleration, regime_theta
from fhmm_core.model.lag import NOISE_ORDER, lagged_mps2
from fhmm_core.support.arrays import Integers
from fhmm_core.support.compiled import exact, inlined
from fhmm_core.support.records import Records, from_columns

_AVERAGED_ROWS = 4
_MOST_MPS2 = 0.5  # more in one step is no noise, but a situation that the IDM misjudges


def recorded_history(episodes: Episodes, last: Integers) -> Records[Row]:
    """(trial, row), up to and including the rows `last`. One before the episode has no speed."""
    ago = np.minimum(np.arange(HISTORY_ROWS)[::-1], episodes.row_in_episode[last, None])
    rows = (last[:, None] - ago).ravel()
    measured_mps2 = np.where(episodes.acceleration_derived, np.nan, episodes.acceleration_mps2)
    history = from_columns(Row, *episodes.situation[:, rows], measured_mps2[rows])
    history.speed_mps[(ago < np.arange(HISTORY_ROWS)[::-1]).ravel()] = np.nan
    shaped: Records[Row] = history.reshape(-1, HISTORY_ROWS)
    return shaped


@exact
def roughness(history: Records[Row], step_s: float) -> float:
    """The mean square of the acceleration's third differences; NaN if the history is too short."""
    total = 0.0
    for row in range(4, len(history)):
        outer = _acceleration(history, row, step_s) - _acceleration(history, row - 3, step_s)
        inner = _acceleration(history, row - 1, step_s) - _acceleration(history, row - 2, step_s)
        total += (outer - 3 * inner) ** 2
    return math.nan if math.isnan(history[0].speed_mps) else total / (len(history) - 4)


@exact
def recall_noise(driver: DriverState, behaviour: Behaviour, history: Records[Row]) -> None:
    """Set the noise of the last steps to what this driver, in this regime, would have needed."""
    if not (len(history) and behaviour.trusted_roughness and driver.regime >= 0):
        return
    trust = 1 / (1 + (roughness(history, behaviour.step_s) / behaviour.trusted_roughness) ** 2)
    if math.isnan(trust):
        return
    if trust < 0.5:  # the last acceleration is noisy too, and the driver's lag would keep it
        mean_mps2 = 0.0
        for row in range(len(history) - _AVERAGED_ROWS, len(history)):
            mean_mps2 += _acceleration(history, row, behaviour.step_s) / _AVERAGED_ROWS
        driver.intended_mps2 += (1 - 2 * trust) * (mean_mps2 - driver.intended_mps2)
    v_f, s0, headway_s, a_max, b = regime_theta(behaviour.theta, driver.regime)
    factor = math.exp(driver.driver_effect + driver.drift)
    theta = Theta(v_f, s0 * factor, headway_s * factor, a_max, b)
    for age in range(NOISE_ORDER):
        row = len(history) - 1 - age
        now, before = _idm(history[row], theta), _idm(history[row - 1], theta)
        expected = lagged_mps2(
            behaviour.lag, _acceleration(history, row - 1, behaviour.step_s), now, before
        )
        noise_mps2 = _acceleration(history, row, behaviour.step_s) - expected
        driver.noise_mps2[age] = trust * min(max(noise_mps2, -_MOST_MPS2), _MOST_MPS2)


@inlined
def _idm(row: Row, theta: Theta) -> float:
    return idm_acceleration(row.speed_mps, row.relative_speed_mps, row.gap_m, theta, True)


@inlined
def _acceleration(history: Records[Row], row: int, step_s: float) -> float:
    """As measured, or else from the speeds up to this row."""
    if math.isnan(history[row].acceleration_mps2):
        return (history[row].speed_mps - history[row - 1].speed_mps) / step_s
    return history[row].acceleration_mps2
