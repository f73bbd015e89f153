"""What followers will do next, as an ensemble of drivers. The library and the service ask here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from fhmm_core.data.episode_table.resampling import resample
from fhmm_core.data.episodes import GRID_TOLERANCE, PLAUSIBLE
from fhmm_core.data.loading import Data, load_with_table
from fhmm_core.driving.behaviour import build_behaviours
from fhmm_core.driving.random_numbers import random_streams
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.inference import hmm
from fhmm_core.inference.kinematics.estimator import estimate_table
from fhmm_core.inference.kinematics.kalman import GAP, LEADER_SPEED, SPEED, STATES
from fhmm_core.inference.kinematics.past_errors import CHECKED_HORIZONS_S, PastErrors
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise, stated_noise
from fhmm_core.inference.labelling import filter_episodes
from fhmm_core.model.file import load_model
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.parameters import marginals
from fhmm_core.model.records import Model, observation_of
from fhmm_core.rollout.engine import FORECAST_HORIZON_S, Trials, require_runs, roll_out
from fhmm_core.rollout.followers import (
    Followers,
    draw_states,
    mirrored_normals,
    recorded_history,
    start_from,
    trial_names,
)
from fhmm_core.rollout.leader_paths import bundled_leader_model, draw_paths
from fhmm_core.support.arrays import Floats, Integers, Records, new_records
from fhmm_core.support.errors import InputError, collected_warnings, require_between, require_seed
from fhmm_core.support.files import StrPath
from fhmm_core.support.text_tables import forecast_columns

MAX_HORIZON_S = 10.0
LEVELS, RUNS = (0.05, 0.5, 0.95), 200
_BATCH_RUNS = 4_000
_HANDOVER_S, _REGRESSION_SHARE, _EVERYDAY_MPS = (1.0, 3.0), 0.75, 2.0
_BATCH_ROWS = 100_000
# The width of a 90% band over the mean size of the plain forecast's errors, as recordings have it.
_BAND_IN_MEAN_ERRORS = 3.9
_BAND_FACTOR_RANGE, _PRIOR_ERRORS = (0.1, 3.0), 6  # the ensemble's own width counts like so many


@dataclass(frozen=True, kw_only=True)
class ForecastRequest:
    """The service's contract defines each field."""

    step_s: float
    horizon_s: float = FORECAST_HORIZON_S
    quantiles: Sequence[float] = LEVELS
    leader_acceleration_mps2: float = 0.0
    leader_unknown: bool = False
    follower_acceleration_mps2: float | None = None
    ttc_threshold_s: float | None = None
    runs: int = RUNS
    seed: int = 0

    def __post_init__(self) -> None:
        require_between("horizon_s", self.horizon_s, self.step_s, MAX_HORIZON_S)
        require_between("leader_acceleration_mps2", self.leader_acceleration_mps2, -15, 15)
        held_mps2 = self.follower_acceleration_mps2 or 0
        require_between("follower_acceleration_mps2", held_mps2, -15, 15)
        require_between("ttc_threshold_s", self.ttc_threshold_s or 0, 0, 60)
        require_runs(self.runs)
        require_seed(self.seed)
        for level in self.quantiles:
            require_between("A quantile", level, 0, 1)
        if self.leader_unknown and self.leader_acceleration_mps2:
            raise InputError("Give leader_unknown or the leader's acceleration, not both.")

    @property
    def ahead_s(self) -> Floats:
        """The first time is 0."""
        return np.arange(round(self.horizon_s / self.step_s) + 1) * self.step_s


