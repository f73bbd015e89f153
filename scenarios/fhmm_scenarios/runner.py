"""Running a study, from its file to its folder."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from fhmm_core.data.loading import Data, input_files
from fhmm_core.model.file import copy_model, load_model
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError, Progress, silent, warn
from fhmm_core.support.files import StrPath, claimed, make_folder
from fhmm_core.support.text_tables import write_csv
from fhmm_core.support.workers import Workers, cluster, processes, threads, worker_count
from fhmm_scenarios import folder as files
from fhmm_scenarios.assistance import assistance, paired_sums
from fhmm_scenarios.assumptions import assumptions
from fhmm_scenarios.batches import run_batch
from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.estimates import estimate, summed
from fhmm_scenarios.events import find_events, real_followers
from fhmm_scenarios.folder import Folder
from fhmm_scenarios.plan import Plan, make_plan, require_drivers
from fhmm_scenarios.pooling import pooled
from fhmm_scenarios.provenance import (
    REVISION,
    corrected_since,
    could_pool,
    fingerprints,
    migrated_record,
)
from fhmm_scenarios.rare_events import find_shift
from fhmm_scenarios.results import StudyResults
from fhmm_scenarios.sampling import dimensions, stored_shifts
from sumo_plugin.connection.process import require_sumo

_MOST_THREADS = 4  # more would wait for each other in what is not compiled


def study(
    model: Model | StrPath,
    study: StrPath | Mapping[str, Any],
    output: StrPath,
    *,
    engine: str = "native",
    runs: int | None = None,
    seed: int | None = None,
    drivers: list[Any] | str | None = None,
    leader: str | None = None,
    assistant: str | None = None,
    controllers: Mapping[str, Controller] | None = None,
    data: Data | None = None,
    cases: pd.DataFrame | StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> StudyResults:
    """Run a safety study.

    If the folder holds this study already, only the runs that it lacks are made. The results are
    the same for any `workers`, and on a cluster.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
        study: A TOML or OpenSCENARIO file, a bundled study's name, or a mapping like the TOML.
        output: The folder to write.
        engine: `"native"` or `"sumo"`.
        runs: The runs of each driver in each cell, in place of the study's.
        seed: The seed, in place of the study's.
        drivers: The followers to compare, in place of the study's.
        leader: The name of a controller that drives ahead of them.
        assistant: The name of a controller that acts over each driver, in paired runs.
        controllers: Your own functions of a `View`, by the names that the study uses.
        data: The recordings, for a study of recorded events.
        cases: A table or its file, with a row for each case: its name, weight and parameters.
        workers: How many cores to use; by default all.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        overwrite: Replace another study that the folder holds.
        progress: A function that is told the stage, the steps done and their total.

    Returns:
        The `StudyResults`.
    """
    drivers = [drivers] if isinstance(drivers, str | Mapping) else drivers
    controllers, roles = controllers or {}, {"leader": leader, "assistant": assistant}
    definition = load_definition(
        study, cases=cases, controllers=controllers, runs=runs, seed=seed, drivers=drivers, **roles
    )
    settings, count = definition.settings, worker_count(workers)
    require_drivers(definition, engine, controllers)
    if definition.events is None and data is not None:
        raise InputError('Recordings are only for a study with scenario = "recorded".')
    if definition.events and data is None:
        raise InputError("A recorded study needs your recordings; give them with --data.")
    if engine == "sumo" and scheduler is None:
        require_sumo()
    inputs = [
        *([] if isinstance(model, Model) else [model]),
        *([] if data is None else input_files(data)),
        *([] if cases is None or isinstance(cases, pd.DataFrame) else [cases]),
    ]
    source = model
    model, events, folder = load_model(source), None, Folder(Path(output))
    if definition.events and data is not None:
        events = find_events(model, data, definition.events, settings.duration_s, settings.step_s)
    plan = make_plan(definition, model, engine, controllers, events)

    record = {
        "status": "unfinished",
        "release": version("fhmm-idm"),
        "revision": REVISION,
        "engine": engine,
        "study": settings.model_dump(),
        "fingerprints": fingerprints(model, events, controllers),
        "assumptions": assumptions(definition, model),
    }
    with claimed(output):
        if (occupied := folder.occupied()) and files.RECORD not in occupied:
            raise InputError(f"{folder.path} already holds {occupied[0]}; choose another folder.")
        if folder.has_runs() and not overwrite:
            record = _same_study(folder, record, definition.is_sample)
        else:
            _start(folder, record, inputs)
        if record["status"] != "finished":
            copy_model(source, model, folder.path / files.MODEL)
            if events is not None:
                files.write_parquet(events, folder.path / files.EVENTS)
            _run(plan, folder, record, _workers(plan, count, scheduler), progress)
            _finish(plan, folder, record)
    return StudyResults(folder.path)


def _same_study(folder: Folder, wanted: dict[str, Any], pools: bool) -> dict[str, Any]:
    found = migrated_record(folder.read_record())
    before, now = (
        {"engine": one["engine"]} | one["study"] | one["fingerprints"] for one in (found, wanted)
    )
    changed = [key for key in now if (before.get(key) or None) != (now[key] or None)]
    if changed == ["recordings"] and corrected_since(found):
        changed = ["events, which an earlier release chose"]
    if changed == ["model"]:  # as when a bundled model has been rebuilt
        changed = [f"model, which is {folder.path / files.MODEL}"]
    if changed:
        raise InputError(
            f"{folder.path} holds a study that differs in its {', '.join(changed)}; choose another "
            "folder, or replace it by --overwrite."
        )
    needed = {files.RUNS, files.CELLS, files.REGIMES, files.MODEL}
    if pools and could_pool(found):
        needed.add(files.POOLED)
    if found["status"] == "finished" and needed <= set(folder.occupied()):
        return found
    if found.get("revision") == REVISION:
        return found | {"status": "unfinished"}
    _require_own_files(folder)
    warn("The runs so far were made by an earlier release; they are redone.")
    folder.drop_parts()
    folder.write_record(wanted)
    return wanted


def _require_own_files(folder: Folder) -> None:
    if files.POOLED in folder.occupied() and not could_pool(folder.read_record()):
        raise InputError(f"{folder.path} already holds {files.POOLED}; choose another folder.")


def _start(folder: Folder, record: dict[str, Any], inputs: list[StrPath]) -> None:
    make_folder(folder.path)
    for name in folder.occupied():
        target = (folder.path / name).resolve()
        if any(target == Path(source).resolve() for source in inputs):
            raise InputError(f"{folder.path / name} is also an input; choose another folder.")
    if folder.occupied() and not folder.has_runs():
        folder.read_record()  # so that only a study's own files are removed
    _require_own_files(folder)
    folder.clear()
    folder.write_record(record)


def _workers(plan: Plan, count: int, scheduler: str | None) -> AbstractContextManager[Workers]:
    """Threads start at once, and a debugger finds a single one. SUMO needs processes."""
    if scheduler is not None:
        return cluster(scheduler)
    if not plan.settings.rare_events:
        count = len(list(zip(range(count), plan.batches(), strict=False)))
    compiled = all(map(plan.is_compiled, range(len(plan.drivers))))
    in_process = plan.engine == "native" and count <= (_MOST_THREADS if compiled else 1)
    return threads(count) if in_process else processes(count)


def _run(
    plan: Plan,
    folder: Folder,
    record: dict[str, Any],
    workers: AbstractContextManager[Workers],
    progress: Progress,
) -> None:
    missing = [batch for batch in plan.batches() if not folder.has_part(plan.run_ids(batch))]
    done = plan.total_runs - sum(len(plan.run_ids(batch)) for batch in missing)
    with workers as pool:
        shared = pool.share(plan)
        if plan.settings.rare_events and "shifts" not in record:
            record |= _search(plan, pool, shared, progress)
            folder.write_record(record)
        shifts = stored_shifts(plan, record)
        progress("Driving", done, plan.total_runs)
        tasks = ((batch, shifts[batch.driver, batch.cells]) for batch in missing)
        for (batch, _), runs in pool.each(run_batch, shared, tasks):
            folder.write_part(plan.run_ids(batch), runs)
            progress("Driving", done := done + len(runs), plan.total_runs)


def _search(plan: Plan, pool: Workers, shared: Any, progress: Progress) -> dict[str, Any]:
    tasks = list(product(range(len(plan.drivers)), range(len(plan.cells))))
    shifts, search_runs = stored_shifts(plan, {}), 0
    progress("Searching", 0, len(tasks))
    for done, (task, (shift, runs)) in enumerate(pool.each(find_shift, shared, tasks), 1):
        shifts[task], search_runs = shift, search_runs + runs
        progress("Searching", done, len(tasks))
    return {"search_runs": search_runs, "shifted": dimensions(plan), "shifts": shifts.tolist()}


def _finish(plan: Plan, folder: Folder, record: dict[str, Any]) -> None:
    sums = summed(plan, folder.join_parts(list(map(plan.run_ids, plan.batches()))))
    (cells, regimes), paired = estimate(plan, sums), None
    write_csv(cells, folder.path / files.CELLS)
    write_csv(regimes, folder.path / files.REGIMES)
    if plan.assistant:
        paired = paired_sums(plan, folder.path / files.RUNS)
        write_csv(assistance(plan, paired), folder.path / files.ASSISTANCE)
    if plan.definition.is_sample:
        write_csv(pooled(plan, sums, paired), folder.path / files.POOLED)
    if plan.events is not None:
        real = real_followers(plan.events, plan.settings.step_s, plan.settings.ttc_threshold_s)
        write_csv(real, folder.path / files.REAL_FOLLOWERS)
    folder.write_record(record | {"status": "finished"})
    folder.drop_parts()
