"""From the target to what the driver does, as in docs/model.md. Both parts are learned.

intended = rho last intended + w0 target + w1 last target + sigma noise
"""

import math

from fhmm_core.driving.behaviour import NOISE_QUANTILES, Behaviour
from fhmm_core.driving.random_numbers import uniform
from fhmm_core.driving.stages.emergency import full_braking_mps2
from fhmm_core.driving.state import DriverState
from fhmm_core.model.lag import lagged_mps2
from fhmm_core.support.compiled import inlined

_NOISY_FROM_MPS = 0.3  # a standing car does not fidget


@inlined
def intend(driver: DriverState, behaviour: Behaviour, target_mps2: float) -> float:
    speed_mps, intended = driver.situation.speed_mps, driver.intended_mps2
    if driver.decisions:
        intended = lagged_mps2(behaviour.lag, intended, target_mps2, driver.target_mps2)
    elif behaviour.lag.last_acceleration == 0.0 or math.isnan(intended):
        intended = target_mps2
    noise = behaviour.noise_quantiles[int(uniform(driver) * NOISE_QUANTILES)]
    intended += noise * behaviour.sigma[driver.regime] * min(speed_mps / _NOISY_FROM_MPS, 1.0)
    if target_mps2 <= full_braking_mps2(behaviour):  # nothing holds back a driver in need
        intended = min(intended, -behaviour.max_braking_mps2)
    driver.target_mps2 = target_mps2
    driver.intended_mps2 = max(intended, -speed_mps / behaviour.step_s)  # it never reverses
    return driver.intended_mps2
