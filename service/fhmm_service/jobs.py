"""Long work: labelling a whole episode, a forecast, and the threads that run them.

Each kind of work has its own, so no kind can keep another waiting.
"""

import asyncio
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from itertools import count
from typing import TypeVar

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import FEATURES
from fhmm_core.inference.kinematics.estimator import estimate_table
from fhmm_core.inference.labelling import label
from fhmm_core.inference.live.track import HISTORY_ROWS, Track
from fhmm_core.model.observations.interface import Row
from fhmm_core.model.records import observation_of
from fhmm_core.rollout.followers import Followers, trial_name
from fhmm_core.rollout.forecast import ForecastRequest
from fhmm_core.support.arrays import Records, new_records
from fhmm_core.support.errors import InputError, collected_warnings
from fhmm_service.feed import Feed
from fhmm_service.limits import ServiceLimits, require_at_most
from fhmm_service.messages import SAMPLE_COLUMNS, fill, fill_packed, read_samples
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract

MAX_QUANTILES = 21
_LEAST_RUNS, _LEAST_STEPS = 100, 25  # a vehicle costs about this much, however little is asked
Result = TypeVar("Result")

_SMALL_FORECAST_STEPS = 100_000  # 20 vehicles with the usual settings


class EpisodeJob:
    """Making one checks the request's size, which is quick. Running it is not."""

    def __init__(self, served: ServedModel, request: contract.LabelEpisodeRequest) -> None:
        rows, limit = len(request.samples.time_s), served.limits.episode_rows
        require_at_most(rows, limit, "rows in an episode")
        if not rows:
            raise InputError("The episode has no rows; fill in the columns of samples.")
        if request.method not in contract.Method.values():
            raise InputError(f"This server knows no method {request.method}.")
        method = contract.Method.Name(request.method or contract.METHOD_SMOOTH)
        self._served, self._method = served, method.removeprefix("METHOD_").lower()
        columns = map(np.array, read_samples(request.samples, rows))
        self._columns = dict(zip(SAMPLE_COLUMNS, columns, strict=True))
        self._is_gap_only = bool(np.isnan(self._columns["relative_speed_mps"]).all())
        for name in (
            ("time_s", "speed_mps", "gap_m") if self._is_gap_only else ("time_s", *FEATURES)
        ):
            values = self._columns[name]
            if (wrong := ~(np.abs(values) < 1e15) | ((values <= 0) & (name == "gap_m"))).any():
                row = wrong.argmax()
                raise InputError(f"The episode, row {row}: {name} cannot be {values[row]:g}.")
        rows = max(rows, int(np.ptp(self._columns["time_s"]) / served.model.step_s) + 1)
        require_at_most(rows, limit, "model steps in an episode")
        self.share_of_limit = rows / limit

    def run(self) -> contract.LabelEpisodeResponse:
        episode = pd.DataFrame(self._columns).assign(episode_id="episode")
        if self._is_gap_only:
            episode = episode.sort_values("time_s").drop_duplicates("time_s")
            episode["relative_speed_mps"] = estimate_table(episode)[0].relative_speed_mps
        with collected_warnings() as warnings:
            table = label(self._served.model, episode, method=self._method)
        if table.episode_id.nunique() > 1:
            raise InputError("The episode has a hole; send each unbroken part on its own.")
        response = contract.LabelEpisodeResponse(warnings=warnings)
        fill(response, {name: table[name].to_numpy() for name in ("time_s", "regime", "scenario")})
        for kind in ("regime", "scenario"):
            fill(response, {f"{kind}_probabilities": table.filter(like=f"p_{kind}_").to_numpy()})
        return response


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

    def run(self, tracks: Records[Track]) -> bytes:
        """Return a `TrackResponse` with the forecasts from these vehicles' tracks.

        It is serialised a vehicle at a time, since protobuf keeps every other thread waiting.
        """
        heard = np.isfinite(tracks.heard_s)
        status = np.where(heard, contract.STATUS_NO_LEADER, contract.STATUS_UNKNOWN_VEHICLE)
        led = np.flatnonzero((tracks.rows > 0) & (tracks.heard_s == tracks.sample_s))
        status[led] = contract.STATUS_OK
        answer, ahead_s = {}, self._request.ahead_s[1:].round(6).tolist()
        if len(led):
            followers = self._followers([self.ids[number] for number in led.tolist()], tracks[led])
            answer = self._served.forecaster.forecast(followers, self._request)

        is_held = self._request.follower_acceleration_mps2 is not None
        parts = [contract.TrackResponse(follower_acceleration_held=is_held).SerializeToString()]
        follower_of, times_s = dict(zip(led.tolist(), count())), tracks.sample_s
        for number, code in enumerate(status.tolist()):
            forecast = (part := contract.TrackResponse()).forecasts.add(status=code)
            if (follower := follower_of.get(number)) is not None:
                forecast.time_s, forecast.ahead_s[:] = times_s[number], ahead_s
                fill_packed(forecast, {name: each[follower] for name, each in answer.items()})
            parts.append(part.SerializeToString())
        return b"".join(parts)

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


def warm_up(served: ServedModel, *methods: "contract.Method.ValueType") -> None:
    """Compile every kernel of a stream and of these ways to label, so that no call waits."""
    served, ids = copy(served), ["car"] * 2
    served.limits = ServiceLimits()
    samples = contract.Samples(
        time_s=[0, served.model.step_s], speed_mps=[9, 9], relative_speed_mps=[0, 0], gap_m=[15, 15]
    )
    feed = Feed(served)
    feed.apply(contract.TrackRequest(vehicle_ids=ids, samples=samples), 1)
    Feed(served).apply(contract.TrackRequest(resume_state=feed.state()), 1)
    request = contract.ForecastRequest(vehicle_ids=ids, leader_unknown=True)
    ForecastJob(served, request).run(feed.vehicles.tracks(ids))
    for method in methods:
        EpisodeJob(served, contract.LabelEpisodeRequest(samples=samples, method=method)).run()


class Lane:
    """Jobs take turns, in order. Use it from the event loop only."""

    def __init__(self, threads: int, niceness: int) -> None:
        self._threads = ThreadPoolExecutor(threads, "fhmm-idm-work", partial(_give_way, niceness))
        self._turns = asyncio.Semaphore(threads)
        self.load = 0.0  # of the jobs that wait or run, in requests of the largest size

    async def run(self, prepare: Callable[[], Callable[[], Result]], load: float) -> Result:
        """`prepare` is called on the loop when its turn comes, so a waiting job holds little."""
        self.load += load
        try:
            async with self._turns:
                return await asyncio.wrap_future(self._threads.submit(prepare()))
        finally:
            self.load = max(round(self.load - load, 9), 0.0)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


class JobPool:
    def __init__(self) -> None:
        self._small, self._large, self.episodes = Lane(2, 5), Lane(2, 10), Lane(1, 15)

    @property
    def load(self) -> float:
        return self._small.load + self._large.load + self.episodes.load

    def forecasts(self, steps: int) -> Lane:
        return self._small if steps <= _SMALL_FORECAST_STEPS else self._large

    def close(self) -> None:
        for lane in (self._small, self._large, self.episodes):
            lane.close()


def _give_way(niceness: int) -> None:
    """Where cores are short, frames come first. Only Linux has a priority for each thread."""
    if sys.platform == "linux":
        os.nice(niceness)
