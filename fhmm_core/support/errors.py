"""What the product tells its caller: errors, warnings, progress, and checks of arguments."""

import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)
_notice_takers: list[Callable[[str], None]] = []
Progress = Callable[[str, int, int], None]  # (stage, done, total)


class FhmmError(Exception):
    """A failure whose message names the cause and the remedy."""


class InputError(FhmmError, ValueError):
    """A file, table or setting that cannot be used as given."""


class LimitError(InputError):
    """More than a stated limit allows."""


class FhmmWarning(UserWarning):
    """A result was produced, but there is something to know before trusting it."""


def warn(message: str) -> None:
    if (collected := _collector.get()) is None:
        warnings.warn(message, FhmmWarning, stacklevel=3)
    else:
        collected.append(message)


def notify(message: str) -> None:
    """Tell whoever waits why that is. By default only a terminal or a notebook is told."""
    if _notice_takers:
        _notice_takers[-1](message)
    elif sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(message, file=sys.stderr, flush=True)


def send_notices_to(taker: Callable[[str], None]) -> None:
    _notice_takers[:] = [taker]


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of showing them, for someone else to read."""
    collected: list[str] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    """Refuse a setting outside its range, NaN included."""
    if not lowest <= value <= highest:
        raise InputError(f"{name} must be between {lowest:,} and {highest:,}, not {value}.")


def require_whole(name: str, value: int, lowest: int, highest: int) -> None:
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    require_between(name, value, lowest, highest)


def require_seed(seed: int) -> None:
    require_whole("seed", seed, 0, 2**63 - 1)


def one_or_many(names: Iterable[Any]) -> list[Any]:
    """A single string is one name, and not a name for each of its characters."""
    return [names] if isinstance(names, str) else list(names)


def chosen_columns(wanted: Iterable[str] | None, present: Collection[str]) -> list[str]:
    for name in (names := one_or_many(present if wanted is None else wanted)):
        if name not in present:
            raise InputError(f"There is no column {name!r}; choose from {', '.join(present)}.")
    return names


def require_known_version(source: object, found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"{source} has format version {found} and this release reads up to {newest}; upgrade "
            "fhmm-idm."
        )


def silent(stage: str, done: int, total: int) -> None:
    """The listener when there is none."""
