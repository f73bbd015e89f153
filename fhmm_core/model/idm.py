"""The Intelligent Driver Model (Treiber, Hennecke and Helbing 2000), and how people follow it.

A driver's acceleration takes up part of the IDM's at once and the rest with a lag, and has noise.
"""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.model.tuning import Tuning
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import pasted

UNITS = ("m/s", "m", "s", "m/s2", "m/s2")
_LEAST_INTERACTION = 0.1
NOISE_ORDER = 3


class Theta(NamedTuple):
    v_f: float  # the free speed
    s0: float  # the standing gap
    T: float  # the time gap
    a_max: float
    b: float  # the comfortable braking


PARAMETERS = Theta._fields


@pasted
def regime_theta(theta: Floats, regime: int) -> Theta:
    return Theta(
        theta[regime, 0], theta[regime, 1], theta[regime, 2], theta[regime, 3], theta[regime, 4]
    )


@pasted
def steady_gap_m(speed_mps: float, theta: Theta) -> float:
    """Near the free speed the steady gap would be endless, so there it is cut off."""
    interaction = max(1 - (speed_mps / theta.v_f) ** 4, _LEAST_INTERACTION)
    return (theta.s0 + theta.T * speed_mps) / math.sqrt(interaction)


@pasted
def idm_acceleration(
    speed_mps: float, relative_speed_mps: float, gap_m: float, theta: Theta, floored: bool
) -> float:
    """The IDM's acceleration in m/s². The relative speed is positive when closing.

    With `floored`, a leader that pulls away cannot take the desired gap below s0. Without it the
    desired gap can turn negative, and its square then brakes the car.
    """
    anticipation = 0.5 / math.sqrt(theta.a_max * theta.b)
    dynamic_gap_m = speed_mps * (theta.T + relative_speed_mps * anticipation)
    if floored:
        dynamic_gap_m = max(dynamic_gap_m, 0.0)
    free_term = (speed_mps / theta.v_f) ** 4
    return theta.a_max * (1.0 - free_term - ((theta.s0 + dynamic_gap_m) / gap_m) ** 2)


class Lag(NamedTuple):
    """The weights that docs/model.md calls rho, w0 and w1."""

    last_acceleration: float
    idm: float
    last_idm: float


def lag_weights(memory_s: float, immediate_share: float, step_s: float) -> Lag:
    rho = math.exp(-step_s / memory_s) if memory_s else 0.0
    return Lag(rho, 1.0 - rho + rho * immediate_share, -rho * immediate_share)


@pasted
def lagged_mps2(lag: Lag, last_mps2: float, idm_mps2: float, last_idm_mps2: float) -> float:
    return lag.last_acceleration * last_mps2 + lag.idm * idm_mps2 + lag.last_idm * last_idm_mps2


def smooth_noise(tuning: Tuning, step_s: float) -> tuple[Floats, float]:
    """The weights of an autoregression, and the size of its fresh noise for a variance of 1.

    It is a damped oscillation, smoothed once more. Any times give a stable process.
    """
    if not min(tuning.noise_period_s, tuning.noise_damping_s, tuning.noise_smoothing_s):
        return np.zeros(NOISE_ORDER), 1.0
    swing = np.exp(step_s * (2j * np.pi / tuning.noise_period_s - 1 / tuning.noise_damping_s))
    polynomial = np.poly(
        [swing, swing.conjugate(), np.exp(-step_s / tuning.noise_smoothing_s)]
    ).real
    variance = np.mean(np.abs(np.fft.fft(polynomial, 4096)) ** -2.0)
    return -polynomial[1:], float(variance**-0.5)
