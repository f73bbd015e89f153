"""Answering a forecast request."""

from collections.abc import Sequence

import numpy as np

from fhmm_core.inference import hmm
from fhmm_core.inference.averages import Row
from fhmm_core.inference.live.records import HISTORY_ROWS, Track
from fhmm_core.model.records import marginals
from fhmm_core.rollout.forecast import LEVELS, QUANTITIES, RUNS, forecast_trials, require_settings
from fhmm_core.rollout.trials import FORECAST_HORIZON_S, Trials, trial_name
from fhmm_core.support.arrays import Floats
from fhmm_core.support.records import Records, new_records
from fhmm_service.limits import require_at_most
from fhmm_service.messages import fill
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract

MAX_QUANTILES = 21
# Less is charged as this much: setting up a run and sending a step cost something too.
_LEAST_RUNS, _LEAST_STEPS = 100, 25


class ForecastJob:
    """Making one checks the request, which is quick. Running it is not."""

    def __init__(self, served: ServedModel, request: contract.ForecastRequest) -> None:
        require_at_most(len(request.quantiles), MAX_QUANTILES, "quantiles")
        self._served, self._request, step_s = served, request, served.model.step_s
        self._levels = list(request.quantiles) or LEVELS
        self._runs = request.runs if request.HasField("runs") else RUNS
        horizon_s = request.horizon_s if request.HasField("horizon_s") else FORECAST_HORIZON_S
        leader_mps2 = request.leader_acceleration_mps2
        require_settings(step_s, horizon_s, leader_mps2, self._levels, self._runs, request.seed)
        self._ahead_s = np.arange(round(horizon_s / step_s) + 1) * step_s
        steps = max(len(self._ahead_s) - 1, _LEAST_STEPS)
        work = len(request.vehicle_ids) * max(self._runs, _LEAST_RUNS) * steps
        require_at_most(work, served.limits.forecast_steps, "vehicles x runs x steps in a forecast")
        self.share_of_limit = work / served.limits.forecast_steps

    def run(self, tracks: Records[Track]) -> list[contract.Forecast]:
        """`tracks` are those of the request's vehicles."""
        heard = np.isfinite(tracks.heard_s)
        status = np.where(heard, contract.STATUS_NO_LEADER, contract.STATUS_UNKNOWN_VEHICLE)
        led = np.flatnonzero((tracks.rows > 0) & (tracks.heard_s == tracks.sample_s))
        status[led] = contract.STATUS_OK
        forecasts = [contract.Forecast(status=number) for number in status.tolist()]
        if not len(led):
            return forecasts

        trials = self._trials([self._request.vehicle_ids[n] for n in led.tolist()], tracks[led])
        arguments = self._levels, self._runs, self._request.seed
        quantiles = forecast_trials(self._served.behaviours, trials, *arguments).quantiles
        quantiles = quantiles.reshape(*quantiles.shape[:2], len(led), -1).transpose(2, 0, 3, 1)
        regimes = self._regimes(trials.state_probabilities)
        for trial, number in enumerate(led):
            forecasts[number].time_s = tracks.sample_s[number]
            columns = dict(zip(QUANTITIES, quantiles[trial], strict=True))
            columns["ahead_s"] = self._ahead_s[1:].round(6)
            fill(forecasts[number], columns | {"regime_probabilities": regimes[trial]})
        return forecasts

    def _trials(self, ids: Sequence[str], tracks: Records[Track]) -> Trials:
        model, sample, row = self._served.model, tracks.sample, tracks.row
        leader_mps = np.maximum(sample.speed_mps - sample.relative_speed_mps, 0)[:, None]
        leader_mps = leader_mps + self._request.leader_acceleration_mps2 * self._ahead_s
        derived = np.isnan(sample.acceleration_mps2)
        return Trials(
            names=tuple(map(trial_name, ids, tracks.rows.astype(int) - 1)),
            offsets=np.arange(len(ids) + 1) * len(self._ahead_s),
            step_s=model.step_s,
            leader_speed_mps=np.maximum(leader_mps, 0).ravel(),
            speed_mps=sample.speed_mps.copy(),
            gap_m=sample.gap_m.copy(),
            acceleration_mps2=np.where(derived, row.acceleration_mps2, sample.acceleration_mps2),
            state_probabilities=tracks.filtered[:, : len(model.mean.initial)].copy(),
            history=self._history(tracks),
        )

    def _history(self, tracks: Records[Track]) -> Records[Row]:
        if not self._served.model.priors.noise.interval_s:
            return new_records(Row, (len(tracks), 0))
        rows = np.nan_to_num(tracks.rows).clip(0, 1e15).astype(int)[:, None] + np.arange(
            -HISTORY_ROWS, 0
        )
        history: Records[Row] = tracks.history[np.arange(len(tracks))[:, None], rows % HISTORY_ROWS]
        history.speed_mps[rows < 0] = np.nan
        return history

    def _regimes(self, probabilities: Floats) -> Floats:
        """(vehicle, step, regime)"""
        model, steps = self._served.model, []
        for _ in self._ahead_s[1:]:
            probabilities = hmm.predict_ahead(probabilities, model.mean.transition, 1)
            steps.append(marginals(probabilities, model.regimes)[0])
        return np.stack(steps, axis=1)
