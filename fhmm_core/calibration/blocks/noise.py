"""The noise: each row's Student-t weight, and each regime's sigma."""

import numpy as np

from fhmm_core.calibration.problem import Problem
from fhmm_core.inference.emissions import innovations
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import kernel


def squared_innovations(problem: Problem, theta: Floats, regime: Integers) -> Floats:
    """Each row's squared innovation under the regime that it is in."""
    squares = np.empty(len(regime))
    for rows, batch in problem.batches:
        _square_own(innovations(batch, theta, problem.priors.noise), regime[rows], squares[rows])
    return squares


def draw_weights(
    random: np.random.Generator, problem: Problem, squares: Floats, sigma: Floats, regime: Integers
) -> Floats:
    """Row precisions, relative to 1 / sigma², given which Student-t noise is Gaussian.

    Rows that say nothing about the regime get 0.
    """
    noise = problem.priors.noise
    if not noise.heavy_tailed:
        return problem.informative.astype(np.float64)
    nu = noise.degrees_of_freedom
    weights = random.standard_gamma((nu + 1) / 2, len(squares))
    weights /= (nu + squares * (sigma**-2)[regime]) / 2
    weights *= problem.informative
    return weights


def draw_sigma(
    random: np.random.Generator, problem: Problem, counts: Floats, errors: Floats
) -> Floats:
    """Given each regime's number of informative rows and its weighted squared error."""
    prior = problem.priors.variance
    if prior.shared:
        counts, errors = counts.sum(keepdims=True), errors.sum(keepdims=True)
    variance = (prior.scale + errors / 2) / random.standard_gamma(prior.shape + counts / 2)
    return np.resize(np.sqrt(variance), problem.regimes)


@kernel
def regime_totals(
    squares: Floats, weights: Floats, regime: Integers, regimes: int
) -> tuple[Floats, Floats]:
    """Each regime's number of informative rows, and its weighted squared error."""
    counts, errors = np.zeros(regimes), np.zeros(regimes)
    for label in range(regimes):
        count, error = 0.0, 0.0
        for row in range(len(regime)):
            weight = weights[row] if regime[row] == label else 0.0
            count += weight > 0.0
            error += weight * squares[row]
        counts[label], errors[label] = count, error
    return counts, errors


@kernel
def _square_own(innovation: Floats, regime: Integers, squares: Floats) -> None:
    for row in range(len(regime)):
        squares[row] = innovation[np.uint64(regime[row]), row] ** 2
