"""How a driver's acceleration follows the IDM's: part at once, the rest with a lag, and noise."""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.model.tuning import Tuning
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import inlined

NOISE_ORDER = 3


class Lag(NamedTuple):
    """The weights that docs/model.md calls rho, w0 and w1."""

    last_acceleration: float
    idm: float
    last_idm: float


def lag_weights(memory_s: float, immediate_share: float, step_s: float) -> Lag:
    rho = math.exp(-step_s / memory_s) if memory_s else 0.0
    return Lag(rho, 1.0 - rho + rho * immediate_share, -rho * immediate_share)


@inlined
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
