"""Each scenario's mean and covariance of speed, relative speed and gap."""

import numpy as np

from fhmm_core.calibration.blocks.conjugate import draw_normal_inverse_wishart
from fhmm_core.calibration.problem import Problem
from fhmm_core.compiled import Floats, Integers, kernel


def draw_scenarios(
    random: np.random.Generator, problem: Problem, scenario: Integers
) -> tuple[Floats, Floats]:
    prior, centre, spread = problem.priors.scenarios, problem.centre, problem.spread
    moments = standardised_moments(
        problem.episodes.situation, centre, spread, scenario, problem.scenarios
    )
    mean, covariance = draw_normal_inverse_wishart(
        random, moments, prior.kappa, prior.nu, prior.scale
    )
    return centre + spread * mean, covariance * np.outer(spread, spread)


@kernel
def standardised_moments(
    situation: Floats, centre: Floats, spread: Floats, scenario: Integers, scenarios: int
) -> Floats:
    """Each scenario's sum of u u', with u = (1, standardised situation)."""
    moments = np.zeros((scenarios, 4, 4))
    per_spread = 1.0 / spread
    for row in range(len(scenario)):
        point = (
            1.0,
            (situation[0, row] - centre[0]) * per_spread[0],
            (situation[1, row] - centre[1]) * per_spread[1],
            (situation[2, row] - centre[2]) * per_spread[2],
        )
        for first in range(4):
            for second in range(4):
                moments[scenario[row], first, second] += point[first] * point[second]
    return moments
