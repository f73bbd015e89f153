"""Simulated followers behind recorded leaders."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import Data, load_episodes
from fhmm_core.driving.behaviour import build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.model.scenarios import NOTABLE_OUTSIDE_SHARE
from fhmm_core.rollout.engine import Rollouts, require_runs, roll_out, whole_episodes
from fhmm_core.support.errors import InputError, require_seed, warn
from fhmm_core.support.files import StrPath

MAX_TABLE_ROWS = 50_000_000
_BATCH_ROWS = 500_000


def replay(
    model: Model | StrPath,
    data: Data,
    *,
    runs: int = 40,
    seed: int = 0,
    reaction_time_s: float = 0.0,
    driver: str = "model",
) -> pd.DataFrame:
    """Drive simulated followers behind recorded leaders, with the collision guard off.

    Each run starts from an episode's first row. A gap of 0 or less is a collision, and the run goes
    on.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        data: Recordings: files, folders or DataFrames that `convert` reads with no options.
        runs: The number of followers for each episode.
        seed: The same seed gives the same result.
        reaction_time_s: The seconds by which drivers see their leader late.
        driver: `"model"`, or `"human"`, who also looks away and brakes in emergencies as people do.

    Returns:
        A row for each `episode_id`, `run` and model step, with `time_s`, `speed_mps`, `gap_m` and
        `regime`.
    """
    model = load_model(model)
    episodes = load_episodes(data, model.step_s)
    if episodes.rows * runs > MAX_TABLE_ROWS:
        raise InputError(
            f"The table would have over {MAX_TABLE_ROWS:,} rows; ask for fewer runs, or use "
            "`fhmm-idm replay`, which writes it in parts."
        )
    parts = replay_in_parts(model, episodes, runs, seed, reaction_time_s, driver)
    return pd.concat(parts, ignore_index=True)


def replay_in_parts(
    model: Model, episodes: Episodes, runs: int, seed: int, reaction_time_s: float, driver: str
) -> Iterator[pd.DataFrame]:
    require_runs(runs)
    require_seed(seed)
    rules = DrivingRules(guard=False, reaction_time_s=reaction_time_s, driver=driver)
    behaviours = build_behaviours(model, rules)
    fallback_steps = 0
    for batch in episodes.batches(max(_BATCH_ROWS // runs, 1)):
        trials = whole_episodes(batch)
        streams, stride = trials.streams(seed, runs), max(_BATCH_ROWS * 2 // batch.rows, 1)
        for first_run in range(0, runs, stride):
            rollouts = roll_out(behaviours, trials, streams[:, first_run : first_run + stride])
            fallback_steps += rollouts.fallback_steps
            yield _table(batch, rollouts, first_run)
    if (share := fallback_steps / (episodes.rows * runs)) > NOTABLE_OUTSIDE_SHARE:
        warn(
            f"{share:.0%} of the steps lay outside the model's calibrated range, and were driven "
            "by its fallback rule; calibrate on recordings like these."
        )


def _table(episodes: Episodes, rollouts: Rollouts, first_run: int) -> pd.DataFrame:
    grid = np.arange(rollouts.gap_m.size).reshape(rollouts.gap_m.shape)
    order = np.concatenate([grid[span].T.ravel() for span in episodes.spans()])
    row, run = np.divmod(order, len(grid[0]))
    table = episodes.index().take(row).reset_index(drop=True)
    table.insert(1, "run", first_run + run)
    return table.assign(
        speed_mps=rollouts.speed_mps.ravel()[order],
        gap_m=rollouts.gap_m.ravel()[order],
        regime=rollouts.regime.ravel()[order] + 1,
    )
