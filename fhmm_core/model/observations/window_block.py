"""The Gibbs block of the observation model of windows: theta, the lag and the errors' covariance.

The errors are nearly linear in ln theta, so a Gauss-Newton step, with the slopes at the reference,
finds about the centre and the precision of a regime's posterior. A Metropolis-Hastings proposal
goes a share h of the way there, with the noise that would leave that Gaussian as it is:

    proposal = ln theta + h (centre - ln theta) + sqrt(h (2 - h)) Normal(0, 1 / precision)

The immediate share of the lag then takes a random-walk step, and the covariance is inverse Wishart,
given a weight for each window under which Student-t errors are Gaussian.
"""

import math
from typing import NamedTuple

import numpy as np

from fhmm_core.model.idm import Lag
from fhmm_core.model.observations.interface import RegimeDraw
from fhmm_core.model.observations.regression import prior_distance
from fhmm_core.model.observations.window_errors import (
    ErrorDistribution,
    end_errors,
    log_densities,
    whitened,
    window_lag,
)
from fhmm_core.model.parameters import Parameters, Window
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import kernel
from fhmm_core.support.conjugate import draw_inverse_wishart_roots

GAP_SD_PER_SPEED_SD_S = 2.0  # in the prior
# The ranges of h. Short steps serve on curved ridges, and far from the reference.
_LOG_REACHES = np.log([[0.02, 0.5, 0.8], [0.5, 1.0, 1.1]])
_LOG_SHARE_STEPS = (math.log(0.5), math.log(12.0))  # in 1 / sqrt(windows)
_CLEAR_GAIN = 5.0  # in the log posterior
_NUDGE = 0.01  # in ln theta, for slopes


class Driving(NamedTuple):
    """How windows are driven and judged."""

    lag: Lag
    step_s: float
    errors: ErrorDistribution


class LogThetaPrior(NamedTuple):
    mean: Floats
    precision: Floats
    bounds: Floats


def draw_block(
    random: np.random.Generator,
    tables: dict[int, Floats],
    driving: Driving,
    prior: RegimePrior,
    parameters: Parameters,
    reference: Floats | None,
) -> RegimeDraw:
    """Each regime in use has a table of its informative windows. The others rest at the prior."""
    theta, precision = parameters.theta.copy(), np.linalg.inv(parameters.log_theta_covariance)
    found: list[Floats] = [np.empty((2, 0))]
    theta[[n not in tables for n in range(len(theta))]] = np.exp(parameters.log_theta_mean)
    for regime, table in tables.items():
        if not table.shape[1]:
            drawn = prior.draw_log_theta(random, parameters, regime, np.log(theta[regime]))
            theta[regime] = np.exp(drawn)
            continue
        centre, count = parameters.log_theta_mean + prior.offsets[regime], _LOG_REACHES.shape[1]
        theta[regime], errors = draw_theta(
            theta[regime],
            theta[regime] if reference is None else reference[regime],
            reference is None,
            table,
            driving,
            LogThetaPrior(centre, precision, prior.log_theta_bounds),
            np.exp(_LOG_REACHES[0] + random.random(count) * (_LOG_REACHES[1] - _LOG_REACHES[0])),
            random.standard_normal((count, 5)),
            np.asarray(random.standard_exponential(count)),
        )
        found.append(errors)
    errors, share = np.hstack(found), parameters.window[0]

    if memory_s := prior.priors.noise.memory_s:
        size = math.exp(random.uniform(*_LOG_SHARE_STEPS)) / math.sqrt(1 + errors.shape[1])
        proposed = 1 - abs((share + size * random.standard_normal()) % 2 - 1)  # between 0 and 1
        lag = window_lag(memory_s, proposed, driving.step_s)
        others = np.hstack(
            [end_errors(t, theta[n], lag, driving.step_s) for n, t in tables.items()]
        )
        loss = log_densities(driving.errors, errors) - log_densities(driving.errors, others)
        if loss.sum() < random.standard_exponential():
            share, errors = proposed, others

    window_s = driving.errors.speed_sd_mps / parameters.sigma[0]
    speed_sd_mps, *shape = draw_covariance(random, prior, window_s, driving.errors, errors)
    return RegimeDraw(
        theta,
        np.full(len(theta), speed_sd_mps / window_s),
        float((theta != parameters.theta).any(axis=1).sum() / len(tables)),
        np.array(Window(share, *shape)),
    )


def draw_weights(random: np.random.Generator, errors: ErrorDistribution, found: Floats) -> Floats:
    """Each window's precision, given which its Student-t errors are Gaussian."""
    nu = errors.degrees_of_freedom
    gammas = random.standard_gamma(errors.weight * (nu + 2) / 2, found.shape[1])
    return np.asarray(2 * gammas / (nu + (_whitened(errors, found) ** 2).sum(axis=0)))


