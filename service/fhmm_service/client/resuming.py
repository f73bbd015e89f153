"""A call of `Track` that outlives its server.

It keeps the last state that it took and the frames since, and replays them on a new call. The
filter is deterministic, so the new server then knows exactly what the old one did.
"""

import queue
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import grpc

from fhmm_service.client.errors import ServiceError, refusal, service_error
from fhmm_service.v1.regime_service_pb2 import TrackRequest, TrackResponse

_LONGEST_SLEEP_S = 0.25
_FRAMES_A_STATE, _ROWS_A_STATE = 100, 500_000
_RETRY_INTERVAL_S = 0.1
_LEAST_CONNECT_S = 1.0
_LOST = ("UNAVAILABLE", "CANCELLED", "UNKNOWN", "INTERNAL")

OpenCall = Callable[[Iterator[TrackRequest]], Any]


class Watchdog:
    """It cancels the call that it watches once that is overdue. Watching costs no system call."""

    def __init__(self, shortest_s: float) -> None:
        self.watched: tuple[Any, float] | None = (
            None  # a call, and its deadline on `time.monotonic`
        )
        self._sleep_s, self._stopped = min(shortest_s, _LONGEST_SLEEP_S), threading.Event()
        threading.Thread(target=self._run, name="fhmm-idm-watchdog", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        while not self._stopped.wait(self._cancel_if_due()):
            pass

    def _cancel_if_due(self) -> float:
        """Return the time until it should look again."""
        if watched := self.watched:
            if (left_s := watched[1] - time.monotonic()) > 0:
                return min(left_s, self._sleep_s)
            watched[0].cancel()
        return self._sleep_s


class ResumingCall:
    def __init__(
        self, open_call: OpenCall, state: bytes, address: str, reconnect_s: float, timeout_s: float
    ) -> None:
        self._open_call, self._address = open_call, address
        self._reconnect_s, self._timeout_s = reconnect_s, timeout_s
        self._state, self._journal, self._journal_rows = state, list[TrackRequest](), 0
        self._requests: queue.SimpleQueue[TrackRequest | None] = queue.SimpleQueue()
        self._call: Any = None
        self._watchdog, self._established = Watchdog(timeout_s), False
        self._stop_watching = weakref.finalize(self, self._watchdog.stop)

    def exchange(self, request: TrackRequest) -> TrackResponse:
        """If this raises, the request has had no effect, and the call can be used again."""
        due = len(self._journal) >= _FRAMES_A_STATE or self._journal_rows >= _ROWS_A_STATE
        if due or not self._state:  # even an empty state names its model
            request.return_state = True
        response = self._persist(request)
        if response.HasField("refusal"):
            raise refusal(response.refusal.code, response.refusal.message, self._address)
        self._established = True
        if request.return_state:
            self._state, self._journal, self._journal_rows = response.state, [], 0
            return response
        if response.evicted_ids:  # or a replay would bring them back
            self._journal.append(TrackRequest(departed_ids=response.evicted_ids))
        if request.vehicle_ids or request.departed_ids:
            self._journal.append(request)
            self._journal_rows += len(request.vehicle_ids)
        return response

    def close(self) -> None:
        self._hang_up()
        self._stop_watching()

    def _hang_up(self) -> None:
        if self._call is not None:
            self._requests.put(None)
            self._call.cancel()
            self._call = None

    def _persist(self, request: TrackRequest) -> TrackResponse:
        deadline_s = give_up_s = time.monotonic() + self._timeout_s
        while True:
            reopening = self._call is None
            try:
                if reopening:
                    self._reopen(give_up_s, deadline_s)
                    reopening = False
                return self._ask(request, deadline_s)
            except ServiceError as error:
                self._hang_up()
                give_up_s = min(give_up_s, time.monotonic() + self._reconnect_s)
                # A server may still count this stream's last call, or be full for a moment.
                full = reopening and self._established and error.code == "RESOURCE_EXHAUSTED"
                last_try = time.monotonic() + _RETRY_INTERVAL_S >= give_up_s
                if last_try or not (full or error.code in _LOST):
                    raise
                time.sleep(_RETRY_INTERVAL_S)
            except BaseException:  # Ctrl-C would leave a response unread
                self._hang_up()
                raise

    def _reopen(self, give_up_s: float, deadline_s: float) -> None:
        self._requests = queue.SimpleQueue()
        self._call = self._open_call(iter(self._requests.get, None))
        first = TrackRequest(resume_state=self._state, most_state_bytes=2**31)
        self._ask(first, min(max(give_up_s, time.monotonic() + _LEAST_CONNECT_S), deadline_s))
        for earlier in self._journal:
            earlier.keep_open = False
            self._ask(earlier, deadline_s)

    def _ask(self, request: TrackRequest, deadline_s: float) -> TrackResponse:
        self._watchdog.watched = self._call, deadline_s
        try:
            self._requests.put(request)
            for response in self._call:
                if not response.closing:
                    return response  # type: ignore[no-any-return]
        except grpc.RpcError as error:
            overdue = time.monotonic() >= deadline_s
            raise service_error(error, self._address, self._established, overdue) from None
        finally:
            self._watchdog.watched = None
        raise ServiceError(f"The stream to {self._address} ended before its answer.", "UNAVAILABLE")
