"""Anyone's table of pairs or of vehicles, Ultra-AV's among them."""

from dataclasses import replace

import numpy as np

from fhmm_core.data.episodes import DRIVER
from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.formats.headers import Meaning, named, recognise, unit_in
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import DIMENSION, FOOT_M, UNITS
from fhmm_core.data.sheets.sheet import NoRecordingsError, Sheet
from fhmm_core.support.errors import InputError

_OF_THE_LEADER = {"leader_speed", "relative_speed", "leader_position"}
_DISTANCES = {"gap", "spacing", "leader_position"}
_CALLED_SI = -1.0  # in place of a unit; see `_as_given`

Layout = dict[str, tuple[int, Meaning]]


def read(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    layout = _layout(sheet, options)
    _prefer_sure_distances(layout)
    _add_second_axis(sheet, layout)
    paired = bool(_OF_THE_LEADER & set(layout))
    of_vehicles = not paired and ("leader_id" in layout or not _DISTANCES & set(layout))
    if of_vehicles and "episode_id" in layout and "vehicle_id" not in layout:
        layout["vehicle_id"] = layout.pop("episode_id")  # a trajectory's id is then its vehicle's
    _require_enough(sheet, options, set(layout))
    columns = {name: column for name, (column, _) in layout.items()}
    if sheet.has(DRIVER):
        columns["driver_id"] = sheet.find(DRIVER)
    rows = read_columns(sheet, account, columns)
    rows.free_form, rows.of_vehicles = True, not paired and "vehicle_id" in layout
    account.format = "table of vehicles" if rows.of_vehicles else "table of pairs"
    _forget_idle_columns(rows)
    _apply_units(
        rows, options, {name: meaning for name, (_, meaning) in layout.items() if name in rows}
    )
    for name in ("gap", "spacing"):
        if any(named(given).quantity == name for given in options.columns):
            rows.stated.add(name)
    if sheet.has("Speed_LV", "Speed_FAV", "Trajectory_ID", "Time_Index"):
        account.format = "Ultra-AV"
        account.assumed.append("Ultra-AV's followers are automated vehicles, not people.")
        rows.stated |= {"length", "speed", "acceleration", "gap"}
    return rows


def _layout(sheet: Sheet, options: ReadingOptions) -> Layout:
    layout: Layout = {}
    given = {name: named(name) for name in options.columns}
    for name, source in options.columns.items():
        if source and sheet.has(source):
            layout[given[name].quantity] = sheet.find(source), _as_given(given[name], sheet, source)
    taken = {column for column, _ in layout.values()}
    settled = set(layout) | {given[name].quantity for name in given if not options.columns[name]}
    for rivals in ({"gap", "spacing"}, {"time", "frame"}, {"relative_speed", "leader_speed"}):
        if rivals & set(layout):
            settled |= rivals

    found: dict[str, list[tuple[int, Meaning]]] = {}
    for column, header in enumerate(sheet.headers):
        meaning = recognise(header)
        if meaning and column not in taken and meaning.quantity not in settled:
            found.setdefault(meaning.quantity, []).append((column, meaning))
    if _OF_THE_LEADER & {*found, *layout} and len(ids := found.get("vehicle_id", [])) > 1:
        # Beside a follower's id, a bare one numbers the pairs or the rows.
        found["vehicle_id"] = [each for each in ids if sheet.keys[each[0]] != "id"] or ids
    for quantity, choices in found.items():
        choices.sort(key=lambda choice: _rank(choice[1]))
        if len(choices) > 1 and _rank(choices[0][1]) == _rank(choices[1][1]):
            first, second = (sheet.headers[column] for column, _ in choices[:2])
            if quantity in DIMENSION and choices[0][1].unit is None:
                raise InputError(
                    f"{sheet.name}: both {first} and {second} could be the {quantity}; choose "
                    f"with --column {quantity}={first}, and give columns different names."
                )
            sheet.find(first)  # which refuses two columns of one name
            sheet.assumed.append(f"{first}, not {second}, is the {quantity} (--column).")
        layout[quantity] = choices[0]
    return layout


def _prefer_sure_distances(layout: Layout) -> None:
    """`distance` may be the distance driven, so it is the gap only if nothing else gives one."""
    if "gap" in layout and layout["gap"][1].weakness >= 1:
        placed = "position" in layout and {"leader_position", "leader_id", "lane"} & set(layout)
        if "spacing" in layout or (placed and not {"leader_speed", "relative_speed"} & set(layout)):
            del layout["gap"]


def _add_second_axis(sheet: Sheet, layout: Layout) -> None:
    """Where a position is called x, its y is the same header with that letter."""
    found = {}
    for name, second in (("position", "y"), ("leader_position", "leader_y")):
        if name in layout:
            column, meaning = layout[name]
            if not meaning.weakness or not sheet.has(y := sheet.keys[column].replace("x", "y")):
                return
            found[second] = sheet.find(y), meaning
    if all(column not in {taken for taken, _ in layout.values()} for column, _ in found.values()):
        layout |= found


def _rank(meaning: Meaning) -> tuple[float, bool]:
    return meaning.weakness, meaning.unit is None


def _as_given(name: Meaning, sheet: Sheet, source: str) -> Meaning:
    """`speed_kmh=v` states a unit. `speed_mps=v` may only name the episode table's column.

    So that unit gives way to the header's own and to --units ft.
    """
    header = sheet.headers[sheet.find(source)]
    own = recognise(header)
    unit = own.unit if own and own.quantity == name.quantity else unit_in(header, name.quantity)
    if unit is None and name.unit == 1:
        unit = _CALLED_SI
    return replace(name, unit=unit if name.unit in (None, 1) else name.unit, sign=name.sign or 1)


def _require_enough(sheet: Sheet, options: ReadingOptions, have: set[str]) -> None:
    vehicles = {"vehicle_id", "position"} <= have and not _OF_THE_LEADER & have
    distance = bool({"gap", "spacing"} & have) or {"position", "leader_position"} <= have
    lacking = [
        name
        for name, there in (
            ("time", {"time", "frame"} & have),
            ("speed", {"speed", "position"} & have),
            ("gap", distance or vehicles),
        )
        if not there
    ]
    kind = NoRecordingsError if len(have & set(DIMENSION)) < 3 and len(lacking) > 1 else InputError
    columns = f"its columns are {sheet.listing()}"
    if sheet.numbered(len(sheet.headers)):
        columns = f"it has no header, so its columns are called 1 to {len(sheet.headers)}"
    for name, source in options.columns.items():
        if source and not sheet.has(source):
            raise kind(f"{sheet.name} has no column {source!r} for --column {name}; {columns}.")
    if lacking and len(sheet.headers) < 3:
        raise kind(f"{sheet.name} is no table of recordings: it has under three columns.")
    if lacking:
        flags = " ".join(f"--column {name}=HEADER" for name in lacking)
        raise kind(
            f"{sheet.name} has no column that is recognised as the {' or the '.join(lacking)} "
            f"({columns}); name it with {flags}."
        )


def _forget_idle_columns(rows: Rows) -> None:
    """An id that merely counts the rows, and a column that is empty beside one that stands in."""
    idle = [
        name
        for name in ("episode_id", "vehicle_id")
        if name in rows and len(rows.labels[name]) >= max(len(rows), 10)
    ]
    spare = {"acceleration": True, "length": True, "leader_length": True, "time": "frame" in rows}
    spare |= {"leader_speed": True, "relative_speed": True, "speed": "position" in rows}
    spare |= {"gap": "spacing" in rows or "leader_position" in rows, "spacing": "gap" in rows}
    idle += [name for name in spare if spare[name] and name in rows and np.isnan(rows[name]).all()]
    have = set(rows.columns) - set(idle)
    if {"speed", "leader_speed", "relative_speed"} <= have:
        idle.append("relative_speed")  # whose sign would be one more thing to doubt
    if {"episode_id", "vehicle_id"} <= have and rows.of_vehicles:
        alone = rows.groups("episode_id", "vehicle_id").max() < len(rows.labels["episode_id"])
        idle += ["episode_id"] * bool(alone and len(rows.labels["vehicle_id"]) > 1)
    if "time" in rows and "frame" in rows and "time" not in idle:
        rounded = len(np.unique(rows["time"])) < len(np.unique(rows["frame"])) / 2
        idle.append("time" if rounded else "frame")
    for name in idle:
        rows.discard(name)
        del rows.account.columns[name]
    if "frame" in rows:
        rows.stated.discard("time")
        rows["time"] = rows.columns.pop("frame")


def _apply_units(rows: Rows, options: ReadingOptions, meanings: dict[str, Meaning]) -> None:
    """A column without a unit has that of the others of its kind, unless that is a rare one."""
    if options.units == "ft":
        meanings = {
            n: replace(m, unit=None) if m.unit == _CALLED_SI else m for n, m in meanings.items()
        }
    for dimension in dict.fromkeys(DIMENSION.values()):
        units = {
            n: meanings[n].unit for n in DIMENSION if DIMENSION[n] == dimension and n in meanings
        }
        if not (marked := [unit for unit in units.values() if unit]):
            continue
        if dimension == "length" and max(marked) < 0:  # so the doubt of feet can still be raised
            continue
        rows.stated.add(dimension)
        usual = abs(marked[0])
        if dimension == "length" and usual not in (1, FOOT_M):
            usual = options.length_unit_m or 1.0
        for name, unit in units.items():
            rows[name] = rows[name] * abs(unit or usual)
        bare = [name for name, unit in units.items() if not unit]
        rows.stated |= {f"borrowed {name}" for name in bare}
        if bare:
            word = next(word for word, factor in UNITS[dimension].items() if factor == usual)
            headers = ", ".join(map(rows.header, bare))
            rows.account.assumed.append(f"There is no unit on {headers}; it was taken as {word}.")
    if "relative_speed" in meanings and (sign := meanings["relative_speed"].sign):
        rows["relative_speed"] = sign * rows["relative_speed"]
        rows.stated.add("sign")
