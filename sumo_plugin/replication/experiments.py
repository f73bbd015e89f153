"""Alternatives that run with the same seeds into one folder: replications, or a comparison."""

import json
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from fhmm_core.model.fingerprint import driving_fingerprint
from fhmm_core.support.errors import InputError, Progress, collected_warnings, warn
from fhmm_core.support.files import StrPath, atomic_path, claimed, make_folder
from fhmm_core.support.text_tables import write_csv
from sumo_plugin.connection.configuration import Configuration
from sumo_plugin.control.settings import DriverSettings
from sumo_plugin.replication import results, tables
from sumo_plugin.replication.alternatives import Alternative, with_baseline
from sumo_plugin.replication.count_files import read_counts
from sumo_plugin.replication.counts import Counts, locate
from sumo_plugin.replication.network import Network
from sumo_plugin.replication.probes import Instruments, Probes
from sumo_plugin.replication.results import Comparison, Replications, Results
from sumo_plugin.replication.running import (
    MEASURED,
    Plan,
    Run,
    blaming,
    require_plain_path,
    run_all,
)
from sumo_plugin.runner.job import Job
from sumo_plugin.runner.results import SUMMARY

Record = dict[str, Any]
ResultsT = TypeVar("ResultsT", Replications, Comparison)

_CONFIGURATION = re.compile(r"resolved(-\d+)?\.sumocfg")


@dataclass(frozen=True)
class Request:
    model: str  # the name of its file, if it has one
    replications: int
    workers: int
    trajectories: str | None = None  # the name of that file
    warm_up_s: int = 0
    counts: pd.DataFrame | StrPath | None = None
    probes: Probes = field(default_factory=Probes)  # the counts add their own
    scheduler: str | None = None
    overwrite: bool = False


class _Design(NamedTuple):
    instruments: Instruments
    fingerprints: dict[str, str]
    shapes: dict[str, str]


def run_replications(
    job: Job[DriverSettings], baseline: bool, request: Request, output: Path, progress: Progress
) -> Replications:
    head = {"configuration": job.configuration, "baseline": baseline}
    head["regime_names"] = job.drivers.selection.regime_names
    with claimed(output):
        return _conduct(Replications, with_baseline(job, baseline), head, request, output, progress)


def run_comparison(
    alternatives: Sequence[Alternative], request: Request, output: Path, progress: Progress
) -> Comparison:
    described = [
        {name: getattr(each, name) for name in ("name", "label", "design", "fleets", "share")}
        | {"configuration": each.job.configuration, "folder": each.slug}
        for each in alternatives
    ]
    head = json.loads(json.dumps({"alternatives": described}))
    with claimed(output):
        return _conduct(Comparison, alternatives, head, request, output, progress)


def _conduct(
    kind: type[ResultsT],
    alternatives: Sequence[Alternative],
    head: Record,
    request: Request,
    output: Path,
    progress: Progress,
) -> ResultsT:
    """All that can be refused is refused before the folder changes."""
    require_plain_path(folder := output.resolve())
    with tempfile.TemporaryDirectory() as scratch, collected_warnings() as remarks:
        designs, counts = _survey(alternatives, request, Path(scratch))
    for remark in remarks:
        warn(remark)
    own = {each.slug: designs[each.job.arguments] for each in alternatives}
    record = _record(alternatives[0].job.drivers, own[alternatives[0].slug], request) | head
    settings = {each.slug: _settings(each.job, own[each.slug], request) for each in alternatives}
    record["settings"] = settings["model"] if kind is Replications else settings
    _prepare(kind, folder, record, request)

    resolved = {
        arguments: Configuration.resolve(arguments, folder / _resolved_name(number))
        for number, arguments in enumerate(designs, 1)
    }
    plans = {
        each.slug: Plan(
            folder,
            replace(own[each.slug].instruments, configuration=resolved[each.job.arguments]),
            each.job,
            None if each.job.record_every_s is None else request.trajectories,
        )
        for each in alternatives
    }
    runs = [Run(slug, seed) for seed in record["seeds"] for slug in plans]
    measured = run_all(plans, runs, request.workers, request.scheduler, progress)
    outcomes = [
        tables.Outcome(
            each,
            own[each.slug].instruments,
            own[each.slug].shapes,
            {seed: measured[Run(each.slug, seed)] for seed in record["seeds"]},
        )
        for each in alternatives
    ]
    with collected_warnings() as found:
        summing = tables.of_replications if kind is Replications else tables.of_comparison
        for name, table in summing(outcomes, counts).items():
            write_csv(table, folder / name)
        tables.warn_about(outcomes)
    for message in found:
        warn(message)
    record |= {"status": "finished", "warnings": remarks + found}
    record["simulated_s"] = max(run.end_s - run.begin_s for run in measured.values())
    _write_record(kind, folder, record)
    return kind(output, record)


def _resolved_name(number: int) -> str:
    return "resolved.sumocfg" if number == 1 else f"resolved-{number}.sumocfg"


