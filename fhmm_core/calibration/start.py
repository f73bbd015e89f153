"""A good start for one chain: many short runs, of which the best goes on.

The posterior has many modes. Every chain searches with its own random numbers, so chains that end
up together have found the same mode independently.
"""

import threading
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.ndimage import uniform_filter1d

from fhmm_core.calibration import ladder
from fhmm_core.calibration.blocks.hierarchy import draw_hierarchy
from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.sweep import draw_parameters, sweep
from fhmm_core.model.records import Parameters
from fhmm_core.support.arrays import Floats, Integers

_ROUNDS = ((12, 20), (4, 40), (2, 50))  # (candidates, sweeps each)
START_SWEEPS = sum(candidates * sweeps for candidates, sweeps in _ROUNDS)

_TIDIED_EVERY = 10  # sweeps, from the second round on
_SMOOTHING_S = 3.0
_CLUSTER_ROWS = 2000
_WARNING_FILTERS = threading.Lock()  # all threads share them


class _Candidate(NamedTuple):
    merit: float
    parameters: Parameters


def search_start(random: np.random.Generator, problem: Problem) -> Iterator[Parameters]:
    """Yield once a sweep, so that the caller can show progress or stop. The last is the start."""
    candidates = [_Candidate(-np.inf, _seed(random, problem, n)) for n in range(_ROUNDS[0][0])]
    for stage, (survivors, sweeps) in enumerate(_ROUNDS):
        candidates = sorted(candidates, key=lambda c: -c.merit)[:survivors]
        for number in range(survivors):
            for done in range(1, sweeps + 1):
                parameters = candidates[number].parameters
                result = sweep(random, problem, parameters, parameters.theta)
                merit, parameters = result.log_likelihood, result.parameters
                if problem.priors.has_ladder:
                    merit += ladder.log_prior(problem, candidates[number].parameters)
                    if stage and done % _TIDIED_EVERY == 1:
                        parameters = ladder.tidied(random, problem, parameters, result.path)
                candidates[number] = _Candidate(merit, parameters)
                yield max(candidates, key=lambda c: c.merit).parameters


def _seed(random: np.random.Generator, problem: Problem, number: int) -> Parameters:
    """Parameters fitted to a rough labelling: regimes by headway, and by acceleration too."""
    if problem.priors.has_ladder:
        return ladder.on_the_ladder(random, problem, scatter=1.0)
    episodes = problem.episodes
    log_headway = np.log(episodes.gap_m / (np.abs(episodes.speed_mps) + 2.0))
    acceleration = episodes.acceleration_mps2
    roughness = np.abs(np.diff(acceleration, prepend=acceleration[0]))
    cues = np.array([log_headway, acceleration, roughness])
    cues = uniform_filter1d(cues, round(_SMOOTHING_S / episodes.step_s), axis=1)
    emphasis = np.array([1.0, 0.0, 0.0]) if number % 3 == 0 else random.random(3)
    regime = _cluster(random, cues, emphasis, problem.regimes)
    scenario = _cluster(random, episodes.situation, random.uniform(0.3, 1, 3), problem.scenarios)

    theta = np.tile(problem.priors.theta.mean.array(), (problem.regimes, 1))
    # A hierarchy drawn from identical regimes would hold them together, so it starts fixed.
    fixed = problem.priors.theta.model_copy(update={"hierarchical": False})
    unused = np.empty(0)  # drawn from the labels alone
    parameters = Parameters(
        theta, np.ones(problem.regimes), unused, unused, unused, unused,
        *draw_hierarchy(random, fixed, theta),
    )  # fmt: skip
    path = regime * problem.scenarios + scenario
    for _ in range(4):
        parameters, _accepted = draw_parameters(random, problem, parameters, parameters.theta, path)
    return parameters


def _cluster(random: np.random.Generator, cues: Floats, emphasis: Floats, count: int) -> Integers:
    """A few k-means steps on ranks, which outliers cannot capture. Clusters may be empty."""
    rows = cues.shape[1]
    sample = random.choice(rows, min(rows, _CLUSTER_ROWS), replace=False)
    ranks = np.array([np.searchsorted(np.sort(cue[sample]), cue) for cue in cues]).T * emphasis

    points = ranks[sample]
    centres = points[random.integers(len(points), size=count)]
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):  # of an empty cluster
        centres, _ = kmeans2(points, centres, iter=8, minit="matrix")
    return np.asarray(vq(ranks, centres)[0], np.int64)
