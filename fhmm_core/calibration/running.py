"""Stepping chains, with checkpoints, until they end or Ctrl-C: in threads, or on a cluster."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

from fhmm_core.calibration.chain import Chain, Position, Settings
from fhmm_core.calibration.initialisation import START_SWEEPS
from fhmm_core.calibration.problem import Problem
from fhmm_core.support.errors import Progress
from fhmm_core.support.workers import cluster

_ROWS_A_ROUND = 2_000_000  # about half a second of one chain
_MOST_SWEEPS_A_ROUND = 100
_CHECKPOINT_INTERVAL_S = 3.0
_CHECKPOINT_TIME_SHARE = 0.03
_SWEEPS_A_STRETCH = 250

Stretch = tuple[int, Position | None, int]  # the chain's number, its start, the sweep to end at


def run_chains(
    chains: Sequence[Chain], workers: int, progress: Progress, checkpoint: Callable[[], None]
) -> bool:
    """Return whether the chains finished. After Ctrl-C they are left whole, between sweeps."""
    total = chains[0].total_sweeps
    stride = min(max(_ROWS_A_ROUND // chains[0].problem.episodes.rows, 1), _MOST_SWEEPS_A_ROUND)
    stop = threading.Event()

    def advance(chain: Chain, target: int) -> None:
        while chain.sweeps < target and not stop.is_set():
            chain.step()

    def report() -> None:
        progress("Sampling", sum(chain.sweeps for chain in chains), total * len(chains))

    checkpoint_due_s = time.monotonic() + _CHECKPOINT_INTERVAL_S
    pool = ThreadPoolExecutor(workers)
    try:
        # Rounds keep the chains level, so that an early stop leaves draws from all of them.
        while (slowest := min(chain.sweeps for chain in chains)) < total:
            tasks = [pool.submit(advance, chain, min(slowest + stride, total)) for chain in chains]
            while wait(tasks, timeout=0.1).not_done:
                report()
            for task in tasks:
                task.result()
            report()
            if (began_s := time.monotonic()) >= checkpoint_due_s:
                checkpoint()
                spacing_s = (time.monotonic() - began_s) / _CHECKPOINT_TIME_SHARE
                checkpoint_due_s = time.monotonic() + max(spacing_s, _CHECKPOINT_INTERVAL_S)
    except KeyboardInterrupt:
        return False
    finally:
        stop.set()
        pool.shutdown()
    return True


def run_chains_on(
    scheduler: str, chains: Sequence[Chain], progress: Progress, checkpoint: Callable[[], None]
) -> bool:
    """Do as `run_chains`, with the same draws, in stretches: a lost worker then costs little."""
    total, work = chains[0].total_sweeps, partial(_advance, chains[0].settings)
    try:
        with cluster(scheduler) as pool:
            problem = pool.share(chains[0].problem)
            while (slowest := min(chain.sweeps for chain in chains)) < total:
                target = min(max(slowest, START_SWEEPS) + _SWEEPS_A_STRETCH, total)
                stretches: list[Stretch] = [
                    (number, chain.position(with_records=False) if chain.started else None, target)
                    for number, chain in enumerate(chains)
                ]
                for (number, *_), position in pool.each(work, problem, stretches):
                    chains[number].move_to(position)
                    progress("Sampling", sum(chain.sweeps for chain in chains), total * len(chains))
                checkpoint()
    except KeyboardInterrupt:
        return False
    return True


def _advance(settings: Settings, problem: Problem, stretch: Stretch) -> Position:
    number, start, target = stretch
    chain = Chain(problem, settings, number)
    if start:
        chain.move_to(start)
    while chain.sweeps < target:
        chain.step()
    return chain.position()