def draw_covariance(
    random: np.random.Generator,
    prior: RegimePrior,
    window_s: float,
    errors: ErrorDistribution,
    found: Floats,
) -> tuple[float, float, float]:
    """The sds of speed and gap, and their correlation. Sigma² has the priors' inverse gamma."""
    variance, weights = prior.priors.variance, draw_weights(random, errors, found)
    scale = 2 * variance.scale * window_s**2 * np.diag([1, GAP_SD_PER_SPEED_SD_S**2])
    degrees = np.array([2 * variance.shape + 1 + errors.weight * len(weights)])
    (root,) = draw_inverse_wishart_roots(random, (scale + weights * found @ found.T)[None], degrees)
    speed_sd_mps, gap_sd_m = math.hypot(*root[0]), math.hypot(*root[1])
    return speed_sd_mps, gap_sd_m, root[0] @ root[1] / (speed_sd_mps * gap_sd_m)


@kernel
def draw_theta(
    theta: Floats,
    reference: Floats,
    burning_in: bool,
    table: Floats,
    driving: Driving,
    prior: LogThetaPrior,
    reaches: Floats,
    normals: Floats,
    exponentials: Floats,
) -> tuple[Floats, Floats]:
    """Take a step for each of the `reaches`, and return theta and the windows' errors there.

    Far from the mode, the way back is so unlikely that even a good step is refused. So during
    burn-in a clear gain is enough.
    """
    slopes, nu = _slopes(reference, table, driving), driving.errors.degrees_of_freedom
    information = driving.errors.weight * (nu + 2) / (nu + 4) * slopes @ slopes.T
    root = np.linalg.cholesky(information + prior.precision)
    inverse = np.linalg.inv(root)
    covariance, point = inverse.T @ inverse, np.log(theta)
    found = end_errors(table, theta, driving.lag, driving.step_s)
    misfit, centre = _assessed(point, found, driving.errors, prior, slopes, covariance)
    for step in range(len(reaches)):
        reach = reaches[step]
        spread = math.sqrt(reach * (2 - reach))
        proposed = point + reach * (centre - point) + spread * (normals[step] @ inverse)
        if prior_distance(proposed, prior.mean, prior.precision, prior.bounds) == np.inf:
            continue
        own = end_errors(table, np.exp(proposed), driving.lag, driving.step_s)
        new, new_centre = _assessed(proposed, own, driving.errors, prior, slopes, covariance)
        back = (point - proposed - reach * (new_centre - proposed)) @ root / spread
        loss = (new - misfit + back @ back - normals[step] @ normals[step]) / 2
        if loss < exponentials[step] or (burning_in and (misfit - new) / 2 > _CLEAR_GAIN):
            theta, point, found, misfit, centre = np.exp(proposed), proposed, own, new, new_centre
    return theta, found


@kernel
def _assessed(
    point: Floats,
    found: Floats,
    errors: ErrorDistribution,
    prior: LogThetaPrior,
    slopes: Floats,
    covariance: Floats,
) -> tuple[float, Floats]:
    """Minus twice the log posterior at this ln theta, and where a Gauss-Newton step leads."""
    white, pull = _whitened(errors, found), prior.precision @ (point - prior.mean)
    nu = errors.degrees_of_freedom
    white *= errors.weight * (nu + 2) / (nu + white[0] ** 2 + white[1] ** 2)
    centre = point - covariance @ (slopes @ white.ravel() + pull)
    for parameter in range(5):
        lowest, highest = prior.bounds[0, parameter], prior.bounds[1, parameter]
        centre[parameter] = min(max(centre[parameter], lowest), highest)
    return float(pull @ (point - prior.mean) - 2 * log_densities(errors, found).sum()), centre


@kernel
def _slopes(theta: Floats, table: Floats, driving: Driving) -> Floats:
    """Of the whitened errors in ln theta, by (parameter, error)."""
    base = end_errors(table, theta, driving.lag, driving.step_s)
    slopes = np.empty((5, base.size))
    for parameter in range(5):
        nudged = theta.copy()
        nudged[parameter] *= math.exp(_NUDGE)
        change = end_errors(table, nudged, driving.lag, driving.step_s) - base
        for n, value in enumerate(_whitened(driving.errors, change).ravel()):
            slopes[parameter, n] = value / _NUDGE
    return slopes


@kernel
def _whitened(errors: ErrorDistribution, found: Floats) -> Floats:
    white = np.empty(found.shape)
    for n in range(found.shape[1]):
        white[0, n], white[1, n] = whitened(errors, found[0, n], found[1, n])
    return white
