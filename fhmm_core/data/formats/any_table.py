"""Anyone's table of pairs or of vehicles, Ultra-AV's among them."""

from dataclasses import replace

import numpy as np

from fhmm_core.data.account import Account
from fhmm_core.data.headers import DIMENSION, NAMES, Meaning, recognise, unit_in
from fhmm_core.data.options import ReadingOptions
from fhmm_core.data.rows import Rows
from fhmm_core.data.sheets.columns import read_columns
from fhmm_core.data.sheets.sheet import NoRecordingsError, Sheet
from fhmm_core.errors import InputError

_OF_THE_LEADER = {"leader_speed", "relative_speed", "leader_position"}
_DISTANCES = {"gap", "spacing", "leader_position"}

Layout = dict[str, tuple[int, Meaning]]


def has_sources(sheet: Sheet, options: ReadingOptions) -> bool:
    """Whether --column speaks of this sheet."""
    return sheet.has(*filter(None, options.columns.values()))


def read(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    layout = _layout(sheet, options)
    paired = bool(_OF_THE_LEADER & set(layout))
    of_vehicles = not paired and ("leader_id" in layout or not _DISTANCES & set(layout))
    if of_vehicles and "episode_id" in layout and "vehicle_id" not in layout:
        layout["vehicle_id"] = layout.pop("episode_id")  # a trajectory's id is then its vehicle's
    _require_enough(sheet, options, set(layout))
    rows = read_columns(sheet, account, {name: column for name, (column, _) in layout.items()})
    pairs = paired or "vehicle_id" not in layout
    account.format = "table of pairs" if pairs else "table of vehicles"
    _forget_idle_columns(rows)
    _apply_units(rows, {name: meaning for name, (_, meaning) in layout.items() if name in rows})
    for name in ("gap", "spacing"):
        if any(_named(given).quantity == name for given in options.columns):
            rows.stated.add(name)
    if sheet.has("Speed_LV", "Speed_FAV", "Trajectory_ID", "Time_Index"):
        account.format = "Ultra-AV"
        account.assumed.append("Ultra-AV's followers are automated vehicles, not people.")
        rows.stated |= {"length", "speed", "acceleration", "gap"}
    return rows


def _named(name: str) -> Meaning:
    if (meaning := recognise(name)) is None:
        raise InputError(f"--column knows no {name!r}; the names are {', '.join(NAMES)}.")
    return meaning


def _layout(sheet: Sheet, options: ReadingOptions) -> Layout:
    layout: Layout = {}
    given = {name: _named(name) for name in options.columns}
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
    if "leader_speed" in found and "speed" in {*found, *layout}:
        found.pop("relative_speed", None)  # whose sign would be one more thing to doubt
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


def _rank(meaning: Meaning) -> tuple[float, bool]:
    return meaning.weakness, meaning.unit is None


def _as_given(name: Meaning, sheet: Sheet, source: str) -> Meaning:
    """`speed_kmh=v` states a unit. `speed_mps=v` may only name the episode table's column."""
    header = sheet.headers[sheet.find(source)]
    own = recognise(header)
    unit = own.unit if own and own.quantity == name.quantity else unit_in(header, name.quantity)
    return replace(name, unit=unit if name.unit in (None, 1) else name.unit, sign=name.sign or 1)


def _require_enough(sheet: Sheet, options: ReadingOptions, have: set[str]) -> None:
    vehicles = {"vehicle_id", "position"} <= have and bool({"leader_id", "lane"} & have)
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
    spare |= {"gap": "spacing" in rows or "leader_position" in rows, "spacing": "gap" in rows}
    idle += [name for name in spare if spare[name] and name in rows and np.isnan(rows[name]).all()]
    if "time" in rows and "frame" in rows and "time" not in idle:
        rounded = len(np.unique(rows["time"])) < len(np.unique(rows["frame"])) / 2
        idle.append("time" if rounded else "frame")
    for name in idle:
        rows.discard(name)
        del rows.account.columns[name]
    if "frame" in rows:
        rows.stated.discard("time")
        rows["time"] = rows.columns.pop("frame")


def _apply_units(rows: Rows, meanings: dict[str, Meaning]) -> None:
    """A column without a unit has that of the others of its kind."""
    for dimension in set(DIMENSION.values()):
        units = {
            name: each.unit for name, each in meanings.items() if DIMENSION.get(name) == dimension
        }
        if usual := next(filter(None, map(units.get, DIMENSION)), None):
            rows.stated.add(dimension)
            for name, unit in units.items():
                rows[name] = rows[name] * (unit or usual)
    if "relative_speed" in meanings and (sign := meanings["relative_speed"].sign):
        rows["relative_speed"] = sign * rows["relative_speed"]
        rows.stated.add("sign")
