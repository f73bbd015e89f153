"""A call of `Track` that outlives its server.

It keeps the last state that it took and the frames since, and replays them on a new call. The
filter is deterministic, so the new server then knows exactly what the old one did.
"""

import queue
import time
from collections.abc import Callable, Iterator
from typing import Any

import grpc

from fhmm_service.v1.regime_service_pb2 import TrackRequest, TrackResponse

_FRAMES_A_STATE, _ROWS_A_STATE = 100, 500_000
_RETRY_INTERVAL_S = 0.1
_LOST = {grpc.StatusCode[name] for name in ("UNAVAILABLE", "CANCELLED", "UNKNOWN", "INTERNAL")}

OpenCall = Callable[[Iterator[TrackRequest]], Any]


class ResumingCall:
    def __init__(self, open_call: OpenCall, state: bytes, reconnect_s: float) -> None:
        self._open_call, self._reconnect_s = open_call, reconnect_s
        self._state, self._journal, self._journal_rows = state, list[TrackRequest](), 0
        self._requests: queue.SimpleQueue[TrackRequest | None] = queue.SimpleQueue()
        self._call: Any = None

    def exchange(self, request: TrackRequest) -> TrackResponse:
        """If this raises, the request has had no effect, and the call can be used again."""
        if len(self._journal) >= _FRAMES_A_STATE or self._journal_rows >= _ROWS_A_STATE:
            request.return_state = True
        response = self._persist(request)
        if request.return_state:
            self._state, self._journal, self._journal_rows = response.state, [], 0
        elif request.vehicle_ids or request.departed_ids:
            self._journal.append(request)
            self._journal_rows += len(request.vehicle_ids)
        return response

    def hang_up(self) -> None:
        if self._call is not None:
            self._requests.put(None)
            self._call.cancel()
            self._call = None

    def _persist(self, request: TrackRequest) -> TrackResponse:
        deadline_s = None
        while True:
            try:
                if self._call is None:
                    self._requests = queue.SimpleQueue()
                    self._call = self._open_call(iter(self._requests.get, None))
                    for earlier in (TrackRequest(resume_state=self._state), *self._journal):
                        self._ask(earlier)
                return self._ask(request)
            except grpc.RpcError as error:
                self.hang_up()
                deadline_s = deadline_s or time.monotonic() + self._reconnect_s
                if error.code() not in _LOST or time.monotonic() >= deadline_s:
                    raise
                time.sleep(_RETRY_INTERVAL_S)
            except BaseException:  # Ctrl-C would leave a response unread
                self.hang_up()
                raise

    def _ask(self, request: TrackRequest) -> TrackResponse:
        self._requests.put(request)
        for response in self._call:
            if not response.closing:
                return response  # type: ignore[no-any-return]
        raise _EndedEarly


class _EndedEarly(grpc.RpcError):
    """A proxy may end a call as if all were well."""

    def code(self) -> grpc.StatusCode:
        return grpc.StatusCode.UNAVAILABLE

    def details(self) -> str:
        return "the stream ended before its answer"
