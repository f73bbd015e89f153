"""TraCI's messages, packed and parsed for many vehicles at once.

Numbers are big-endian, and a text is its length in four bytes and then its UTF-8. A command is

    0, its length (4 bytes), command, variable, the id as a text, the arguments

SUMO answers each with a status, whose seven bytes are followed by a reason if it refuses. After
the status of a getter comes

    its length (1 byte, or 0 and 4 bytes), response, variable, the id as a text, a type, the value
"""

import struct
from collections.abc import Sequence

import numpy as np
import traci.constants as tc
from numpy.typing import NDArray

from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import inlined, uncounted
from sumo_plugin.connection.process import SumoError

Bytes = NDArray[np.uint8]
Pieces = tuple[bytes, Integers]  # joined, and the size of each
_STATUS_BYTES, _HEAD_BYTES = 7, 11
_ALL = slice(None)
_TYPED_DOUBLE = np.dtype([("type", "u1"), ("value", ">f8")])
_TYPED_INTEGER = np.dtype([("type", "u1"), ("value", ">i4")])


def pieces(parts: Sequence[bytes]) -> Pieces:
    return b"".join(parts), np.fromiter(map(len, parts), np.int64, len(parts))


def for_all(part: bytes, count: int) -> Pieces:
    return part * count, np.full(count, len(part))


def doubles(values: Sequence[float]) -> Pieces:
    return _typed(values, _TYPED_DOUBLE, tc.TYPE_DOUBLE)


def integers(values: Sequence[int]) -> Pieces:
    return _typed(values, _TYPED_INTEGER, tc.TYPE_INTEGER)


def keys_and_values(keys: Sequence[str], values: Sequence[str]) -> Pieces:
    head, pairs = struct.pack("!Bi", tc.TYPE_COMPOUND, 2), zip(keys, values, strict=True)
    return pieces([head + typed_text(key) + typed_text(value) for key, value in pairs])


def typed_text(text: str) -> bytes:
    return struct.pack("!Bi", tc.TYPE_STRING, len(encoded := text.encode())) + encoded


def _typed(values: Sequence[float], layout: np.dtype[np.void], code: int) -> Pieces:
    packed = np.empty(len(values), layout)
    packed["type"], packed["value"] = code, values
    return packed.tobytes(), np.full(len(values), layout.itemsize)


def commands(command: int, variable: int, ids: Sequence[str], arguments: Pieces) -> bytes:
    """The same command for each id, with its own piece of the arguments."""
    if (joined := "".join(ids)).isascii():
        names, sizes = joined.encode(), np.fromiter(map(len, ids), np.int64, len(ids))
    else:
        names, sizes = pieces([name.encode() for name in ids])
    packed = np.empty(_HEAD_BYTES * len(ids) + len(names) + len(arguments[0]), np.uint8)
    tails = np.frombuffer(arguments[0], np.uint8)
    _pack(packed, command, variable, np.frombuffer(names, np.uint8), sizes, tails, arguments[1])
    return packed.tobytes()


def require_accepted(reply: bytes, count: int) -> None:
    """Check the reply to so many setters."""
    if len(reply) != _STATUS_BYTES * count:
        raise _refusal(reply, 0)


