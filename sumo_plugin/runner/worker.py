"""The process that runs SUMO and the drivers.

libsumo can crash its process, runs one simulation at a time, prints, and changes traci when it is
imported. None of that reaches the caller from here. A `Job` and its log's path come in on standard
input, whose end stops the run. Reports go out on standard output, and all else goes to the log.
"""

import gc
import os
import pickle
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path


def main() -> None:
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.modules["pyarrow"] = None  # type: ignore[assignment]  # libsumo has an Arrow of its own
    gc.disable()
    with suppress(Exception):  # it will happen again, once there is a log
        _warm_up(sys.argv[1])
    gc.freeze()  # each step makes many short-lived tuples, and would set off scans of the imports
    gc.set_threshold(100_000)
    gc.enable()

    with open(pickle.load(sys.stdin.buffer), "ab") as log:  # noqa: PTH123
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    from sumo_plugin.connection.process import running_sumo
    from sumo_plugin.runner.job import drive
    from sumo_plugin.runner.twin_outputs import noting_outputs, rename_twins

    job, stop = pickle.load(sys.stdin.buffer), threading.Event()

    def wait_for_the_end() -> None:
        os.read(0, 1)
        stop.set()

    threading.Thread(target=wait_for_the_end, daemon=True).start()
    outputs: set[Path] = set()
    try:
        with (
            running_sumo(job.arguments, job.backend, job.gui) as sumo,
            noting_outputs(sumo, outputs),
        ):
            for report in drive(sumo, job, stop.is_set):
                pickle.dump(report, reports, pickle.HIGHEST_PROTOCOL)
                reports.flush()
    except Exception as error:
        sys.exit(f"Error: {error}")
    finally:
        rename_twins(outputs)


def _warm_up(backend: str) -> None:
    import_module("sumo_plugin.runner.job")
    # numba would import SciPy's linear algebra, which no driver uses, only to see that it is there.
    hidden = sys.modules.setdefault("scipy.linalg", None) is None  # type: ignore[arg-type]
    try:
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    finally:
        if hidden:
            del sys.modules["scipy.linalg"]
    if backend == "libsumo":
        import_module("libsumo")


if __name__ == "__main__":
    main()
