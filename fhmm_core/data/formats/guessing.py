"""Filling a layout in from the headers."""

import re
from collections.abc import Collection
from dataclasses import replace

from fhmm_core.data.formats.headers import Meaning, names_the_driver, recognise, unit_in
from fhmm_core.data.rows.layout import OF_THE_LEADER, Basis, Column, Layout
from fhmm_core.data.rows.units import DIMENSION
from fhmm_core.data.sheets.sheet import Sheet

_LEADER_WORDS = ("leader", "lead", "preceding", "preceeding", "prec", "pre", "lv", "front")
_BOTH_HAVE = ("speed", "position", "y", "length", "latitude", "longitude")
_DISTANCES = {"gap", "spacing", "leader_position"}
SECOND_AXES = {"position": "y", "leader_position": "leader_y", "speed": "speed_y"}
SECOND_AXES |= {"leader_speed": "leader_speed_y"}
_NEVER_ALONE = {*SECOND_AXES.values(), "latitude", "longitude"}
_NEVER_ALONE |= {"leader_latitude", "leader_longitude"}
_LATERAL = re.compile(r"^(lat(eral)?(pos|dist|offset|coord)|pos(ition)?lat|lateral$)")


def guess(layout: Layout, sheet: Sheet, sought: Collection[str]) -> None:
    """Add those of the `sought` quantities that a column not yet used seems to hold."""
    found = _candidates(layout, sheet, sought)
    for quantity, choices in found.items():
        if quantity not in _NEVER_ALONE:
            _choose(layout, sheet, quantity, choices)
    if "gap" in found and found["gap"][0][1].weakness >= 1:
        _prefer_sure_distances(layout)
    _add_second_axes(layout, sheet, sought)
    if "position" not in layout and not ("speed" in layout and _DISTANCES & set(layout.columns)):
        _add_other_places(layout, sheet, found)
    _add_the_leaders_like(layout, sheet, sought)
    _add_the_lateral_axis(layout, sheet, sought)
    drivers = [place for place, header in enumerate(sheet.headers) if names_the_driver(header)]
    if "driver_id" in sought and drivers:
        layout.columns["driver_id"] = _column(drivers[0], None)
    if layout.positions is None and "position" in layout:
        key = sheet.keys[layout.columns["position"].place]
        if any(word in key for word in ("center", "centre", "centroid")):
            layout.positions = "centre"
            sheet.assumed.append(f"{layout.name_of('position')} is a centre (--positions).")


def _candidates(
    layout: Layout, sheet: Sheet, sought: Collection[str]
) -> dict[str, list[tuple[int, Meaning]]]:
    """For each quantity the columns whose header means it, the likeliest first."""
    taken = {column.place for column in layout.columns.values()}
    found: dict[str, list[tuple[int, Meaning]]] = {}
    for place, meaning in enumerate(_meanings(sheet)):
        if meaning and place not in taken and meaning.quantity in sought:
            found.setdefault(meaning.quantity, []).append((place, meaning))
    if OF_THE_LEADER & {*found, *layout.columns} and len(ids := found.get("vehicle_id", [])) > 1:
        # Beside a follower's id, a bare one numbers the pairs or the rows.
        found["vehicle_id"] = [each for each in ids if sheet.keys[each[0]] != "id"] or ids
    return {name: sorted(each, key=lambda choice: _rank(choice[1])) for name, each in found.items()}


def _meanings(sheet: Sheet) -> list[Meaning | None]:
    """Where headers repeat after the leader's id, they are the leader's up to the next id."""
    meanings = [recognise(header) for header in sheet.headers]
    owner = "vehicle_id"
    for place, meaning in enumerate(meanings):
        if meaning and meaning.quantity in ("vehicle_id", "leader_id"):
            owner = meaning.quantity if owner == "vehicle_id" else "another"
        elif meaning and owner != "vehicle_id" and sheet.stems.index(sheet.stems[place]) < place:
            ours = owner == "leader_id" and meaning.quantity in _BOTH_HAVE
            quantity = f"leader_{meaning.quantity}"
            meanings[place] = replace(meaning, quantity=quantity) if ours else None
    return meanings


