"""Reading and setting one value of many vehicles, through libsumo or traci alike.

Over a socket, many commands go in one message, since a round trip for each would be ten times as
slow. traci has no public way to do this, so this module alone uses a connection's socket and lock.
Where they are not found, the plain link does the same work.
"""

import socket
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import repeat
from typing import Any

import numpy as np
import traci.constants as tc
from traci.exceptions import FatalTraCIError

from fhmm_core.support.arrays import Floats
from sumo_plugin.connection.process import SumoError

_DOUBLE, _INTEGER = struct.Struct("!d").unpack_from, struct.Struct("!i").unpack_from
_TYPED_DOUBLE = struct.Struct("!Bd").pack
_STATUS_BYTES = 7  # of a command that succeeded
WRITING: ContextVar[bool] = ContextVar("writing", default=False)  # a call is ours, not a script's


class Link:
    """This link goes call by call, the fastest way through libsumo. It makes no subscriptions."""

    def __init__(self, connection: Any) -> None:
        self.sumo = connection
        self._compiled = getattr(connection, "_libsumo", None)

    def read(self, getter: str, ids: Sequence[str], *arguments: Any) -> list[Any]:
        return list(map(self._function(getter), ids, *map(repeat, arguments)))

    def numbers(self, getter: str, ids: Sequence[str]) -> Floats:
        return np.fromiter(self.read(getter, ids), float, len(ids))

    def signal_states(self, ids: Sequence[str]) -> list[str]:
        return list(map(self.sumo.trafficlight.getRedYellowGreenState, ids))

    def write(self, setter: str, ids: Sequence[str], *columns: Iterable[Any]) -> None:
        token = WRITING.set(True)
        try:
            list(map(self._function(setter), ids, *columns))
        finally:
            WRITING.reset(token)

    def set(self, setter: str, name: str, *values: Any) -> None:
        self.write(setter, [name], *([value] for value in values))

    def retype(self, name: str, type_id: str) -> None:
        with self.keeping_speed_factor(name):
            self.set("setType", name, type_id)

    @contextmanager
    def keeping_speed_factor(self, name: str) -> Iterator[None]:
        """SUMO may give a vehicle another one whenever its type changes."""
        speed_factor = self.sumo.vehicle.getSpeedFactor(name)
        yield
        self.set("setSpeedFactor", name, speed_factor)

    def _function(self, name: str) -> Any:
        """libsumo's compiled function where it is found: its Python wrapper adds a third."""
        compiled = getattr(self._compiled, f"vehicle_{name}", None)
        return compiled or getattr(self.sumo.vehicle, name)


def _text(value: str) -> bytes:
    encoded = value.encode()
    return len(encoded).to_bytes(4) + encoded


def _double(value: float) -> bytes:
    return _TYPED_DOUBLE(tc.TYPE_DOUBLE, value)


def _integer(value: int) -> bytes:
    return struct.pack("!Bi", tc.TYPE_INTEGER, value)


def _key_and_value(*texts: str) -> bytes:
    parts = (bytes([tc.TYPE_STRING]) + _text(text) for text in texts)
    return struct.pack("!Bi", tc.TYPE_COMPOUND, 2) + b"".join(parts)


def _signals(value: bytes) -> list[tuple[str, int, float, str]]:
    signals, start = [], 9
    while start < len(value):
        stop = start + 5 + _INTEGER(value, start + 1)[0]
        index, distance_m, state = struct.unpack_from("!xixdxB", value, stop)
        signals.append((value[start + 5 : stop].decode(), index, distance_m, chr(state)))
        start = stop + 16
    return signals


def _neighbours(value: bytes) -> list[tuple[str, float]]:
    neighbours, start = [], 4
    while start < len(value):
        stop = start + 4 + _INTEGER(value, start)[0]
        neighbours.append((value[start + 4 : stop].decode(), _DOUBLE(value, stop)[0]))
        start = stop + 8
    return neighbours


def _number(value: bytes) -> float:
    return float(_DOUBLE(value)[0])


