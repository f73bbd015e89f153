"""Threads for long work, so that frames and health checks are answered meanwhile."""

import asyncio
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fhmm_core.support.errors import LimitError

Result = TypeVar("Result")

MOST_LOAD = 4  # in requests of the largest size


def _give_way() -> None:
    """Where cores are short, frames come first. Only Linux has a priority for each thread."""
    if sys.platform == "linux":
        os.nice(10)


class JobPool:
    """Use it from the event loop only."""

    def __init__(self) -> None:
        # One more thread than large requests, so that a small one need not wait for them.
        self._threads = ThreadPoolExecutor(MOST_LOAD + 1, "fhmm-idm-work", _give_way)
        self._shares: dict[object, float] = {}

    @property
    def load(self) -> float:
        return sum(self._shares.copy().values())

    async def run(self, work: Callable[[], Result], share_of_limit: float) -> Result:
        if self.load + share_of_limit > MOST_LOAD:
            raise LimitError("The server is busy with other forecasts and episodes; try again.")
        task = self._threads.submit(work)
        self._shares[task] = share_of_limit
        task.add_done_callback(self._shares.pop)  # a caller that leaves does not end the work
        return await asyncio.wrap_future(task)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
