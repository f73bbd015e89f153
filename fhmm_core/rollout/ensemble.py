"""A forecast as an ensemble of drivers. The library and the service both ask here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fhmm_core.driving.behaviour import build_behaviours
from fhmm_core.driving.random_numbers import random_streams
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.inference import hmm
from fhmm_core.inference.kinematics.kalman import LEADER_SPEED, STATES
from fhmm_core.model.parameters import marginals
from fhmm_core.model.records import Model
from fhmm_core.rollout.engine import require_runs, roll_out
from fhmm_core.rollout.followers import Followers, draw_states, mirrored_normals, start_from
from fhmm_core.rollout.leader_paths import bundled_leader_model, draw_paths
from fhmm_core.rollout.trials import FORECAST_HORIZON_S, Trials
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, require_between, require_seed

MAX_HORIZON_S = 10.0
LEVELS, RUNS = (0.05, 0.5, 0.95), 200
_BATCH_RUNS = 4_000
_HANDOVER_S, _REGRESSION_SHARE, _EVERYDAY_MPS = (1.0, 3.0), 0.75, 2.0


@dataclass(frozen=True, kw_only=True)
class ForecastRequest:
    """The service's contract defines each field."""

    step_s: float
    horizon_s: float = FORECAST_HORIZON_S
    quantiles: Sequence[float] = LEVELS
    leader_acceleration_mps2: float = 0.0
    leader_unknown: bool = False
    ttc_threshold_s: float | None = None
    runs: int = RUNS
    seed: int = 0

    def __post_init__(self) -> None:
        require_between("horizon_s", self.horizon_s, self.step_s, MAX_HORIZON_S)
        require_between("leader_acceleration_mps2", self.leader_acceleration_mps2, -15, 15)
        require_between("ttc_threshold_s", self.ttc_threshold_s or 0, 0, 60)
        require_runs(self.runs)
        require_seed(self.seed)
        for level in self.quantiles:
            require_between("A quantile", level, 0, 1)
        if self.leader_unknown and self.leader_acceleration_mps2:
            raise InputError("Give leader_unknown or the leader's acceleration, not both.")

    @property
    def ahead_s(self) -> Floats:
        """From 0 on."""
        return np.arange(round(self.horizon_s / self.step_s) + 1) * self.step_s


class Forecaster:
    def __init__(self, model: Model) -> None:
        self._model, self._behaviours = model, build_behaviours(model, DrivingRules(guard=False))

    def forecast(
        self, followers: Followers, request: ForecastRequest, leader_mps: Floats | None = None
    ) -> dict[str, Floats]:
        """(follower, step ahead, ...) arrays, named as in the contract's `Forecast`.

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
        generators = list(map(np.random.default_rng, random_streams(request.seed, followers.names)))
        streams = np.array([each.integers(0, 2**64, runs, np.uint64) for each in generators])
        known, normals = followers.kinematics, mirrored_normals(generators, runs, STATES + 1)
        states = draw_states(known, normals[..., :STATES])
        start = start_from(model, known, followers.history, states, normals[..., -1])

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
        if request.leader_unknown:
            extra_mps = _correction_mps(speed_mps, regressed_mps, ahead_s)
            speed_mps = speed_mps + extra_mps
            gap_m = gap_m + stray_m - (extra_mps.cumsum(axis=-1) - extra_mps / 2) * model.step_s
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


def _summarise(
    speed_mps: Floats, gap_m: Floats, leader_mps: Floats, request: ForecastRequest
) -> dict[str, Floats]:
    """Each is (follower, run, step), from the start on."""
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
