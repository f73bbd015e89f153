"""The random inputs of each run. They depend on the seed and the run's number alone.

So every driver and every cell meets the same ones: common random numbers. Weighted cases each have
their own, since what is pooled over them would otherwise rest on the same few draws.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from fhmm_core.driving.random_numbers import bounded_normal_quantiles, random_streams
from fhmm_core.support.arrays import Floats, Integers
from fhmm_scenarios.definition.values import Distribution
from fhmm_scenarios.plan import Batch, Plan

# The first follower's fields of `Run`. The texts seed their draws, so stored studies need them.
_GAP_FACTOR = {
    "driver_effect": "lasting taste",
    "drift": "drifting taste",
    "observation_noise": "sighting noise",
}
_GOLDEN = (5**0.5 - 1) / 2
UNSHIFTED_EVERY = 10  # these runs bound the weights at 10, however badly the shift was chosen


class Draws(NamedTuple):
    normal: Floats  # (run, dimension): the drawn parameters, and then the gap factor's
    stream: NDArray[np.uint64]  # (run,): for all else that the drivers draw


def dimensions(plan: Plan) -> list[str]:
    return [*plan.drawn_parameters, *_GAP_FACTOR.values()]


def draw(plan: Plan, batch: Batch, purpose: str = "") -> Draws:
    """Another `purpose` has numbers of its own."""
    names = [f"{purpose}/{name}" for name in ("stream", *dimensions(plan))]
    cell, count = batch.runs()
    if plan.definition.is_weighted:
        count = count + plan.cells.case.to_numpy()[cell] * plan.settings.runs
    words = [_words(key, count) for key in random_streams(plan.settings.seed, names)]
    return Draws(ndtri(_uniform(np.transpose(words[1:]))), words[0])


def _words(key: np.uint64, count: Integers) -> NDArray[np.uint64]:
    counting = np.random.Philox(key=int(key), counter=int(first := count.min()))
    words = counting.random_raw(4 * (count.max() - first + 1))  # four a count
    return np.asarray(words[4 * (count - first)])


def _uniform(words: NDArray[np.uint64]) -> Floats:
    return ((words >> 12) + 0.5) * 2.0**-52


def response_levels(plan: Plan, batch: Batch) -> Floats:
    """Uniform numbers that choose a mixture's response, and spread evenly over a case's runs."""
    (cell, number), [key] = batch.runs(), random_streams(plan.settings.seed, ["response"])
    first = _uniform(_words(key, plan.cells.case.to_numpy()[cell]))
    return (first + number * _GOLDEN) % 1


def shifted(plan: Plan, batch: Batch, draws: Draws, shifts: Floats) -> tuple[Draws, Floats]:
    """Importance sampling: the draws moved by their (cell, dimension) shifts, and their weights."""
    cell, number = batch.runs()
    shift = shifts[cell - batch.cells[0]]
    normal = draws.normal + shift * (number % UNSHIFTED_EVERY > 0)[:, None]
    share = unshifted_runs(plan.settings.runs) / plan.settings.runs
    weight = 1 / (1 + (1 - share) * np.expm1(log_density_ratio(normal, shift)))
    return draws._replace(normal=normal), weight


def unshifted_runs(runs: int) -> int:
    return len(range(0, runs, UNSHIFTED_EVERY))


def log_density_ratio(normal: Floats, shift: Floats) -> Floats:
    """Of the shifted normal distribution to the standard one."""
    return np.asarray(((normal - shift / 2) * shift).sum(axis=1))


def parameter_values(plan: Plan, cell: Integers, draws: Draws) -> dict[str, Floats]:
    values = {name: column.to_numpy()[cell] for name, column in plan.cells.items()}
    case = values.pop("case")
    for dimension, name in enumerate(plan.drawn_parameters):
        for number in np.unique(case):
            if isinstance(value := plan.definition.cases[number].values[name], Distribution):
                values[name][case == number] = value.at(draws.normal[case == number, dimension])
    return values


def gap_factors(draws: Draws) -> dict[str, Floats]:
    values = bounded_normal_quantiles(ndtr(draws.normal[:, -len(_GAP_FACTOR) :]))
    return dict(zip(_GAP_FACTOR, values.T, strict=True))


def stored_shifts(plan: Plan, record: dict[str, Any]) -> Floats:
    """(driver, cell, dimension), from a study's record. Without rare events they are zero."""
    shape = len(plan.drivers), len(plan.cells), len(dimensions(plan))
    return np.reshape(record["shifts"], shape) if "shifts" in record else np.zeros(shape)
