"""What recorded followers will do next."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fhmm_core.data.episode_table.resampling import resample
from fhmm_core.data.episodes import GRID_TOLERANCE, PLAUSIBLE
from fhmm_core.data.loading import Data, load_with_table
from fhmm_core.inference.kinematics.estimator import estimate_table
from fhmm_core.inference.kinematics.kalman import LEADER_SPEED
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise, stated_noise
from fhmm_core.inference.labelling import filter_episodes
from fhmm_core.model.file import load_model
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.records import Model, observation_of
from fhmm_core.rollout.ensemble import LEVELS, RUNS, Forecaster, ForecastRequest
from fhmm_core.rollout.followers import Followers, recorded_history, trial_names
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, collected_warnings
from fhmm_core.support.files import StrPath
from fhmm_core.support.forecast_tables import forecast_columns
from fhmm_core.support.records import new_records

_BATCH_ROWS = 100_000


def forecast(
    model: Model | StrPath,
    history: Data,
    *,
    horizon_s: float = 5.0,
    leader_unknown: bool = False,
    leader: pd.DataFrame | None = None,
    leader_acceleration_mps2: float = 0.0,
    ttc_threshold_s: float | None = None,
    sensor_noise: Mapping[str, float] | None = None,
    quantiles: Sequence[float] = LEVELS,
    runs: int = RUNS,
    seed: int = 0,
) -> pd.DataFrame:
    """Forecast each episode on from its last model step, with the collision guard off.

    Unless `leader_unknown` is set, the bands hold for one assumed path of the leader.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        history: The recordings so far, in any form that `convert` reads with no options.
        horizon_s: How many seconds to look ahead, up to 10.
        leader_unknown: Draw the leader's path from the leader model, so that the bands include what
            it may do.
        leader: The leader's known path: a table of `time_s` on the history's clock, `speed_mps`
            and, for several episodes, `episode_id`.
        leader_acceleration_mps2: Assume that the leader holds this acceleration until it stands. By
            default it keeps its speed.
        ttc_threshold_s: Also give the probability that the time to collision falls to this many
            seconds.
        sensor_noise: Standard deviations by column name, such as `{"gap_m": 0.2}`. By default the
            noise is estimated.
        quantiles: The quantiles to report, between 0 and 1.
        runs: The number of simulated drivers.
        seed: The same seed gives the same result.

    Returns:
        A row for each model step ahead, with `episode_id`, `time_s`, `ahead_s`, `p_regime_1`, ...
        and quantiles such as `gap_m_q5`, `speed_mps_q50` and `acceleration_mps2_q95`. The regimes'
        probabilities are those at `time_s`, and the acceleration is that of the step that ends
        then. `leader_unknown` adds `leader_speed_mps_q5` and so on, and `ttc_threshold_s` adds
        `p_ttc_under_threshold`.
    """
    model = load_model(model)
    request = ForecastRequest(
        step_s=model.step_s,
        horizon_s=horizon_s,
        quantiles=np.ravel(quantiles).tolist(),
        leader_acceleration_mps2=leader_acceleration_mps2,
        leader_unknown=leader_unknown,
        ttc_threshold_s=ttc_threshold_s,
        runs=runs,
        seed=seed,
    )
    if leader is not None and (leader_acceleration_mps2 or leader_unknown):
        other = "leader_unknown" if leader_unknown else "its acceleration"
        raise InputError(f"Give the leader's path or {other}, not both.")
    followers, ends = _followers(model, history, stated_noise(sensor_noise or {}))
    ids, ahead_s = ends.episode_id.tolist(), request.ahead_s
    time_s, leader_mps = ends.time_s.to_numpy()[:, None] + ahead_s, None
    if leader is not None:
        paths, now_mps = (
            _leader_paths(leader, ids),
            followers.kinematics.motion.estimate[:, LEADER_SPEED],
        )
        leader_mps = np.array(
            list(map(_along_path, ids, map(paths.__getitem__, ids), time_s, now_mps))
        )
    answer = Forecaster(model).forecast(followers, request, leader_mps)
    return pd.DataFrame(
        {
            "episode_id": np.repeat(np.array(ids, dtype=object), len(ahead_s) - 1),
            "time_s": time_s[:, 1:].ravel().round(6),
            "ahead_s": np.tile(ahead_s[1:], len(ids)).round(6),
            **forecast_columns(answer, request.quantiles),
        }
    )


def _followers(model: Model, data: Data, stated: StatedNoise) -> tuple[Followers, pd.DataFrame]:
    """What is known at each episode's last model step, and that step's row."""
    episodes, table = load_with_table(data, model.step_s)
    last = episodes.offsets[1:] - 1
    ends, number = episodes.table().iloc[last], pd.factorize(table.episode_id)[0]
    before = table.time_s < ends.time_s.to_numpy()[number] - GRID_TOLERANCE * model.step_s
    number = np.r_[number[before], np.arange(len(last))]
    table = pd.concat([table[before].reindex(columns=ends.columns, fill_value=False), ends])
    table = table.iloc[np.argsort(number, kind="stable")]
    estimates, known = estimate_table(table, np.bincount(number).cumsum() - 1, stated)

    history = new_records(Row, (len(last), 0))
    if observation_of(model).reads_estimates:
        with collected_warnings():  # they have been given once
            episodes = resample(estimates, model.step_s)
        history = recorded_history(episodes, last)
    probabilities = [
        filter_episodes(model, batch.derived_again()).probabilities[batch.offsets[1:] - 1]
        for batch in episodes.batches(_BATCH_ROWS)
    ]
    names = trial_names(episodes, last)
    return Followers(names, known, np.concatenate(probabilities), history), ends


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
