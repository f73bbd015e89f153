"""The process that runs SUMO and the drivers.

libsumo can crash its process, runs one simulation at a time, prints, and changes traci when it is
imported. None of that reaches the caller from here. A `Job` comes in on standard input, whose end
stops the run. Reports go out on standard output, and all that SUMO prints on standard error.
"""

import gc
import os
import pickle
import sys
import threading


def main() -> None:
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.modules["pyarrow"] = None  # type: ignore[assignment]  # libsumo has an Arrow of its own
    from sumo_plugin.connection.process import running_sumo
    from sumo_plugin.runner.loop import drive

    job, stop = pickle.load(sys.stdin.buffer), threading.Event()

    gc.freeze()  # each step makes many short-lived tuples, and would set off scans of the imports
    gc.set_threshold(100_000)

    def wait_for_the_end() -> None:
        os.read(0, 1)
        stop.set()

    threading.Thread(target=wait_for_the_end, daemon=True).start()
    try:
        with running_sumo(job.arguments, job.backend, job.gui) as sumo:
            for report in drive(sumo, job, stop.is_set):
                pickle.dump(report, reports, pickle.HIGHEST_PROTOCOL)
                reports.flush()
    except Exception as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
