"""Running the replications that a folder still lacks, each in its own, and summing them up."""

import json
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fhmm_core.model.fingerprint import driving_fingerprint
from fhmm_core.support.errors import InputError, Progress, collected_warnings, warn
from fhmm_core.support.files import StrPath, atomic_path, make_folder
from fhmm_core.support.text_tables import write_csv
from fhmm_core.support.workers import cluster, threads
from sumo_plugin.connection.configuration import Configuration
from sumo_plugin.control.settings import DriverSettings, FlowFactors
from sumo_plugin.replication import measuring, results
from sumo_plugin.replication.count_files import read_counts
from sumo_plugin.replication.counts import Counts, against_counts, locate, period_s
from sumo_plugin.replication.measuring import MEASURES, Probes, RunMeasures
from sumo_plugin.replication.results import NOTABLE_UNFINISHED, RECORD, Replications
from sumo_plugin.replication.statistics import compare
from sumo_plugin.runner.job import Job
from sumo_plugin.runner.results import SUMMARY
from sumo_plugin.runner.run import run_simulation

MEASURED = "measures.json"
_PROBES = "fhmm-probes.add.xml"
_DEEPEST = 40
_CONFIGURATION = "resolved.sumocfg"
_TABLES = (results.RUNS, results.TABLE, results.GEH, results.EDGES, results.PAGE)
_RUN_FOLDER = re.compile(r"(model|baseline)-\d+")
_NOTABLY_MORE_UNFINISHED = 0.03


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
    job: Job[DriverSettings]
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
    """This may run in a thread, or on a Dask worker."""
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
        revision=measuring.DRIVING_REVISION,
    )
    with atomic_path(folder / MEASURED) as temporary:
        temporary.write_text(measures.model_dump_json(), "utf-8")
    return measures


def _trips_name(configuration: Configuration) -> str:
    """SUMO writes one such file, so the user's own serves if it is XML."""
    names = [path.name for path in configuration.paths("tripinfo-output")]
    return names[0] if names and names[0].endswith((".xml", ".xml.gz")) else measuring.TRIPS


def _job(plan: Plan, run: Run, folder: Path) -> Job[DriverSettings]:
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
    for option in ("route-files", "weight-files"):  # SUMO cannot read back a list that had spaces
        if paths := configuration.paths(option):
            options[option] = ",".join(map(str, paths))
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


@dataclass(frozen=True)
class Request:
    job: Job[DriverSettings]  # of one run, with the user's arguments for SUMO
    model: str  # the name of its file, if it has one
    trajectories: str | None  # the name of that file
    replications: int
    baseline: bool
    warm_up_s: float
    counts: pd.DataFrame | StrPath | None
    workers: int
    scheduler: str | None
    overwrite: bool


def run_replications(request: Request, output: Path, progress: Progress) -> Replications:
    folder = output.resolve()
    if awkward := re.search(r"TIME|,", str(folder)):
        raise InputError(f"SUMO misreads a path with {awkward[0]!r} in it; choose another folder.")
    with tempfile.TemporaryDirectory() as scratch, collected_warnings() as remarks:
        configuration = Configuration.resolve(request.job.arguments, Path(scratch, _CONFIGURATION))
        if (from_s := configuration.begin_s + round(request.warm_up_s)) >= configuration.end_s:
            raise InputError(f"The run ends at {configuration.end_s:g} s, within the warm-up.")
        record, counts, probes = _record(request, configuration), None, Probes((), 0)
        if request.counts is not None:
            counts = locate(read_counts(request.counts), configuration, from_s)
            sites = sorted({site for each in counts.sites for site in each})
            probes = Probes(tuple(sites), period_s(counts.table, configuration.begin_s, from_s))
    for remark in remarks:
        warn(remark)
    _prepare(folder, record, request)
    configuration = Configuration.resolve(request.job.arguments, folder / _CONFIGURATION)
    plan = Plan(folder, configuration, request.job, request.trajectories, probes, from_s)
    kinds = ["model", "baseline"][: 1 + request.baseline]
    measured = _run(
        plan, [Run(k, seed) for seed in record["seeds"] for k in kinds], request, progress
    )
    with collected_warnings() as found:
        _sum_up(plan, measured, counts)
    for message in found:
        warn(message)
    record |= {"status": "finished", "warnings": remarks + found}
    record["simulated_s"] = max(run.end_s - run.begin_s for run in measured.values())
    _write_record(folder, record)
    return Replications(output, record)


def _record(request: Request, configuration: Configuration) -> dict[str, Any]:
    drivers = request.job.drivers
    selection = drivers.selection
    first = configuration.seed if drivers.seed is None else drivers.seed
    settings = configuration.fingerprints() | {
        "model": list(map(driving_fingerprint, selection.models)),
        "types": [selection.types and sorted(selection.types), selection.own_model_types],
        "share": selection.share,
        "rules": asdict(drivers.rules),
        "control": drivers.control,
        "keep-right": drivers.keep_right or None,  # as in a folder from before it
        "warm-up": round(request.warm_up_s),
        "trajectories": [request.trajectories, request.job.record_every_s],
    }
    return {
        "format_version": results.FORMAT_VERSION,
        "status": "unfinished",
        "configuration": request.job.configuration,
        "model": request.model,
        "control": drivers.control,
        "share": selection.share,
        "step_s": float(configuration.options.get("step-length", 1)),
        "seeds": [(first + number) % 2**31 for number in range(request.replications)],
        "baseline": request.baseline,
        "counts": request.counts is not None,
        "warm_up_s": round(request.warm_up_s),
        "regime_names": selection.regime_names,
        "warnings": [],
        "settings": json.loads(json.dumps(settings, default=sorted)),
    }


