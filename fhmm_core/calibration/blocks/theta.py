"""Each regime's IDM parameters, by Metropolis steps in ln theta with delayed acceptance.

Many cheap steps walk on the error table. One test against the error of the rows themselves then
accepts or rejects the whole walk, which corrects both for the floor and for rounding in the table.
"""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.calibration.blocks import error_table, noise
from fhmm_core.calibration.blocks.error_table import tabled_error
from fhmm_core.calibration.blocks.sums import add_outer_products
from fhmm_core.calibration.problem import Problem
from fhmm_core.model.records import Parameters
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import kernel

_STEPS = 80
# Step sizes, in posterior standard deviations. Short steps serve near bounds and on curved ridges.
_LOG_STEP_RANGE = (math.log(0.15), math.log(1.5))
_PRIOR_ATTEMPTS = 20


class ThetaDraw(NamedTuple):
    theta: Floats
    moved: Flags  # (regime,)
    counts: Floats  # (regime,): informative rows
    errors: Floats  # (regime,): the weighted squared error at the new theta


def draw_theta(
    random: np.random.Generator,
    problem: Problem,
    parameters: Parameters,
    reference: Floats,
    regime: Integers,
    weights: Floats,
    squares: Floats,
) -> ThetaDraw:
    """`reference` shapes the proposals; it must stop following theta when burn-in ends."""
    variance = parameters.sigma**2
    counts, errors = noise.regime_totals(squares, weights, regime, problem.regimes)
    tables = _tables(problem, reference, regime, weights) / variance[:, None, None]
    precision = np.linalg.inv(parameters.log_theta_covariance)
    centres = parameters.log_theta_mean + problem.ladder

    proposed, tabled_change = walk(
        np.log(parameters.theta),
        tables,
        centres,
        precision,
        problem.log_theta_bounds,
        _steps(random, error_table.curvature(tables, reference) + precision),
        random.standard_exponential((problem.regimes, _STEPS)),
    )
    for empty in np.flatnonzero(counts == 0):
        proposed[empty] = _from_prior(random, problem, parameters, centres[empty], proposed[empty])
    theta = np.exp(proposed)

    new_squares = noise.squared_innovations(problem, theta, regime)
    _, new_errors = noise.regime_totals(new_squares, weights, regime, problem.regimes)
    excess = (new_errors - errors) / variance - tabled_change
    moved = excess / 2 < random.standard_exponential(problem.regimes)
    return ThetaDraw(
        np.where(moved[:, None], theta, parameters.theta),
        moved,
        counts,
        np.where(moved, new_errors, errors),
    )


def _tables(problem: Problem, reference: Floats, regime: Integers, weights: Floats) -> Floats:
    settings = problem.priors.noise
    lag = settings.lag(problem.episodes.step_s)
    floor_mps = error_table.floor_relative_speed_mps(reference)
    if not settings.floored:
        floor_mps[:] = -np.inf
    tables = np.zeros((problem.regimes, error_table.FEATURES + 1, error_table.FEATURES + 1))
    for rows, batch in problem.batches:
        points = error_table.weighted_points(
            batch.situation, batch.acceleration_mps2, weights[rows], floor_mps[regime[rows]], lag
        )
        add_outer_products(points, regime[rows], tables)
    return tables


def _steps(random: np.random.Generator, precision: Floats) -> Floats:
    """(regime, step, parameter) symmetric proposals, shaped like each regime's posterior."""
    values, vectors = np.linalg.eigh(precision)
    values = np.maximum(values, np.abs(values[:, -1:]) * 1e-14)  # rounding can leave them negative
    roots = vectors / np.sqrt(values)[:, None, :]
    sizes = np.exp(random.uniform(*_LOG_STEP_RANGE, (len(precision), _STEPS, 1)))
    return np.asarray(sizes * random.standard_normal((len(precision), _STEPS, 5)) @ roots.mT)


def _from_prior(
    random: np.random.Generator,
    problem: Problem,
    parameters: Parameters,
    centre: Floats,
    otherwise: Floats,
) -> Floats:
    root = np.linalg.cholesky(parameters.log_theta_covariance)
    draws = centre + random.standard_normal((_PRIOR_ATTEMPTS, 5)) @ root.T
    lower, upper = problem.log_theta_bounds
    inside = draws[((lower < draws) & (draws < upper)).all(axis=1)]
    return inside[0, :] if len(inside) else otherwise


@kernel
def _prior_distance(log_theta: Floats, mean: Floats, precision: Floats, bounds: Floats) -> float:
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
        distance = _prior_distance(current, prior_mean, prior_precision, bounds)
        for step in range(steps.shape[1]):
            for parameter in range(5):
                candidate[parameter] = current[parameter] + steps[regime, step, parameter]
            new_distance = _prior_distance(candidate, prior_mean, prior_precision, bounds)
            new_error = tabled_error(table, candidate)
            if (new_error - error + new_distance - distance) / 2 < exponentials[regime, step]:
                error, distance = new_error, new_distance
                for parameter in range(5):
                    current[parameter] = candidate[parameter]
        change[regime] = error - first_error
    return ends, change
