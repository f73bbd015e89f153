"""`convert`: recordings in any known form to the episode table."""

import gzip
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from fhmm_core.data.reading import Recordings, Source
from fhmm_core.data.rows.account import Account, losses
from fhmm_core.data.rows.layout import Layout
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.support.errors import InputError, require_between, warn
from fhmm_core.support.files import StrPath, atomic_path, require_writable
from fhmm_core.support.text_tables import as_text_cell, require_csv_output
from fhmm_core.support.workers import in_threads

_DECIMALS = 6
_PART_ROWS = 30_000


@dataclass(frozen=True)
class Conversion:
    """What `convert` returns.

    Attributes:
        episodes: The episode table: `episode_id`, `time_s`, `speed_mps`, `gap_m`,
            `relative_speed_mps` and `acceleration_mps2`, and where they apply `driver_id`,
            `acceleration_derived`, `platoon_id` and `platoon_position`.
        accounts: For each source, its `format`, `columns`, what was `corrected` or `assumed`,
            `notes`, and the `rows` read, `kept` and `dropped`.
    """

    episodes: pd.DataFrame
    accounts: list[Account]


def convert(
    data: Source | Sequence[Source],
    output: StrPath | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: str | None = None,
    vehicle_length_m: float | None = None,
    rate_hz: float | None = None,
    encoding: str | None = None,
    checks: bool = True,
    min_duration_s: float | None = None,
    max_headway_s: float | None = None,
    classes: Sequence[str] = (),
    include_automated: bool = False,
    smoothing_s: float | None = None,
    bridge_s: float = 0.0,
    step_s: float | None = None,
    positions: str | None = None,
    lane_width_m: float | None = None,
    layout: StrPath | None = None,
    save_layout: StrPath | None = None,
) -> Conversion:
    """Read trajectory files, and turn them into the episode table.

    Args:
        data: One or several files, folders, archives or DataFrames.
        output: A .csv, .csv.gz or .parquet file to write.
        columns: The header or number of the column that holds a quantity, as in `{"speed_kmh":
            "Tempo"}`.
        units: `"m"` or `"ft"`, for lengths whose header states no unit.
        vehicle_length_m: The length of vehicles whose length the table lacks.
        rate_hz: Frames a second, or rows a second if the table has no time.
        encoding: The code page of text that is not Unicode.
        checks: With False, signs, units and gaps are taken as they are written.
        min_duration_s: Shorter episodes are dropped. The default is 3 s, or 0 for an episode table.
        max_headway_s: Drop rows whose gap is over 12 m plus so many seconds.
        classes: The kinds of follower to keep, such as `["car"]`.
        include_automated: Keep automated followers too.
        smoothing_s: The standard deviation of a Gaussian average; by default 0.3 s, for noisy
            recordings only.
        bridge_s: Holes up to this long are interpolated instead of ending the episode.
        step_s: Resample to this step; by default the recording's rate is kept.
        positions: Where on a vehicle its position lies: `"front"`, `"centre"` or `"rear"`.
        lane_width_m: When pairing along paths, a leader is within half of this width; by default
            3.2 m.
        layout: A layout file, which describes the table in place of all guesses.
        save_layout: Write the layout that was used to this file, even if reading fails.

    Returns:
        A `Conversion`, with the episodes and an account of each source.
    """
    options = ReadingOptions(
        columns={name: str(header) for name, header in (columns or {}).items()},
        units=units,
        vehicle_length_m=vehicle_length_m,
        rate_hz=rate_hz,
        encoding=encoding,
        checks=checks,
        min_duration_s=min_duration_s,
        max_headway_s=max_headway_s,
        classes=classes.split(",") if isinstance(classes, str) else classes,
        include_automated=include_automated,
        smoothing_s=smoothing_s,
        bridge_s=bridge_s,
        positions=positions,
        lane_width_m=lane_width_m,
    )
    if layout is not None:
        from fhmm_core.data.formats.layout_file import with_layout_file

        options = with_layout_file(options, layout)
    return convert_recordings(Recordings(data, options), output, step_s, save_layout)


def convert_recordings(
    recordings: Recordings,
    output: StrPath | None,
    step_s: float | None,
    save_layout: StrPath | None = None,
) -> Conversion:
    if step_s is not None:
        require_between("The time step in seconds", step_s, 0.01, 5)
    if output is not None:
        if Path(output).suffix.lower() != ".parquet":
            require_csv_output(Path(output))
        require_writable(Path(output), recordings.paths())
    if save_layout is not None:
        from fhmm_core.data.formats import layout_file

        given = recordings.options.layout
        others = [output or "", given.source if given else ""]
        require_writable(Path(save_layout), [*recordings.paths(), *others])
    layouts: list[Layout] = []
    try:
        table, accounts = recordings.read(complete=True, step_s=step_s, layouts=layouts)
    except InputError as error:
        if save_layout is not None and layouts:
            layout_file.save_layout(layouts[-1], recordings.options, save_layout, str(error))
            warn(f"What was guessed is in {save_layout}; correct it, and give it as --layout.")
        raise
    if save_layout is not None:
        layout_file.save_layout(layouts[-1], recordings.options, save_layout)
    for name in table.select_dtypes(float):
        table[name] = table[name].to_numpy().round(_DECIMALS) + 0.0  # which turns -0 into 0
    table["gap_m"] = np.maximum(table.gap_m.to_numpy(), 10.0**-_DECIMALS)
    if output is not None:
        _write(table, Path(output))
    kept, rows = sum(each.kept for each in accounts), sum(each.rows for each in accounts)
    if kept < rows / 2 and (lost := losses(accounts)):
        warn(f"Only {kept:,} of {rows:,} rows are usable ({lost}).")
    return Conversion(table, accounts)


def _write(table: pd.DataFrame, path: Path) -> None:
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(temporary, index=False)
            return
        texts = {
            name: [as_text_cell(text) for text in table[name].cat.categories]
            for name in table.select_dtypes("category")
        }
        quoted = any(mark in "".join(each) for each in texts.values() for mark in ',"\r\n')
        cells = {name: pa.array(each, pa.string()) for name, each in texts.items()}
        as_text = partial(_as_text, table, cells, quoted)
        packed = path.suffix.lower() == ".gz"
        with (
            temporary.open("wb") as plain,
            gzip.GzipFile("", "wb", 6, plain, 0) if packed else plain as file,
        ):
            file.write(f"{','.join(table.columns)}\n".encode())
            file.writelines(in_threads(as_text, range(0, len(table), _PART_ROWS)))


def _as_text(table: pd.DataFrame, cells: Mapping[str, Any], quoted: bool, start: int) -> Any:
    part = table.iloc[start : start + _PART_ROWS]
    columns = [
        cells[name].take(pa.array(values).indices) if name in cells else pa.array(values)
        for name, values in part.items()
    ]
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    csv.write_csv(pa.table(columns, list(part.columns)), text := pa.BufferOutputStream(), options)
    return text.getvalue()
