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
from itertools import islice, repeat, starmap
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import traci.constants as tc
from traci.exceptions import FatalTraCIError

from fhmm_core.support.arrays import Floats, Integers
from sumo_plugin.connection import codec

WRITING: ContextVar[bool] = ContextVar("writing", default=False)  # a call is ours, not a script's
NextSignal = tuple[str, int, float]  # its id, the number of the car's link, and the distance in m
_NO_LEADER, _NO_SIGNAL = ("", -1.0), ("", 0, np.inf)


class Events(NamedTuple):
    """What happened in SUMO's last step."""

    time_s: float  # of the next
    departed: Sequence[str]
    teleported: Sequence[str]  # they began to
    arrived: Sequence[str]
    collided: bool
    # These three are SUMO's running counts, which are the `_STATISTICS`.
    inserted: int
    running: int
    emergency_brakings: int


_STATISTICS = ("stats.vehicles.inserted", "stats.vehicles.running", "stats.safety.emergencyBraking")


class Link:
    """This link goes call by call, the fastest way through libsumo. It makes no subscriptions."""

    def __init__(self, connection: Any) -> None:
        self.sumo = connection
        self._compiled = getattr(connection, "_libsumo", None)

    def events(self) -> Events:
        simulation = self.sumo.simulation
        return Events(
            simulation.getTime(),
            simulation.getDepartedIDList(),
            simulation.getStartingTeleportIDList(),
            simulation.getArrivedIDList(),
            bool(simulation.getCollisions()),
            *(int(simulation.getParameter("", key)) for key in _STATISTICS),
        )

    def vehicle_ids(self) -> tuple[str, ...]:
        return tuple(self.sumo.vehicle.getIDList())

    def read(self, getter: str, ids: Sequence[str], *arguments: Any) -> list[Any]:
        return list(self._calls(getter, ids, *arguments))

    def numbers(self, getter: str, ids: Sequence[str]) -> Floats:
        return np.fromiter(self._calls(getter, ids), float, len(ids))

    def places(self, ids: tuple[str, ...]) -> tuple[Floats, Integers]:
        """Each one's position along its lane, and that lane's index."""
        index = np.fromiter(self._calls("getLaneIndex", ids), np.int64, len(ids))
        return self.numbers("getLanePosition", ids), index

    def leaders(self, ids: Sequence[str], look_ahead_m: float) -> tuple[Iterable[str], Floats]:
        """Each one's leader, which is "" for none, and the gap less the follower's minGap."""
        found = list(self._calls("getLeader", ids, look_ahead_m))
        if not all(found):  # traci's way to say that there is none
            found = [pair or _NO_LEADER for pair in found]
        return map(itemgetter(0), found), np.fromiter(map(itemgetter(1), found), float, len(ids))

    def lane_change_states(self, ids: Sequence[str], direction: int) -> Integers:
        """They are as a script's commands have left them."""
        states = self._calls("getLaneChangeState", ids, direction)
        return np.fromiter(map(itemgetter(1), states), np.int64, len(ids))

    def neighbours(self, ids: Sequence[str], kind: int) -> list[Sequence[tuple[str, float]]]:
        return list(self._calls("getNeighbors", ids, kind))

    def next_signals(self, ids: Sequence[str]) -> list[NextSignal]:
        """This is slow, as SUMO lists every signal on the route."""
        return [ahead[0][:3] if ahead else _NO_SIGNAL for ahead in self._calls("getNextTLS", ids)]

    def signal_states(self, ids: Sequence[str]) -> list[str]:
        return list(map(self._function("getRedYellowGreenState", "trafficlight"), ids))

    def write(self, setter: str, ids: Sequence[str], *columns: Iterable[Any]) -> None:
        token = WRITING.set(True)
        try:
            list(starmap(self._function(setter), zip(ids, *columns, strict=False)))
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

    def _calls(self, getter: str, ids: Sequence[str], *arguments: Any) -> Iterator[Any]:
        """Unlike `map`, this makes no new tuple for each call."""
        return starmap(self._function(getter), zip(ids, *map(repeat, arguments), strict=False))

    def _function(self, name: str, domain: str = "vehicle") -> Any:
        """libsumo's compiled function where it is found: its Python wrapper adds a third."""
        compiled = getattr(self._compiled, f"{domain}_{name}", None)
        return compiled or getattr(getattr(self.sumo, domain), name)


