"""Where a chain starts when the prior is a ladder of gaps, and which of its regimes it uses.

A regime is out of use if it has no chance of being an episode's first. The search for a start takes
out any that repeats another or does not last, and the sampler never brings one back.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from fhmm_core.calibration.blocks.hierarchy import draw_hierarchy
from fhmm_core.calibration.blocks.scenarios import draw_scenarios
from fhmm_core.calibration.blocks.transition import draw_transition, regimes_in_use
from fhmm_core.calibration.problem import Problem
from fhmm_core.model.records import Parameters
from fhmm_core.support.arrays import Flags, Floats, Integers

_GAP_SCATTER, _RESPONSE_SCATTER = 0.2, 0.4  # in ln theta
_FIRST_SIGMA_MPS2 = 0.3
_SAME_RESPONSE = 0.35  # in ln a_max
_LEAST_STAY_INTERVALS = 2


def on_the_ladder(random: np.random.Generator, problem: Problem, scatter: float) -> Parameters:
    """The prior's centres, each moved at random in its gap and in its response."""
    prior, episodes = problem.priors.theta, problem.episodes
    gap, response = scatter * random.standard_normal((2, problem.regimes, 1))
    log_theta = np.log(prior.mean.array()) + problem.ladder
    log_theta[:, 1:3] += _GAP_SCATTER * gap
    log_theta[:, 3:] += _RESPONSE_SCATTER * response
    lower, upper = problem.log_theta_bounds
    margin = (upper - lower) / 1000
    theta = np.exp(np.clip(log_theta, lower + margin, upper - margin))

    # Scenarios start as bands of speed, with edges of this start's own.
    widths = np.exp(scatter * _GAP_SCATTER * random.standard_normal(problem.scenarios)).cumsum()
    edges_mps = np.quantile(episodes.speed_mps, widths[:-1] / widths[-1])
    scenario = np.searchsorted(edges_mps, episodes.speed_mps)
    regime = random.integers(problem.regimes, size=len(episodes.ids)).repeat(episodes.lengths)
    path, in_use = regime * problem.scenarios + scenario, np.ones(problem.regimes, bool)
    return Parameters(
        theta,
        np.full(problem.regimes, _FIRST_SIGMA_MPS2),
        *draw_transition(random, problem, path, in_use),
        *draw_scenarios(random, problem, scenario),
        *draw_hierarchy(random, prior.model_copy(update={"hierarchical": False}), theta),
    )


def log_prior(problem: Problem, parameters: Parameters) -> float:
    """Of the thetas in use, up to a constant."""
    in_use = regimes_in_use(problem, parameters.initial)
    return float(-_distances(problem, parameters).diagonal()[in_use].sum() / 2)


def tidied(
    random: np.random.Generator, problem: Problem, parameters: Parameters, path: Integers
) -> Parameters:
    """Without spare regimes, and with each of the others on the rung that suits it best."""
    regime, scenario = np.divmod(path, problem.scenarios)
    in_use, theta = regimes_in_use(problem, parameters.initial), parameters.theta
    if twins := _twins(problem, theta, np.flatnonzero(in_use)):
        spare, kept = sorted(twins, key=lambda number: np.count_nonzero(regime == number))
        in_use[spare], regime = False, np.where(regime == spare, kept, regime)
    in_use &= ~_fleeting(problem, regime)
    rung = linear_sum_assignment(_distances(problem, parameters) * in_use[:, None])[1]
    order = np.argsort(rung)
    path = rung[regime] * problem.scenarios + scenario
    transition, initial = draw_transition(random, problem, path, in_use[order])
    moved = {"theta": theta[order], "sigma": parameters.sigma[order]}
    return parameters._replace(transition=transition, initial=initial, **moved)


def _distances(problem: Problem, parameters: Parameters) -> Floats:
    """(regime, rung): the squared distance of its theta from that rung's centre, in prior sds."""
    offsets = np.log(parameters.theta)[:, None] - parameters.log_theta_mean - problem.ladder
    precision = np.linalg.inv(parameters.log_theta_covariance)
    return np.asarray(((offsets @ precision) * offsets).sum(axis=-1))


def _twins(problem: Problem, theta: Floats, in_use: Integers) -> tuple[int, int] | None:
    """The most alike two, if they respond alike and their gaps are under half a rung apart."""
    if len(in_use) < 2:
        return None
    _, standing_gap_m, headway_s, a_max, _ = theta[in_use].T
    gap_m = standing_gap_m + max(np.median(problem.episodes.speed_mps), 0) * headway_s
    scales = np.diff(problem.ladder[:, 2]).min() / 2, _SAME_RESPONSE
    traits = np.log([gap_m, a_max]).T / scales
    apart = np.abs(traits[:, None] - traits).max(axis=-1) + np.eye(len(in_use))
    first, second = np.unravel_index(apart.argmin(), apart.shape)
    return (int(in_use[first]), int(in_use[second])) if apart.min() < 1 else None


def _fleeting(problem: Problem, regime: Integers) -> Flags:
    """The rare regimes that are left at once. They hold the moments of a change between others."""
    entered = np.diff(regime, prepend=-1) != 0
    entered[problem.episodes.offsets[:-1]] = True
    rows = np.bincount(regime, minlength=problem.regimes)
    stays = np.bincount(regime[entered], minlength=problem.regimes)
    return np.asarray((rows < rows.mean() / 2) & (rows <= _LEAST_STAY_INTERVALS * stays))
