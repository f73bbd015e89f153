"""The hidden states, drawn as whole paths by forward filtering and backward sampling (FFBS)."""

import numpy as np

from fhmm_core.calibration.problem import Problem
from fhmm_core.inference import hmm
from fhmm_core.inference.emissions import row_emissions
from fhmm_core.model.records import Parameters
from fhmm_core.support.arrays import Integers


def draw_paths(
    random: np.random.Generator, problem: Problem, parameters: Parameters
) -> tuple[Integers, float]:
    """A state for every row, and the log-likelihood of `parameters`.

    Student-t weights are summed out here, so they must be drawn afresh before their next use.
    """
    path = np.empty(problem.episodes.rows, np.int64)
    log_likelihood = 0.0
    for rows, batch in problem.batches:
        emissions = row_emissions(batch, parameters, problem.priors)
        forward = hmm.run_filter(
            parameters.initial, parameters.transition, emissions, batch.offsets
        )
        uniforms = random.random(batch.rows)
        path[rows] = hmm.sample_path(forward, parameters.transition, batch.offsets, uniforms)
        log_likelihood += forward.log_likelihood.sum()
        del emissions, forward  # so that the next batch reuses their memory, which is in the cache
    return path, log_likelihood
