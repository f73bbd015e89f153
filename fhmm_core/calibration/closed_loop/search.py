"""The search for the tuned parameters' values, by CMA-ES."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import repeat

import numpy as np

from fhmm_core.calibration.closed_loop.objective import Objective
from fhmm_core.calibration.closed_loop.recorded_starts import fit_starts
from fhmm_core.calibration.closed_loop.tuned_parameters import tuner_of
from fhmm_core.calibration.single_idm import fit_single_idm
from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.model.tuning import Starts, Tuning
from fhmm_core.support.arrays import Floats
from fhmm_core.support.progress import Progress, silent

MAX_ROUNDS = 10_000
PIECE_RANGE_S = (8.0, 300.0)  # the shortest holds one forecast
MOST_ROWS = 60_000  # more would cost time, and tell a dozen numbers little more
_CANDIDATES = 14
_PULL_TO_START = 0.001  # decides what the data leave open
_AVERAGED_SHARE = 0.3  # of the rounds; one round's mean still moves with its random numbers


def tune(
    model: Model,
    episodes: Episodes,
    rounds: int,
    workers: int,
    progress: Progress = silent,
    fixed: Mapping[str, float] | None = None,
) -> Model:
    """The model with its tuning. `fixed` holds parameters still, to see what they buy."""
    from cmaes import CMA

    generator = np.random.default_rng(model.seed)
    if (pieces := episodes.pieces(*PIECE_RANGE_S)) is None:
        return model
    pieces = pieces.at_most(MOST_ROWS, generator)
    tuner = tuner_of(model, pieces)
    objective = Objective(model, pieces, tuner.forecast_weight)
    free = {name: each for name, each in tuner.parameters.items() if name not in (fixed or {})}
    start, step, lowest, highest = np.array(list(free.values())).T

    def tuned_at(point: Floats) -> tuple[Tuning, Starts | None]:
        searched = np.clip(start * np.exp(step * point), lowest, highest).tolist()
        values = dict(zip(free, searched, strict=True)) | dict(fixed or {})
        starts = model.starts and model.starts._replace(speed_scale_mps=values["speed_scale_mps"])
        return tuner.tuning(values), starts

    def loss(point: Floats, seed: int) -> float:
        tuning, starts = tuned_at(point)
        behaviours = build_behaviours(model, DrivingRules(guard=False), tuning)
        if starts:
            behaviours.starts = starts
        return objective(behaviours, seed) + _PULL_TO_START * float(point @ point)

    first_seed, *seeds = generator.integers(2**32, size=rounds + 1).tolist()
    search = CMA(np.zeros(len(free)), 1.0, population_size=_CANDIDATES, seed=first_seed)
    means = []
    with ThreadPoolExecutor(workers) as pool:
        for done, seed in enumerate(seeds):
            progress("Tuning", done, rounds)
            points = [search.ask() for _ in range(_CANDIDATES)]
            search.tell(list(zip(points, pool.map(loss, points, repeat(seed)), strict=True)))
            means.append(search.mean.copy())
    progress("Tuning", rounds, rounds)
    tuning, starts = tuned_at(np.mean(means[int((1 - _AVERAGED_SHARE) * rounds) :], axis=0))
    model = replace(model, tuning=tuning, single_idm=fit_single_idm(pieces))
    return replace(model, starts=starts and fit_starts(model, starts, episodes))
