"""The live service with no server."""

from collections.abc import Mapping

from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.support.files import StrPath
from fhmm_service.client.stream import Stream, stream_settings
from fhmm_service.feed import Feed
from fhmm_service.jobs import ForecastJob, warm_up
from fhmm_service.limits import ServiceLimits
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract

_LIMITS = ServiceLimits(stream_vehicles=1_000_000, forecast_steps=100_000_000)


class Tracker(Stream):
    """Follow vehicles live in your own process, with the methods and results of a `Stream`.

    Use it from one thread at a time. A request that it refuses raises `InputError`, and has had no
    effect. It forgets a vehicle only when that is named as departed.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        state: What `state` returned, here or on a stream, to go on from there.
        sensor_noise: Standard deviations by column name, such as `{"gap_m": 0.2}`. By default the
            noise is learned.
        confirm_leaders: Hold a new leader back until further samples agree with it. Turn it off
            to trust every new id or jump at once, as with a simulator.
    """

    def __init__(
        self,
        model: Model | StrPath = "default",
        state: bytes = b"",
        *,
        sensor_noise: Mapping[str, float] | None = None,
        confirm_leaders: bool = True,
    ) -> None:
        settings = stream_settings(sensor_noise, confirm_leaders)
        served = ServedModel(load_model(model), _LIMITS)
        call = _LocalCall(served)
        first = contract.TrackRequest(resume_state=state, most_state_bytes=2**31 - 1)
        first.MergeFrom(settings)
        call.exchange(first)
        warm_up(served)
        super().__init__(call, served.model.regimes, served.model.scenarios, settings)


class _LocalCall:
    def __init__(self, served: ServedModel) -> None:
        self._served, self._feed = served, Feed(served)

    def exchange(self, request: contract.TrackRequest) -> contract.TrackResponse:
        job = ForecastJob(self._served, request.forecast) if request.HasField("forecast") else None
        response = self._feed.apply(request, _LIMITS.stream_vehicles)
        if job:
            response.MergeFromString(job.run(self._feed.vehicles.tracks(job.ids)))
        return response

    def close(self) -> None:
        self._feed = Feed(self._served)
