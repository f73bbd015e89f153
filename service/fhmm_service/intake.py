"""Reading requests, with a bound on the bytes that are on their way in.

gRPC takes in a whole message, whatever its size, as soon as a call asks for it. Until then a call
holds at most WINDOW_BYTES. So calls take turns to read their first message, which is the one that
may be large: an episode, or a stream's state. Each turn has a deadline.
"""

import asyncio
import math
import time
from collections import defaultdict
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message

from fhmm_core.support.errors import InputError, LimitError

Request = TypeVar("Request", bound=Message)

WINDOW_BYTES = 2**20
UPLOAD_S = 30.0
_AT_ONCE = 2  # of each kind of request, so that no kind keeps another waiting
# A stream may be silent at first, and gRPC does not tell that from a slow upload. So once a turn
# has run out, turns are short for a while, or until a large message has come.
_TURN_S, _SHORT_TURN_S, _SHORT_FOR_S = 4.0, 0.05, 60.0


class Intake:
    def __init__(self) -> None:
        self._turns = defaultdict[type, asyncio.Semaphore](lambda: asyncio.Semaphore(_AT_ONCE))
        self._short_until_s = -math.inf

    async def read_upload(self, context: Any, kind: type[Request]) -> Request | None:
        """Read a request that a client sends as soon as it calls, and refuse an overdue one."""
        try:
            async with self._turns[kind], asyncio.timeout(UPLOAD_S):
                return await read(context, kind)
        except TimeoutError:
            raise LimitError(
                f"The request did not arrive within {UPLOAD_S:g} s; send it in smaller parts."
            ) from None

    async def read_first(self, context: Any, kind: type[Request]) -> Request | None:
        """Read a request that may be long in coming. After its turn it waits without one."""
        async with self._turns[kind]:
            reading = asyncio.ensure_future(context.read())
            turn_s = _SHORT_TURN_S if time.monotonic() < self._short_until_s else _TURN_S
            try:
                await asyncio.wait([reading], timeout=turn_s)
            except asyncio.CancelledError:
                reading.cancel()
                raise
            if not reading.done():
                self._short_until_s = time.monotonic() + _SHORT_FOR_S
        if (data := await reading) is not grpc.aio.EOF and len(data) > WINDOW_BYTES:
            self._short_until_s = -math.inf
        return _parsed(data, kind)


async def read(context: Any, kind: type[Request]) -> Request | None:
    """None once the client has finished."""
    return _parsed(await context.read(), kind)


def _parsed(data: Any, kind: type[Request]) -> Request | None:
    if data is grpc.aio.EOF:
        return None
    try:
        return kind.FromString(data)
    except DecodeError:
        raise InputError(f"The request is not a {kind.DESCRIPTOR.name}.") from None