class Forecaster:
    def __init__(self, model: Model) -> None:
        self._model, self._behaviours = model, build_behaviours(model, DrivingRules(guard=False))

    def forecast(
        self, followers: Followers, request: ForecastRequest, leader_mps: Floats | None = None
    ) -> dict[str, Floats]:
        """Return (follower, step ahead, ...) arrays, named as in the contract's `Forecast`.

        `leader_mps` is (follower, step ahead), where the leaders' paths are given.
        """
        size, parts = max(_BATCH_RUNS // request.runs, 1), []
        for first in range(0, len(followers.names), size):
            some = slice(first, first + size)
            paths = None if leader_mps is None else leader_mps[some]
            parts.append(self._run(Followers._make(f[some] for f in followers), request, paths))
        answer = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {"regime_probabilities": self._regimes(followers, request), **answer}

    def _run(
        self, followers: Followers, request: ForecastRequest, given_mps: Floats | None
    ) -> dict[str, Floats]:
        model, runs, ahead_s = self._model, request.runs, request.ahead_s
        held_mps2 = request.follower_acceleration_mps2
        if is_open := request.leader_unknown and held_mps2 is None:
            checked = np.rint(np.divide(CHECKED_HORIZONS_S, model.step_s)).astype(int)
            ahead_s = np.arange(max(len(ahead_s), checked[-1] + 1)) * model.step_s
        generators = list(map(np.random.default_rng, random_streams(request.seed, followers.names)))
        streams = np.array([each.integers(0, 2**64, runs, np.uint64) for each in generators])
        known, normals = followers.kinematics, mirrored_normals(generators, runs, STATES + 1)
        states = draw_states(known, normals[..., :STATES])

        if request.leader_unknown:
            leader = model.leader or bundled_leader_model()
            leader_mps, regressed_mps, stray_m = draw_paths(
                leader, known, states, generators, ahead_s
            )
        else:
            leader_mps = np.maximum(states[..., [LEADER_SPEED]], 0)
            leader_mps = np.maximum(leader_mps + request.leader_acceleration_mps2 * ahead_s, 0)
        if given_mps is not None:
            leader_mps[..., 1:] = np.maximum(given_mps, 0)[:, None]

        if held_mps2 is not None:
            speed_mps = np.maximum(np.maximum(states[..., [SPEED]], 0) + held_mps2 * ahead_s, 0)
            opened_m = cumulative_trapezoid(leader_mps - speed_mps, ahead_s, initial=0)
            gap_m = states[..., [GAP]] + opened_m + (stray_m if request.leader_unknown else 0)
            return _summarise(speed_mps, gap_m, leader_mps, request)

        start = start_from(model, known, followers.history, states, normals[..., -1])
        trials = Trials(
            names=(),
            offsets=np.arange(streams.size + 1) * len(ahead_s),
            step_s=model.step_s,
            leader_speed_mps=leader_mps.ravel(),
            state_probabilities=followers.state_probabilities.repeat(runs, axis=0),
            **start._asdict(),
        )
        rollouts = roll_out(self._behaviours, trials, streams.reshape(-1, 1))
        speed_mps, gap_m = (each.reshape(leader_mps.shape) for each in rollouts[:2])
        if is_open:
            extra_mps = _correction_mps(speed_mps, regressed_mps, ahead_s)
            speed_mps = speed_mps + extra_mps
            gap_m = gap_m + stray_m - (extra_mps.cumsum(axis=-1) - extra_mps / 2) * model.step_s
            gap_m = _spread_as_past_errors(gap_m, known.past_errors, 0, checked, ahead_s)
            speed_mps, leader_mps = (
                _spread_as_past_errors(paths, known.past_errors, quantity, checked, ahead_s).clip(0)
                for quantity, paths in ((1, speed_mps), (2, leader_mps))
            )
        return _summarise(speed_mps, gap_m, leader_mps, request)

    def _regimes(self, followers: Followers, request: ForecastRequest) -> Floats:
        model, probabilities, steps = self._model, followers.state_probabilities, []
        for _ in request.ahead_s[1:]:
            probabilities = hmm.predict_ahead(probabilities, model.mean.transition, 1)
            steps.append(marginals(probabilities, model.regimes)[0])
        return np.stack(steps, axis=1)


def _correction_mps(driven_mps: Floats, regressed_mps: Floats, ahead_s: Floats) -> Floats:
    """For the first second a car does what it has begun, which the regression tells better than a
    driver. Later it only shifts the drivers' mean. Where the two differ much, the situation is not
    an everyday one, and the drivers are left alone.
    """
    difference_mps = regressed_mps - driven_mps
    mean_mps = difference_mps.mean(axis=1, keepdims=True)
    later = np.interp(ahead_s, _HANDOVER_S, (0, 1))
    extra_mps = (1 - later) * difference_mps + later * _REGRESSION_SHARE * mean_mps
    return np.asarray(
        np.maximum(extra_mps * np.exp(-((mean_mps / _EVERYDAY_MPS) ** 2)), -driven_mps)
    )


def _spread_as_past_errors(
    paths: Floats, errors: Records[PastErrors], quantity: int, checked: Integers, ahead_s: Floats
) -> Floats:
    """Scale (follower, run, step) paths around their median. `checked` are the errors' steps."""
    low, high = np.quantile(paths[..., checked], (0.05, 0.95), axis=1, method="weibull")
    wanted = _BAND_IN_MEAN_ERRORS * errors.means[..., quantity] * errors.present[:, None]
    factors = (wanted / np.maximum(high - low, 1e-9)).clip(*_BAND_FACTOR_RANGE)
    factors **= errors.counts / (errors.counts + _PRIOR_ERRORS)
    units = np.eye(len(CHECKED_HORIZONS_S))
    factors = factors @ [np.interp(ahead_s, CHECKED_HORIZONS_S, each) for each in units]
    middle = np.median(paths, axis=1, keepdims=True)
    return np.asarray(middle + factors[:, None] * (paths - middle))


def _summarise(
    speed_mps: Floats, gap_m: Floats, leader_mps: Floats, request: ForecastRequest
) -> dict[str, Floats]:
    """Each array is (follower, run, step), from the start on and perhaps beyond the horizon."""
    steps = len(request.ahead_s)
    speed_mps, gap_m, leader_mps = (each[..., :steps] for each in (speed_mps, gap_m, leader_mps))
    ensembles = {
        "acceleration_mps2": np.diff(speed_mps) / request.step_s,
        "speed_mps": speed_mps[..., 1:],
        "gap_m": gap_m[..., 1:],
    }
    if request.leader_unknown:
        ensembles["leader_speed_mps"] = leader_mps[..., 1:]
    answer = {  # with these quantiles, a band holds its share however few the runs
        name: np.moveaxis(np.quantile(values, request.quantiles, axis=1, method="weibull"), 0, -1)
        for name, values in ensembles.items()
    }
    if request.ttc_threshold_s is not None:
        under = gap_m <= request.ttc_threshold_s * np.maximum(speed_mps - leader_mps, 0)
        answer["p_ttc_under_threshold"] = np.logical_or.accumulate(under, -1).mean(axis=1)[:, 1:]
    return answer


def forecast(
    model: Model | StrPath,
    history: Data,
    *,
    horizon_s: float = 5.0,
    leader_unknown: bool = False,
    leader: pd.DataFrame | None = None,
    leader_acceleration_mps2: float = 0.0,
    follower_acceleration_mps2: float | None = None,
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
        follower_acceleration_mps2: Assume that the follower holds this acceleration until it
            stands, so 0 is a driver who does not react. By default the model's drivers respond.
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
        follower_acceleration_mps2=follower_acceleration_mps2,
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
        paths = _leader_paths(leader, ids)
        now_mps = followers.kinematics.motion.estimate[:, LEADER_SPEED]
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
    if (observation := observation_of(model)).reads_estimates:
        if not observation.learns_sensor:
            estimates = estimate_table(table, stated=stated, learns=False)[0]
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
