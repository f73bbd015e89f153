"""Stepping chains side by side in threads, with checkpoints, until they end or Ctrl-C."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from fhmm_core.calibration.chain import Chain
from fhmm_core.support.progress import Progress

_ROWS_A_ROUND = 2_000_000  # about half a second of one chain
_MOST_SWEEPS_A_ROUND = 100
_CHECKPOINT_INTERVAL_S = 3.0
_CHECKPOINT_TIME_SHARE = 0.03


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
