"""A whole platoon in each row, with a group of numbered columns for each vehicle."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fhmm_core.data.formats import openacc
from fhmm_core.data.formats.headers import recognise
from fhmm_core.data.rows.units import BRACKETS, squashed
from fhmm_core.data.sheets.sheet import Blocks, Sheet, joined_cells, require_few_rows
from fhmm_core.support.arrays import Integers

_NUMBERED = re.compile(r"(\D*?)(\d{1,3})(\D*)")
_LOCATING = {"position", "latitude", "y"}
_OPENACC_AXES = {"e": "east", "n": "north"}

Places = dict[str, dict[int, int]]  # by header and vehicle


def is_openacc(sheet: Sheet) -> bool:
    places = _numbered(sheet)
    marked = "ivs" in places or openacc.mode(sheet) is not None
    return marked and "speed" in places and sheet.has("Time")


def one_vehicle_a_row(sheet: Sheet) -> Sheet | None:
    """None if no numbered columns give several vehicles' gaps or places."""
    places = _numbered(sheet)
    return _by_gaps(sheet, places) or _by_places(sheet, places)


def _by_gaps(sheet: Sheet, places: Places) -> Sheet | None:
    """Vehicle 1 leads. The gap behind it is called 1, 2 or 12."""
    stems = {each.quantity: stem for stem in [*places][::-1] if (each := recognise(stem))}
    gap = "ivs" if "ivs" in places else stems.get("gap", stems.get("spacing"))
    if gap is None or (speed := "speed" if "speed" in places else stems.get("speed")) is None:
        return None
    speeds, gaps = places[speed], places[gap]
    if all(number > 10 and number // 10 + 1 == number % 10 for number in gaps):
        gaps = {number % 10: place for number, place in gaps.items()}
    elif gap == "ivs" or max(speeds) not in gaps:
        gaps = {number + 1: place for number, place in gaps.items()}
    if not (followers := [car for car in sorted(gaps) if {car, car - 1} <= set(speeds)]):
        return None
    columns = {speed: speeds, f"leader {speed}": {car: speeds[car - 1] for car in followers}}
    columns |= {gap: gaps} | ({"driver": places["driver"]} if "driver" in places else {})
    labels = {"Vehicle": followers, "Leader": [car - 1 for car in followers]}
    long = _melted(sheet, _shared(sheet, places), columns, labels)
    if unpaired := sorted(set(speeds) - {min(speeds), *followers}):
        names = ", ".join(map(str, unpaired))
        long.assumed.append(f"These vehicles lack a gap or their leader's speed: {names}.")
    return long


def _by_places(sheet: Sheet, places: Places) -> Sheet | None:
    if is_openacc(sheet):
        places = {_OPENACC_AXES.get(stem, stem): each for stem, each in places.items()}
    places = {stem: each for stem, each in places.items() if len(each) > 1}
    meanings = {stem: recognise(stem) for stem in places}
    locating = [stem for stem, each in meanings.items() if each and each.quantity in _LOCATING]
    if not locating:
        return None
    return _melted(sheet, _shared(sheet, places), places, {"Vehicle": sorted(places[locating[0]])})


def _shared(sheet: Sheet, places: Places) -> list[int]:
    used = {place for each in places.values() for place in each.values()}
    return [place for place in range(len(sheet.headers)) if place not in used]


def _numbered(sheet: Sheet) -> Places:
    places: Places = {}
    for place, header in enumerate(sheet.headers):
        remark = BRACKETS.search(header)
        name = header[: remark.start()] if remark else header
        if found := _NUMBERED.fullmatch(name[:80]):
            stem = squashed(found[1] + found[3]) + (f" {remark[0].strip()}" if remark else "")
            places.setdefault(stem, {}).setdefault(int(found[2]), place)
    return places


def _melted(sheet: Sheet, shared: list[int], own: Places, labels: dict[str, list[int]]) -> Sheet:
    """The first of the `labels` lists the vehicles. A line counts as one row for each of them."""
    vehicles = next(iter(labels.values()))
    columns = [dict.fromkeys(vehicles, place) for place in shared] + list(own.values())
    counts = [0]

    def blocks(wanted: Sequence[int]) -> Blocks:
        used = [columns[at] for at in wanted if at < len(columns)]
        places = sorted({0, *(each[car] for each in used for car in vehicles if car in each)})
        wide = dict(zip(places, sheet.whole(places), strict=True))
        counts[0] = count = len(wide[0])
        require_few_rows(sheet.name, count * len(vehicles))

        def cells(at: int) -> Any:
            if at >= len(columns):
                return pa.array(np.repeat(list(labels.values())[at - len(columns)], count))
            found, blank = columns[at], pa.nulls(count, pa.string())
            return joined_cells([wide[found[car]] if car in found else blank for car in vehicles])

        yield [cells(at) for at in wanted]

    def lines() -> Integers:
        return np.tile(sheet.first_line + np.arange(counts[0]), len(vehicles))

    headers = [*(sheet.headers[place] for place in shared), *own, *labels]
    long = replace(sheet, headers=headers, blocks=blocks, lines=lines, assumed=[*sheet.assumed])
    return replace(long, format=openacc.NAME) if is_openacc(sheet) else long
