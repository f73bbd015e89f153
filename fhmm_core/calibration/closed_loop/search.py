"""Tuning: the search for the values that minimise the objective.

Each round drives a few candidates around the present point, all with the same random numbers. A
linear regression of their figures on their values gives the slopes, and the next point minimises
the loss of that linear model, near the present one. This is Gauss-Newton with estimated slopes. It
learns from every figure of every candidate, where an evolutionary search learns only their ranks.
"""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import compress, repeat

import numpy as np
from scipy.optimize import minimize

from fhmm_core.calibration.closed_loop.objective import Objective
from fhmm_core.calibration.closed_loop.recorded_starts import fit_starts
from fhmm_core.calibration.closed_loop.tuned_parameters import tuner_of
from fhmm_core.calibration.single_idm import fit_single_idm
from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.idm import PARAMETERS
from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.records import Model
from fhmm_core.model.tuning import Starts, Tuning, TuningOutcome
from fhmm_core.rollout import traffic
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import Progress, silent

MAX_ROUNDS = 10_000
PIECE_RANGE_S = (8.0, 300.0)  # the shortest holds one forecast
MOST_ROWS = 60_000  # more would cost time, and tell so few numbers little more
_UNGUARDED = DrivingRules(guard=False)
# The next are in steps of the tuned parameters. Pairs hold for the first round and the last.
_SPREAD = (0.6, 0.3)  # of the candidates
_DAMPING = (0.03, 0.12)  # the price of a move
_PULL_TO_START = 0.003  # decides what the data leave open
_ON_A_BOUND = 0.1
_REMEMBERED = 0.7  # of the last round's evidence on the slopes
_RIDGE = 0.1
_AVERAGED_SHARE = 0.4  # of the rounds; one round's point still moves with its random numbers


def tune(
    model: Model,
    episodes: Episodes,
    rounds: int,
    workers: int,
    progress: Progress = silent,
    fixed: Mapping[str, float] | None = None,
    platoons: Episodes | None = None,
    platoon_weight: float | None = None,
) -> Model:
    """The model with its tuning. `fixed` holds parameters still, to see what they buy.

    The traffic is that of the platoons among the episodes, unless other `platoons` are given.
    """
    generator = np.random.default_rng(model.seed)
    if (pieces := episodes.pieces(*PIECE_RANGE_S)) is None:
        return model
    pieces = pieces.at_most(MOST_ROWS, generator)
    recorded = traffic.Traffic(
        traffic.recorded_platoons(platoons or episodes, MOST_ROWS, model.seed)
    )
    has_platoons = recorded.minutes >= traffic.TELLING_MINUTES
    tuner = tuner_of(model, pieces, has_platoons)
    weights = tuner.weights
    if platoon_weight is not None:
        weights = weights._replace(platoons=platoon_weight)
    objective = Objective(model, pieces, recorded, weights, generator)
    free = {name: each for name, each in tuner.parameters.items() if name not in (fixed or {})}
    start, step, lowest, highest = np.array([each[:4] for each in free.values()]).T
    bounds = np.log(np.array([lowest, highest]) / start) / step

    def tuned_at(point: Floats) -> tuple[Tuning, Starts | None]:
        searched = np.clip(start * np.exp(step * point), lowest, highest).tolist()
        values = dict(zip(free, searched, strict=True)) | dict(fixed or {})
        starts = model.starts and model.starts._replace(speed_scale_mps=values["speed_scale_mps"])
        return tuner.tuning(values), starts

    def figures(point: Floats, turn: int, seed: int) -> Floats:
        tuning, starts = tuned_at(point)
        behaviours = build_behaviours(model, _UNGUARDED, tuning)
        if starts:
            behaviours.starts = starts
        return objective.figures(behaviours, turn, seed)

    with ThreadPoolExecutor(workers) as pool:

        def measure(points: Floats, turn: int) -> Iterable[Floats]:
            progress("Tuning", turn, rounds)
            return pool.map(figures, points, repeat(turn), repeat(int(generator.integers(2**32))))

        point = search(measure, objective.loss, bounds, rounds, generator)
    progress("Tuning", rounds, rounds)
    tuning, starts = tuned_at(point)
    model = replace(model, tuning=tuning, single_idm=fit_single_idm(pieces))
    model = replace(model, starts=starts and fit_starts(model, starts, episodes))

    held = zip(free.items(), (np.abs(bounds - point) < _ON_A_BOUND).T, strict=True)
    on_bounds = tuple(name for (name, each), ends in held if (ends & each.restrains).any())
    on_bounds += _held_by_the_prior(model, tuning)
    error = None
    if has_platoons:
        behaviours = build_behaviours(model, _UNGUARDED)
        error = recorded.error(recorded.simulated(behaviours, traffic.RUNS, generator))
    return replace(model, tuning_outcome=TuningOutcome(tuple(dict.fromkeys(on_bounds)), error))


def _held_by_the_prior(model: Model, tuning: Tuning) -> tuple[str, ...]:
    prior, used = model.priors.theta, model.regime_share >= EMPTY_SHARE
    tuned = (model.mean.theta * tuning.theta_factor)[used]
    held = np.isclose(tuned, prior.lower.array()) | np.isclose(tuned, prior.upper.array())
    return tuple(compress(PARAMETERS, map(any, held.T)))


def search(
    measure: Callable[[Floats, int], Iterable[Floats]],
    loss: Callable[[Floats], float],
    bounds: Floats,
    rounds: int,
    generator: np.random.Generator,
) -> Floats:
    """Find the point between the two rows of `bounds` whose figures have the least loss.

    `measure` is given a round's (candidate, parameter) points, and the round's number.
    """
    size = bounds.shape[1]
    points, squares, products = [np.zeros(size)], np.zeros((size, size)), np.zeros(())
    schedule = zip(np.geomspace(*_SPREAD, rounds), np.geomspace(*_DAMPING, rounds), strict=True)
    for turn, (spread, damping) in enumerate(schedule):
        # The corners of a regular simplex, turned at random, show every slope equally well.
        basis = np.linalg.qr(np.c_[np.ones(size + 1), generator.normal(size=(size + 1, size))])[0]
        candidates = np.clip(points[-1] + spread * (size + 1) ** 0.5 * basis[:, 1:], *bounds)
        figures = np.array(list(measure(candidates, turn)))
        centre = candidates.mean(axis=0)
        squares = _REMEMBERED * squares + (candidates - centre).T @ (candidates - centre)
        products = _REMEMBERED * products + (candidates - centre).T @ figures
        slopes = np.linalg.solve(squares + _RIDGE * np.eye(size), products)
        at_origin = figures.mean(axis=0) - centre @ slopes
        given = loss, at_origin, slopes, points[-1], damping
        points.append(minimize(_expected_loss, points[-1], given, bounds=bounds.T).x)
    return np.asarray(np.mean(points[1 + int((1 - _AVERAGED_SHARE) * rounds) :], axis=0))


def _expected_loss(
    point: Floats,
    loss: Callable[[Floats], float],
    at_origin: Floats,
    slopes: Floats,
    present: Floats,
    damping: float,
) -> float:
    penalty = _PULL_TO_START * point @ point + damping * (point - present) @ (point - present)
    return loss(at_origin + point @ slopes) + float(penalty)
