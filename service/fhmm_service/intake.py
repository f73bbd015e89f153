"""Reading requests, with a bound on the bytes that are on their way in.

gRPC takes in a whole message, whatever its size, as soon as a call asks for it. Until then a call
holds at most WINDOW_BYTES. So calls take turns to read their first message, which is the one that
may be large: an episode, or a stream's state.
"""

import asyncio
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message

from fhmm_core.support.errors import InputError

Request = TypeVar("Request", bound=Message)

WINDOW_BYTES = 2**20
_AT_ONCE = 4
_TURN_S = 0.5  # after this a slow or silent client no longer keeps others waiting


class Intake:
    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def read_first(self, context: Any, kind: type[Request]) -> Request | None:
        async with self._turns:
            reading = asyncio.ensure_future(read(context, kind))
            try:
                await asyncio.wait([reading], timeout=_TURN_S)
            except asyncio.CancelledError:
                reading.cancel()
                raise
        return await reading


async def read(context: Any, kind: type[Request]) -> Request | None:
    """None once the client has finished."""
    if (data := await context.read()) is grpc.aio.EOF:
        return None
    try:
        return kind.FromString(data)
    except DecodeError:
        raise InputError(f"The request is not a {kind.DESCRIPTOR.name}.") from None
