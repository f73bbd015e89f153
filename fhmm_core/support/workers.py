"""Where tasks run: in threads, in processes of this machine, or on a Dask cluster."""

import functools
import os
import pickle
import signal
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from fhmm_core.support.errors import FhmmError, InputError, require_whole, warn

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_TIMEOUT_S, _CHECK_INTERVAL_S = 10, 3
_LEAST_CLUSTER_SLOTS = 64  # workers may join later
_QUIET_WORKER = {"OPENBLAS_NUM_THREADS": "1"}
_THREADS = 2


def _same(value: Any) -> Any:
    return value


class Workers(NamedTuple):
    executor: Executor
    slots: int
    share: Callable[[Any], Any] = _same  # a stand-in for a large argument, which is sent once
    check: Callable[[], object] = lambda: None  # called while no task ends

    def each(
        self, work: Callable[[Any, Task], Result], shared: Any, tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Result]]:
        """Each task with `work(shared, task)`, as they end. Few are in hand at any time."""
        waiting, running = iter(tasks), dict[Future[Result], Task]()
        while True:
            for task in islice(waiting, 2 * self.slots - len(running)):
                running[self.executor.submit(work, shared, task)] = task
            if not running:
                return
            if not (ended := wait(running, _CHECK_INTERVAL_S, FIRST_COMPLETED).done):
                self.check()
            for future in sorted(ended, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()


@contextmanager
def threads(count: int) -> Iterator[Workers]:
    executor = ThreadPoolExecutor(count)
    try:
        yield Workers(executor, count)
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def processes(count: int) -> Iterator[Workers]:
    """loky's need no guard in the caller's script, and take functions from a notebook."""
    import loky

    folder = tempfile.TemporaryDirectory(prefix="fhmm-idm-")  # which only this user can read
    executor = loky.ProcessPoolExecutor(count, initializer=_serve_the_parent, env=_QUIET_WORKER)
    try:
        yield Workers(executor, count, functools.partial(_InFile, folder.name))
    except BrokenExecutor:
        raise FhmmError("A worker process died, perhaps for lack of memory.") from None
    finally:
        executor.shutdown(kill_workers=True)
        folder.cleanup()


class _InFile:
    """This stand-in arrives in a worker as the value itself, which that worker reads only once."""

    def __init__(self, folder: str, value: Any) -> None:
        import cloudpickle

        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            cloudpickle.dump(value, file)
        self._path = file.name

    def __reduce__(self) -> tuple[Any, ...]:
        return _read_shared, (self._path,)


@functools.cache
def _read_shared(path: str) -> Any:
    return pickle.loads(Path(path).read_bytes())


def _serve_the_parent() -> None:
    """Leave Ctrl-C to the parent, and end if that is killed."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


@contextmanager
def cluster(scheduler: str) -> Iterator[Workers]:
    """Dask repeats the tasks of a worker that dies."""
    import cloudpickle

    try:
        import distributed
    except ImportError:
        raise FhmmError("A scheduler needs Dask; run `pip install 'fhmm-idm[dask]'`.") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}; give the address that `dask scheduler` "
            "prints, such as tcp://127.0.0.1:8786."
        ) from None

    def share(value: Any) -> Any:
        # As a task it outlives any worker, which scattered data would not. Dask's own pickle
        # would send only the name of a function from a user's file.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return client.submit(cloudpickle.loads, cloudpickle.dumps(value), pure=False)

    had_none = False

    def count_slots() -> int:
        nonlocal had_none
        slots: int = sum(client.nthreads().values())
        if not (slots or had_none):
            warn(f"The scheduler has no worker; waiting for `dask worker {scheduler}`.")
        had_none = not slots
        return slots

    try:
        _require_this_release(client)
        slots = max(count_slots(), _LEAST_CLUSTER_SLOTS)
        yield Workers(client.get_executor(pure=False), slots, share, count_slots)
    except distributed.KilledWorker:
        raise FhmmError("A task killed several workers, perhaps for lack of memory.") from None
    except (CancelledError, distributed.client.FutureCancelledError):
        raise FhmmError(
            f"The scheduler at {scheduler} gave up, or was lost; see its log."
        ) from None
    except ImportError as error:
        raise InputError(f"A worker lacks the module {error.name}; install it on all.") from None
    finally:
        client.close()


def _require_this_release(client: Any) -> None:
    try:
        found = {client.run_on_scheduler(version, "fhmm-idm")}
        found |= set(client.run(version, "fhmm-idm", on_error="return").values())
    except ImportError:
        found = {None}
    # A worker that dies while it is asked is no reason to stop.
    if {one for one in found if not isinstance(one, OSError)} != {wanted := version("fhmm-idm")}:
        raise InputError(f"Install fhmm-idm {wanted} for the scheduler and all of its workers.")


def in_threads(function: Callable[[Task], Result], items: Iterable[Task]) -> Iterator[Result]:
    """Map with a second core, for work that frees Python's lock. Few results are made ahead."""
    pending = deque[Future[Result]]()
    with ThreadPoolExecutor(_THREADS) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def worker_count(workers: int | None) -> int:
    """The threads to use: as asked, or one a core."""
    if workers is None:
        return available_cores()
    require_whole("workers", workers, 1, 1024)
    return workers
