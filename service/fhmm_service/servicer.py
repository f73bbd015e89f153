"""The calls of the contract. All of this runs on the event loop, so nothing needs a lock."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from fhmm_core.inference.live.tracker import Tracker
from fhmm_core.support.errors import InputError, LimitError
from fhmm_service.episodes import EpisodeJob
from fhmm_service.forecasts import ForecastJob
from fhmm_service.job_pool import JobPool
from fhmm_service.limits import require_at_most
from fhmm_service.messages import fill, read_samples
from fhmm_service.metrics import Metrics
from fhmm_service.served_model import ServedModel
from fhmm_service.state import pack_state, unpack_state
from fhmm_service.v1 import regime_service_pb2 as contract


@dataclass(eq=False)
class _Stream:
    tracker: Tracker
    task: "asyncio.Task[Any] | None"
    frames: int = 0
    vehicles: int = 0  # as last added to the server's count
    waiting: bool = False  # for a request


class Servicer:
    def __init__(self, served: ServedModel, metrics: Metrics, jobs: JobPool) -> None:
        self._served, self._limits = served, served.limits
        self._metrics, self._jobs = metrics, jobs
        self._streams: set[_Stream] = set()
        self._vehicles, self._draining = 0, False
        metrics.watch("streams", "Open streams.", lambda: len(self._streams))
        metrics.watch("vehicles", "Vehicles known to all streams.", lambda: self._vehicles)
        metrics.watch("load", "Long work in hand, in largest requests.", lambda: jobs.load)

    async def DescribeModel(self, request: Any, context: Any) -> contract.DescribeModelResponse:
        return self._served.description()

    async def LabelEpisode(
        self, request: contract.LabelEpisodeRequest, context: Any
    ) -> contract.LabelEpisodeResponse:
        async with self._refusals(context):
            job = EpisodeJob(self._served, request)
            with self._metrics.episode_s.time():
                return await self._jobs.run(job.run, job.share_of_limit)

    async def Track(self, requests: Any, context: Any) -> None:
        stream = _Stream(Tracker(self._served.filter), asyncio.current_task())
        async with self._refusals(context):
            require_at_most(len(self._streams) + 1, self._limits.streams, "streams at once")
            self._streams.add(stream)
            try:
                while (request := await self._next_request(stream, context)) is not None:
                    await context.write(await self._answer(stream, request))
            finally:
                self._streams.remove(stream)
                self._vehicles -= stream.vehicles
        if self._draining:
            await context.write(contract.TrackResponse(state=self._state(stream), closing=True))
            await context.abort(grpc.StatusCode.UNAVAILABLE, "The server is shutting down.")

    def drain(self) -> None:
        """End each stream with its state, once the frame in hand is answered."""
        self._draining = True
        for stream in self._streams:
            if stream.waiting and stream.task:
                stream.task.cancel()

    async def evict_idle_vehicles(self) -> None:
        while True:
            await asyncio.sleep(self._limits.idle_s / 10)
            for stream in list(self._streams):
                if stream in self._streams:
                    self._metrics.evicted.inc(stream.tracker.evict(self._limits.idle_s))
                    self._recount(stream)
                await asyncio.sleep(0)

    async def _next_request(self, stream: _Stream, context: Any) -> Any:
        """None once the client has finished, or the server is draining."""
        stream.waiting = True
        try:
            request = grpc.aio.EOF if self._draining else await context.read()
        except asyncio.CancelledError:
            if self._draining:
                return None
            raise
        except DecodeError:
            raise InputError("The request is not a TrackRequest.") from None
        finally:
            stream.waiting = False
        return None if request is grpc.aio.EOF else request

    async def _answer(
        self, stream: _Stream, request: contract.TrackRequest
    ) -> contract.TrackResponse:
        began_s, response = time.perf_counter(), contract.TrackResponse()
        job = ForecastJob(self._served, request.forecast) if request.HasField("forecast") else None
        self._update(stream, request, response.estimates)
        if request.return_state:
            response.state = self._state(stream)
        self._metrics.frame_s.observe(time.perf_counter() - began_s)
        if job:
            work = partial(job.run, stream.tracker.tracks(request.forecast.vehicle_ids))
            with self._metrics.forecast_s.time():
                response.forecasts.extend(await self._jobs.run(work, job.share_of_limit))
        return response

    def _update(
        self, stream: _Stream, request: contract.TrackRequest, estimates: contract.Estimates
    ) -> None:
        tracker, rows, most = stream.tracker, len(request.vehicle_ids), self._limits.stream_vehicles
        require_at_most(max(rows, len(request.departed_ids)), most, "rows in a frame")
        columns = read_samples(request.samples, rows)
        if len(request.leader_ids) not in (0, rows):
            raise InputError("leader_ids needs an entry for every row, or none at all.")
        allowed = min(most, self._limits.vehicles - self._vehicles + stream.vehicles)
        if state := request.resume_state:
            if stream.frames:
                raise InputError("Only a stream's first request may hold resume_state.")
            served = self._served
            tracker.restore(*unpack_state(served.id, state, most, served.earlier_id), allowed)
        tracker.remove(request.departed_ids)
        if rows:
            found = tracker.observe(request.vehicle_ids[:], columns, request.leader_ids, allowed)
            fill(estimates, found._asdict())
            self._metrics.count_rows(found.status)
        stream.frames += 1
        self._recount(stream)

    def _recount(self, stream: _Stream) -> None:
        self._vehicles += len(stream.tracker) - stream.vehicles
        stream.vehicles = len(stream.tracker)

    def _state(self, stream: _Stream) -> bytes:
        return pack_state(self._served.id, *stream.tracker.saved())

    @asynccontextmanager
    async def _refusals(self, context: Any) -> AsyncIterator[None]:
        try:
            yield
        except InputError as error:
            codes = grpc.StatusCode
            full = isinstance(error, LimitError)
            code = codes.RESOURCE_EXHAUSTED if full else codes.INVALID_ARGUMENT
            self._metrics.refused.labels(code.name).inc()
            await context.abort(code, str(error))
