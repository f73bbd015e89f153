"""Choosing the shape of each sheet. A sheet that is a table as it stands is left alone."""

from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath
from typing import TypeAlias

from fhmm_core.data.formats import ngsim
from fhmm_core.data.formats.describing import describe, require_enough
from fhmm_core.data.rows.layout import Layout
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.shapes import matrices, platoons, vehicle_files
from fhmm_core.data.sheets.opening import damage_explained
from fhmm_core.data.sheets.sheet import Sheet
from fhmm_core.support.errors import InputError

Found: TypeAlias = tuple[Sheet, bool]  # a sheet, and whether it may be something else


def as_tables(sheets: list[Found], options: ReadingOptions) -> list[Found]:
    """Sheets that belong together lie in one folder, archive or workbook."""
    folders: dict[str, list[Sheet]] = {}
    for sheet, _ in sheets:
        folders.setdefault(str(PurePath(sheet.name).parent), []).append(sheet)
    instead: dict[int, list[Found]] = {}
    for folder, members in folders.items():
        name = _called(folder)
        unread = [sheet for sheet in members if not _is_table(sheet, options)]
        for start, named in matrices.named_matrices(unread, options).items():
            with damage_explained(name):
                joined = matrices.matrices_joined(named, f"{name}/{start}".rstrip("/_- ."))
            _replace(instead, [*named.values()], [joined])
    alike: dict[tuple[str, ...], list[Sheet]] = {}
    for sheet, folder in vehicle_files.with_recordings([sheet for sheet, _ in sheets]):
        if id(sheet) not in instead:
            alike.setdefault((folder, *sheet.keys), []).append(sheet)
    for (folder, *_), group in alike.items():
        if len(lone := _lone_vehicles(group, options)) > 1:
            stacks = vehicle_files.recordings(lone, _called(folder))
            _replace(instead, [sheet for sheet, _ in lone], stacks)
    tables = [each for found in sheets for each in instead.get(id(found[0]), [found])]
    return [(_long(sheet, options), found) for sheet, found in tables]


def _called(folder: str) -> str:
    return "The recordings" if folder == "." else folder


def _replace(instead: dict[int, list[Found]], old: list[Sheet], new: list[Sheet]) -> None:
    instead |= {id(sheet): [] for sheet in old}
    instead[id(old[0])] = [(sheet, False) for sheet in new]


def _long(sheet: Sheet, options: ReadingOptions) -> Sheet:
    if platoons.is_openacc(sheet) or not _is_table(sheet, options):
        return platoons.one_vehicle_a_row(sheet) or ngsim.with_headers(sheet, options)
    return ngsim.with_headers(sheet, options)


def _layout(sheet: Sheet, options: ReadingOptions) -> Layout:
    return describe(replace(ngsim.with_headers(sheet, options), assumed=[]), options)


def _is_table(sheet: Sheet, options: ReadingOptions) -> bool:
    with suppress(InputError):
        require_enough(_layout(sheet, options), replace(sheet, assumed=[]), options)
        return True
    return False


def _lone_vehicles(group: list[Sheet], options: ReadingOptions) -> list[tuple[Sheet, Layout]]:
    """A sheet that cannot be read is left for `reading` to explain."""
    lone = []
    for sheet in group if group[1:] else []:
        with suppress(InputError), damage_explained(sheet.name):
            if vehicle_files.holds_one_vehicle(sheet, layout := _layout(sheet, options)):
                lone.append((sheet, layout))
    return lone
