"""highD: boxes seen from above, in both directions of a motorway."""

import numpy as np
import pandas as pd

from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.formats.given_columns import with_given_columns
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.opening import open_sheets
from fhmm_core.data.sheets.sheet import Sheet

NAME = "highD"
_RATE_HZ = 25.0
_HEADERS = {
    "frame": "frame",
    "vehicle_id": "id",
    "position": "x",
    "length": "width",
    "speed": "xVelocity",
    "leader_id": "precedingId",
    "lane": "laneId",
    "acceleration": "xAcceleration",
}
_VEHICLES = {"vehicle_id": "id", "class": "class", "direction": "drivingDirection"}
_RECORDING = {"rate": "frameRate"}


def recognises(sheet: Sheet) -> bool:
    return sheet.has(*list(_HEADERS.values())[:-1])


def is_companion(sheet: Sheet) -> bool:
    """Whether this is one of the two files that are read with a file of tracks."""
    return sheet.has(*_VEHICLES.values(), "numFrames") or sheet.has("frameRate", "id")


def read(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    layout = {name: sheet.find(header) for name, header in _HEADERS.items() if sheet.has(header)}
    layout = with_given_columns(layout, sheet, options)
    rows = read_columns(sheet, account, layout)
    rows.stated |= {"length", "speed", "acceleration"}

    recording = _companion(sheet, "recordingMeta", _RECORDING, options)
    rate_hz = options.rate_hz or (recording["rate"][0] if recording else np.nan)
    if not rate_hz > 0:
        rate_hz = _RATE_HZ
        account.assumed.append(f"There is no recordingMeta file, so the rate is {rate_hz:g} Hz.")
    rows["time"] = rows.columns.pop("frame") / rate_hz
    rows.stated.add("time")

    backwards = np.bincount(rows["lane"], np.nan_to_num(rows["speed"]))[rows["lane"]] < 0
    if vehicles := _companion(sheet, "tracksMeta", _VEHICLES, options):
        row_of = dict(zip(vehicles["vehicle_id"], range(len(vehicles)), strict=True))
        codes = pd.Index(vehicles.labels["vehicle_id"]).get_indexer(rows.labels["vehicle_id"])
        row = np.array([row_of.get(code, -1) for code in codes], int)[rows["vehicle_id"]]
        backwards = np.where(row < 0, backwards, vehicles["direction"][row] == 1)
        rows.labels["class"] = [*vehicles.labels["class"], ""]
        rows["class"] = np.where(row < 0, len(vehicles.labels["class"]), vehicles["class"][row])
    else:
        account.notes.append("There is no tracksMeta file, so the vehicles have no class.")
    # x is the box's left edge: the front of a vehicle that drives left, the rear of the others.
    rows["position"] = np.where(backwards, -rows["position"], rows["position"] + rows["length"])
    for name in {"speed", "acceleration"} & set(layout):
        rows[name] = np.where(backwards, -rows[name], rows[name])
    return rows


def _companion(
    sheet: Sheet, kind: str, headers: dict[str, str], options: ReadingOptions
) -> Rows | None:
    if sheet.file is None or not (file := sheet.file.beside("tracks", kind)):
        return None
    companion = open_sheets(file, options.encoding)[0]
    if not companion.has(*headers.values()):
        return None
    layout = {name: companion.find(header) for name, header in headers.items()}
    return read_columns(companion, Account(file.name), layout)
