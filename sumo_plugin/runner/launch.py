"""Starting the worker process. It imports little, so that a command can call it first of all."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sumo_plugin.connection.process import sumo_environment

_EXIT_TIMEOUT_S = 60.0
# SUMO reads all over its heap at every step, which is quicker in large pages. Only glibc knows it.
_HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
_waiting: dict[str, Any] = {}


@contextmanager
def started_early(backend: str) -> Iterator[None]:
    """Let the worker of the run within do its imports while this process does its own."""
    _waiting[backend] = _start(backend)
    try:
        yield
    finally:
        if unused := _waiting.pop(backend, None):
            with unused:
                unused.kill()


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
        env=_HUGE_PAGES | sumo_environment() | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    )
