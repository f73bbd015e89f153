"""The calls of the contract. All of this runs on the event loop, so nothing needs a lock."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import grpc

from fhmm_core.support.errors import InputError, LimitError
from fhmm_service.feed import Feed
from fhmm_service.intake import Intake, Request, read
from fhmm_service.jobs import EpisodeJob, ForecastJob, JobPool
from fhmm_service.limits import require_at_most
from fhmm_service.messages import STREAM_KEY
from fhmm_service.metrics import Metrics
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract

SERVICE_NAME = contract.DESCRIPTOR.services_by_name["RegimeService"].full_name
MOST_CALLS = 128  # other than streams, from when they come until they are answered
MOST_EPISODE_LOAD = 4  # in episodes of the largest size


@dataclass(eq=False)
class _Stream:
    feed: Feed
    task: "asyncio.Task[Any] | None"
    key: str | None
    vehicles: int = 0  # as last added to the server's count
    waiting: bool = False  # for a request


class Servicer:
    def __init__(self, served: ServedModel, metrics: Metrics, jobs: JobPool) -> None:
        self._served, self._limits = served, served.limits
        self._metrics, self._jobs = metrics, jobs
        self._streams: set[_Stream] = set()
        self._intake = Intake()
        self._vehicles, self._draining = 0, False
        self._calls = Counter[type]()
        metrics.watch("streams", "Open streams.", lambda: len(self._streams))
        metrics.watch("vehicles", "Vehicles known to all streams.", lambda: self._vehicles)
        metrics.watch("load", "Long work in hand, in largest requests.", lambda: jobs.load)

    def handler(self) -> grpc.GenericRpcHandler:
        """Every call reads for itself, so that it can be refused before its bytes come in."""
        calls = {"Track": self._track, "LabelEpisode": self._label, "DescribeModel": self._describe}
        handlers: dict[str, Any] = {
            name: grpc.stream_stream_rpc_method_handler(call) for name, call in calls.items()
        }
        return grpc.method_handlers_generic_handler(SERVICE_NAME, handlers)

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
                if stream in self._streams and stream.waiting:
                    self._metrics.evicted.inc(stream.feed.evict())
                    self._recount(stream)
                await asyncio.sleep(0)

    async def _describe(self, _: Any, context: Any) -> None:
        with self._refusals(context), self._counting(kind := contract.DescribeModelRequest):
            _require_given(await self._intake.read_first(context, kind), kind)
            await context.write(self._served.description().SerializeToString())

    async def _label(self, _: Any, context: Any) -> None:
        with self._refusals(context), self._counting(kind := contract.LabelEpisodeRequest):
            request = await self._intake.read_upload(context, kind)
            job = EpisodeJob(self._served, _require_given(request, kind))
            del request  # a waiting job holds only its arrays
            if (lane := self._jobs.episodes).load + job.share_of_limit > MOST_EPISODE_LOAD:
                raise LimitError("The server is busy with other episodes; try again.")
            with self._metrics.episode_s.time():
                response = await lane.run(lambda: job.run, job.share_of_limit)
            await context.write(response.SerializeToString())

    @contextmanager
    def _counting(self, kind: type) -> Iterator[None]:
        if self._calls[kind] >= MOST_CALLS:
            raise LimitError(f"The server is busy with {MOST_CALLS} such calls; try again.")
        self._calls[kind] += 1
        try:
            yield
        finally:
            self._calls[kind] -= 1

    async def _track(self, _: Any, context: Any) -> None:
        key = dict(context.invocation_metadata() or ()).get(STREAM_KEY)
        stream = _Stream(Feed(self._served), asyncio.current_task(), key)
        for earlier in [each for each in self._streams if key and each.key == key]:
            self._remove(earlier)
            if earlier.task:
                earlier.task.cancel()
        with self._refusals(context):
            require_at_most(len(self._streams) + 1, self._limits.streams, "streams at once")
            self._streams.add(stream)
            try:
                while (request := await self._next_request(stream, context)) is not None:
                    await context.write(await self._answer(stream, request))
            finally:
                self._remove(stream)
        if self._draining:
            if stream.feed.frames:
                last = contract.TrackResponse(state=stream.feed.state(), closing=True)
                await context.write(last.SerializeToString())
            await context.abort(grpc.StatusCode.UNAVAILABLE, "The server is shutting down.")

    async def _next_request(self, stream: _Stream, context: Any) -> contract.TrackRequest | None:
        """None once the client has finished, or the server is draining."""
        stream.waiting = True
        try:
            reading = read if stream.feed.frames else self._intake.read_first
            return None if self._draining else await reading(context, contract.TrackRequest)
        except asyncio.CancelledError:
            if self._draining:
                return None
            raise
        finally:
            stream.waiting = False

    async def _answer(self, stream: _Stream, request: contract.TrackRequest) -> bytes:
        """Messages that are joined as bytes are read as one."""
        began_s, limits = time.perf_counter(), self._limits
        room = min(limits.stream_vehicles, limits.vehicles - self._vehicles + stream.vehicles)
        try:
            job = (
                ForecastJob(self._served, request.forecast)
                if request.HasField("forecast")
                else None
            )
            answer = stream.feed.apply(request, room).SerializeToString()
        except InputError as error:
            if not request.keep_open:
                raise
            refusal = contract.Refusal(code=self._counted(error).name, message=str(error))
            return contract.TrackResponse(refusal=refusal).SerializeToString()
        self._recount(stream)
        self._metrics.count_rows(stream.feed.status_counts)
        self._metrics.frame_s.observe(time.perf_counter() - began_s)
        if job:
            lane, vehicles = self._jobs.forecasts(job.steps), stream.feed.vehicles
            with self._metrics.forecast_s.time():
                answer += await lane.run(
                    lambda: partial(job.run, vehicles.tracks(job.ids)),
                    job.steps / limits.forecast_steps,
                )
        return answer

    def _recount(self, stream: _Stream) -> None:
        self._vehicles += len(stream.feed.vehicles) - stream.vehicles
        stream.vehicles = len(stream.feed.vehicles)

    def _remove(self, stream: _Stream) -> None:
        self._streams.discard(stream)
        self._vehicles, stream.vehicles = self._vehicles - stream.vehicles, 0

    def _counted(self, error: InputError) -> grpc.StatusCode:
        codes = grpc.StatusCode
        code = codes.RESOURCE_EXHAUSTED if isinstance(error, LimitError) else codes.INVALID_ARGUMENT
        self._metrics.refused.labels(code.name).inc()
        return code

    @contextmanager
    def _refusals(self, context: Any) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            # gRPC would keep the exception of `abort`, and with it the request, for a long time.
            context.set_code(self._counted(error))
            context.set_details(str(error))


def _require_given(request: Request | None, kind: type[Request]) -> Request:
    if request is None:
        raise InputError(f"The call brought no {kind.DESCRIPTOR.name}.")
    return request
