"""Before the draws: the problem that all chains solve, and a good start for each.

The posterior has many modes. So a chain makes many short runs, of which the best goes on. It
searches with its own random numbers, so chains that end up together found that mode independently.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.sweep import draw_parameters, draw_scenarios, draw_transition, sweep
from fhmm_core.data.episodes import Episodes
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.presets import choose_components
from fhmm_core.model.priors import Priors
from fhmm_core.model.regime_priors.interface import Guess
from fhmm_core.support.arrays import Integers

_ROUNDS = ((12, 20), (4, 40), (2, 50))  # (candidates, sweeps each)
START_SWEEPS = sum(candidates * sweeps for candidates, sweeps in _ROUNDS)
_PRUNED_EVERY = 10  # sweeps, from the second round on
_PILOT_SWEEPS, _FITTING_DRAWS = 40, 4


class _Candidate(NamedTuple):
    merit: float
    parameters: Parameters


def prepare(
    recorded: Episodes, regimes: int, scenarios: int, preset: str, priors: Priors
) -> Problem:
    components = choose_components(preset, priors)
    episodes = components.observation(priors.noise, recorded.step_s).observed(recorded)
    problem = Problem.standardised(episodes, regimes, scenarios, components, priors)
    problem = replace(problem, recorded=recorded)

    def pilot(random: np.random.Generator, priors: Priors, guess: Guess) -> Parameters:
        parameters = _first_parameters(random, trial := replace(problem, priors=priors), guess)
        for _ in range(_PILOT_SWEEPS):
            parameters = sweep(random, trial, parameters, parameters.theta).parameters
        return parameters

    informative = problem.observations.informative
    return replace(
        problem, priors=problem.regime_prior.weighted(episodes, informative, scenarios, pilot)
    )


def search_start(random: np.random.Generator, problem: Problem) -> Iterator[Parameters]:
    """Yield once a sweep, so that the caller can show progress or stop. The last is the start."""
    prior, candidates = problem.regime_prior, list[_Candidate]()
    for number in range(_ROUNDS[0][0]):
        guess = prior.guess(random, problem.episodes, problem.scenarios, number)
        candidates.append(_Candidate(-np.inf, _first_parameters(random, problem, guess)))
    for stage, (survivors, sweeps) in enumerate(_ROUNDS):
        candidates = sorted(candidates, key=lambda c: -c.merit)[:survivors]
        for number in range(survivors):
            for done in range(1, sweeps + 1):
                before = candidates[number].parameters
                parameters, path, log_likelihood, _ = sweep(random, problem, before, before.theta)
                if stage and done % _PRUNED_EVERY == 1:
                    parameters = _pruned(random, problem, parameters, path)
                candidates[number] = _Candidate(log_likelihood + prior.merit(before), parameters)
                yield max(candidates, key=lambda c: c.merit).parameters


def _first_parameters(random: np.random.Generator, problem: Problem, guess: Guess) -> Parameters:
    # A hierarchy drawn from identical regimes would hold them together, so it starts fixed.
    hierarchy = problem.regime_prior.fixed_hierarchy()
    path = guess.regime * problem.scenarios + guess.scenario
    if guess.theta is not None:
        transition = draw_transition(random, problem, path, np.ones(problem.regimes, bool))
        scenarios = draw_scenarios(random, problem, guess.scenario)
        return Parameters(guess.theta, guess.sigma, *transition, *scenarios, *hierarchy)
    theta, unused = np.tile(problem.priors.theta.mean.array(), (problem.regimes, 1)), np.empty(0)
    initial = np.full(problem.states, 1 / problem.states)
    parameters = Parameters(theta, guess.sigma, unused, initial, unused, unused, *hierarchy)
    for _ in range(_FITTING_DRAWS):
        parameters = draw_parameters(random, problem, parameters, parameters.theta, path)[0]
    return parameters


def _pruned(
    random: np.random.Generator, problem: Problem, parameters: Parameters, path: Integers
) -> Parameters:
    regime, scenario = np.divmod(path, problem.scenarios)
    if (pruned := problem.regime_prior.pruned(problem.episodes, parameters, regime)) is None:
        return parameters
    path = pruned.regime * problem.scenarios + scenario
    transition, initial = draw_transition(random, problem, path, pruned.in_use)
    moved = {"theta": parameters.theta[pruned.order], "sigma": parameters.sigma[pruned.order]}
    return parameters._replace(transition=transition, initial=initial, **moved)