# For each getter: its variable, how to pack its argument, and how to unpack a value.
_GETTERS: dict[str, tuple[int, Callable[..., bytes], Callable[[bytes], Any]]] = {
    "getSpeed": (tc.VAR_SPEED, bytes, _number),
    "getAcceleration": (tc.VAR_ACCELERATION, bytes, _number),
    "getEmergencyDecel": (tc.VAR_EMERGENCY_DECEL, bytes, _number),
    "getAllowedSpeed": (tc.VAR_ALLOWED_SPEED, bytes, _number),
    "getLength": (tc.VAR_LENGTH, bytes, _number),
    "getMinGap": (tc.VAR_MINGAP, bytes, _number),
    "getLanePosition": (tc.VAR_LANEPOSITION, bytes, _number),
    "getLateralLanePosition": (tc.VAR_LANEPOSITION_LAT, bytes, _number),
    "getDistance": (tc.VAR_DISTANCE, bytes, _number),
    "getAngle": (tc.VAR_ANGLE, bytes, _number),
    "getSpeedMode": (tc.VAR_SPEEDSETMODE, bytes, lambda value: _INTEGER(value)[0]),
    "getLaneID": (tc.VAR_LANE_ID, bytes, lambda value: value[4:].decode()),
    "getTypeID": (tc.VAR_TYPE, bytes, lambda value: value[4:].decode()),
    "getRoadID": (tc.VAR_ROAD_ID, bytes, lambda value: value[4:].decode()),
    "getLeader": (tc.VAR_LEADER, _double, lambda v: (v[9:-9].decode(), _DOUBLE(v, len(v) - 8)[0])),
    "getLaneChangeState": (tc.CMD_CHANGELANE, _integer, struct.Struct("!5xixi").unpack),
    "getNextTLS": (tc.VAR_NEXT_TLS, bytes, _signals),
    "getNeighbors": (tc.VAR_NEIGHBORS, lambda mode: bytes([tc.TYPE_UBYTE, mode]), _neighbours),
}
_SETTERS: dict[str, tuple[int, Callable[..., bytes]]] = {
    "setSpeed": (tc.VAR_SPEED, _double),
    "setTau": (tc.VAR_TAU, _double),
    "setMinGap": (tc.VAR_MINGAP, _double),
    "setActionStepLength": (tc.VAR_ACTIONSTEPLENGTH, _double),
    "setSpeedMode": (tc.VAR_SPEEDSETMODE, _integer),
    "setParameter": (tc.VAR_PARAMETER, _key_and_value),
}


def fastest_link(connection: Any) -> Link:
    is_socket = isinstance(getattr(connection, "_socket", None), socket.socket)
    tracing = getattr(connection, "_traceFile", None)  # a trace must hold every command
    can_batch = is_socket and hasattr(connection, "_lock") and not tracing
    return BatchedLink(connection) if can_batch else Link(connection)


class BatchedLink(Link):
    def __init__(self, connection: Any) -> None:
        super().__init__(connection)
        self._last_requests: dict[str, tuple[Any, bytes]] = {}

    def read(self, getter: str, ids: Sequence[str], *arguments: Any) -> list[Any]:
        if getter not in _GETTERS or not ids:
            return super().read(getter, ids, *arguments)
        variable, pack, unpack = _GETTERS[getter]
        asked, request = self._last_requests.get(getter, (None, b""))
        if asked != (ids, arguments):
            tails = [pack(*arguments)] * len(ids)
            request = _commands(tc.CMD_GET_VEHICLE_VARIABLE, variable, ids, tails)
            self._last_requests[getter] = (ids[:], arguments), request
        return list(map(unpack, self._values(request, ids)))

    def signal_states(self, ids: Sequence[str]) -> list[str]:
        tails = [b""] * len(ids)
        request = _commands(tc.CMD_GET_TL_VARIABLE, tc.TL_RED_YELLOW_GREEN_STATE, ids, tails)
        return [value[4:].decode() for value in self._values(request, ids)]

    def _values(self, request: bytes, ids: Sequence[str]) -> list[bytes]:
        reply, start, values = self._exchange(request) if ids else b"", 0, []
        for name in ids:
            if reply[start] != _STATUS_BYTES:
                raise _refusal(reply, start)
            start += _STATUS_BYTES
            if length := reply[start]:
                header = 8  # length, response, variable, the id's length and the value's type
            else:
                length, header = _INTEGER(reply, start + 1)[0], 12
            values.append(reply[start + header + len(name.encode()) : start + length])
            start += length
        return values

    def write(self, setter: str, ids: Sequence[str], *columns: Iterable[Any]) -> None:
        if setter not in _SETTERS or not ids:
            super().write(setter, ids, *columns)
            return
        variable, pack = _SETTERS[setter]
        request = _commands(tc.CMD_SET_VEHICLE_VARIABLE, variable, ids, map(pack, *columns))
        reply = self._exchange(request)
        if len(reply) != _STATUS_BYTES * len(ids):
            raise _refusal(reply, 0)

    def _exchange(self, request: bytes) -> bytes:
        if (channel := self.sumo._socket) is None:
            raise FatalTraCIError("Connection already closed.")
        with self.sumo._lock, channel.makefile("rb") as incoming:
            channel.sendall((len(request) + 4).to_bytes(4) + request)
            length = int.from_bytes(incoming.read(4)) - 4
            if length < 0 or len(reply := incoming.read(length)) < length:
                raise FatalTraCIError("Connection closed by SUMO.")
        return bytes(reply)


def _commands(command: int, variable: int, ids: Sequence[str], tails: Iterable[bytes]) -> bytes:
    """Each in the long form, which holds an id of any length."""
    head = struct.Struct("!xiBBi").pack
    return b"".join(
        head(11 + len(name) + len(tail), command, variable, len(name)) + name + tail
        for name, tail in zip(map(str.encode, ids), tails, strict=False)
    )


def _refusal(reply: bytes, start: int) -> SumoError:
    """The reason in the first status from `start` on that holds one."""
    while reply[start] == _STATUS_BYTES:
        start += _STATUS_BYTES
    reason = reply[start + 7 : start + 7 + _INTEGER(reply, start + 3)[0]]
    return SumoError(f"SUMO refused a command: {reason.decode(errors='replace')}")