def _prepare(folder: Path, record: dict[str, Any], request: Request) -> None:
    """Only what an earlier set of replications wrote is ever replaced."""
    make_folder(folder)
    runs = [path for path in folder.iterdir() if _RUN_FOLDER.fullmatch(path.name)]
    ours = [folder / name for name in (*_TABLES, _CONFIGURATION) if (folder / name).exists()]
    if isinstance(request.counts, str | Path) and Path(request.counts).resolve() in ours:
        raise InputError(f"{request.counts} would be written over; give the counts another name.")
    if not (folder / RECORD).exists():
        if taken := [*ours, *runs, *folder.glob(SUMMARY)]:
            raise InputError(f"{folder} already holds {taken[0].name}; choose another folder.")
    elif request.overwrite:
        for run in runs:
            shutil.rmtree(run)
    elif any((run / MEASURED).exists() for run in runs):
        before, now = results.read_record(folder)["settings"], record["settings"]
        if changed := [key for key in before | now if before.get(key) != now.get(key)]:
            raise InputError(
                f"{folder} holds replications that differ in their {', '.join(changed)}; choose "
                "another folder, or replace them by --overwrite."
            )
    _write_record(folder, record)
    for path in ours:
        path.unlink()


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    with atomic_path(folder / RECORD) as temporary:
        temporary.write_text(json.dumps(record, indent=2) + "\n")


def _run(
    plan: Plan, runs: Sequence[Run], request: Request, progress: Progress
) -> dict[Run, RunMeasures]:
    done = {run: measures for run in runs if (measures := finished(plan, run))}
    stop, waiting = threading.Event(), [run for run in runs if run not in done]
    progress("Replicating", len(done), len(runs))
    if waiting:
        with cluster(request.scheduler) if request.scheduler else threads(request.workers) as pool:
            shared = pool.share(plan if request.scheduler else replace(plan, stopped=stop.is_set))
            try:
                for run, measures in pool.each(replicate_once, shared, waiting):
                    done[run] = measures
                    progress("Replicating", len(done), len(runs))
            finally:
                stop.set()
    return {run: done[run] for run in runs}


def _sum_up(plan: Plan, measured: Mapping[Run, RunMeasures], counts: Counts | None) -> None:
    by_kind: dict[str, list[RunMeasures]] = {}
    for run, measures in measured.items():
        by_kind.setdefault(run.drivers, []).append(measures)
    runs = pd.DataFrame([run._asdict() | each.figures for run, each in measured.items()])
    runs = runs[[*Run._fields, *MEASURES]]
    write_csv(runs, plan.folder / results.RUNS)
    write_csv(compare(runs, MEASURES), plan.folder / results.TABLE)
    regimes = max(model.regimes for model in plan.job.drivers.selection.models)
    edges = results.edge_table(plan.configuration.edges, by_kind, regimes)
    write_csv(edges, plan.folder / results.EDGES)
    _warn_once_of_each_kind((run, text) for run, each in measured.items() for text in each.warnings)
    _warn_of_unfinished_trips(runs)
    if earlier := sum(each.revision < measuring.DRIVING_REVISION for each in by_kind["model"]):
        warn(
            f"An earlier release made {earlier} of the model's {len(by_kind['model'])} runs, and "
            "its drivers gave other traffic. To make all the runs anew, give --overwrite."
        )
    if len(by_kind["model"]) == 1:
        warn("One run gives no intervals; ask for --replications 5 or more.")
    if counts is not None:
        write_csv(against_counts(counts, by_kind, plan.measured_from_s), plan.folder / results.GEH)


def _warn_once_of_each_kind(warnings: Iterable[tuple[Run, str]]) -> None:
    """Between runs, warnings differ in their numbers and places, or in the type that came first."""
    kinds: dict[tuple[str, str], list[tuple[Run, str]]] = {}
    for run, text in warnings:
        incident = re.match(r"There w\w+ [\d,]+ (collision|teleport|emergency)", text)
        kind = (run.drivers, incident[1]) if incident else ("", re.sub(r"^The type \S+", "", text))
        kinds.setdefault(kind, []).append((run, text))
    for (of_drivers, _), ((run, text), *others) in kinds.items():
        more = f", and likewise in {len(others)} more" * bool(others)
        warn(f"In the run {run.name}{more}: {text}" if of_drivers else text)


def _warn_of_unfinished_trips(runs: pd.DataFrame) -> None:
    sums = runs.groupby("drivers")[["arrivals", "never_ended", "never_started"]].sum()
    share = 1 - sums.arrivals / sums.sum(axis=1).clip(lower=1)
    if share.max() > NOTABLE_UNFINISHED or share.max() - share.min() > _NOTABLY_MORE_UNFINISHED:
        shares = " and ".join(f"{value:.0%} with the {kind}" for kind, value in share[::-1].items())
        warn(
            f"Many trips never started or never ended: {shares}. The travel time leaves them out, "
            "so look at the time spent by all trips, or let the run go on for longer."
        )
