"""Answering a forecast request."""

from collections.abc import Sequence

import numpy as np

from fhmm_core.inference.live.track import HISTORY_ROWS, Track
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.records import observation_of
from fhmm_core.rollout.ensemble import ForecastRequest
from fhmm_core.rollout.followers import Followers, trial_name
from fhmm_core.support.records import Records, new_records
from fhmm_service.limits import require_at_most
from fhmm_service.messages import fill
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract

MAX_QUANTILES = 21
_LEAST_RUNS, _LEAST_STEPS = 100, 25  # a vehicle costs about this much, however little is asked


class ForecastJob:
    """Making one checks the request, which is quick. Running it is not."""

    def __init__(self, served: ServedModel, request: contract.ForecastRequest) -> None:
        require_at_most(len(request.quantiles), MAX_QUANTILES, "quantiles")
        given = {field.name: value for field, value in request.ListFields()}
        self.ids: Sequence[str] = given.pop("vehicle_ids", ())
        self._served, self._request = served, ForecastRequest(step_s=served.model.step_s, **given)
        steps = max(len(self._request.ahead_s) - 1, _LEAST_STEPS)
        self.steps = len(self.ids) * max(self._request.runs, _LEAST_RUNS) * steps
        limit = served.limits.forecast_steps
        require_at_most(self.steps, limit, "vehicles x runs x steps in a forecast")

    def run(self, tracks: Records[Track]) -> list[contract.Forecast]:
        """`tracks` are those of the request's vehicles."""
        heard = np.isfinite(tracks.heard_s)
        status = np.where(heard, contract.STATUS_NO_LEADER, contract.STATUS_UNKNOWN_VEHICLE)
        led = np.flatnonzero((tracks.rows > 0) & (tracks.heard_s == tracks.sample_s))
        status[led] = contract.STATUS_OK
        forecasts = [contract.Forecast(status=number) for number in status.tolist()]
        if not len(led):
            return forecasts

        followers = self._followers([self.ids[number] for number in led.tolist()], tracks[led])
        answer = self._served.forecaster.forecast(followers, self._request)
        ahead = {"ahead_s": self._request.ahead_s[1:].round(6)}
        for follower, number in enumerate(led):
            forecasts[number].time_s = tracks.sample_s[number]
            fill(forecasts[number], ahead | {name: each[follower] for name, each in answer.items()})
        return forecasts

    def _followers(self, ids: Sequence[str], tracks: Records[Track]) -> Followers:
        model, rows = self._served.model, np.nan_to_num(tracks.rows).clip(0, 1e15).astype(int)
        history = new_records(Row, (len(tracks), 0))
        if observation_of(model).reads_estimates:
            last = rows[:, None] + np.arange(-HISTORY_ROWS, 0)
            history = tracks.history[np.arange(len(tracks))[:, None], last % HISTORY_ROWS]
            history.speed_mps[last < 0] = np.nan
        probabilities = tracks.filtered[:, : len(model.mean.initial)]
        names = list(map(trial_name, ids, rows - 1))
        return Followers(names, tracks.kinematics.copy(), probabilities, history)
