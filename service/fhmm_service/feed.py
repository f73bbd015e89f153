"""The vehicles of one call of `Track`, what a frame does to them, and their state as bytes."""

import struct
import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fhmm_core.inference.kinematics.sensor_noise import StatedNoise, stated_noise
from fhmm_core.inference.live.saving import NEWEST_VERSION
from fhmm_core.inference.live.tracker import Tracker
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError
from fhmm_service.limits import require_at_most
from fhmm_service.messages import fill_packed, read_samples
from fhmm_service.metrics import Metrics
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract

_MAGIC = b"fhmm-idm"
_HEADER = struct.Struct("<8sI32sII")  # magic, version, model id, vehicles, checksum of the rest
_DAMAGED = "The state is damaged, or is none; give a response's state unchanged, or start without."
_USUAL_MESSAGE_BYTES = 4 * 2**20  # what a client of gRPC accepts by default
_MANY_ROWS = 30
_UNSTATED = StatedNoise()
_FIRST_CHECK_ROWS, _CHECK_ROWS_A_VEHICLE = 5, 100


def pack_state(model_id: str, version: int, ids: Sequence[str], values: Floats) -> bytes:
    names = list(map(str.encode, ids))
    body = b"".join([bytes(map(len, names)), *names, values.astype("<f8").tobytes()])
    return _HEADER.pack(_MAGIC, version, model_id.encode(), len(ids), zlib.crc32(body)) + body


def unpack_state(
    model_id: str, state: bytes, most_vehicles: int, earlier_ids: Sequence[str] = ()
) -> tuple[int, list[str], Floats]:
    """A state of a model that this one replaced is accepted, but holds no vehicle for it."""
    if len(state) < _HEADER.size or not state.startswith(_MAGIC):
        raise InputError(_DAMAGED)
    _, version, own_model, count, checksum = _HEADER.unpack_from(state)
    if not 1 <= version <= NEWEST_VERSION:
        raise InputError(
            f"The state has format {version}, and this server reads up to {NEWEST_VERSION}; "
            "upgrade it."
        )
    if own_model not in map(str.encode, (model_id, *earlier_ids)):
        raise InputError(
            "This stream began with another model than this server has; open a new stream, "
            "without its state."
        )
    require_at_most(count, most_vehicles, "vehicles in a stream")
    if zlib.crc32(body := state[_HEADER.size :]) != checksum:
        raise InputError(_DAMAGED)
    if own_model != model_id.encode():
        return version, [], np.empty(0)
    ends = np.cumsum([count, *body[:count]]).tolist()
    try:
        ids = [body[start:stop].decode() for start, stop in pairwise(ends)]
        return version, ids, np.frombuffer(body[ends[-1] :], "<f8")
    except ValueError:
        raise InputError(_DAMAGED) from None


class Feed:
    def __init__(self, served: ServedModel, metrics: Metrics) -> None:
        self.tracker, self.frames = Tracker(served.live), 0
        self._served, self._metrics = served, metrics
        self._most_state_bytes, self._evicted, self._said = (
            _USUAL_MESSAGE_BYTES,
            list[str](),
            set[str](),
        )
        self._rows, self._check_at_rows = 0, _FIRST_CHECK_ROWS

    def apply(
        self, request: contract.TrackRequest, response: contract.TrackResponse, most_vehicles: int
    ) -> None:
        """All of a request but its forecast. If it is refused, nothing has changed."""
        ids, most = request.vehicle_ids[:], self._served.limits.stream_vehicles
        require_at_most(max(len(ids), len(request.departed_ids)), most, "rows in a frame")
        columns, stated = read_samples(request.samples, len(ids)), _UNSTATED
        if len(request.leader_ids) not in (0, len(ids)):
            raise InputError("leader_ids needs an entry for every row, or none at all.")
        if request.HasField("sensor_noise"):
            stated = stated_noise({key.name: sd for key, sd in request.sensor_noise.ListFields()})
        state = request.resume_state
        tracker = self._restored(state, most_vehicles) if state else self.tracker
        tracker.require_room(ids, request.departed_ids, most_vehicles)

        self.tracker, self.frames = tracker, self.frames + 1
        self._most_state_bytes = request.most_state_bytes or self._most_state_bytes
        if self._evicted:
            response.evicted_ids.extend(self._evicted)
            self._evicted = []
        tracker.remove(request.departed_ids)
        if ids:
            self._observe(ids, columns, request.leader_ids, stated, response.estimates)
            self._check(len(ids), response)
        if request.return_state:
            response.state = self.state()

    def evict(self) -> None:
        evicted = self.tracker.evict(self._served.limits.idle_s)
        self._evicted += evicted
        self._metrics.evicted.inc(len(evicted))

    def state(self) -> bytes:
        """In the fullest version that the client can receive, and a server can take back."""
        most_bytes = min(self._most_state_bytes, self._served.limits.message_bytes)
        for version in range(NEWEST_VERSION, 0, -1):
            state = pack_state(self._served.id, version, *self.tracker.saved(version))
            if len(state) < most_bytes - 1024:  # the message has a few other bytes
                break
        return state

    def _observe(
        self,
        ids: list[str],
        columns: list[Any],
        leaders: Sequence[str],
        stated: StatedNoise,
        estimates: contract.Estimates,
    ) -> None:
        if len(ids) < _MANY_ROWS:  # few numbers are quicker as lists than as arrays
            columns = [each if isinstance(each, float) else each[:] for each in columns]
            found = self.tracker.observe(ids, columns, leaders, stated)
            estimates.CopyFrom(contract.Estimates(**found.lists()))
        else:
            found = self.tracker.observe(ids, columns, leaders, stated)
            fill_packed(estimates, found.columns())
        self._metrics.count_rows(found.labels[0])

    def _restored(self, state: bytes, most_vehicles: int) -> Tracker:
        if self.frames:
            raise InputError("Only a stream's first request may hold resume_state.")
        served, tracker = self._served, Tracker(self._served.live)
        most = served.limits.stream_vehicles
        version, ids, values = unpack_state(served.id, state, most, served.earlier_ids)
        tracker.require_room(ids, (), most_vehicles)
        tracker.restore(version, ids, values)
        return tracker

    def _check(self, rows: int, response: contract.TrackResponse) -> None:
        """Soon, and then seldom."""
        self._rows += rows
        if self._rows >= self._check_at_rows:
            self._check_at_rows = self._rows + min(
                self._rows, _CHECK_ROWS_A_VEHICLE * len(self.tracker)
            )
            response.warnings.extend(
                each for each in self.tracker.findings() if each not in self._said
            )
            self._said.update(response.warnings)
