"""Driving a follower through recorded windows, and the density of its errors at their ends.

Errors grow with the gap and with the window, which is shorter at the start of an episode. So each
is divided by a scale, which is 1 for a whole window that starts at a gap of 15 m:

    speed scale = sqrt(share (gap + 3 m) / 18 m)        gap scale = speed scale sqrt(share)
"""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.model.driver_parameters import MAX_BRAKING_MPS2
from fhmm_core.model.idm import (
    Lag,
    Theta,
    idm_acceleration,
    lag_weights,
    lagged_mps2,
)
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import exact, kernel, pasted

SPEED, LEADER, GAP, ACCELERATION = range(4)  # the quantities of a recorded row
# A table has a column for each window. These rows come first, and then the leader's speeds.
_STEPS, _END_SPEED, _END_GAP, _SPEED_SCALE, _GAP_SCALE, _SPEED, _GAP, _ACCELERATION, _LEADER = (
    range(9)
)
_GAP_OFFSET_M, _UNIT_GAP_M = 3.0, 15.0
_LEAST_SHARE = 0.2  # of a window. A shorter one's errors are those of the sensors
_LEAST_GAP_M = 0.1  # the IDM divides by the gap, even in a collision


class ErrorDistribution(NamedTuple):
    """Bivariate Student-t."""

    speed_sd_mps: float
    gap_sd_m: float
    correlation: float
    degrees_of_freedom: float
    weight: float  # of the log density, where windows overlap


def step_share(memory_s: float, immediate_share: float, step_s: float) -> float:
    """Holding an acceleration for a step delays it by half of one, which this takes back."""
    return immediate_share + step_s / 2 / max(memory_s, step_s)


def window_lag(memory_s: float, immediate_share: float, step_s: float) -> Lag:
    return lag_weights(memory_s, step_share(memory_s, immediate_share, step_s), step_s)


@pasted
def target_mps2(speed_mps: float, leader_mps: float, gap_m: float, theta: Theta) -> float:
    gap_m = max(gap_m, _LEAST_GAP_M)
    idm_mps2 = idm_acceleration(speed_mps, speed_mps - leader_mps, gap_m, theta, True)
    return max(idm_mps2, -MAX_BRAKING_MPS2)


@pasted
def error_scales(first_gap_m: float, share: float) -> tuple[float, float]:
    """Those of the speed and of the gap, for a window with this share of the full length."""
    share = max(share, _LEAST_SHARE)
    of_speed = math.sqrt(share * (first_gap_m + _GAP_OFFSET_M) / (_UNIT_GAP_M + _GAP_OFFSET_M))
    return of_speed, of_speed * math.sqrt(share)


@pasted
def new_table(windows: int, length: int) -> Floats:
    return np.empty((_LEADER + length + 1, windows))


@pasted
def write_window(table: Floats, window: int, recorded: Floats, first: int, steps: int) -> None:
    """Fill a column. `recorded` may be a ring, in which a window goes on at the beginning."""
    length, at = len(table) - _LEADER - 1, first
    table[_SPEED, window], table[_GAP, window] = recorded[at, SPEED], recorded[at, GAP]
    table[_ACCELERATION, window], table[_STEPS, window] = recorded[at, ACCELERATION], steps
    table[_SPEED_SCALE, window], table[_GAP_SCALE, window] = error_scales(
        recorded[at, GAP], steps / length
    )
    for step in range(length + 1):
        table[_LEADER + step, window] = recorded[at, LEADER]
        if step < steps:
            at = at + 1 if at + 1 < len(recorded) else 0
    table[_END_SPEED, window], table[_END_GAP, window] = recorded[at, SPEED], recorded[at, GAP]


@kernel
def window_table(recorded: Floats, first: Integers, last: Integers, length: int) -> Floats:
    """Lay the windows side by side, so that they can be driven as vectors."""
    table = new_table(len(first), length)
    for window in range(len(first)):
        write_window(table, window, recorded, first[window], last[window] - first[window])
    return table


@kernel
def columns(table: Floats, windows: Integers) -> Floats:
    """The table of some of the windows. NumPy takes several times as long."""
    chosen = np.empty((len(table), len(windows)))
    for row in range(len(table)):
        for n in range(len(windows)):
            chosen[row, n] = table[row, np.uint64(windows[n])]
    return chosen


@exact
def end_errors(table: Floats, values: Floats, lag: Lag, step_s: float) -> Floats:
    """The scaled (speed or gap, window) errors: recorded, less driven by this theta.

    Rounding is exact, so that a vehicle's figures do not depend on which others are in its frame.
    """
    theta, windows = Theta(values[0], values[1], values[2], values[3], values[4]), table.shape[1]
    speed, gap, acceleration = table[_SPEED].copy(), table[_GAP].copy(), table[_ACCELERATION].copy()
    idm, last_idm, steps = np.empty(windows), np.empty(windows), table[_STEPS]
    for step in range(len(table) - _LEADER - 1):
        now, later = table[_LEADER + step], table[_LEADER + step + 1]
        for n in range(windows):  # two short loops overlap better in the processor than a long one
            idm[n] = target_mps2(speed[n], now[n], gap[n], theta)
        if not step:
            for n in range(windows):  # a slice takes seconds to compile
                last_idm[n] = idm[n]
        for n in range(windows):
            span_s = step_s if step < steps[n] else 0.0  # past its end, a window stays as it is
            speed_mps = speed[n]
            wanted_mps2 = lagged_mps2(lag, acceleration[n], idm[n], last_idm[n])
            acceleration_mps2 = max(wanted_mps2, speed_mps * (-1 / step_s))  # it never reverses
            later_mps = speed_mps + acceleration_mps2 * span_s
            gap[n] += (now[n] + later[n] - speed_mps - later_mps) * 0.5 * span_s
            speed[n], acceleration[n], last_idm[n] = later_mps, acceleration_mps2, idm[n]
    errors = np.empty((2, windows))
    for n in range(windows):
        errors[0, n] = (table[_END_SPEED, n] - speed[n]) / table[_SPEED_SCALE, n]
        errors[1, n] = (table[_END_GAP, n] - gap[n]) / table[_GAP_SCALE, n]
    return errors


@pasted
def whitened(errors: ErrorDistribution, speed_mps: float, gap_m: float) -> tuple[float, float]:
    first = speed_mps / errors.speed_sd_mps
    second = gap_m / errors.gap_sd_m - errors.correlation * first
    return first, second / math.sqrt(1 - errors.correlation**2)


@exact
def log_densities(errors: ErrorDistribution, found: Floats) -> Floats:
    """Of each window's scaled errors, times its weight."""
    area = (
        2 * math.pi * errors.speed_sd_mps * errors.gap_sd_m * math.sqrt(1 - errors.correlation**2)
    )
    values, nu = np.empty(found.shape[1]), errors.degrees_of_freedom
    for window in range(len(values)):
        first, second = whitened(errors, found[0, window], found[1, window])
        misfit = (nu + 2) / 2 * math.log(1 + (first**2 + second**2) / nu)
        values[window] = -errors.weight * (misfit + math.log(area))
    return values
