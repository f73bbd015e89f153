"""The vehicles of one stream or `Tracker`, and what a request does to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fhmm_core.inference.kinematics.sensor_noise import StatedNoise, stated_noise
from fhmm_core.inference.live.estimates import Estimates
from fhmm_core.inference.live.profile import read_profile
from fhmm_core.inference.live.track import Status
from fhmm_core.inference.live.vehicles import MAX_ID_BYTES, Vehicles, is_usable_id
from fhmm_core.support.errors import InputError
from fhmm_service.limits import require_at_most
from fhmm_service.messages import fill_packed, read_samples
from fhmm_service.served_model import ServedModel
from fhmm_service.state import pack_state, unpack_state
from fhmm_service.v1 import regime_service_pb2 as contract

_USUAL_MESSAGE_BYTES = 4 * 2**20  # what a client of gRPC accepts by default
_OTHER_BYTES = 1024  # of a message that holds a state
_MANY_ROWS = 30
_UNSTATED = StatedNoise()
_FIRST_CHECK_ROWS, _CHECK_ROWS_A_VEHICLE = 5, 100


class Feed:
    def __init__(self, served: ServedModel) -> None:
        self.vehicles, self.frames = Vehicles(served.live), 0
        self.status_counts = np.zeros(max(Status) + 1, np.int64)  # of the last frame
        self._served, self._most_state_bytes = served, _USUAL_MESSAGE_BYTES
        self._evicted: dict[str, str] = {}
        self._said: set[str] = set()
        self._rows, self._check_at_rows = 0, _FIRST_CHECK_ROWS

    def apply(self, request: contract.TrackRequest, most_vehicles: int) -> contract.TrackResponse:
        """Answer all of a request but its forecast. If it is refused, nothing has changed."""
        ids, most = request.vehicle_ids[:], self._served.limits.stream_vehicles
        lists = ids, request.departed_ids, request.profiles, request.profile_ids
        require_at_most(max(map(len, lists)), most, "rows in a frame")
        columns, stated = read_samples(request.samples, len(ids)), _UNSTATED
        if len(request.leader_ids) not in (0, len(ids)):
            raise InputError("leader_ids needs an entry for every row, or none at all.")
        if request.HasField("sensor_noise"):
            stated = stated_noise({key.name: sd for key, sd in request.sensor_noise.ListFields()})
        drivers, state = _read_profiles(request.profiles), request.resume_state
        vehicles = self._restored(state, most_vehicles) if state else self.vehicles
        vehicles.require_room([*ids, *drivers], request.departed_ids, most_vehicles)

        self.vehicles, self.frames, response = vehicles, self.frames + 1, contract.TrackResponse()
        self._most_state_bytes = request.most_state_bytes or self._most_state_bytes
        if self._evicted:
            response.evicted_ids.extend(self._evicted)
            if request.return_evicted_profiles:
                response.evicted_profiles.update(self._evicted)
            self._evicted = {}
        vehicles.remove(request.departed_ids)
        if drivers:
            vehicles.set_drivers(drivers)
        self._observe(ids, columns, stated, request, response)
        if request.profile_ids:
            response.profiles.update(vehicles.profiles(request.profile_ids))
        if request.return_state:
            response.state = self.state()
        return response

    def evict(self) -> int:
        """Forget the idle vehicles, and return how many they were."""
        self._evicted |= (evicted := self.vehicles.evict(self._served.limits.idle_s))
        return len(evicted)

    def state(self) -> bytes:
        """It is the fullest that the client can receive, and a server can take back."""
        most_bytes = min(self._most_state_bytes, self._served.limits.message_bytes)
        return pack_state(self._served, self.vehicles, most_bytes - _OTHER_BYTES)

    def _observe(
        self,
        ids: list[str],
        columns: list[Any],
        stated: StatedNoise,
        request: contract.TrackRequest,
        response: contract.TrackResponse,
    ) -> None:
        if not ids:
            self.status_counts[:] = 0
            return
        if are_few := len(ids) < _MANY_ROWS:  # few numbers are quicker as lists than as arrays
            columns = [each if isinstance(each, float) else each[:] for each in columns]
        confirms = not request.trust_new_leaders
        found: Estimates = self.vehicles.observe(ids, columns, request.leader_ids, stated, confirms)
        statuses = found.labels[0]
        self.status_counts = np.bincount(statuses, minlength=len(self.status_counts))
        if not request.target_statuses:
            statuses[statuses >= Status.UNCONFIRMED.value] = Status.LATE.value
        if are_few:
            response.estimates.CopyFrom(contract.Estimates(**found.lists()))
        else:
            fill_packed(response.estimates, found.columns())
        self._check(len(ids), response)

    def _restored(self, state: bytes, most_vehicles: int) -> Vehicles:
        if self.frames:
            raise InputError("Only a stream's first request may hold resume_state.")
        vehicles = Vehicles(self._served.live)
        ids, sizes, values = unpack_state(self._served, state)
        vehicles.require_room(ids, (), most_vehicles)
        vehicles.restore(ids, sizes, values)
        return vehicles

    def _check(self, rows: int, response: contract.TrackResponse) -> None:
        """Look for faults of the whole feed, often at first and then seldom."""
        self._rows += rows
        if self._rows >= self._check_at_rows:
            self._check_at_rows = self._rows + min(
                self._rows, _CHECK_ROWS_A_VEHICLE * len(self.vehicles)
            )
            response.warnings.extend(
                each for each in self.vehicles.findings() if each not in self._said
            )
            self._said.update(response.warnings)


def _read_profiles(profiles: Mapping[str, str]) -> dict[str, dict[str, float]]:
    if not all(map(is_usable_id, profiles)):
        raise InputError(f"A profile's vehicle id must have 1 to {MAX_ID_BYTES} bytes.")
    return {name: read_profile(text) for name, text in profiles.items()}