class Values:
    """The reply to so many getters. An `offset` counts bytes from the start of each value."""

    def __init__(self, reply: bytes, count: int) -> None:
        self._reply, self._bytes = reply, np.frombuffer(reply, np.uint8)
        self._starts, self._stops = np.empty((2, count), np.int64)
        if (read := _find_values(self._bytes, self._starts, self._stops)) < len(reply):
            raise _refusal(reply, read)

    def last_doubles(self, which: slice = _ALL) -> Floats:
        return self._numbers(">f8", self._stops[which] - 8).astype(float)

    def last_integers(self, which: slice = _ALL) -> Integers:
        return self._numbers(">i4", self._stops[which] - 4).astype(np.int64)

    def texts(self, offset: int = 0) -> list[str]:
        return self._texts(self._starts + offset, 1)

    def listed_texts(self, number: int) -> list[str]:
        """This getter's value is a count, and so many texts."""
        start = self._starts[number]
        count = int.from_bytes(self._reply[start : start + 4])
        return self._texts(np.array([start + 4]), count) if count else []

    def each(self) -> list[bytes]:
        spans = zip(self._starts.tolist(), self._stops.tolist(), strict=True)
        return [self._reply[start:stop] for start, stop in spans]

    def _numbers(self, kind: str, places: Integers) -> NDArray[np.number]:
        """A number may begin at any byte."""
        count = max(len(self._reply) - np.dtype(kind).itemsize + 1, 0)
        return np.ndarray(count, kind, self._reply, strides=1)[places]

    def _texts(self, places: Integers, in_a_row: int) -> list[str]:
        joined = np.empty(len(self._reply), np.uint8)
        size = _join_texts(self._bytes, places, in_a_row, joined)
        return str(joined[:size].data, "utf-8").split("\0")[:-1]


def _refusal(reply: bytes, start: int) -> SumoError:
    """The reason in the first status from `start` on that holds one."""
    while reply[start] == _STATUS_BYTES:
        start += _STATUS_BYTES
    reason = reply[start + 7 : start + 7 + int.from_bytes(reply[start + 3 : start + 7])]
    return SumoError(f"SUMO refused a command: {reason.decode(errors='replace')}")


@inlined
def _integer_at(data: Bytes, at: int) -> int:
    value = 0
    for byte in range(4):
        value = 256 * value + data[at + byte]
    return value


@inlined
def _put_integer(data: Bytes, at: int, value: int) -> None:
    for byte in range(4):
        data[at + byte] = value >> (24 - 8 * byte)


@inlined
def copy_bytes(source: Bytes, start: int, size: int, target: Bytes, at: int) -> int:
    """Return where the copy stops."""
    for byte in range(size):
        target[at + byte] = source[start + byte]
    return at + size


@uncounted
def _pack(
    packed: Bytes,
    command: int,
    variable: int,
    names: Bytes,
    name_sizes: Integers,
    tails: Bytes,
    tail_sizes: Integers,
) -> None:
    at = name_at = tail_at = 0
    for number in range(len(name_sizes)):
        name_size, tail_size = name_sizes[number], tail_sizes[number]
        size = _HEAD_BYTES + name_size + tail_size
        packed[at], packed[at + 5], packed[at + 6] = 0, command, variable
        _put_integer(packed, at + 1, size)
        _put_integer(packed, at + 7, name_size)
        copy_bytes(names, name_at, name_size, packed, at + _HEAD_BYTES)
        copy_bytes(tails, tail_at, tail_size, packed, at + _HEAD_BYTES + name_size)
        at, name_at, tail_at = at + size, name_at + name_size, tail_at + tail_size


@uncounted
def _find_values(reply: Bytes, starts: Integers, stops: Integers) -> int:
    """Return how far it got, which is short of the end at a refusal."""
    at = 0
    for number in range(len(starts)):
        if reply[at] != _STATUS_BYTES:
            break
        at += _STATUS_BYTES
        is_long = reply[at] == 0
        id_at = at + (7 if is_long else 3)
        starts[number] = id_at + 4 + _integer_at(reply, id_at) + 1
        at += _integer_at(reply, at + 1) if is_long else reply[at]
        stops[number] = at
    return at


@uncounted
def _join_texts(reply: Bytes, places: Integers, in_a_row: int, joined: Bytes) -> int:
    """Copy the texts from each place on, with a 0 after each, and return the size of them all."""
    size = 0
    for at in places:
        for _ in range(in_a_row):
            length = _integer_at(reply, at)
            copy_bytes(reply, at + 4, length, joined, size)
            joined[size + length] = 0
            at, size = at + 4 + length, size + length + 1
    return size
