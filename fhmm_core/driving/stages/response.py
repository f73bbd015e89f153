"""From the target to what the driver does, as in docs/model.md. Both parts are learned.

intended = rho last intended + w0 target + w1 last target + noise

The noise is an autoregression where the tuning makes it smooth, and else fresh at every step.
Smooth noise is learned in traffic, where it stands for what else a driver responds to. It would
make a car on a free road wander by metres a second, so the fallback rule has little of it.
"""

import math

from fhmm_core.driving.behaviour import NOISE_QUANTILES, Behaviour, full_braking_mps2
from fhmm_core.driving.random_numbers import uniform
from fhmm_core.driving.state import DriverState
from fhmm_core.model.idm import NOISE_ORDER, lagged_mps2
from fhmm_core.support.compiled import inlined


@inlined
def intend(driver: DriverState, behaviour: Behaviour, target_mps2: float) -> float:
    speed_mps, intended = driver.situation.speed_mps, driver.intended_mps2
    if driver.decisions:
        intended = lagged_mps2(behaviour.lag, intended, target_mps2, driver.target_mps2)
    elif behaviour.lag.last_acceleration == 0.0 or math.isnan(intended):
        intended = target_mps2
    intended += _next_noise_mps2(driver, behaviour) * (speed_mps > 0.0)
    if target_mps2 <= full_braking_mps2(behaviour):  # nothing holds back a driver in need
        intended = min(intended, -behaviour.max_braking_mps2)
    driver.target_mps2 = target_mps2
    driver.intended_mps2 = max(intended, -speed_mps / behaviour.step_s)  # it never reverses
    return driver.intended_mps2


@inlined
def _next_noise_mps2(driver: DriverState, behaviour: Behaviour) -> float:
    past, weights = driver.noise_mps2, behaviour.noise_weights
    noise_mps2 = behaviour.noise_quantiles[int(uniform(driver) * NOISE_QUANTILES)]
    noise_mps2 *= behaviour.sigma[driver.regime]
    if weights[0] and driver.decisions:  # the first acceleration holds the past noise already
        for age in range(NOISE_ORDER - 1, -1, -1):
            noise_mps2 += weights[age] * past[age]
            past[age] = past[age - 1] if age else noise_mps2
    if weights[0] and driver.situation.falls_back:
        noise_mps2 *= behaviour.parameters.fallback_noise_share
    return float(noise_mps2)
