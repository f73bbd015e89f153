"""One Gibbs sweep: every block once."""

from typing import NamedTuple

import numpy as np

from fhmm_core.calibration.blocks import hierarchy, noise, paths, scenarios, theta, transition
from fhmm_core.calibration.problem import Problem
from fhmm_core.model.records import Parameters
from fhmm_core.support.arrays import Floats, Integers


class Sweep(NamedTuple):
    parameters: Parameters
    path: Integers
    log_likelihood: float  # of the parameters that the sweep began with
    theta_accepted: float


def sweep(
    random: np.random.Generator, problem: Problem, parameters: Parameters, reference: Floats
) -> Sweep:
    path, log_likelihood = paths.draw_paths(random, problem, parameters)
    parameters, accepted = draw_parameters(random, problem, parameters, reference, path)
    return Sweep(parameters, path, log_likelihood, accepted)


def draw_parameters(
    random: np.random.Generator,
    problem: Problem,
    parameters: Parameters,
    reference: Floats,
    path: Integers,
) -> tuple[Parameters, float]:
    """All parameters given the states, and the share of regimes whose theta moved."""
    regime = path // problem.scenarios
    scenario = path - regime * problem.scenarios
    squares = noise.squared_innovations(problem, parameters.theta, regime)
    weights = noise.draw_weights(random, problem, squares, parameters.sigma, regime)
    drawn = theta.draw_theta(random, problem, parameters, reference, regime, weights, squares)
    in_use = transition.regimes_in_use(problem, parameters.initial)
    return Parameters(
        drawn.theta,
        noise.draw_sigma(random, problem, drawn.counts, drawn.errors),
        *transition.draw_transition(random, problem, path, in_use),
        *scenarios.draw_scenarios(random, problem, scenario),
        *hierarchy.draw_hierarchy(
            random, problem.priors.theta, drawn.theta / np.exp(problem.ladder)
        ),
    ), float(drawn.moved.mean())
