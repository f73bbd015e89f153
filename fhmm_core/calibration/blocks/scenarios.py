"""Each scenario's mean and covariance of speed, relative speed and gap."""

import numpy as np

from fhmm_core.calibration.blocks.conjugate import draw_normal_inverse_wishart
from fhmm_core.calibration.blocks.sums import add_outer_products
from fhmm_core.calibration.problem import Problem
from fhmm_core.support.arrays import Floats, Integers


def draw_scenarios(
    random: np.random.Generator, problem: Problem, scenario: Integers
) -> tuple[Floats, Floats]:
    prior, centre, spread = problem.priors.scenarios, problem.centre, problem.spread
    moments = np.zeros((problem.scenarios, 4, 4)) + problem.anchors
    add_outer_products(problem.scenario_points, scenario, moments)
    mean, covariance = draw_normal_inverse_wishart(
        random, moments, prior.kappa, prior.nu, prior.scale
    )
    return centre + spread * mean, covariance * np.outer(spread, spread)
