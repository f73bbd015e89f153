"""One replication, in a folder of its own. It may run in a thread, or on a Dask worker."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from fhmm_core.support.errors import InputError, collected_warnings
from fhmm_core.support.files import atomic_path, make_folder
from sumo_plugin.control.settings import FlowFactors
from sumo_plugin.replication import measuring
from sumo_plugin.replication.configuration import Configuration
from sumo_plugin.replication.measuring import Probes, RunMeasures
from sumo_plugin.runner.job import Job
from sumo_plugin.runner.run import run_simulation

MEASURED = "measures.json"
_PROBES = "fhmm-probes.add.xml"
_DEEPEST = 40


class Run(NamedTuple):
    drivers: str  # model or baseline
    seed: int

    @property
    def name(self) -> str:
        return f"{self.drivers}-{self.seed}"


@dataclass(frozen=True)
class Plan:
    """What all the runs share."""

    folder: Path  # absolute
    configuration: Configuration
    job: Job
    trajectories: str | None
    probes: Probes
    measured_from_s: float
    stopped: Callable[[], bool] = bool


def finished(plan: Plan, run: Run) -> RunMeasures | None:
    """The measures of an earlier run, if it has all that is asked for now."""
    try:
        measures = RunMeasures.model_validate_json((plan.folder / run.name / MEASURED).read_bytes())
    except (OSError, ValueError):
        return None
    return measures if measures.probes == plan.probes or not plan.probes.sites else None


def replicate_once(plan: Plan, run: Run) -> RunMeasures:
    if not plan.configuration.file.exists():
        raise InputError(f"A worker cannot see {plan.folder}; all workers must share that folder.")
    shutil.rmtree(folder := plan.folder / run.name, ignore_errors=True)  # what an interruption left
    make_folder(folder)
    measuring.write_probes(folder / _PROBES, plan.configuration, plan.probes, plan.measured_from_s)

    def progress(*_: object) -> None:
        if plan.stopped():
            raise KeyboardInterrupt

    trajectories = plan.trajectories if run.drivers == "model" else None
    with collected_warnings() as warnings:
        simulation, report = run_simulation(_job(plan, run, folder), folder, trajectories, progress)
    if report.survey is None or simulation.summary["status"] != "finished":
        raise KeyboardInterrupt

    def written(name: str) -> list[Path]:  # the user's prefix and suffix may have been added
        stem, _, extension = name.partition(".")
        return [p for p in folder.iterdir() if stem in p.name and p.name.endswith(extension)]

    survey = report.survey
    if survey.end_s <= plan.measured_from_s:
        raise InputError(f"The run ended at {survey.end_s:g} s, within its warm-up; shorten that.")
    trips = min(written(_trips_name(plan.configuration)), key=lambda path: len(path.name))
    figures = measuring.trip_figures(trips, plan.measured_from_s, survey.end_s) | survey.incidents
    figures["never_started"] += survey.given_up
    measures = RunMeasures(
        probes=plan.probes,
        begin_s=survey.begin_s,
        end_s=survey.end_s,
        figures=figures,
        edges=measuring.edge_totals(written(measuring.EDGES)[0]),
        regimes=survey.regimes,
        passages=measuring.passages(written(measuring.SITES)),
        warnings=warnings,
    )
    with atomic_path(folder / MEASURED) as temporary:
        temporary.write_text(measures.model_dump_json(), "utf-8")
    return measures


def _trips_name(configuration: Configuration) -> str:
    """SUMO writes one such file, so the user's own serves if it is XML."""
    names = [path.name for path in configuration.paths("tripinfo-output")]
    return names[0] if names and names[0].endswith((".xml", ".xml.gz")) else measuring.TRIPS


def _job(plan: Plan, run: Run, folder: Path) -> Job:
    configuration, drivers = plan.configuration, replace(plan.job.drivers, seed=run.seed)
    # SUMO puts the prefix between each output's own folder and its name. So it climbs to the root.
    prefix = "../" * _DEEPEST + Path(os.path.splitdrive(folder)[1]).as_posix().lstrip("/")
    options = {
        "seed": run.seed,
        "random": "false",
        "output-prefix": f"{prefix}/{Path(configuration.options.get('output-prefix', '')).name}",
        "additional-files": ",".join(
            map(str, [*configuration.paths("additional-files"), folder / _PROBES])
        ),
        "tripinfo-output": folder / _trips_name(configuration),
        "tripinfo-output.write-undeparted": "true",
        "tripinfo-output.write-unfinished": "true",
    }
    arguments = (
        "-c",
        str(configuration.file),
        *(f"--{name}={value}" for name, value in options.items()),
    )
    job = replace(plan.job, arguments=arguments, measured_from_s=plan.measured_from_s)
    if run.drivers == "baseline":  # SUMO's control of no car costs least
        unused = (FlowFactors(1, 1, 1),) * len(drivers.selection.models)
        drivers = replace(
            drivers, selection=replace(drivers.selection, share=0), flow_factors=unused
        )
        job = replace(job, record_every_s=None)
    return replace(job, drivers=drivers)
