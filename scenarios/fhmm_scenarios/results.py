"""A finished study: its tables, and any of its runs driven again from its id."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from fhmm_core.support.errors import InputError, require_whole, warn
from fhmm_core.support.files import StrPath, require_writable
from fhmm_core.support.text_tables import from_text_cell
from fhmm_scenarios import folder as files
from fhmm_scenarios.definition.manoeuvres import MANOEUVRES
from fhmm_scenarios.definition.study_file import Definition, is_openscenario, load_definition
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.estimates import LABEL, label_column
from fhmm_scenarios.folder import Folder
from fhmm_scenarios.openscenario.exporting import write_openscenario
from fhmm_scenarios.provenance import corrected_since, could_pool, migrated_record, migrated_table
from fhmm_scenarios.replay import Replay, replay

_TEXT_COLUMNS = ("driver", "case", "episode_id")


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
        self.folder, self._record = folder, migrated_record(Folder(folder).read_record())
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

    @cached_property
    def pooled(self) -> pd.DataFrame | None:
        """For a list of cases, each driver's weighted results over them, with 95% intervals."""
        pools = could_pool(self._record) and self._definition.is_sample
        return self._table(files.POOLED) if pools else None

    @cached_property
    def _definition(self) -> Definition:
        return load_definition(self.settings)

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
        return self._replay(run_id, controllers, gui).table

    def export(
        self, run_id: int, output: StrPath, *, controllers: Mapping[str, Controller] | None = None
    ) -> None:
        """Write one run as an OpenSCENARIO file, and its road as an `.xodr` file beside it.

        Args:
            run_id: The `run_id` of a row of the runs.
            output: The `.xosc` file to write.
            controllers: Your own functions of a `View`, by the names that the study uses.
        """
        if not is_openscenario(path := Path(output)):
            raise InputError(f"An OpenSCENARIO file's name ends in .xosc, unlike {output}.")
        require_writable(path)
        write_openscenario(self._replay(run_id, controllers), self.run(run_id), path)

    def _replay(
        self, run_id: int, controllers: Mapping[str, Controller] | None, gui: bool = False
    ) -> Replay:
        stored = self.run(run_id)
        return replay(self.folder, self._record, self._definition, stored, controllers or {}, gui)

    def __repr__(self) -> str:
        return f"<StudyResults {self.settings['scenario']!r} in {self.folder}>"

    def _table(self, name: str) -> pd.DataFrame:
        tables = [self.settings["parameters"], *self.settings["cases"]]
        labels = (item for table in tables for item in table.get("labels", {}).items())
        names = {name for name, value in labels if isinstance(value, str)}
        names = {
            label_column(name, MANOEUVRES[self.settings["scenario"]].parameters) for name in names
        }
        try:
            header = pd.read_csv(self.folder / name, nrows=0).columns
            names = {each + LABEL if each + LABEL in header else each for each in names}
            texts = dict.fromkeys([*_TEXT_COLUMNS, *names], from_text_cell)
            return migrated_table(
                name, pd.read_csv(self.folder / name, converters=texts, low_memory=False)
            )
        except (OSError, ValueError):
            raise InputError(
                f"{self.folder / name} is missing or damaged; run the study with --overwrite."
            ) from None
