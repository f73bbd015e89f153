"""What a table holds besides its recordings: idle columns, totals, and ids left blank."""

import re

import numpy as np
import pandas as pd

from fhmm_core.data.rows.layout import Basis
from fhmm_core.data.rows.table import SAMPLE_ROWS, Rows

_IDS = ("episode_id", "vehicle_id")
_TOTAL = re.compile(r"(?i)(.* )?(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?")
_MOST_DIRECTIONS = 8
_RESTLESS_SHARE = 0.2  # of the rows, in which an id changes


def drop_totals(rows: Rows) -> None:
    """A spreadsheet's total has a word in place of an id, and is the only row to have it."""
    for name in _IDS:
        if name in rows and len(rows) > 1:
            alone = np.bincount(rows[name], minlength=len(rows.labels[name])) == 1
            words = {rows.labels[name][code] for code in np.flatnonzero(alone)}
            if totals := {word.lower() for word in words if _TOTAL.fullmatch(word[:80])}:
                rows.drop(rows.is_among(name, totals), "a total of other rows")


def fill_ids_down(rows: Rows) -> None:
    """Merged cells, and tables in blocks, have an id only in its first row."""
    for name in (*_IDS, "driver_id", "recording"):
        if name not in rows or "" not in rows.labels[name] or not len(rows):
            continue
        blank = rows.is_among(name, {""})
        if not blank[0] and blank.mean() > 0.5 and not (~blank[1:] & ~blank[:-1]).any():
            rows[name] = rows[name][np.maximum.accumulate(np.arange(len(rows)) * ~blank)]
            rows.account.assumed.append(f"A blank {rows.header(name)} is that of the row above.")


def unpack_clock(rows: Rows) -> None:
    """A time such as 93059.9 that is followed by 93100.0 has hours, minutes and seconds."""
    if "time" not in rows or "time" in rows.stated or rows.has_own_unit("time"):
        return
    for per_second in (1, 1000):
        times = np.unique(rows["time"][: 10 * SAMPLE_ROWS]) / per_second
        times = times[np.isfinite(times)]
        if len(times) < 10 or not 100 <= times[0] <= times[-1] < 240_000:
            continue
        steps = np.diff(times)
        usual = np.median(steps)  # a minute skips 40, and an hour 4,040
        turns = np.abs((steps - usual) % 4000 - 40) < 1.5 * usual
        if turns.any() and (times % 100 < 60).all() and (times // 100 % 100 < 60).all():
            minutes, seconds = np.divmod(rows["time"] / per_second, 100)
            rows["time"] = 3600 * (minutes // 100) + 60 * (minutes % 100) + seconds
            rows.account.corrected.append(f"{rows.header('time')} is a clock time, as hhmmss.")
            rows.stated |= {"time", "clock"}
            return


def forget_idle_columns(rows: Rows) -> None:
    """Columns that are empty or say nothing, where the table can do without them."""
    columns = rows.layout.columns
    for name in (*_IDS, "leader_id", "driver_id", "road", "lane"):
        if name in columns and columns[name].basis != Basis.FORMAT and _tells_nothing(rows, name):
            rows.account.notes.append(f"{rows.header(name)} tells nothing apart, and is unused.")
            rows.forget(name)
    spare = {"acceleration": True, "length": True, "leader_length": True, "time": "frame" in rows}
    spare |= {"leader_speed": True, "relative_speed": True, "speed": "position" in rows}
    spare |= {"gap": "spacing" in rows or "leader_position" in rows, "spacing": "gap" in rows}
    rows.forget(*(n for n in spare if spare[n] and n in rows and np.isnan(rows[n]).all()))
    if {"speed", "leader_speed", "relative_speed"} <= set(rows.columns):
        rows.forget("relative_speed")  # whose sign would be one more thing to doubt
    if set(_IDS) <= set(rows.columns) and rows.of_vehicles and len(rows):
        alone = rows.groups(*_IDS).max() < len(rows.labels["episode_id"])
        if alone and len(rows.labels["vehicle_id"]) > 1:
            rows.forget("episode_id")
    if "time" in rows and "frame" in rows:
        rounded = len(np.unique(rows["time"])) < len(np.unique(rows["frame"])) / 2
        rows.forget("time" if rounded else "frame")


def _tells_nothing(rows: Rows, name: str) -> bool:
    """It is empty, counts the rows, or changes all the time in the log of a single vehicle."""
    if rows.labels[name] == [""]:
        return True
    if name == "road" and "direction" in rows.header(name).lower():
        return len(rows.labels[name]) > _MOST_DIRECTIONS  # then it is a heading
    if name in ("road", "lane") or len(rows) < 10:
        return False
    if len(rows.labels[name]) >= len(rows):
        return True
    clock = rows.columns.get("time", rows.columns.get("frame"))
    if (
        clock is None
        or rows.changes(name).mean() < _RESTLESS_SHARE
        or not pd.Index(clock).is_unique
    ):
        return False
    # Vehicles whose clocks tick in turn also change from row to row, but each comes back.
    sizes = np.bincount(rows[name])
    return bool(np.median(sizes[sizes > 0]) < 3)
