"""A call of `Track` that outlives its server.

It keeps the last state that it took and the frames since, and replays them on a new call. The
filter is deterministic, so the new server then knows exactly what the old one did. The replay has
a thread of its own, since it may take longer than a client in real time can wait for any answer.
"""

import queue
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any

import grpc

from fhmm_service.client.errors import ServiceError, overdue, refusal, service_error
from fhmm_service.v1.regime_service_pb2 import TrackRequest, TrackResponse

ANSWER_S = 30.0  # the longest that a server in good health takes
_LONGEST_SLEEP_S = 0.25
_FRAMES_A_STATE, _ROWS_A_STATE = 100, 500_000
_RETRY_INTERVAL_S = 0.1
_LEAST_CONNECT_S = 1.0
_LOST = ("UNAVAILABLE", "CANCELLED", "UNKNOWN", "INTERNAL")

OpenCall = Callable[[Iterator[TrackRequest]], Any]


class Watchdog:
    """It cancels the call that it watches once that is overdue. Watching costs no system call."""

    def __init__(self, shortest_s: float) -> None:
        # A call, and its deadline on `time.monotonic`.
        self.watched: tuple[Any, float] | None = None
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
    """While a recovery is under way, only its thread touches the call and the journal."""

    def __init__(
        self, open_call: OpenCall, state: bytes, address: str, reconnect_s: float, timeout_s: float
    ) -> None:
        self._open_call, self._address = open_call, address
        self._reconnect_s, self._timeout_s = reconnect_s, timeout_s
        self._state, self._journal, self._journal_rows = state, list[TrackRequest](), 0
        self._requests: queue.SimpleQueue[TrackRequest | None] = queue.SimpleQueue()
        self._call: Any = None
        self._recovery: Future[None] | None = None
        self._last_failure: ServiceError | None = None  # of that recovery
        self._watchdog, self._established, self._closed = Watchdog(timeout_s), False, False
        self._stop_watching = weakref.finalize(self, self._watchdog.stop)

    def exchange(self, request: TrackRequest) -> TrackResponse:
        """If this raises, the request has had no effect, and the call can be used again."""
        response = self._persist(request)
        if response.HasField("refusal"):
            raise refusal(response.refusal.code, response.refusal.message, self._address)
        self._established = True
        if request.return_state:
            self._keep(response.state)
            return response
        if response.evicted_ids:  # or a replay would bring them back
            self._journal.append(TrackRequest(departed_ids=response.evicted_ids))
        if request.vehicle_ids or request.departed_ids or request.profiles:
            self._journal.append(request)
            self._journal_rows += len(request.vehicle_ids)
        return response

    def close(self) -> None:
        self._closed = True
        self._hang_up()
        self._stop_watching()

    def _keep(self, state: bytes) -> None:
        self._state, self._journal, self._journal_rows = state, [], 0

    def _hang_up(self) -> None:
        call, self._call = self._call, None
        if call is not None:
            self._requests.put(None)
            call.cancel()

    def _persist(self, request: TrackRequest) -> TrackResponse:
        deadline_s = give_up_s = time.monotonic() + self._timeout_s
        if self._recovery and self._recovery.done():  # how it ended is no longer news
            self._recovery = None
        while True:
            if self._recovery or self._call is None:
                self._await_recovery(deadline_s)
            if len(self._journal) >= _FRAMES_A_STATE or self._journal_rows >= _ROWS_A_STATE:
                request.return_state = True
            try:
                return self._ask(request, deadline_s)
            except ServiceError as error:
                self._hang_up()
                give_up_s = min(give_up_s, time.monotonic() + self._reconnect_s)
                if error.code == "DEADLINE_EXCEEDED":
                    self._start_recovery()
                if error.code not in _LOST or time.monotonic() >= give_up_s:
                    raise
            except BaseException:  # Ctrl-C would leave a response unread
                self._hang_up()
                raise

    def _start_recovery(self) -> Future[None]:
        def run() -> None:
            try:
                self._recover()
            except BaseException as error:
                recovery.set_exception(error)
            else:
                recovery.set_result(None)

        self._recovery, self._last_failure = (recovery := Future[None]()), None
        threading.Thread(target=run, name="fhmm-idm-recovery", daemon=True).start()
        return recovery

    def _await_recovery(self, deadline_s: float) -> None:
        recovery = self._recovery or self._start_recovery()
        if not wait([recovery], max(deadline_s - time.monotonic(), 0)).done:
            raise self._last_failure or overdue(self._address)
        self._recovery = None
        recovery.result()

    def _recover(self) -> None:
        give_up_s = time.monotonic() + self._reconnect_s
        while not self._closed:
            try:
                return self._reopen(max(give_up_s, time.monotonic() + _LEAST_CONNECT_S))
            except ServiceError as error:
                self._hang_up()
                # A server may still count this stream's last call, or be full for a moment.
                full = self._established and error.code == "RESOURCE_EXHAUSTED"
                last_try = time.monotonic() + _RETRY_INTERVAL_S >= give_up_s
                if last_try or not (full or error.code in _LOST):
                    raise
                self._last_failure = error
                time.sleep(_RETRY_INTERVAL_S)
            finally:
                if self._closed:
                    self._hang_up()
        return None

    def _reopen(self, give_up_s: float) -> None:
        """It ends by taking the state, so that the next frames need not, and no replay grows."""
        self._requests = queue.SimpleQueue()
        self._call = self._open_call(iter(self._requests.get, None))
        self._ask(TrackRequest(resume_state=self._state, most_state_bytes=2**31), give_up_s)
        self._last_failure = None
        for earlier in self._journal:
            earlier.keep_open = False
            self._ask(earlier, time.monotonic() + ANSWER_S)
        if self._journal or not self._state:  # even an empty state names its model
            last = self._ask(TrackRequest(return_state=True), time.monotonic() + ANSWER_S)
            self._keep(last.state)

    def _ask(self, request: TrackRequest, deadline_s: float) -> TrackResponse:
        self._watchdog.watched = (call := self._call), deadline_s
        try:
            self._requests.put(request)
            for response in call or ():
                if not response.closing:
                    return response  # type: ignore[no-any-return]
        except grpc.RpcError as error:
            is_overdue = time.monotonic() >= deadline_s
            raise service_error(error, self._address, self._established, is_overdue) from None
        finally:
            self._watchdog.watched = None
        raise ServiceError(f"The stream to {self._address} ended before its answer.", "UNAVAILABLE")