def _choose(
    layout: Layout, sheet: Sheet, quantity: str, choices: list[tuple[int, Meaning]]
) -> None:
    (place, meaning), *_ = choices
    equal = [other for other, each in choices if _rank(each) == _rank(meaning)]
    if equal[1:]:
        repeated = sheet.keys[equal[0]] == sheet.keys[equal[1]]
        if quantity in DIMENSION and (meaning.unit is None or repeated):
            layout.rivals[quantity] = equal
            return
        first, second = map(layout.name, equal[:2])
        sheet.assumed.append(f"{first}, not {second}, is the {quantity} (--column).")
    layout.columns[quantity] = _column(place, meaning.unit, meaning.sign)


def _column(place: int, unit: float | None, sign: int | None = None) -> Column:
    return Column(place + 1, unit, sign, Basis.HEADER, Basis.HEADER)


def _rank(meaning: Meaning) -> tuple[float, bool]:
    return meaning.weakness, meaning.unit is None


def _prefer_sure_distances(layout: Layout) -> None:
    """`distance` may be the distance driven, so it is the gap only if nothing else gives one."""
    have = set(layout.columns)
    placed = "position" in have and {"leader_position", "leader_id", "lane"} & have
    if "spacing" in have or (placed and not {"leader_speed", "relative_speed"} & have):
        layout.columns.pop("gap", None)


def _add_second_axes(layout: Layout, sheet: Sheet, sought: Collection[str]) -> None:
    """Where a header has an x, its y is the same header with that letter."""
    taken = {column.place for column in layout.columns.values()}
    for first, second in SECOND_AXES.items():
        if first in layout and second in sought:
            column = layout.columns[first]
            key = sheet.keys[column.place].replace("x", "y").replace("east", "north")
            if sheet.keys.count(key) == 1 and (place := sheet.keys.index(key)) not in taken:
                layout.columns[second] = replace(column, source=place + 1, basis=Basis.HEADER)
    lone = "leader_position" in layout and "leader_y" not in layout
    if lone and "y" in layout and layout.columns["y"].basis == Basis.HEADER:
        del layout.columns["y"]


def _add_the_lateral_axis(layout: Layout, sheet: Sheet, sought: Collection[str]) -> None:
    """Without lanes or leaders, only that keeps vehicles side by side from pairing."""
    settling = {"y", "lane", "leader_id", *_DISTANCES, *OF_THE_LEADER}
    if "position" not in layout or "y" not in sought or settling & set(layout.columns):
        return
    place = next((at for at, stem in enumerate(sheet.stems) if _LATERAL.search(stem)), None)
    if place is not None:
        layout.columns.pop("lateral_offset", None)
        layout.columns["y"] = _column(place, unit_in(sheet.headers[place], "y"))


def _add_other_places(
    layout: Layout, sheet: Sheet, found: dict[str, list[tuple[int, Meaning]]]
) -> None:
    """Latitude and longitude, or else a y alone, which then runs along the road."""
    if "position" in layout.rivals:
        return
    for whose in ("", "leader_"):
        angles = f"{whose}latitude", f"{whose}longitude"
        if all(name in found for name in angles):
            for name in angles:
                _choose(layout, sheet, name, found[name])
        elif f"{whose}y" in found and "latitude" not in layout:
            _choose(layout, sheet, f"{whose}position", found[f"{whose}y"])


def _add_the_leaders_like(layout: Layout, sheet: Sheet, sought: Collection[str]) -> None:
    """The follower's header with a word for the leader before or after it, in any language."""
    for name in _BOTH_HAVE:
        if name not in layout or (quantity := f"leader_{name}") not in sought:
            continue
        stem = sheet.stems[layout.columns[name].place]
        likes = {like for word in _LEADER_WORDS for like in (word + stem, stem + word)}
        place = next((place for place, each in enumerate(sheet.stems) if each in likes), None)
        if place is not None and (name != "y" or "leader_position" in layout):
            layout.columns[quantity] = _column(place, unit_in(sheet.headers[place], quantity))
            layout.rivals.pop(quantity, None)
