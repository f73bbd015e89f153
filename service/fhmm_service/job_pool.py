"""Threads for long work, so that frames and health checks are answered meanwhile.

Each kind of work has its own, so no kind can keep another waiting.
"""

import asyncio
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

Result = TypeVar("Result")

_SMALL_FORECAST_STEPS = 100_000  # 20 vehicles with the usual settings


class Lane:
    """Jobs take turns, in order. Use it from the event loop only."""

    def __init__(self, threads: int, niceness: int) -> None:
        self._threads = ThreadPoolExecutor(threads, "fhmm-idm-work", partial(_give_way, niceness))
        self._turns = asyncio.Semaphore(threads)
        self.load = 0.0  # of the jobs that wait or run, in requests of the largest size

    async def run(self, prepare: Callable[[], Callable[[], Result]], load: float) -> Result:
        """`prepare` is called on the loop when its turn comes, so a waiting job holds little."""
        self.load += load
        try:
            async with self._turns:
                return await asyncio.wrap_future(self._threads.submit(prepare()))
        finally:
            self.load = max(round(self.load - load, 9), 0.0)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


class JobPool:
    def __init__(self) -> None:
        self._small, self._large, self.episodes = Lane(2, 5), Lane(2, 10), Lane(1, 15)

    @property
    def load(self) -> float:
        return self._small.load + self._large.load + self.episodes.load

    def forecasts(self, steps: int) -> Lane:
        return self._small if steps <= _SMALL_FORECAST_STEPS else self._large

    def close(self) -> None:
        for lane in (self._small, self._large, self.episodes):
            lane.close()


def _give_way(niceness: int) -> None:
    """Where cores are short, frames come first. Only Linux has a priority for each thread."""
    if sys.platform == "linux":
        os.nice(niceness)
