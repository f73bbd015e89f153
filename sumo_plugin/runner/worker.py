"""The process that opens the models, and runs SUMO and the drivers.

libsumo can crash its process, runs one simulation at a time, prints, and changes traci when it is
imported. None of that reaches the caller from here. A `Job` and its `Files` come in on standard
input, whose end stops the run. The messages of `job.py` go out on standard output, as do notices
and an error in the drivers. All else goes to the log.
"""

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fhmm_core.support.errors import collected_warnings, send_notices_to
from sumo_plugin.connection.process import running_sumo
from sumo_plugin.runner.job import DriverRequest, Files, Job, Prepared, Progressed

if TYPE_CHECKING:
    from sumo_plugin.control.settings import DriverSettings

Send = Callable[[object], None]
# libsumo has an Arrow of its own. sumolib would import pyproj, for maps that no run needs.
_UNWANTED = ("pyarrow", "pyproj")


def main() -> None:
    messages = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: object) -> None:
        pickle.dump(message, messages, pickle.HIGHEST_PROTOCOL)
        messages.flush()

    send_notices_to(send)
    _import_all(sys.argv[1])
    job, files = pickle.load(sys.stdin.buffer)
    start, stop = threading.Event(), threading.Event()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have switched it off
    threading.Thread(target=_listen, args=(start, stop), daemon=True).start()
    try:
        job = _prepared(job, send)
    except Exception as error:
        send(error)
        return
    start.wait()
    with files.log.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    _run(job, files, send, stop.is_set)


def _import_all(backend: str) -> None:
    """Do the slow imports while the caller does its own. A failure recurs, and is told then."""
    sys.modules.update(dict.fromkeys(_UNWANTED))  # type: ignore[arg-type]
    gc.disable()
    with suppress(Exception):
        import_module("sumo_plugin.runner.stepping")
        if backend == "libsumo":
            import_module("libsumo")
    gc.freeze()  # each step makes many short-lived tuples, and would set off scans of the imports
    gc.set_threshold(100_000)
    gc.enable()


def _listen(start: threading.Event, stop: threading.Event) -> None:
    if os.read(0, 1):
        start.set()
        os.read(0, 1)
        stop.set()
    else:  # a fit of SUMO's control may be under way
        os.kill(os.getpid(), signal.SIGINT)


def _prepared(job: Job[Any], send: Send) -> "Job[DriverSettings]":
    from sumo_plugin.control.settings import VehicleSelection
    from sumo_plugin.flows.krauss_fit import driver_settings

    with collected_warnings() as warnings:
        if isinstance(asked := job.drivers, DriverRequest):
            selection = VehicleSelection.checked(
                asked.model, asked.types, asked.share, asked.type_models
            )
            settings = asked.control, asked.seed, asked.rules, job.gui, asked.keep_right
            drivers = driver_settings(selection, *settings, lambda *now: send(Progressed(*now)))
            job = replace(job, drivers=drivers)
    drivers, selection = job.drivers, job.drivers.selection
    names = selection.regime_names, selection.named_types
    send(Prepared(drivers.control, selection.share, drivers.keep_right, *names, warnings))
    return job


def _run(job: "Job[DriverSettings]", files: Files, send: Send, stopped: Callable[[], bool]) -> None:
    from sumo_plugin.runner.krauss_types import with_krauss_types
    from sumo_plugin.runner.stepping import drive
    from sumo_plugin.runner.twin_outputs import noting_outputs, rename_twins

    as_csv = files.trajectories is not None and files.trajectories.suffix == ".csv"
    outputs: set[Path] = set()
    try:
        with (
            with_krauss_types(job.arguments, job.drivers.selection, files.scratch) as arguments,
            running_sumo(arguments, job.backend, job.gui) as sumo,
            noting_outputs(sumo, outputs),
        ):
            for report in drive(sumo, job, as_csv, stopped):
                send(report)
    except Exception as error:
        sys.exit(f"Error: {error}")
    finally:
        rename_twins(outputs)


if __name__ == "__main__":
    main()
    gc.freeze()  # or Python would search it all for garbage before it ends
