"""Before the draws: the problem that all chains solve, and a good start for each.

The posterior has many modes. So a chain makes many short runs, of which the best goes on. It
searches with its own random numbers, so chains that end up together found that mode independently,
or found none better than that of the pilot fits.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.sweep import draw_parameters, draw_scenarios, draw_transition, sweep
from fhmm_core.data.episodes import Episodes
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.presets import choose_components
from fhmm_core.model.priors import Priors
from fhmm_core.model.regime_priors.interface import Guess, PilotFit
from fhmm_core.support.arrays import Integers

_ROUNDS = ((12, 20), (4, 40), (2, 50))  # (candidates, sweeps each)
_ROUNDS_AFTER_PILOTS = ((4, 20), (2, 40), (1, 50))  # which have done most of the search
START_SWEEPS = sum(candidates * sweeps for candidates, sweeps in _ROUNDS)
_PRUNED_EVERY = 10  # sweeps, from the second round on
_PILOT_SWEEPS, _JUDGED_SWEEPS, _FITTING_DRAWS = 40, 12, 4


class _Candidate(NamedTuple):
    merit: float
    parameters: Parameters


def prepare(
    recorded: Episodes, regimes: int, scenarios: int, preset: str, priors: Priors
) -> Problem:
    components = choose_components(preset, priors)
    episodes = components.observation(priors.noise, recorded.step_s).observed(recorded)

    def posed(priors: Priors, scenarios: int) -> Problem:
        problem = Problem.standardised(episodes, regimes, scenarios, components, priors)
        return replace(problem, recorded=recorded)

    def pilot(
        random: np.random.Generator, priors: Priors, scenarios: int, guess: Guess
    ) -> PilotFit:
        parameters = _first_parameters(random, trial := posed(priors, scenarios), guess)
        values = np.empty(_PILOT_SWEEPS)
        for number in range(_PILOT_SWEEPS):
            parameters, path, values[number], _ = sweep(random, trial, parameters, None)
        return PilotFit(parameters, path // scenarios, float(values[-_JUDGED_SWEEPS:].mean()))

    problem = posed(priors, scenarios)
    informative = problem.observations.informative
    priors, fit = problem.regime_prior.prepared(episodes, informative, scenarios, pilot)
    return replace(problem, priors=priors, pilot_fit=fit)


def search_start(random: np.random.Generator, problem: Problem) -> Iterator[Parameters]:
    """Yield once a sweep, so that the caller can show progress or stop. The last is the start."""
    prior, candidates = problem.regime_prior, list[_Candidate]()
    rounds = _ROUNDS_AFTER_PILOTS if problem.pilot_fit else _ROUNDS
    for number in range(rounds[0][0]):
        guess = prior.guess(random, problem.episodes, problem.scenarios, number)
        if fit := problem.pilot_fit:
            guess = guess.after(fit)._replace(theta=guess.theta if number else fit.theta)
        candidates.append(_Candidate(-np.inf, _first_parameters(random, problem, guess)))
    for stage, (survivors, sweeps) in enumerate(rounds):
        candidates = sorted(candidates, key=lambda c: -c.merit)[:survivors]
        for number in range(survivors):
            for done in range(1, sweeps + 1):
                before = candidates[number].parameters
                parameters, path, log_likelihood, _ = sweep(random, problem, before, None)
                if stage and done % _PRUNED_EVERY == 1:
                    parameters = _pruned(random, problem, parameters, path)
                candidates[number] = _Candidate(log_likelihood + prior.merit(before), parameters)
                yield max(candidates, key=lambda c: c.merit).parameters
    # A checkpoint counts its sweeps from the search's start, so every search counts alike.
    spared = START_SWEEPS - sum(survivors * sweeps for survivors, sweeps in rounds)
    yield from repeat(candidates[0].parameters, spared)


def _first_parameters(random: np.random.Generator, problem: Problem, guess: Guess) -> Parameters:
    # A hierarchy drawn from identical regimes would hold them together, so it starts fixed.
    window = problem.observation.first_window if guess.window is None else guess.window
    shared = *problem.regime_prior.fixed_hierarchy(), window
    path = guess.regime * problem.scenarios + guess.scenario
    if guess.theta is not None:
        in_use = np.ones(problem.regimes, bool) if guess.in_use is None else guess.in_use
        transition = draw_transition(random, problem, path, in_use)
        scenarios = draw_scenarios(random, problem, guess.scenario)
        return Parameters(guess.theta, guess.sigma, *transition, *scenarios, *shared)
    theta, unused = np.tile(problem.priors.theta.mean.array(), (problem.regimes, 1)), np.empty(0)
    initial = np.full(problem.states, 1 / problem.states)
    parameters = Parameters(theta, guess.sigma, unused, initial, unused, unused, *shared)
    for _ in range(_FITTING_DRAWS):
        parameters = draw_parameters(random, problem, parameters, None, path)[0]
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