def fastest_link(connection: Any) -> Link:
    is_socket = isinstance(getattr(connection, "_socket", None), socket.socket)
    tracing = getattr(connection, "_traceFile", None)  # a trace must hold every command
    can_batch = is_socket and hasattr(connection, "_lock") and not tracing
    return BatchedLink(connection) if can_batch else Link(connection)


_NUMBERS = {
    "getSpeed": tc.VAR_SPEED,
    "getAcceleration": tc.VAR_ACCELERATION,
    "getEmergencyDecel": tc.VAR_EMERGENCY_DECEL,
    "getAllowedSpeed": tc.VAR_ALLOWED_SPEED,
    "getLength": tc.VAR_LENGTH,
    "getWidth": tc.VAR_WIDTH,
    "getMinGap": tc.VAR_MINGAP,
    "getLanePosition": tc.VAR_LANEPOSITION,
    "getLateralLanePosition": tc.VAR_LANEPOSITION_LAT,
    "getAngle": tc.VAR_ANGLE,
}
_TEXTS = {
    "getLaneID": tc.VAR_LANE_ID,
    "getTypeID": tc.VAR_TYPE,
    "getRoadID": tc.VAR_ROAD_ID,
    "getRouteID": tc.VAR_ROUTE_ID,
}
_SETTERS: dict[str, tuple[int, Callable[..., codec.Pieces]]] = {
    "setSpeed": (tc.VAR_SPEED, codec.doubles),
    "setTau": (tc.VAR_TAU, codec.doubles),
    "setMinGap": (tc.VAR_MINGAP, codec.doubles),
    "setActionStepLength": (tc.VAR_ACTIONSTEPLENGTH, codec.doubles),
    "setSpeedMode": (tc.VAR_SPEEDSETMODE, codec.integers),
    "setParameter": (tc.VAR_PARAMETER, codec.keys_and_values),
}
_EVENTS = (
    *(tc.VAR_TIME, tc.VAR_DEPARTED_VEHICLES_IDS, tc.VAR_TELEPORT_STARTING_VEHICLES_IDS),
    *(tc.VAR_ARRIVED_VEHICLES_IDS, tc.VAR_COLLISIONS),
)


