"""The squared error of any theta, at a cost that does not depend on the number of rows.

The IDM without its floor is linear in eight features of the situation, so one 9 x 9 table of sums
a regime is enough. Where the floor bites at a reference theta, the features of the dynamic gap are
left out. The table is then exact at the reference and close near it.
"""

import math

import numpy as np

from fhmm_core.model.lag import Lag
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import inlined, kernel

FEATURES = 8

# The coefficient of feature j is FACTORS[j] * prod(theta ** EXPONENTS[j]).
FACTORS = np.array([1, -1, -1, -2, -1, -1, -1, -0.25])
EXPONENTS = np.array(
    [  # v_f, s0, T, a_max, b
        [0, 0, 0, 1, 0],  # 1
        [-4, 0, 0, 1, 0],  # v^4
        [0, 2, 0, 1, 0],  # 1 / s^2
        [0, 1, 1, 1, 0],  # v / s^2
        [0, 0, 2, 1, 0],  # v^2 / s^2
        [0, 1, 0, 0.5, -0.5],  # v dv / s^2
        [0, 0, 1, 0.5, -0.5],  # v^2 dv / s^2
        [0, 0, 0, 0, -1],  # (v dv)^2 / s^2
    ]
)


@inlined
def _features(situation: Floats, row: int, floor_mps: float) -> tuple[float, ...]:
    speed, relative_speed, gap = situation[0, row], situation[1, row], situation[2, row]
    moving = speed if relative_speed > floor_mps else 0.0
    closing, nearness = moving * relative_speed, 1.0 / gap**2
    return (
        1.0,
        speed**4,
        nearness,
        moving * nearness,
        moving**2 * nearness,
        closing * nearness,
        moving * closing * nearness,
        closing**2 * nearness,
    )


def floor_relative_speed_mps(theta: Floats) -> Floats:
    """The relative speed below which each regime's dynamic gap is floored."""
    return np.asarray(-2 * theta[:, 2] * np.sqrt(theta[:, 3] * theta[:, 4]))


@kernel
def weighted_points(
    situation: Floats, acceleration_mps2: Floats, weights: Floats, floor_mps: Floats, lag: Lag
) -> Floats:
    """Each row's (features, acceleration to explain), times the root of its weight.

    A regime's table is the sum of the outer products of its rows' points.
    """
    rho, now, before = lag
    rows = len(weights)
    points = np.empty((FEATURES + 1, rows))
    first = _features(situation, 0, floor_mps[0])
    for feature in range(FEATURES):  # with memory, a first row has no weight
        points[feature, 0] = math.sqrt(weights[0]) * first[feature]
    points[FEATURES, 0] = math.sqrt(weights[0]) * acceleration_mps2[0]
    for last in range(rows - 1):
        row = last + 1
        root = math.sqrt(weights[row])
        current = _features(situation, row, floor_mps[row])
        previous = _features(situation, last, floor_mps[row])
        for feature in range(FEATURES):
            points[feature, row] = root * (now * current[feature] + before * previous[feature])
        points[FEATURES, row] = root * (acceleration_mps2[row] - rho * acceleration_mps2[last])
    return points


@kernel
def tabled_error(table: Floats, log_theta: Floats) -> float:
    coefficients = np.empty(FEATURES + 1)
    for feature in range(FEATURES):
        exponent = 0.0
        for parameter in range(5):
            exponent += EXPONENTS[feature, parameter] * log_theta[parameter]
        coefficients[feature] = FACTORS[feature] * math.exp(exponent)
    coefficients[FEATURES] = -1.0
    error = 0.0
    for first in range(FEATURES + 1):
        for second in range(FEATURES + 1):
            error += coefficients[first] * table[first, second] * coefficients[second]
    return error


def curvature(tables: Floats, theta: Floats) -> Floats:
    """Half the Gauss-Newton Hessian of each regime's error in ln theta."""
    jacobian = (FACTORS * np.exp(np.log(theta) @ EXPONENTS.T))[:, :, None] * EXPONENTS
    return np.asarray(jacobian.mT @ tables[:, :FEATURES, :FEATURES] @ jacobian)
