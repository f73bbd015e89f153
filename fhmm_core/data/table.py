"""Reading and checking the episode table."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import FEATURES, Episodes
from fhmm_core.data.resample import resample
from fhmm_core.data.text_tables import from_text_cell, read_csv
from fhmm_core.errors import InputError, require_between, warn
from fhmm_core.files import StrPath

Source: TypeAlias = StrPath | pd.DataFrame
Data: TypeAlias = Source | Sequence[Source] | Episodes

ACCELERATION = "acceleration_mps2"
REQUIRED = ("episode_id", "time_s", *FEATURES)
STEP_RANGE_S = (0.04, 1.0)
LARGEST_VALUE = 1e9
PLAUSIBLE = {
    "speed_mps": (-1, 90),
    "relative_speed_mps": (-60, 60),
    "gap_m": (0, 1000),
    ACCELERATION: (-15, 15),
}


def load_episodes(data: Data, step_s: float) -> Episodes:
    """Episode tables (files, folders of CSV files or DataFrames), resampled to `step_s`."""
    require_between("The time step in seconds", step_s, *STEP_RANGE_S)
    if isinstance(data, Episodes):
        if data.step_s != step_s:
            raise InputError(f"The episodes have a step of {data.step_s} s, not {step_s} s.")
        return data
    return resample(load_table(data), step_s)


def load_table(data: Source | Sequence[Source]) -> pd.DataFrame:
    """The checked rows of all the tables, at their own rate."""
    tables = [_read(source) for source in _sources(data)]
    uses = Counter(name for table in tables for name in table.episode_id.unique())
    if repeated := [name for name, count in uses.items() if count > 1]:
        raise InputError(
            f"Episode {repeated[0]!r} is in more than one table; give each episode its own id, "
            "and each file once."
        )
    return pd.concat(tables, ignore_index=True)


def input_files(data: Data) -> list[Path]:
    """The files that `data` names, so that no output replaces one."""
    sources = [] if isinstance(data, Episodes) else _sources(data)
    return [Path(source) for source in sources if not isinstance(source, pd.DataFrame)]


def _sources(data: Source | Sequence[Source]) -> list[Source]:
    found: list[Source] = []
    for source in [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else data:
        if isinstance(source, pd.DataFrame) or not Path(source).is_dir():
            found.append(source)
            continue
        files = sorted(Path(source).glob("[!.]*.[cC][sS][vV]"))
        if not files:
            raise InputError(f"The folder {source} holds no .csv file.")
        found.extend(files)
    if not found:
        raise InputError("No data was given; pass at least one episode table.")
    return found


def _read(source: Source) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return _checked(source.reset_index(drop=True), "The table", "row")
    table = _checked(read_csv(Path(source), "episode_id"), str(source), "line")
    names = {cell: from_text_cell(cell.strip()) for cell in table.episode_id.unique()}
    return table.assign(episode_id=table.episode_id.map(names))


def _checked(table: pd.DataFrame, source: str, unit: str) -> pd.DataFrame:
    if missing := [name for name in REQUIRED if name not in table]:
        raise InputError(
            f"{source} has no column {', '.join(missing)}; an episode table has the header "
            f"{','.join(REQUIRED)} and, optionally, {ACCELERATION}."
        )
    if table.empty:
        raise InputError(f"{source} has a header but no rows.")

    def refuse(wrong: pd.Series, column: str, remedy: str) -> None:
        if wrong.any():
            value = table[column][wrong.idxmax()]
            shown = "empty" if pd.isna(value) else repr(str(value)[:40])
            raise InputError(f"{source}, {unit} {wrong.idxmax()}: {column} is {shown}; {remedy}.")

    refuse(table.episode_id.isna(), "episode_id", "every row needs one")
    clean = pd.DataFrame({"episode_id": table.episode_id.astype(str), ACCELERATION: np.nan})
    for column in ("time_s", *FEATURES, ACCELERATION):
        if column not in table:
            continue
        if table[column].dtype.kind in "mM":
            raise InputError(f"{source}: {column} holds dates or durations; give plain numbers.")
        clean[column] = pd.to_numeric(table[column], errors="coerce").astype(float)
        wrong = ~np.isfinite(clean[column])
        if column == ACCELERATION:  # where it is absent it is derived
            wrong &= table[column].notna()
        refuse(wrong, column, "a finite number with a decimal point is needed")
        if column != "time_s":
            refuse(clean[column].abs() > LARGEST_VALUE, column, "check the units")
    refuse(clean.gap_m < 1 / LARGEST_VALUE, "gap_m", "a gap must be above 0, so drop such rows")
    for column, (lowest, highest) in PLAUSIBLE.items():
        if (odd := (clean[column] < lowest) | (clean[column] > highest)).any():
            warn(
                f"{source}: {column} lies outside {lowest} to {highest} in {odd.sum():,} of "
                f"{len(odd):,} rows, first in {unit} {odd.idxmax()}; they are used as they are."
            )
    return clean
