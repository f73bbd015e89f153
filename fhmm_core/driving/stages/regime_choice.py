"""The driver's next regime and scenario, from the model's learned Markov chain.

P(state) is proportional to transition[last state, state] * density(situation | scenario)
"""

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import uniform
from fhmm_core.driving.state import DriverState
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact, inlined


@inlined
def choose_state(driver: DriverState, behaviour: Behaviour) -> None:
    regimes, scenarios = behaviour.regimes, behaviour.scenarios
    states, weights, state = regimes * scenarios, driver.scenario_weights, driver.state
    row = (states if state < 0 else state) * states
    total = 0.0
    for scenario in range(scenarios):
        arriving = 0.0
        for regime in range(regimes):
            arriving += behaviour.transition[row + regime * scenarios + scenario]
        total += arriving * weights[scenario]

    remaining = uniform(driver) * total
    if state >= 0:  # staying is tried first: it nearly always ends the search
        remaining -= behaviour.transition[row + state] * weights[state - driver.regime * scenarios]
    for regime in range(regimes):
        if remaining < 0.0:
            break
        for scenario in range(scenarios):
            other = regime * scenarios + scenario
            weight = behaviour.transition[row + other] * weights[scenario]
            if other != state and remaining >= 0.0 and weight > 0.0:
                driver.state, driver.regime = other, regime
                remaining -= weight


@exact
def draw_state(driver: DriverState, behaviour: Behaviour, probabilities: Floats) -> None:
    """Start from a filter's probabilities, leaving out empty labels."""
    new_driver = behaviour.transition[len(probabilities) ** 2 :]
    total = 0.0
    for state in range(len(probabilities)):
        total += probabilities[state] * (new_driver[state] > 0)
    remaining = uniform(driver) * total
    for state in range(len(probabilities)):
        if remaining >= 0.0 and probabilities[state] > 0 and new_driver[state] > 0:
            driver.state, driver.regime = state, state // behaviour.scenarios
            remaining -= probabilities[state]
