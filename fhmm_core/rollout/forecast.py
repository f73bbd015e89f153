"""What a follower will do next: an ensemble of drivers, started from the filter's state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import PLAUSIBLE
from fhmm_core.data.loading import Data, load_episodes
from fhmm_core.driving.behaviour import Behaviours, build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.rollout.engine import require_runs, roll_out
from fhmm_core.rollout.trials import Trials, recorded_trials
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, require_between, require_seed
from fhmm_core.support.files import StrPath

MAX_HORIZON_S = 10.0
LEVELS, RUNS = (0.05, 0.5, 0.95), 200
QUANTITIES = ("acceleration_mps2", "speed_mps", "gap_m")
_BATCH_CELLS = 20_000_000  # rows of history times runs


class Forecast(NamedTuple):
    """Its rows are those of the trials, less each one's first."""

    regime_probabilities: Floats  # (row, regime)
    quantiles: Floats  # (quantity, level, row), in the order of QUANTITIES


def forecast(
    model: Model | StrPath,
    history: Data,
    *,
    horizon_s: float = 5.0,
    leader: pd.DataFrame | None = None,
    leader_acceleration_mps2: float = 0.0,
    quantiles: Sequence[float] = LEVELS,
    runs: int = RUNS,
    seed: int = 0,
) -> pd.DataFrame:
    """Forecast each episode of `history` on from its last model step, with the guard off.

    `leader` gives the leader's path: `time_s` on the history's clock, `speed_mps` and, for more
    than one episode, `episode_id`. Without it, the leader is assumed to hold
    `leader_acceleration_mps2` until it stands; the default is that it keeps its speed.

    There is a row for each model step ahead, with `episode_id`, `time_s`, `ahead_s`, `p_regime_1`,
    ... and columns such as `gap_m_q5`, `speed_mps_q50` and `acceleration_mps2_q95`. The regime and
    the acceleration are those of the step that ends at `time_s`.
    """
    model = load_model(model)
    quantiles = np.ravel(quantiles).tolist()
    require_settings(model.step_s, horizon_s, leader_acceleration_mps2, quantiles, runs, seed)
    if leader is not None and leader_acceleration_mps2:
        raise InputError("Give the leader's path or its acceleration, not both.")
    episodes = load_episodes(history, model.step_s)
    paths = None if leader is None else _leader_paths(leader, episodes.ids)
    behaviours = build_behaviours(model, DrivingRules(guard=False))
    ahead_s = np.arange(round(horizon_s / model.step_s) + 1) * model.step_s

    tables = []
    for batch in episodes.batches(max(_BATCH_CELLS // (runs * len(ahead_s)), 1)):
        count = len(batch.ids)
        now = recorded_trials(batch, batch.offsets[1:] - 1, np.ones(count, int), model)[0]
        time_s = (batch.start_time_s + (batch.lengths - 1) * model.step_s)[:, None] + ahead_s
        leader_mps = now.leader_speed_mps[:, None] + leader_acceleration_mps2 * ahead_s
        if paths is not None:
            for name, times, speeds in zip(batch.ids, time_s, leader_mps, strict=True):
                speeds[1:] = _along_path(name, paths[name], times, speeds[0])
        offsets = np.arange(count + 1) * len(ahead_s)
        trials = now._replace(offsets=offsets, leader_speed_mps=np.maximum(leader_mps, 0).ravel())
        result = forecast_trials(behaviours, trials, quantiles, runs, seed)
        columns = {
            "episode_id": np.repeat(np.array(batch.ids, dtype=object), len(ahead_s) - 1),
            "time_s": time_s[:, 1:].ravel().round(6),
            "ahead_s": np.tile(ahead_s[1:], count).round(6),
        }
        for number, column in enumerate(result.regime_probabilities.T, 1):
            columns[f"p_regime_{number}"] = column
        for name, values in zip(QUANTITIES, result.quantiles, strict=True):
            columns |= {f"{name}_q{100 * q:g}": v for q, v in zip(quantiles, values, strict=True)}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def require_settings(
    step_s: float,
    horizon_s: float,
    leader_mps2: float,
    levels: Sequence[float],
    runs: int,
    seed: int,
) -> None:
    require_between("horizon_s", horizon_s, step_s, MAX_HORIZON_S)
    require_between("leader_acceleration_mps2", leader_mps2, -15, 15)
    require_runs(runs)
    require_seed(seed)
    for level in levels:
        require_between("A quantile", level, 0, 1)


def forecast_trials(
    behaviours: Behaviours, trials: Trials, levels: Sequence[float], runs: int, seed: int
) -> Forecast:
    rollouts = roll_out(behaviours, trials, trials.streams(seed, runs))
    later = np.delete(np.arange(trials.offsets[-1]), trials.offsets[:-1])
    speed_mps, regime = rollouts.speed_mps[later], rollouts.regime[later - 1]
    acceleration_mps2 = (speed_mps - rollouts.speed_mps[later - 1]) / trials.step_s
    shares = [(regime == number).mean(axis=1) for number in range(behaviours.regimes[0])]
    ensembles = acceleration_mps2, speed_mps, rollouts.gap_m[later]
    return Forecast(np.transpose(shares), np.array([np.quantile(e, levels, 1) for e in ensembles]))


def _leader_paths(leader: pd.DataFrame, ids: Sequence[str]) -> dict[str, Floats]:
    """Each episode's (time and speed, row), in order of time."""
    needed = ["time_s", "speed_mps", *["episode_id"] * (len(ids) > 1)]
    if not isinstance(leader, pd.DataFrame) or not set(needed) <= set(leader):
        raise InputError(f"leader must be a DataFrame with the columns {', '.join(needed)}.")
    values = leader[needed[:2]].apply(pd.to_numeric, errors="coerce").astype(float)
    if not np.isfinite(values).all(axis=None):
        raise InputError("The leader's time_s and speed_mps must all be finite numbers.")
    if not values.speed_mps.between(*PLAUSIBLE["speed_mps"]).all():
        raise InputError("The leader's speed_mps is not a car's speed; check the units.")
    names = leader["episode_id"].astype(str) if "episode_id" in leader else ids[0]
    groups = values.assign(name=names).sort_values("time_s").groupby("name")
    paths = {name: rows[needed[:2]].to_numpy().T for name, rows in groups}
    if missing := [name for name in ids if name not in paths]:
        raise InputError(f"leader has no rows for episode {missing[0]!r}.")
    return paths


def _along_path(name: str, path: Floats, time_s: Floats, now_mps: float) -> Floats:
    """The path's speeds at `time_s[1:]`, joined to the leader's speed now."""
    if path[0, -1] < time_s[-1] - 1e-6:
        raise InputError(
            f"The leader's path for episode {name!r} ends at {path[0, -1]:g} s, before the "
            f"forecast does at {time_s[-1]:g} s; time_s is on the history's clock."
        )
    if path[0, 0] > time_s[-1] + 1e-6:
        raise InputError(
            f"The leader's path for episode {name!r} starts at {path[0, 0]:g} s, after the "
            f"forecast ends at {time_s[-1]:g} s; time_s is on the history's clock."
        )
    later_s, later_mps = path[:, path[0] > time_s[0]]
    return np.asarray(np.interp(time_s[1:], [time_s[0], *later_s], [now_mps, *later_mps]))
