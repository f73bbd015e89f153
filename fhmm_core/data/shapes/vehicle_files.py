"""A file for each vehicle."""

import re
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.formats.describing import holds_vehicles
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.layout import Layout
from fhmm_core.data.sheets.sheet import Blocks, Sheet, joined_cells, require_few_rows
from fhmm_core.support.arrays import Integers

_VEHICLE = re.compile(r"(?i)veh|car|lead|follow|ego|host")
_LEADER = re.compile(r"(?i)lead(er|ing)?(?![a-z])")
_SAMPLE_ROWS = 5_000


def holds_one_vehicle(sheet: Sheet, layout: Layout) -> bool:
    """Whether it has one vehicle's rows, which need those of another to make an episode.

    An id that only counts the rows is taken out of the layout.
    """
    if not holds_vehicles(layout) or not {"position", "latitude", "spacing"} & set(layout.columns):
        return False
    if "vehicle_id" not in layout:
        return True
    place = layout.columns["vehicle_id"].place
    first = next((block[0] for block in sheet.blocks([place]) if len(block[0])), None)
    if first is None:
        return False
    count = len((sample := first[:_SAMPLE_ROWS].drop_null()).unique())
    if count == len(sample) > 1 and (ids := sheet.whole([place])[0].drop_null()) == ids.unique():
        del layout.columns["vehicle_id"]
        return True
    return count <= 1 and len(_ids(sheet, layout, "vehicle_id")) == 1


def with_recordings(sheets: list[Sheet]) -> list[tuple[Sheet, str]]:
    """Each with its folder; or with its own name, if each vehicle has a folder or a workbook."""
    paths = [PurePath(sheet.name) for sheet in sheets]
    folders = {path.parent for path in paths}
    by_vehicle = len(folders) > 1 and sum(bool(_LEADER.match(f.stem)) for f in folders) == 1
    by_vehicle = by_vehicle and not any(_VEHICLE.search(path.name) for path in paths)
    names = (path.parent.parent / path.name if by_vehicle else path.parent for path in paths)
    return list(zip(sheets, map(str, names), strict=True))


def recordings(tables: list[tuple[Sheet, Layout]], folder: str) -> list[Sheet]:
    """One sheet for each recording among tables that have the same headers."""
    layout = tables[0][1]
    if "leader_id" in layout and "vehicle_id" in layout:
        own, leaders = (
            set[str]().union(*(_ids(*table, name) for table in tables))
            for name in ("vehicle_id", "leader_id")
        )
        if not own & leaders:
            return [sheet for sheet, _ in tables]
    stems = [PurePath(sheet.name.removesuffix(".gz")).stem for sheet, _ in tables]
    if len(folders := [PurePath(sheet.name).parent for sheet, _ in tables]) == len(set(folders)):
        stems = [each.stem for each in folders]
    runs: dict[str, dict[str, Sheet]] = {}
    for (run, vehicle), (sheet, _) in zip(_runs_and_vehicles(stems), tables, strict=True):
        files = runs.setdefault(run, {})
        files[sheet.name if vehicle in files else vehicle] = sheet
    return [
        _stacked(files, f"{folder}/{run}" if run else folder, "vehicle_id" not in layout)
        for run, files in runs.items()
    ]


def _ids(sheet: Sheet, layout: Layout, name: str) -> set[str]:
    rows = read_columns(sheet, Account(sheet.name), {name: layout.columns[name].place})
    return set(rows.labels[name]) - {""}


def _runs_and_vehicles(stems: list[str]) -> list[tuple[str, str]]:
    """In names such as run1_car2, the part that recurs in every run is the vehicle."""
    parts = [re.split(r"[\W_]+", stem) for stem in stems]
    if len({len(each) for each in parts}) == 1:
        words = list(zip(*parts, strict=True))
        varying = [at for at, each in enumerate(words) if len(set(each)) > 1]
        named = [at for at in varying if all(map(_VEHICLE.search, words[at]))]
        if varying[1:] and len(set(words[at := (named or varying)[-1]])) < len(stems):
            return [("_".join(p[n] for n in varying if n != at), p[at]) for p in parts]
    return [("", stem) for stem in stems]


def _stacked(files: dict[str, Sheet], name: str, add_ids: bool) -> Sheet:
    first, *others = files.values()
    if not others:
        return first
    counts: list[int] = []

    def blocks(wanted: Sequence[int]) -> Blocks:
        """One block, so that clock times and decimal marks are read alike in all."""
        places, parts = [place for place in wanted if place < len(first.headers)], []
        counts.clear()
        for vehicle, sheet in files.items():
            columns = dict(zip(places, sheet.whole(places), strict=True))
            counts.append(len(columns[places[0]]))
            require_few_rows(name, sum(counts))
            parts.append([columns.get(at, pa.repeat(vehicle, counts[-1])) for at in wanted])
        yield [joined_cells(column) for column in zip(*parts, strict=True)]

    def lines() -> Integers:
        sheets = zip(files.values(), counts, strict=True)
        return np.concatenate([sheet.first_line + np.arange(count) for sheet, count in sheets])

    headers = [*first.headers, *["vehicle_id"] * add_ids]
    said = [f"These {len(files):,} files hold a vehicle each, and were taken as one recording."]
    return Sheet(name, headers, blocks, 1, first.file, first.preamble, said, first.format, lines)
