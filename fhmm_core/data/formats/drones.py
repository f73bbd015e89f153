"""Recordings from above: highD, inD with its sisters rounD, exiD and uniD, CitySim and pNEUMA."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.formats.known import IN_THE_ROW, SI, KnownFormat, having
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import FOOT_M, KILOMETRE_AN_HOUR_MPS, MILE_AN_HOUR_MPS
from fhmm_core.data.sheets.opening import open_sheets
from fhmm_core.data.sheets.sheet import Sheet
from fhmm_core.support.arrays import Integers

_RATE_HZ = 25.0
_USUAL_LENGTHS_M = {"motorcycle": 2.2, "medium vehicle": 6.0, "heavy vehicle": 10.0, "bus": 12.0}


def is_companion(sheet: Sheet) -> bool:
    """Whether this is one of the two files that are read with a file of tracks."""
    identified = any(map(sheet.has, ("id", "recordingId")))
    return identified and (sheet.has("class", "numFrames") or sheet.has("frameRate"))


def _prepare_highd(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    _find_rate(rows, sheet, options)
    vehicles = _find_classes(rows, sheet, options, vehicle_id="id", direction="drivingDirection")
    if "speed" not in rows or "position" not in rows:
        return
    lane = rows["lane"] if "lane" in rows else rows.groups("vehicle_id")
    backwards = np.bincount(lane, np.nan_to_num(rows["speed"]))[lane] < 0
    if vehicles:
        table, row = vehicles
        backwards = np.where(row < 0, backwards, table["direction"][row] == 1)
    if rows.layout.positions is None and "length" in rows:
        # x is the box's left edge: the front of a vehicle that drives left, the rear of the others.
        rows["position"] = rows["position"] + np.where(backwards, 0, rows["length"])
        rows.stated.add("positions")
    for name in {"position", "speed", "leader_speed", "acceleration"} & set(rows.columns):
        rows[name] = np.where(backwards, -rows[name], rows[name])


def _prepare_ind(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    _find_rate(rows, sheet, options)
    _find_classes(rows, sheet, options, vehicle_id="trackId")


def _prepare_pneuma(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    if "class" in rows and "length" not in rows and options.vehicle_length_m is None:
        classes = [label.lower() for label in rows.labels["class"]]
        lengths_m = [_USUAL_LENGTHS_M.get(name, rows.usual_length_m) for name in classes]
        rows["length"] = np.array(lengths_m)[rows["class"]]
        listed = ", ".join(f"{name} {length:g}" for name, length in _USUAL_LENGTHS_M.items())
        rows.account.assumed.append(
            f"pNEUMA has no lengths; they were taken as, in metres: {listed}, others "
            f"{rows.usual_length_m:g} (--vehicle-length)."
        )


def _prepare_citysim(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    ends = ["head_x", "head_y", "tail_x", "tail_y"]
    if all(name in rows for name in ends) and "length" not in rows:
        head_x, head_y, tail_x, tail_y = (rows[name] for name in ends)
        rows["length"] = FOOT_M * np.hypot(head_x - tail_x, head_y - tail_y)
    rows.discard(*ends)


def _find_rate(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    if rows.layout.rate_hz is None:
        recording = _companion(sheet, "recordingMeta", {"rate": "frameRate"}, options)
        rate_hz = float(recording["rate"][0]) if recording else np.nan
        if not rate_hz > 0:
            rate_hz = _RATE_HZ
            rows.account.assumed.append(
                f"There is no recordingMeta file, so the rate is {rate_hz:g} Hz."
            )
        rows.layout.rate_hz = rate_hz


def _find_classes(
    rows: Rows, sheet: Sheet, options: ReadingOptions, **headers: str
) -> tuple[Rows, Integers] | None:
    """Returns the table of vehicles, and each row's place in it or -1."""
    vehicles = _companion(sheet, "tracksMeta", headers | {"class": "class"}, options)
    if not vehicles or "vehicle_id" not in rows:
        rows.account.notes.append("There is no tracksMeta file, so the vehicles have no class.")
        return None
    row_of = dict(zip(vehicles["vehicle_id"], range(len(vehicles)), strict=True))
    codes = pd.Index(vehicles.labels["vehicle_id"]).get_indexer(rows.labels["vehicle_id"])
    row = np.array([row_of.get(code, -1) for code in codes], int)[rows["vehicle_id"]]
    if "class" not in rows:
        rows.labels["class"] = [*vehicles.labels["class"], ""]
        rows["class"] = np.where(row < 0, len(vehicles.labels["class"]), vehicles["class"][row])
    return vehicles, row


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


HIGHD = KnownFormat(
    "highD",
    {
        "frame": "frame", "vehicle_id": "id", "position": "x", "length": "width",
        "speed": "xVelocity", "leader_id": "precedingId", "lane": "laneId",
        "acceleration": "xAcceleration",
    },
    having("frame", "vehicle_id", "position", "length", "speed", "leader_id", "lane"),
    guessed=IN_THE_ROW - {"leader_speed", "leader_position"},  # the leader's own row has the box
    prepare=_prepare_highd,
)  # fmt: skip
IND = KnownFormat(
    "inD or rounD",
    {
        "recording": "recordingId", "vehicle_id": "trackId", "frame": "frame",
        "position": "xCenter", "y": "yCenter", "length": "length", "speed": "lonVelocity",
        "acceleration": "lonAcceleration", "class": "class",
    },
    having("vehicle_id", "frame", "position", "y", "length", "speed"),
    positions="centre",
    guessed=(),
    prepare=_prepare_ind,
    in_the_plane=True,
)  # fmt: skip
CITYSIM = replace(
    IND,
    name="CitySim",
    headers={
        "vehicle_id": "carId", "frame": "frameNum", "position": "carCenterXft",
        "y": "carCenterYft", "speed": "speed", "head_x": "headXft", "head_y": "headYft",
        "tail_x": "tailXft", "tail_y": "tailYft",
    },
    recognises=having("vehicle_id", "frame", "position", "y", "head_x", "tail_x"),
    units={"length": FOOT_M, "speed": MILE_AN_HOUR_MPS},
    rate_hz=30,
    prepare=_prepare_citysim,
)  # fmt: skip
PNEUMA = replace(
    IND,
    name="pNEUMA",
    headers={
        "vehicle_id": "track_id", "class": "type", "latitude": "lat", "longitude": "lon",
        "speed": "speed", "acceleration": "lon_acc", "time": "time",
    },
    recognises=lambda sheet, present: len(present) == 7 and sheet.has("lat_acc"),
    units=SI | {"speed": KILOMETRE_AN_HOUR_MPS},
    prepare=_prepare_pneuma,
)  # fmt: skip