def measuring_begins_s(configuration: Configuration, warm_up_s: int) -> float:
    if (from_s := configuration.begin_s + warm_up_s) >= configuration.end_s:
        raise InputError(f"The run ends at {configuration.end_s:g} s, within the warm-up.")
    return from_s


def _survey(
    alternatives: Sequence[Alternative], request: Request, scratch: Path
) -> tuple[dict[tuple[str, ...], _Design], Counts | None]:
    """Each design by SUMO's arguments, and the counts, which are of the first."""
    designs: dict[tuple[str, ...], _Design] = {}
    table, counts = None if request.counts is None else read_counts(request.counts), None
    for arguments, name in {a.job.arguments: a.job.configuration for a in alternatives}.items():
        with blaming(name):
            configuration = Configuration.resolve(arguments, scratch / "resolved.sumocfg")
            from_s, probes = measuring_begins_s(configuration, request.warm_up_s), request.probes
            fingerprints, network = configuration.fingerprints(), Network(configuration)
            if table is not None and not designs:
                counts = locate(table, configuration, network, from_s)
                probes = counts.added_to(probes)
            places = network.places(probes.corridors)
            instruments = Instruments(configuration, probes, places, from_s)
            instruments.check_devices()
        designs[arguments] = _Design(instruments, fingerprints, network.shapes)
    return designs, counts


def _record(drivers: DriverSettings, first: _Design, request: Request) -> Record:
    configuration = first.instruments.configuration
    seed = configuration.seed if drivers.seed is None else drivers.seed
    return {
        "format_version": results.FORMAT_VERSION,
        "status": "unfinished",
        "model": request.model,
        "control": drivers.control,
        "share": drivers.selection.share,
        "step_s": configuration.step_s,
        "seeds": [(seed + number) % 2**31 for number in range(request.replications)],
        "counts": request.counts is not None,
        "warm_up_s": request.warm_up_s,
        "tables": list(results.DETAILS),
        "warnings": [],
    }


def _settings(job: Job[DriverSettings], design: _Design, request: Request) -> Record:
    """A run is kept only while these stay the same. None is for what an older folder lacks."""
    drivers, selection = job.drivers, job.drivers.selection
    settings = design.fingerprints | {
        "model": list(map(driving_fingerprint, selection.models)),
        "types": [selection.types and sorted(selection.types), selection.own_model_types],
        "share": selection.share,
        "fleet": selection.fleet,
        "rules": asdict(drivers.rules),
        "control": drivers.control,
        "keep-right": drivers.keep_right or None,
        "warm-up": request.warm_up_s,
        "trajectories": [request.trajectories, job.record_every_s],
    }
    return dict(json.loads(json.dumps(settings, default=sorted)))


def _prepare(kind: type[Results], folder: Path, record: Record, request: Request) -> None:
    """Only what an earlier experiment of this kind wrote is ever replaced."""
    make_folder(folder)
    present, now = sorted(folder.iterdir()), results.settings_by_slug(kind, record)
    ours = [p for p in present if p.name in results.FILES or _CONFIGURATION.fullmatch(p.name)]
    if isinstance(request.counts, str | Path) and Path(request.counts).resolve() in ours:
        raise InputError(f"{request.counts} would be written over; give the counts another name.")
    earlier = results.earlier_record(kind, folder)
    before = results.settings_by_slug(kind, earlier) if earlier else {}
    runs = {p: found[1] for p in present if (found := re.fullmatch(r"(.+)-\d+", p.name))}
    taken = [path for path, slug in runs.items() if slug in now and slug not in before]
    taken += [path for path in ours if path.name in results.DETAILS and "tables" not in earlier]
    if not earlier:
        records = SUMMARY, Replications.RECORD, Comparison.RECORD
        taken = [*(path for path in present if path.name in records), *ours, *taken]
    if taken:
        raise InputError(f"{folder} already holds {taken[0].name}; choose another folder.")
    if request.overwrite:
        for path in (path for path, slug in runs.items() if slug in before):
            shutil.rmtree(path)
    else:
        made = {slug for path, slug in runs.items() if (path / MEASURED).exists()}
        kept = {slug: settings for slug, settings in before.items() if slug in made}
        _require_the_same(folder, kept, now)
        if kind is Comparison:  # an alternative that is left out now may come back
            record["settings"] = before | now
    _write_record(kind, folder, record)
    for path in ours:
        path.unlink()


def _require_the_same(
    folder: Path, before: Mapping[str, Record], now: Mapping[str, Record]
) -> None:
    for slug in (slug for slug in now if slug in before):
        old, new = before[slug], now[slug]
        if changed := [key for key in old | new if old.get(key) != new.get(key)]:
            raise InputError(
                f"{folder} holds runs ({slug}) that differ in their {', '.join(changed)}; choose "
                "another folder, or replace them by --overwrite."
            )


def _write_record(kind: type[Results], folder: Path, record: Record) -> None:
    with atomic_path(folder / kind.RECORD) as temporary:
        temporary.write_text(json.dumps(record, indent=2) + "\n")
