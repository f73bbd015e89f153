"""The transition matrix and the distribution of an episode's first state."""

import numpy as np

from fhmm_core.calibration.blocks.conjugate import draw_dirichlet
from fhmm_core.calibration.problem import Problem
from fhmm_core.model.records import marginals
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import kernel

_FURTHER_SHARE = 0.15  # a move over one more regime is this much less likely


def regimes_in_use(problem: Problem, initial: Floats) -> Flags:
    if not problem.priors.has_ladder:
        return np.ones(problem.regimes, bool)
    return np.asarray(marginals(initial, problem.regimes)[0] > 0)


def draw_transition(
    random: np.random.Generator, problem: Problem, path: Integers, in_use: Flags
) -> tuple[Floats, Floats]:
    """No path leads into a regime that is not in use."""
    prior, offsets = problem.priors.transition, problem.episodes.offsets
    counts = count_transitions(path, offsets, problem.states)
    first_counts = np.bincount(path[offsets[:-1]], minlength=problem.states)
    possible = in_use.repeat(problem.scenarios)
    if prior.mean_stay_s:
        transition = _draw_product(random, problem, counts, in_use)
    else:
        cell, staying = prior.concentration / problem.regimes, np.eye(problem.states)
        transition = draw_dirichlet(random, (cell + prior.stickiness * staying + counts) * possible)
    return transition, draw_dirichlet(
        random, (prior.initial_concentration + first_counts) * possible
    )


def _draw_product(
    random: np.random.Generator, problem: Problem, flat: Integers, in_use: Flags
) -> Floats:
    prior, regimes, scenarios = problem.priors.transition, problem.regimes, problem.scenarios
    counts = flat.reshape(regimes, scenarios, regimes, scenarios)
    of_scenarios = prior.concentration / scenarios + counts.sum(axis=(0, 2))
    scenario = draw_dirichlet(random, of_scenarios)

    step_s, place = problem.episodes.step_s, np.cumsum(in_use)
    moves = _FURTHER_SHARE ** np.abs(place[:, None] - place) * in_use * (1 - np.eye(regimes))
    moves /= moves.sum(axis=1, keepdims=True).clip(1e-300)
    staying, stay = np.exp(-step_s / prior.mean_stay_s), np.eye(regimes)
    usual = staying * stay + (1 - staying) * moves
    pseudo_counts = (prior.weight_s / step_s * usual + prior.stickiness * stay) / scenarios
    # (last regime, scenario, regime)
    of_regimes = pseudo_counts[:, None] + counts.sum(axis=1).swapaxes(1, 2)
    regime = draw_dirichlet(random, of_regimes * in_use)
    return np.asarray(np.einsum("cd,bde->bced", scenario, regime).reshape(flat.shape))


@kernel
def count_transitions(path: Integers, offsets: Integers, states: int) -> Integers:
    """(state, next state) counts, none of them across two episodes."""
    counts = np.zeros((states, states), np.int64)
    for episode in range(len(offsets) - 1):
        for row in range(offsets[episode] + 1, offsets[episode + 1]):
            counts[path[row - 1], path[row]] += 1
    return counts
