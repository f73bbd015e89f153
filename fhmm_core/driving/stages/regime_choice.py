"""The driver's next regime and scenario, from the model's learned Markov chain.

P(state) is proportional to transition[last state, state] * density(situation | scenario)
"""

import math

from fhmm_core.driving.behaviour import Behaviour, log_gap_ratio
from fhmm_core.driving.random_numbers import uniform
from fhmm_core.driving.state import DriverState
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact, inlined

_GREATEST_MISFIT = 400.0
_GREATEST_TOTAL = 1.01  # of a row of transitions times densities of at most 1, with rounding


@inlined
def choose_state(driver: DriverState, behaviour: Behaviour) -> None:
    """Staying is tried first. Mostly it wins whatever the total is, and nothing else is needed."""
    scenarios, state, level, staying = behaviour.scenarios, driver.state, uniform(driver), 0.0
    states = behaviour.regimes * scenarios
    row = (states if state < 0 else state) * states
    if state >= 0:
        log_weight = driver.scenario_log_weights[state - driver.regime * scenarios]
        staying = behaviour.transition[row + state] * math.exp(log_weight)
    if level * _GREATEST_TOTAL >= staying:
        _choose_among_all(driver, behaviour, row, level, staying)


@exact
def _choose_among_all(
    driver: DriverState, behaviour: Behaviour, row: int, level: float, staying: float
) -> None:
    regimes, scenarios, state = behaviour.regimes, behaviour.scenarios, driver.state
    total = 0.0
    for scenario in range(scenarios):
        arriving = 0.0
        for regime in range(regimes):
            arriving += behaviour.transition[row + regime * scenarios + scenario]
        total += arriving * math.exp(driver.scenario_log_weights[scenario])

    remaining = level * total - staying
    for regime in range(regimes):
        for scenario in range(scenarios):
            if remaining < 0.0:
                return
            other = regime * scenarios + scenario
            weight = behaviour.transition[row + other] * math.exp(
                driver.scenario_log_weights[scenario]
            )
            if other != state and weight > 0.0:
                driver.state, driver.regime = other, regime
                remaining -= weight


@exact
def draw_state(
    driver: DriverState, behaviour: Behaviour, probabilities: Floats, speed_mps: float, gap_m: float
) -> None:
    """A first state, from a filter's probabilities if there are any. It is never an empty one.

    Where the regimes set the gap, the gap (unless it is NaN) also says which is likely. With
    neither, the first decision chooses.
    """
    if not (len(probabilities) or behaviour.regimes_set_gap):
        return
    scenarios, weights = behaviour.scenarios, driver.first_regime_weights
    states = behaviour.regimes * scenarios
    variance = behaviour.observation_sd**2 + behaviour.driver_effect_sd**2
    for regime in range(behaviour.regimes):
        weights[regime] = 1.0
        if behaviour.regimes_set_gap and not math.isnan(gap_m):
            misfit = log_gap_ratio(behaviour, regime, speed_mps, gap_m) ** 2 / variance
            weights[regime] = math.exp(-min(misfit, _GREATEST_MISFIT) / 2)
    remaining = 0.0
    for choosing in (False, True):  # the first pass only adds up the weights
        remaining *= uniform(driver) if choosing else 1.0
        for state in range(states):
            share = behaviour.transition[states**2 + state]
            weight = (share > 0) * probabilities[state] if len(probabilities) else share
            weight *= weights[state // scenarios]
            if choosing and remaining >= 0.0 and weight > 0.0:
                driver.state, driver.regime = state, state // scenarios
            remaining += -weight if choosing else weight
