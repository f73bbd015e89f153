"""Starting the worker process. It imports little, so that a command can call it first of all."""

import atexit
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sumo_plugin.connection.binaries import sumo_environment

_EXIT_TIMEOUT_S = 60.0
_waiting: dict[str, Any] = {}


def start_early(backend: str) -> None:
    """Let the next run's worker do its imports while this process does its own."""
    if backend not in _waiting:
        _waiting[backend] = _start(backend)


@contextmanager
def worker_process(backend: str) -> Iterator[Any]:
    worker = _waiting.pop(backend, None) or _start(backend)
    try:
        yield worker
    finally:
        try:
            worker.communicate(timeout=_EXIT_TIMEOUT_S)  # the end of its input stops it
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            if hasattr(os, "killpg"):
                os.killpg(worker.pid, signal.SIGKILL)
            worker.kill()
            worker.wait()


def _start(backend: str) -> Any:
    # In a session of its own, Ctrl-C reaches us alone, and SUMO is closed in good order.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "sumo_plugin.runner.worker", backend],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=sumo_environment() | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    )


@atexit.register
def stop_waiting() -> None:
    while _waiting:
        with _waiting.popitem()[1] as worker:
            worker.kill()
