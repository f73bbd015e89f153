"""The Gibbs block of theta and sigma, for the observation models that explain an acceleration.

Student-t noise is Gaussian given a weight for each row, so those weights are drawn first. Theta
then takes Metropolis steps in its logarithm, with delayed acceptance: many cheap steps walk on an
error table, and one test against the error of the rows themselves accepts or rejects the whole
walk. That corrects both for the IDM's floor and for rounding in the table.

The IDM without its floor is linear in eight features of the situation, so one 9 x 9 table of sums
a regime gives the squared error of any theta, however many rows there are. Where the floor bites
at a reference theta, the features of the dynamic gap are left out. The table is then exact at the
reference and close near it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fhmm_core.model.idm import Lag
from fhmm_core.model.observations.interface import Observations
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import Noise
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import kernel, pasted
from fhmm_core.support.conjugate import add_outer_products

_STEPS = 80
# Step sizes, in posterior standard deviations. Short steps serve near bounds and on curved ridges.
_LOG_STEP_RANGE = (math.log(0.15), math.log(1.5))
_FEATURES = 8

# The coefficient of feature j is _FACTORS[j] * prod(theta ** _EXPONENTS[j]).
_FACTORS = np.array([1, -1, -1, -2, -1, -1, -1, -0.25])
_EXPONENTS = np.array(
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


class ThetaDraw(NamedTuple):
    theta: Floats
    moved: Flags  # (regime,)
    counts: Floats  # (regime,): informative rows
    errors: Floats  # (regime,): the weighted squared error at the new theta


def draw_theta(
    random: np.random.Generator,
    observations: Observations,
    noise: Noise,
    prior: RegimePrior,
    parameters: Parameters,
    reference: Floats,
    regime: Integers,
    weights: Floats,
    squares: Floats,
    squares_at: Callable[[Floats], Floats],
) -> ThetaDraw:
    """`squares` are the rows' squared errors now, and `squares_at` gives them at any theta."""
    variance = parameters.sigma**2
    counts, errors = regime_totals(squares, weights, regime, prior.regimes)
    tables = _tables(observations, noise, reference, regime, weights) / variance[:, None, None]
    precision = np.linalg.inv(parameters.log_theta_covariance)
    centres = parameters.log_theta_mean + prior.offsets

    proposed, tabled_change = walk(
        np.log(parameters.theta),
        tables,
        centres,
        precision,
        prior.log_theta_bounds,
        _steps(random, curvature(tables, reference) + precision),
        random.standard_exponential((prior.regimes, _STEPS)),
    )
    for empty in np.flatnonzero(counts == 0).tolist():
        proposed[empty] = prior.draw_log_theta(random, parameters, empty, proposed[empty])
    theta = np.exp(proposed)

    _, new_errors = regime_totals(squares_at(theta), weights, regime, prior.regimes)
    excess = (new_errors - errors) / variance - tabled_change
    moved = excess / 2 < random.standard_exponential(prior.regimes)
    return ThetaDraw(
        np.where(moved[:, None], theta, parameters.theta),
        moved,
        counts,
        np.where(moved, new_errors, errors),
    )


def _tables(
    observations: Observations, noise: Noise, reference: Floats, regime: Integers, weights: Floats
) -> Floats:
    lag = noise.lag(observations.episodes.step_s)
    floor_mps = floor_relative_speed_mps(reference)
    if not noise.floored:
        floor_mps[:] = -np.inf
    tables = np.zeros((len(reference), _FEATURES + 1, _FEATURES + 1))
    for rows, batch in observations.batches:
        points = weighted_points(
            batch.situation, batch.acceleration_mps2, weights[rows], floor_mps[regime[rows]], lag
        )
        add_outer_products(points, regime[rows], tables)
    return tables


def _steps(random: np.random.Generator, precision: Floats) -> Floats:
    """Draw symmetric (regime, step, parameter) proposals, shaped like each regime's posterior."""
    values, vectors = np.linalg.eigh(precision)
    values = np.maximum(values, np.abs(values[:, -1:]) * 1e-14)  # rounding can leave them negative
    roots = vectors / np.sqrt(values)[:, None, :]
    sizes = np.exp(random.uniform(*_LOG_STEP_RANGE, (len(precision), _STEPS, 1)))
    return np.asarray(sizes * random.standard_normal((len(precision), _STEPS, 5)) @ roots.mT)


