"""One whole SUMO run with the model's drivers, in a process of its own."""

import json
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from fhmm_core.model.names import regime_names
from fhmm_core.support.errors import warn
from fhmm_core.support.files import atomic_path, make_folder
from fhmm_core.support.progress import Progress
from sumo_plugin.connection.binaries import SumoError, explain_failure, sumo_environment
from sumo_plugin.runner.job import Job, Report
from sumo_plugin.runner.results import (
    LOG,
    NOTABLE_OVERRIDDEN_SHARE,
    SUMMARY,
    SUMMARY_FORMAT_VERSION,
    Simulation,
)
from sumo_plugin.runner.trajectories import FORMATS, trajectory_writer

_NEXT_LOG = "sumo.next.log"  # while the folder still holds an earlier run
_EXIT_TIMEOUT_S = 60.0
_LOG_TAIL_BYTES = 20_000


def run_simulation(job: Job, folder: Path, file_name: str | None, progress: Progress) -> Simulation:
    """Ctrl-C ends the run early. So does a failure of SUMO, which is raised once all is saved."""
    make_folder(folder)
    log = folder / (_NEXT_LOG if (folder / SUMMARY).exists() else LOG)
    last, interrupted, warned = None, False, 0
    with ExitStack() as files, _worker(log) as worker:
        write: Callable[[Any], None] | None = None
        with suppress(BrokenPipeError):
            pickle.dump(job, worker.stdin)
            worker.stdin.flush()
        try:
            for last in _reports(worker):
                if file_name and not write:  # a refused configuration replaces no earlier result
                    write = files.enter_context(trajectory_writer(folder / file_name))
                if write and last.columns:
                    write(last.columns)
                for message in last.warnings[warned:]:
                    warn(message)
                warned = len(last.warnings)
                progress("Driving", int(last.figures["simulated_s"]), int(last.planned_s))
        except KeyboardInterrupt:
            interrupted = True
    if last is None:
        raise KeyboardInterrupt if interrupted else _failure(log, worker.returncode)

    log = log.replace(folder / LOG)
    failed = not interrupted and (worker.returncode != 0 or not last.finished)
    status = "failed" if failed else "finished" if last.finished else "interrupted"
    summary = {"format_version": SUMMARY_FORMAT_VERSION, "status": status, "backend": job.backend}
    summary |= {"trajectories": file_name, **last.figures}
    summary |= {"configuration": Path(job.arguments[1]).name, "share": job.selection.share}
    model, *others = job.selection.models
    summary["regime_names"] = None if others else regime_names(model)
    with atomic_path(folder / SUMMARY) as temporary:
        temporary.write_text(json.dumps(summary, indent=2) + "\n")
    for earlier in {f"trajectories.{suffix}" for suffix in FORMATS} - {file_name}:
        if (folder / earlier).exists():
            warn(f"{folder / earlier} is from an earlier run, not this one.")
    if failed:
        kept = f"The first {last.figures['simulated_s']:,g} s are kept in {folder}."
        raise SumoError(f"{_failure(log, worker.returncode)} {kept}")
    _warn_about(job, last)
    return Simulation(folder, summary)


@contextmanager
def _worker(log: Path) -> Iterator[Any]:
    with log.open("wb") as output:
        # In a session of its own, Ctrl-C reaches us alone, and SUMO is closed in good order.
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", "sumo_plugin.runner.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
            env=sumo_environment() | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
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


def _reports(worker: Any) -> Iterator[Report]:
    with suppress(EOFError, pickle.UnpicklingError):  # it has ended, or died in mid-report
        while True:
            yield pickle.load(worker.stdout)


def _failure(log: Path, status: int) -> SumoError:
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - _LOG_TAIL_BYTES, 0))
        return explain_failure(file.read().decode(errors="replace"), status)


def _warn_about(job: Job, report: Report) -> None:
    job.selection.warn_of_absent_types(report.types_seen)
    if job.selection.share and not (report.figures["controlled_cars"] or job.selection.named_types):
        warn("There was no passenger car to drive; name other vehicles with --types.")
    if (share := report.figures["plain_following_overridden_share"]) > NOTABLE_OVERRIDDEN_SHARE:
        warn(
            f"SUMO overrode {share:.0%} of the steps of plain following. Its default model, "
            "Krauss, interferes least underneath; see the carFollowModel of the controlled types."
        )
