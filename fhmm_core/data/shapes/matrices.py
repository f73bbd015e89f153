"""A matrix for each quantity, in a file or worksheet that is named after it."""

import re
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from fhmm_core.data.formats.headers import recognise
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.units import DIMENSION, squashed
from fhmm_core.data.sheets import cells
from fhmm_core.data.sheets.series import series_sheet
from fhmm_core.data.sheets.sheet import Sheet
from fhmm_core.support.errors import InputError


def named_matrices(sheets: list[Sheet], options: ReadingOptions) -> dict[str, dict[str, Sheet]]:
    """Of sheets that are no tables, those named like run1_speed: by that start, and by quantity."""
    stems = [PurePath(sheet.name.removesuffix(".gz")).stem for sheet in sheets]
    sources = (
        [column.source for column in options.layout.columns.values()] if options.layout else []
    )
    given = {squashed(str(source)) for source in [*options.columns.values(), *sources]}
    recordings: dict[str, dict[str, Sheet]] = {}
    for stem, sheet in zip(stems, sheets, strict=True):
        for name in [stem, *(stem[mark.end() :] for mark in re.finditer(r"[\W_]+", stem))]:
            meaning = recognise(name)
            if squashed(name) in given or (meaning and meaning.quantity in DIMENSION):
                recordings.setdefault(stem.removesuffix(name), {})[name] = sheet
                break
    return {start: named for start, named in recordings.items() if len(named) > 1}


def matrices_joined(named: dict[str, Sheet], name: str) -> Sheet:
    """The time runs along a matrix's longer side, and a trajectory lies across the other."""
    series: dict[str, list[Any]] = {}
    ids: list[str] = []
    matrices = {header: sheet.whole(range(len(sheet.headers))) for header, sheet in named.items()}
    firsts = [_values(columns[:1])[0] for columns in matrices.values()]
    timed = all(np.array_equal(each, firsts[0]) for each in firsts) and not _counts(firsts[0])
    for header, sheet in named.items():
        columns, headers = matrices[header], list(sheet.headers)
        if timed and sheet.numbered(len(headers)):  # all begin with the same column
            headers[0] = "time"
        if sheet.numbered(len(headers)) and _counts(_values([each[:1] for each in columns])[:, 0]):
            columns = [each[1:] for each in columns]  # the columns' numbers, as pandas writes them
        first = recognise(headers[0])
        clock = first is not None and first.quantity in ("time", "frame")
        if len(columns) > 1 and (clock or not headers[0] or _counts(_values(columns[:1])[0])):
            if clock and "time" not in map(squashed, named):
                series[headers[0]] = [columns[0]] * (len(columns) - 1)
            columns, headers = columns[1:], headers[1:]
        if len(columns[0]) < len(columns) and not clock:
            columns, headers = [pa.array(row) for row in _values(columns).T.copy()], []
        series[header] = columns
        if len(columns) > len(ids):
            own = len(set(headers) - {""}) == len(columns) and not sheet.numbered(
                len(sheet.headers)
            )
            ids = headers if own else [str(number + 1) for number in range(len(columns))]
    platoon = any(1 < len(each) == len(ids) - 1 for each in series.values())
    if platoon:  # its first vehicle has no gap, and is only a leader
        for header in [header for header, each in series.items() if len(each) == len(ids)]:
            series[f"leader {header}"], series[header] = series[header][:-1], series[header][1:]
        ids = ids[1:]
    series = {
        header: each * len(ids) if len(each) == 1 else each for header, each in series.items()
    }
    shapes = {header: f"{len(each[0])} by {len(each)}" for header, each in series.items()}
    if len(set(shapes.values())) > 1:
        sizes = ", ".join(f"{header} is {shape}" for header, shape in shapes.items())
        raise InputError(f"{name}: the matrices must have one size, but {sizes}.")
    joined = series_sheet(name, next(iter(named.values())).file, series, ids)
    joined.assumed.append(f"Each matrix holds {len(ids):,} trajectories along its longer side.")
    if platoon:
        joined.assumed.append("The matrices hold a platoon, in which each follows the one before.")
    return joined


def _values(columns: list[Any]) -> Any:
    marks = cells.decimal_marks(columns)
    return np.array([cells.numbers(*each)[0] for each in zip(columns, marks, strict=True)])


def _counts(values: Any) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ...; a corner may be blank."""
    values = values[1:] if len(values) and np.isnan(values[0]) else values
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