@kernel
def prior_distance(log_theta: Floats, mean: Floats, precision: Floats, bounds: Floats) -> float:
    """Minus twice the log prior, up to a constant."""
    total = 0.0
    for first in range(5):
        if not bounds[0, first] <= log_theta[first] <= bounds[1, first]:
            return np.inf
        for second in range(5):
            offsets = (log_theta[first] - mean[first]) * (log_theta[second] - mean[second])
            total += precision[first, second] * offsets
    return total


@kernel
def walk(
    log_theta: Floats,
    tables: Floats,
    prior_means: Floats,
    prior_precision: Floats,
    bounds: Floats,
    steps: Floats,
    exponentials: Floats,
) -> tuple[Floats, Floats]:
    """Where each regime's Metropolis walk ends, and by how much its tabled error changed."""
    ends, change, candidate = log_theta.copy(), np.empty(len(tables)), np.empty(5)
    for regime in range(len(tables)):
        table, current, prior_mean = tables[regime], ends[regime], prior_means[regime]
        first_error = error = tabled_error(table, current)
        distance = prior_distance(current, prior_mean, prior_precision, bounds)
        for step in range(steps.shape[1]):
            for parameter in range(5):
                candidate[parameter] = current[parameter] + steps[regime, step, parameter]
            new_distance = prior_distance(candidate, prior_mean, prior_precision, bounds)
            new_error = tabled_error(table, candidate)
            if (new_error - error + new_distance - distance) / 2 < exponentials[regime, step]:
                error, distance = new_error, new_distance
                for parameter in range(5):
                    current[parameter] = candidate[parameter]
        change[regime] = error - first_error
    return ends, change


def draw_weights(
    random: np.random.Generator,
    observations: Observations,
    noise: Noise,
    squares: Floats,
    sigma: Floats,
    regime: Integers,
) -> Floats:
    """Row precisions, relative to 1 / sigma², given which Student-t noise is Gaussian.

    Rows that say nothing about the regime get 0.
    """
    if not noise.heavy_tailed:
        return observations.informative.astype(np.float64)
    nu = noise.degrees_of_freedom
    weights = random.standard_gamma((nu + 1) / 2, len(squares))
    weights /= (nu + squares * (sigma**-2)[regime]) / 2
    weights *= observations.informative
    return weights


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


@pasted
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
    points = np.empty((_FEATURES + 1, rows))
    first = _features(situation, 0, floor_mps[0])
    for feature in range(_FEATURES):  # with memory, a first row has no weight
        points[feature, 0] = math.sqrt(weights[0]) * first[feature]
    points[_FEATURES, 0] = math.sqrt(weights[0]) * acceleration_mps2[0]
    for last in range(rows - 1):
        row = last + 1
        root = math.sqrt(weights[row])
        current = _features(situation, row, floor_mps[row])
        previous = _features(situation, last, floor_mps[row])
        for feature in range(_FEATURES):
            points[feature, row] = root * (now * current[feature] + before * previous[feature])
        points[_FEATURES, row] = root * (acceleration_mps2[row] - rho * acceleration_mps2[last])
    return points


@kernel
def tabled_error(table: Floats, log_theta: Floats) -> float:
    coefficients = np.empty(_FEATURES + 1)
    for feature in range(_FEATURES):
        exponent = 0.0
        for parameter in range(5):
            exponent += _EXPONENTS[feature, parameter] * log_theta[parameter]
        coefficients[feature] = _FACTORS[feature] * math.exp(exponent)
    coefficients[_FEATURES] = -1.0
    error = 0.0
    for first in range(_FEATURES + 1):
        for second in range(_FEATURES + 1):
            error += coefficients[first] * table[first, second] * coefficients[second]
    return error


def curvature(tables: Floats, theta: Floats) -> Floats:
    """Half the Gauss-Newton Hessian of each regime's error in ln theta."""
    jacobian = (_FACTORS * np.exp(np.log(theta) @ _EXPONENTS.T))[:, :, None] * _EXPONENTS
    return np.asarray(jacobian.mT @ tables[:, :_FEATURES, :_FEATURES] @ jacobian)
