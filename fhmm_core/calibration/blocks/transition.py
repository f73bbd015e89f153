"""The transition matrix and the distribution of an episode's first state."""

import numpy as np

from fhmm_core.calibration.blocks.conjugate import draw_dirichlet
from fhmm_core.calibration.problem import Problem
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import kernel


def draw_transition(
    random: np.random.Generator, problem: Problem, path: Integers
) -> tuple[Floats, Floats]:
    prior, offsets = problem.priors.transition, problem.episodes.offsets
    pseudo_counts = prior.concentration / problem.regimes + prior.stickiness * np.eye(
        problem.states
    )
    counts = count_transitions(path, offsets, problem.states)
    first_counts = np.bincount(path[offsets[:-1]], minlength=problem.states)
    return (
        draw_dirichlet(random, pseudo_counts + counts),
        draw_dirichlet(random, prior.initial_concentration + first_counts),
    )


@kernel
def count_transitions(path: Integers, offsets: Integers, states: int) -> Integers:
    """(state, next state) counts, none of them across two episodes."""
    counts = np.zeros((states, states), np.int64)
    for episode in range(len(offsets) - 1):
        for row in range(offsets[episode] + 1, offsets[episode + 1]):
            counts[path[row - 1], path[row]] += 1
    return counts
