"""How hot loops are compiled, and how many threads run them."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from fhmm_core.support.errors import require_whole

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "cache": True,
    "nogil": True,  # chains run in threads
    "error_model": "numpy",
    # Enough freedom to vectorise sums. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_EXACT = _OPTIONS | {"fastmath": False}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A kernel that is pasted into its callers: it sees their constants, and rounds like them."""
    return cast(Function, numba.njit(inline="always", **_EXACT)(function))


def exact(function: Function) -> Function:
    """A kernel that rounds as written, also in what is pasted into it.

    The others may differ in the last bit between machines, and between fresh and cached code.
    """
    return cast(Function, numba.njit(**_EXACT)(function))


def uncounted(function: Function) -> Function:
    """An exact kernel that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, numba.njit(_nrt=False, **_EXACT)(function))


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
