"""A finished study: its tables, and any of its runs driven again from its id."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.model.file import load_model
from fhmm_core.support.arrays import Floats, new_records
from fhmm_core.support.errors import InputError, require_whole, warn
from fhmm_core.support.files import StrPath
from fhmm_core.support.text_tables import from_text_cell
from fhmm_core.support.workers import processes
from fhmm_scenarios import folder as files
from fhmm_scenarios.batches import stage, traces
from fhmm_scenarios.definition.manoeuvres import MANOEUVRES
from fhmm_scenarios.definition.study_file import load_definition
from fhmm_scenarios.engines.cars import FIRST_DRIVEN, OTHER, STANDING
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.motion import gap_between_m, watched
from fhmm_scenarios.engines.trace import Run, Trace
from fhmm_scenarios.estimates import label_column
from fhmm_scenarios.events import recorded_trace
from fhmm_scenarios.folder import Folder
from fhmm_scenarios.plan import Batch, Plan, make_plan, require_drivers
from fhmm_scenarios.provenance import corrected_since, migrated_table
from fhmm_scenarios.sampling import draw, shifted, stored_shifts

_TEXT_COLUMNS = ("driver", "case", "episode_id")
_SAME_GAP_M = 0.01


def load_study(folder: "StrPath | StudyResults") -> "StudyResults":
    """Open the folder that `study` wrote.

    Args:
        folder: The folder.

    Returns:
        Its `StudyResults`.
    """
    return folder if isinstance(folder, StudyResults) else StudyResults(Path(folder))


class StudyResults:
    """The results of a safety study. Get one from `study` or `load_study`.

    The manual's page on studies defines the tables' columns.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._record = folder, Folder(folder).read_record()
        if self._record["status"] != "finished":
            raise InputError(f"The study in {folder} is unfinished; repeat its command to go on.")
        self._corrections = []  # the report repeats this
        if corrected := corrected_since(self._record):
            self._corrections.append(
                f"This study was run before a correction to {' and '.join(corrected)}; run it "
                "again with --overwrite."
            )
            warn(self._corrections[0].replace("This study", f"The study in {folder}"))

    @property
    def settings(self) -> dict[str, Any]:
        """The study as it was run, in the form that `study` takes."""
        return dict(self._record["study"])

    @property
    def engine(self) -> str:
        """native or sumo."""
        return str(self._record["engine"])

    @property
    def assumptions(self) -> list[str]:
        """What the figures rest on. Quote these with them."""
        return list(self._record["assumptions"])

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each driver and cell: probabilities, with 95% confidence intervals."""
        return self._table(files.CELLS)

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """The same for the model's drivers, split by their regime at the onset."""
        return self._table(files.REGIMES)

    @cached_property
    def events(self) -> pd.DataFrame | None:
        """For a recorded study, each event with the measures of its real follower."""
        recorded = self.settings["scenario"] == "recorded"
        return self._table(files.REAL_FOLLOWERS) if recorded else None

    @cached_property
    def assistance(self) -> pd.DataFrame | None:
        """With an assistant, what it changed for each driver and cell, with 95% intervals."""
        return self._table(files.ASSISTANCE) if self.settings.get("assistant") else None

    def runs(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Read a row for each run.

        Args:
            columns: The columns to read; by default all.
        """
        return files.read_parquet(self.folder / files.RUNS, columns=columns)

    def run(self, run_id: int) -> pd.Series:
        """Read one run's row.

        Args:
            run_id: The `run_id` of a row of the runs.
        """
        require_whole(
            "The run's id", run_id, 0, int((self.cells.runs + self.cells.infeasible).sum()) - 1
        )
        rows = files.read_parquet(self.folder / files.RUNS, filters=[("run_id", "==", run_id)])
        return rows.iloc[0]

    def rerun(
        self, run_id: int, *, controllers: Mapping[str, Controller] | None = None, gui: bool = False
    ) -> pd.DataFrame:
        """Drive one run again.

        Args:
            run_id: The `run_id` of a row of the runs.
            controllers: Your own functions of a `View`, by the names that the study uses.
            gui: Watch it in sumo-gui.

        Returns:
            A row for each car and step, with `car`, `time_s`, `position_m`, `lateral_m`,
            `speed_mps`, `acceleration_mps2`, `gap_m`, `regime` and `eyes_away`.
        """
        return rerun(self.folder, self._record, self.run(run_id), controllers or {}, gui)

    def __repr__(self) -> str:
        return f"<StudyResults {self.settings['scenario']!r} in {self.folder}>"

    def _table(self, name: str) -> pd.DataFrame:
        tables = [self.settings["parameters"], *self.settings["cases"]]
        labels = (item for table in tables for item in table.get("labels", {}).items())
        names = {name for name, value in labels if isinstance(value, str)}
        names = {
            label_column(name, MANOEUVRES[self.settings["scenario"]].parameters) for name in names
        }
        texts = dict.fromkeys([*_TEXT_COLUMNS, *names], from_text_cell)
        try:
            return migrated_table(name, pd.read_csv(self.folder / name, converters=texts))
        except (OSError, ValueError):
            raise InputError(
                f"{self.folder / name} is missing or damaged; run the study with --overwrite."
            ) from None


def rerun(
    folder: Path,
    record: dict[str, Any],
    stored: pd.Series,
    controllers: Mapping[str, Controller],
    gui: bool,
) -> pd.DataFrame:
    definition, engine = load_definition(record["study"]), record["engine"]
    events = None
    if definition.events:
        events = migrated_table(files.EVENTS, files.read_parquet(folder / files.EVENTS))
    plan = make_plan(definition, load_model(folder / files.MODEL), engine, controllers, events)
    batch = plan.batch_of(run_id := int(stored.run_id))
    alone = definition._replace(drivers=[definition.drivers[batch.driver]])
    wanted = {alone.drivers[0].driver, definition.settings.leader}
    wanted |= {definition.settings.assistant} if alone.drivers[0].assisted else set()
    require_drivers(
        alone, engine, {name: controllers[name] for name in controllers.keys() & wanted}
    )
    if not stored.feasible:
        raise InputError(f"Run {run_id} was not driven, since its parameters are not feasible.")

    task = batch, stored_shifts(plan, record)[batch.driver, batch.cells], gui
    if engine == "sumo" and not gui:
        with processes(1) as pool:
            [(_, (table, least_gap_m))] = pool.each(_drive, plan, [task])
    else:
        table, least_gap_m = _drive(plan, task)
    if not np.isclose(least_gap_m, stored.least_gap_m, rtol=0, atol=_SAME_GAP_M):
        warn(
            f"The least gap is now {least_gap_m:.2f} m, and was {stored.least_gap_m:.2f} m in the "
            "study. The engine, a controller or the release has changed."
        )
    if events is not None:
        trace, run = recorded_trace(events.iloc[int(stored.event) - 1], plan.settings.step_s)
        names = {OTHER: "recorded leader", FIRST_DRIVEN: "recorded follower"}
        real = [_car(trace, run, run.last, car, name) for car, name in names.items()]
        table = pd.concat([table, *real], ignore_index=True)
    return table


def _drive(plan: Plan, task: tuple[Batch, Floats, bool]) -> tuple[pd.DataFrame, float]:
    batch, shifts, gui = task
    staged = stage(plan, batch, shifted(plan, batch, draw(plan, batch), shifts)[0])
    [(trace, run, end)] = traces(plan, batch.driver, staged, gui)
    measure(trace, run, end, plan.settings.ttc_threshold_s, found := new_records(Measures, 1)[0])
    names = ["standing car", "other car", *(["leader"] if plan.leader else [])]
    names += [f"follower {number + 1}" for number in range(plan.settings.followers)]
    first = STANDING if np.isfinite(run.obstacle_m) else OTHER
    cars = [_car(trace, run, end, car, names[car]) for car in range(first, run.cars)]
    return pd.concat(cars, ignore_index=True), float(found.least_gap_m)


def _car(trace: Trace, run: Run, end: int, car: int, name: str) -> pd.DataFrame:
    """Positions count from the first driven car's at the onset."""
    steps, own = np.arange(end + 1), trace[: end + 1, car]
    origin_m = trace[min(run.onset, end), FIRST_DRIVEN].position_m
    gap_m = np.full(len(steps), np.nan)
    if car >= FIRST_DRIVEN:
        gap_m[:] = [
            gap_between_m(trace, step, car, watched(trace, run, step, car))
            for step in range(end + 1)
        ]
    return pd.DataFrame(
        {
            "car": name,
            "time_s": ((steps - run.onset) * run.step_s).round(6),
            "position_m": own.position_m - origin_m,
            "lateral_m": own.lateral_m,
            "speed_mps": own.speed_mps,
            "acceleration_mps2": np.diff(own.speed_mps, append=np.nan) / run.step_s,
            "gap_m": np.where(np.isfinite(gap_m), gap_m, np.nan),
            **{name: own[name][np.minimum(steps, end - 1)] for name in ("regime", "eyes_away")},
        }
    )
