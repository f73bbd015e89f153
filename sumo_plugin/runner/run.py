"""One whole SUMO run with the model's drivers, in a process of its own."""

import json
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fhmm_core.support.errors import Progress, warn
from fhmm_core.support.files import atomic_path, make_folder
from sumo_plugin.connection.process import SumoError, explain_failure
from sumo_plugin.runner.job import Job, Report
from sumo_plugin.runner.krauss_types import with_krauss_types
from sumo_plugin.runner.launch import worker_process
from sumo_plugin.runner.results import (
    FORMATS,
    LOG,
    NOTABLE_OVERRIDDEN_SHARE,
    SUMMARY,
    SUMMARY_FORMAT_VERSION,
    Simulation,
)

_NEXT_LOG = "sumo.next.log"  # while the folder still holds an earlier run
_LOG_TAIL_BYTES = 20_000
_MOST_TYPES = 2000  # in each list of a summary; some scenarios have one for every vehicle


def run_simulation(
    job: Job, folder: Path, file_name: str | None, progress: Progress
) -> tuple[Simulation, Report]:
    """Ctrl-C ends the run early. So does a failure of SUMO, which is raised once all is saved."""
    make_folder(folder)
    log = folder / (_NEXT_LOG if (folder / SUMMARY).exists() else LOG)
    last, interrupted, warned = None, False, 0
    log.write_bytes(b"")
    with ExitStack() as files, worker_process(job.backend) as worker:
        write: Callable[[Any], None] | None = None
        arguments = files.enter_context(with_krauss_types(job.arguments, job.drivers.selection))
        with suppress(BrokenPipeError):
            pickle.dump(str(log), worker.stdin)
            pickle.dump(replace(job, arguments=arguments), worker.stdin)
            worker.stdin.flush()
        try:
            for last in _reports(worker):
                if file_name and not write:  # a refused configuration replaces no earlier result
                    from sumo_plugin.runner.trajectories import trajectory_writer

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
    summary["control"] = job.drivers.control
    summary |= {"trajectories": file_name, **last.figures}
    summary |= {"configuration": job.configuration, "share": job.drivers.selection.share}
    summary["regime_names"] = job.drivers.selection.regime_names
    summary["keep_right"] = job.drivers.keep_right
    summary["driven_types"] = sorted(last.types_driven)[:_MOST_TYPES]
    summary["left_types"] = sorted(last.types_seen - last.types_driven)[:_MOST_TYPES]
    with atomic_path(folder / SUMMARY) as temporary:
        temporary.write_text(json.dumps(summary, indent=2) + "\n")
    for earlier in {f"trajectories.{suffix}" for suffix in FORMATS} - {file_name}:
        if (folder / earlier).exists():
            warn(f"{folder / earlier} is from an earlier run, not this one.")
    if failed:
        kept = f"The first {last.figures['simulated_s']:,g} s are kept in {folder}."
        raise SumoError(f"{_failure(log, worker.returncode)} {kept}")
    _warn_about(job, last)
    return Simulation(folder, summary), last


def _reports(worker: Any) -> Iterator[Report]:
    with suppress(EOFError, pickle.UnpicklingError):  # it has ended, or died in mid-report
        while True:
            yield pickle.load(worker.stdout)


def _failure(log: Path, status: int) -> SumoError:
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - _LOG_TAIL_BYTES, 0))
        return explain_failure(file.read().decode(errors="replace"), status)


def _warn_about(job: Job, report: Report) -> None:
    job.drivers.selection.warn_of_absent_types(report.types_seen)
    if job.drivers.selection.share and not (
        report.figures["controlled_cars"] or job.drivers.selection.named_types
    ):
        warn("There was no ordinary passenger car to drive; name other vehicles with --types.")
    if (share := report.figures["plain_following_overridden_share"]) > NOTABLE_OVERRIDDEN_SHARE:
        warn(
            f"SUMO overrode {share:.0%} of the steps of plain following, so its rules shaped this "
            "traffic more than usual. Stops, low limits and short edges make it do that."
        )
