"""Results go to standard output; progress and warnings go to standard error."""

import json
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from typer import Exit

from fhmm_core.support.errors import FhmmWarning, Progress

INTERRUPTED = 130
_UNLIMITED_WIDTH = 10_000


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_json(values: Any) -> None:
    print(json.dumps(values, indent=2, allow_nan=False))


def print_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Columns after the first `text_columns` align right. No figure is ever cut to fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        table.add_column(header, justify="left" if number < text_columns else "right")
    for row in rows:
        table.add_row(*row)
    print(title)
    Console(markup=False, highlight=False, emoji=False, width=_UNLIMITED_WIDTH).print(table)
    print()


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show the product's warnings as sentences, with no file and line."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
            if issubclass(category, FhmmWarning):
                say(f"Warning: {message}")
            else:
                usual(message, category, *rest)

        warnings.simplefilter("default", FhmmWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def terminated_as_interrupted() -> Iterator[None]:
    """SIGTERM, as from systemd or Docker, keeps as much as Ctrl-C does."""

    def interrupt(_: int, frame: Any) -> None:
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    with _handling(signal.SIGTERM, interrupt):
        yield


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Ctrl-C takes effect once the block is done."""
    received: list[int] = []
    with _handling(signal.SIGINT, lambda number, _: received.append(number)):
        yield
    if received:
        raise KeyboardInterrupt


@contextmanager
def _handling(number: int, handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)


@contextmanager
def resumable(overwrite: bool) -> Iterator[None]:
    """Say how to go on after Ctrl-C."""
    try:
        yield
    except KeyboardInterrupt:
        again = "without --overwrite " if overwrite else ""
        say(f"Stopped. The finished runs are kept; repeat the command {again}to go on.")
        raise Exit(INTERRUPTED) from None


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar for each stage in a terminal, and a line for each quarter in a log."""
    if not sys.stderr.isatty():
        quarters: dict[str, int] = {}

        def log(stage: str, done: int, total: int) -> None:
            quarter = 4 * done // total if total > 0 else 0
            if quarter > quarters.get(stage, -1):
                quarters[stage] = quarter
                say(f"{stage}: {25 * quarter}%")

        yield log
        return

    from rich import progress
    from rich.console import Console

    tasks: dict[str, progress.TaskID] = {}
    with progress.Progress(console=Console(stderr=True, soft_wrap=True), transient=True) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total if total > 0 else None)
            bars.update(tasks[stage], completed=done)

        yield show
