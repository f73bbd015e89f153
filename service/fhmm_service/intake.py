"""Reading requests, with a bound on the bytes that are on their way in.

gRPC takes in a whole message, whatever its size, as soon as a call asks for it. Until then a call
holds at most WINDOW_BYTES. So calls take turns to read their first message, which is the one that
may be large: an episode, or a stream's state.

A silent client must soon lose its turn, but a large message on a slow link must keep it. gRPC does
not say how much of a message has come, so the two are told apart by whether the heap is growing.
"""

import asyncio
import math
import time
from collections import defaultdict
from typing import Any, TypeVar

import grpc
import psutil
from google.protobuf.message import DecodeError, Message

from fhmm_core.support.errors import InputError

Request = TypeVar("Request", bound=Message)

WINDOW_BYTES = 2**20
_AT_ONCE = 2  # of each kind of request, so that no kind keeps another waiting
_LOOK_S, _PATIENCE_S, _RISE_BYTES = 0.05, 1.0, 2**18


class Intake:
    def __init__(self) -> None:
        self._turns = defaultdict[type, asyncio.Semaphore](lambda: asyncio.Semaphore(_AT_ONCE))
        self._calls = 0  # that have a turn, or wait for one
        self._high_bytes = 0  # of the heap. Other work comes and goes, and soon sets no new high
        self._rose_s = self._read_ended_s = -math.inf

    async def read_first(self, context: Any, kind: type[Request]) -> Request | None:
        if not self._calls:
            self._high_bytes = _heap_bytes()
        self._calls += 1
        try:
            async with self._turns[kind]:
                reading = asyncio.ensure_future(read(context, kind))
                reading.add_done_callback(self._note_end)
                await self._hold_turn(reading)
        finally:
            self._calls -= 1
        return await reading

    async def _hold_turn(self, reading: asyncio.Future[Any]) -> None:
        try:
            while True:
                await asyncio.wait([reading], timeout=_LOOK_S)
                if reading.done() or not self._bytes_are_coming():
                    return
        except asyncio.CancelledError:
            reading.cancel()
            raise

    def _note_end(self, _: object) -> None:
        self._read_ended_s = time.monotonic()

    def _bytes_are_coming(self) -> bool:
        heap_bytes, now_s = _heap_bytes(), time.monotonic()
        if heap_bytes > self._high_bytes + _RISE_BYTES:
            self._high_bytes, self._rose_s = heap_bytes, now_s
        elif now_s < self._read_ended_s + _PATIENCE_S:  # that message is being freed
            self._high_bytes = min(self._high_bytes, heap_bytes)
        return now_s < self._rose_s + _PATIENCE_S


async def read(context: Any, kind: type[Request]) -> Request | None:
    """None once the client has finished."""
    if (data := await context.read()) is grpc.aio.EOF:
        return None
    try:
        return kind.FromString(data)
    except DecodeError:
        raise InputError(f"The request is not a {kind.DESCRIPTOR.name}.") from None


def _heap_bytes() -> int:
    """In use. The resident size would stand still while freed memory is used again."""
    heap = psutil.heap_info()
    return int(heap.heap_used + heap.mmap_used)
