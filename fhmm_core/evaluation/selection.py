"""How many regimes and scenarios the data supports, by held-out score."""

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from fhmm_core.calibration.fit import fit_quietly
from fhmm_core.data.loading import Data, load_episodes
from fhmm_core.evaluation.measures import scorable, scored_means
from fhmm_core.evaluation.one_step import model_log_scores, scored_rows
from fhmm_core.evaluation.splits import Folds, two_folds
from fhmm_core.model.parameters import MAX_LABELS
from fhmm_core.model.presets import DEFAULT_PRESET, load_priors
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, Progress, require_seed, require_whole, silent
from fhmm_core.support.workers import cluster, threads, worker_count

_BATCH_ROWS = 100_000


def select(
    data: Data,
    *,
    regimes: int | Iterable[int] = range(1, 7),
    scenarios: int | Iterable[int] = range(1, 7),
    preset: str = DEFAULT_PRESET,
    step_s: float = 0.2,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Compare numbers of regimes and scenarios by their score on held-out drivers.

    Each size is fitted briefly on half of the drivers and scored on the other half, both ways
    round. A platoon is kept whole, or cut in time.

    Args:
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        regimes: The numbers of regimes to try.
        scenarios: The numbers of scenarios to try.
        preset: The preset to fit, as for `calibrate`.
        step_s: The model's time step in seconds, from 0.04 to 1.
        seed: The same seed gives the same result.
        workers: How many cores to use; by default all.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        progress: A function that is told the stage, the steps done and their total.

    Returns:
        A row for each (regimes, scenarios). `log_likelihood` is that of a row's acceleration and
        situation, and `log_score` that of its acceleration alone. `behind` is the distance to the
        best log-likelihood, and `behind_se` its standard error over episodes. `chosen` marks the
        size with the fewest states that lies within one standard error of the best.
    """
    sizes = list(product(_counts("regimes", regimes), _counts("scenarios", scenarios)))
    require_seed(seed)
    load_priors(preset)
    thread_count = worker_count(workers)
    episodes = scorable(load_episodes(data, step_s))
    if len(episodes.ids) < 2:
        raise InputError("Sizes are compared on episodes that were held out; give at least two.")
    if not scored_rows(episodes).any():
        raise InputError(
            "The follower never moves in these episodes, so there is nothing to score."
        )
    folds, tasks = two_folds(episodes, seed), list(product(sizes, (0, 1)))
    fit, parts = partial(_held_out, preset, seed), {}
    with threads(thread_count) if scheduler is None else cluster(scheduler) as pool:
        progress("Fitting", 0, len(tasks))
        for task, part in pool.each(fit, pool.share(list(folds)), tasks):
            parts[task] = part
            progress("Fitting", len(parts), len(tasks))
    index = pd.MultiIndex.from_tuples(sizes, names=["regimes", "scenarios"])
    scores = np.hstack([parts[task] for task in tasks]).reshape(2, len(sizes), -1)
    return _ranking(pd.DataFrame(scores[1], index), pd.DataFrame(scores[0], index))


def _held_out(preset: str, seed: int, folds: Folds, task: tuple[tuple[int, int], int]) -> Floats:
    """Score one size on one fold, by (measure, episode)."""
    size, (training, test) = task[0], folds[task[1]]
    model = fit_quietly(training, preset, load_priors(preset), size, seed, tuned=False, workers=1)
    return np.hstack(
        [
            [
                scored_means(values, batch)
                for values in model_log_scores(model, batch, as_explained=True)
            ]
            for batch in test.batches(_BATCH_ROWS)
        ]
    )


def _counts(name: str, counts: int | Iterable[int]) -> list[int]:
    chosen = set()
    for count in counts if isinstance(counts, Iterable) else [counts]:
        require_whole(name, count, 1, MAX_LABELS)
        chosen.add(count)
    if not chosen:
        raise InputError(f"Give at least one number of {name}.")
    return sorted(chosen)


def _ranking(joint: pd.DataFrame, conditional: pd.DataFrame) -> pd.DataFrame:
    """Both tables hold mean log densities by (size, episode)."""
    behind = joint.loc[joint.mean(axis=1).idxmax()] - joint
    table = pd.DataFrame(
        {
            "log_likelihood": joint.mean(axis=1),
            "behind": behind.mean(axis=1),
            "behind_se": behind.sem(axis=1).fillna(0),
            "log_score": conditional.mean(axis=1),
        }
    )
    close = table[table.behind <= table.behind_se].sort_values("behind")
    chosen = min(close.index, key=lambda size: size[0] * size[1])
    return table.assign(chosen=[size == chosen for size in table.index])
