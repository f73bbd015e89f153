"""A time limit for one answer on a stream. gRPC's own deadline covers only a whole call."""

import threading
import time
from typing import Any

_LONGEST_SLEEP_S = 0.25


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
