"""One Gibbs sweep. Each block takes randomness and the state, and gives a new draw."""

from typing import NamedTuple

import numpy as np

from fhmm_core.calibration.problem import Problem
from fhmm_core.inference import hmm
from fhmm_core.inference.emissions import row_emissions
from fhmm_core.model.parameters import Parameters
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import kernel
from fhmm_core.support.conjugate import (
    add_outer_products,
    draw_dirichlet,
    draw_normal_inverse_wishart,
)


class Sweep(NamedTuple):
    parameters: Parameters
    path: Integers
    log_likelihood: float  # of the parameters that the sweep began with
    theta_accepted: float


def sweep(
    random: np.random.Generator, problem: Problem, parameters: Parameters, reference: Floats | None
) -> Sweep:
    path, log_likelihood = draw_paths(random, problem, parameters)
    parameters, accepted = draw_parameters(random, problem, parameters, reference, path)
    return Sweep(parameters, path, log_likelihood, accepted)


def draw_parameters(
    random: np.random.Generator,
    problem: Problem,
    parameters: Parameters,
    reference: Floats | None,
    path: Integers,
) -> tuple[Parameters, float]:
    """Draw all parameters given the states. Also return the share of regimes whose theta moved."""
    regime = path // problem.scenarios
    scenario = path - regime * problem.scenarios
    prior = problem.regime_prior
    theta, sigma, accepted_share, window = problem.observation.draw_regimes(
        random, problem.observations, prior, parameters, reference, regime
    )
    return Parameters(
        theta,
        sigma,
        *draw_transition(random, problem, path, prior.in_use(parameters.initial)),
        *draw_scenarios(random, problem, scenario),
        *prior.draw_hierarchy(random, theta),
        window,
    ), accepted_share


def draw_paths(
    random: np.random.Generator, problem: Problem, parameters: Parameters
) -> tuple[Integers, float]:
    """A state for every row, by forward filtering and backward sampling, and the log-likelihood.

    Student-t weights are summed out here, so they must be drawn afresh before their next use.
    """
    path = np.empty(problem.episodes.rows, np.int64)
    log_likelihood, sees_gap = 0.0, problem.priors.scenarios.sees_gap
    for rows, batch in problem.observations.batches:
        emissions = row_emissions(batch, parameters, problem.observation, sees_gap)
        forward = hmm.run_filter(
            parameters.initial, parameters.transition, emissions, batch.offsets
        )
        uniforms = random.random(batch.rows)
        path[rows] = hmm.sample_path(forward, parameters.transition, batch.offsets, uniforms)
        log_likelihood += forward.log_likelihood.sum()
        del emissions, forward  # so that the next batch reuses their memory, which is in the cache
    return path, log_likelihood


def draw_transition(
    random: np.random.Generator, problem: Problem, path: Integers, in_use: Flags
) -> tuple[Floats, Floats]:
    """The transition matrix, and the distribution of an episode's first state."""
    prior, offsets = problem.priors.transition, problem.episodes.offsets
    counts = count_transitions(path, offsets, problem.states)
    first_counts = np.bincount(path[offsets[:-1]], minlength=problem.states)
    possible = in_use.repeat(problem.scenarios)
    form = problem.components.transition_prior
    transition = form.draw(random, prior, counts, in_use, problem.episodes.step_s)
    return transition, draw_dirichlet(
        random, (prior.initial_concentration + first_counts) * possible
    )


@kernel
def count_transitions(path: Integers, offsets: Integers, states: int) -> Integers:
    """Count the moves by (state, next state), none of them across two episodes."""
    counts = np.zeros((states, states), np.int64)
    for episode in range(len(offsets) - 1):
        for row in range(offsets[episode] + 1, offsets[episode + 1]):
            counts[path[row - 1], path[row]] += 1
    return counts


def draw_scenarios(
    random: np.random.Generator, problem: Problem, scenario: Integers
) -> tuple[Floats, Floats]:
    """Each scenario's mean and covariance of speed, relative speed and gap."""
    prior, centre, spread = problem.priors.scenarios, problem.centre, problem.spread
    moments = np.zeros((problem.scenarios, 4, 4)) + problem.anchors
    add_outer_products(problem.scenario_points, scenario, moments)
    mean, covariance = draw_normal_inverse_wishart(
        random, moments, prior.kappa, prior.nu, prior.scale
    )
    return centre + spread * mean, covariance * np.outer(spread, spread)