class BatchedLink(Link):
    def __init__(self, connection: Any) -> None:
        super().__init__(connection)
        self._placed: tuple[str, ...] = ()
        self._places_request = b""
        asked = [(variable, b"") for variable in _EVENTS]
        asked += [(tc.VAR_PARAMETER, codec.typed_text(key)) for key in _STATISTICS]
        getters = (_getters(each, [""], key, tc.CMD_GET_SIM_VARIABLE) for each, key in asked)
        self._events_request = b"".join(getters)

    def events(self) -> Events:
        values = codec.Values(self._exchange(self._events_request), len(Events._fields))
        time, _, _, _, collisions, *counts = values.each()
        return Events(
            struct.unpack("!d", time)[0],
            values.listed_texts(1),
            values.listed_texts(2),
            values.listed_texts(3),
            int.from_bytes(collisions[5:9]) > 0,  # their number comes after a count and a type
            *(int(text[4:]) for text in counts),
        )

    def vehicle_ids(self) -> tuple[str, ...]:
        return tuple(self._get(tc.TRACI_ID_LIST, [""]).listed_texts(0))

    def read(self, getter: str, ids: Sequence[str], *arguments: Any) -> list[Any]:
        if getter in _NUMBERS:
            return list(self.numbers(getter, ids).tolist())
        if getter not in _TEXTS:
            return super().read(getter, ids, *arguments)
        return self._get(_TEXTS[getter], ids).texts()

    def numbers(self, getter: str, ids: Sequence[str]) -> Floats:
        return self._get(_NUMBERS[getter], ids).last_doubles() if ids else np.empty(0)

    def places(self, ids: tuple[str, ...]) -> tuple[Floats, Integers]:
        if not (count := len(ids)):
            return super().places(ids)
        if ids is not self._placed:
            getters = (_getters(each, ids) for each in (tc.VAR_LANEPOSITION, tc.VAR_LANE_INDEX))
            self._placed, self._places_request = ids, b"".join(getters)
        values = codec.Values(self._exchange(self._places_request), 2 * count)
        return values.last_doubles(slice(count)), values.last_integers(slice(count, None))

    def leaders(self, ids: Sequence[str], look_ahead_m: float) -> tuple[Iterable[str], Floats]:
        values = self._get(tc.VAR_LEADER, ids, struct.pack("!Bd", tc.TYPE_DOUBLE, look_ahead_m))
        return values.texts(offset=5), values.last_doubles()  # after a count and a type

    def lane_change_states(self, ids: Sequence[str], direction: int) -> Integers:
        argument = struct.pack("!Bi", tc.TYPE_INTEGER, direction)
        return self._get(tc.CMD_CHANGELANE, ids, argument).last_integers()

    def neighbours(self, ids: Sequence[str], kind: int) -> list[Sequence[tuple[str, float]]]:
        values = self._get(tc.VAR_NEIGHBORS, ids, bytes([tc.TYPE_UBYTE, kind]))
        return list(map(_neighbours, values.each()))

    def next_signals(self, ids: Sequence[str]) -> list[NextSignal]:
        return list(map(_first_signal, self._get(tc.VAR_NEXT_TLS, ids).each()))

    def signal_states(self, ids: Sequence[str]) -> list[str]:
        variable, command = tc.TL_RED_YELLOW_GREEN_STATE, tc.CMD_GET_TL_VARIABLE
        return self._get(variable, ids, command=command).texts()

    def write(self, setter: str, ids: Sequence[str], *columns: Iterable[Any]) -> None:
        if setter not in _SETTERS or not ids:
            super().write(setter, ids, *columns)
            return
        variable, pack = _SETTERS[setter]
        arguments = pack(*(list(islice(column, len(ids))) for column in columns))
        request = codec.commands(tc.CMD_SET_VEHICLE_VARIABLE, variable, ids, arguments)
        codec.require_accepted(self._exchange(request), len(ids))

    def _get(
        self,
        variable: int,
        ids: Sequence[str],
        argument: bytes = b"",
        command: int = tc.CMD_GET_VEHICLE_VARIABLE,
    ) -> codec.Values:
        if not ids:
            return codec.Values(b"", 0)
        return codec.Values(self._exchange(_getters(variable, ids, argument, command)), len(ids))

    def _exchange(self, commands: bytes) -> bytes:
        if (channel := self.sumo._socket) is None:
            raise FatalTraCIError("Connection already closed.")
        with self.sumo._lock:
            channel.sendall((len(commands) + 4).to_bytes(4) + commands)
            return _receive(channel, int.from_bytes(_receive(channel, 4)) - 4)


def _getters(
    variable: int,
    ids: Sequence[str],
    argument: bytes = b"",
    command: int = tc.CMD_GET_VEHICLE_VARIABLE,
) -> bytes:
    return codec.commands(command, variable, ids, codec.for_all(argument, len(ids)))


def _receive(channel: socket.socket, size: int) -> bytes:
    received = b""
    while len(received) < size:
        if not (part := channel.recv(size - len(received))):
            raise FatalTraCIError("Connection closed by SUMO.")
        received += part
    return received


def _first_signal(value: bytes) -> NextSignal:
    """The value has two counts, and then each signal's id, link, distance and state, with types."""
    if len(value) <= 9:
        return _NO_SIGNAL
    stop = 14 + int.from_bytes(value[10:14])
    link, distance_m = struct.unpack_from("!xixd", value, stop)
    return value[14:stop].decode(), link, distance_m


def _neighbours(value: bytes) -> list[tuple[str, float]]:
    """The value has a count, and then each one's id and distance, without types."""
    neighbours, start = [], 4
    while start < len(value):
        stop = start + 4 + int.from_bytes(value[start : start + 4])
        (distance_m,) = struct.unpack_from("!d", value, stop)
        neighbours.append((value[start + 4 : stop].decode(), distance_m))
        start = stop + 8
    return neighbours
