"""NGSIM: the portal's CSV, the names of its dictionary, and 18 or 24 columns without a header."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fhmm_core.data.formats.known import KnownFormat, having
from fhmm_core.data.rows.layout import Basis
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import DIMENSION, FOOT_M
from fhmm_core.data.sheets import cells
from fhmm_core.data.sheets.sheet import Sheet

_RATE_HZ = 10
_SHORTEST_USUAL_FEET = 8  # a typical car is 15 feet or 4.5 m long
_CLASSES = {"1": "motorcycle", "2": "car", "3": "truck"}
_BARE = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length "
    "v_Width v_Class v_Vel v_Acc Lane_ID Preceding Following Space_Headway Time_Headway"
)
_OF_STREETS = "O_Zone D_Zone Int_ID Section_ID Direction Movement"


def with_headers(sheet: Sheet, options: ReadingOptions) -> Sheet:
    """Where the user numbers the columns, a table this wide is NGSIM only if its clock says so."""
    for bare in (_BARE.split(), _BARE.replace("Lane_ID", f"Lane_ID {_OF_STREETS}").split()):
        if sheet.numbered(len(bare)):
            numbered = any(map(str.isdigit, options.columns.values()))
            if numbered or (options.layout and not options.layout.format):
                times_ms = cells.numbers(sheet.whole([bare.index("Global_Time")], 1)[0], ".")[0]
                if not 1.1e12 <= times_ms[0] <= 1.2e12:
                    return sheet
            return replace(sheet, headers=bare)
    return sheet


def _prepare(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    if "class" in rows:
        rows.labels["class"] = [_CLASSES.get(label, label) for label in rows.labels["class"]]
    _settle_unit(rows, options)
    if "frame" in rows:
        rows.drop(np.isnan(rows["frame"]), "no time")
    told_apart = {"length", "position", "speed", "leader_id"} <= set(rows.columns)
    if len(rows) and not _separate_periods(rows) and told_apart:
        marks = [pd.factorize(rows[n])[0] + 1 for n in ("total_frames", "length") if n in rows]
        rows.account.notes.append(
            "Global_Time is missing or rounded, so vehicles that share an id are told apart by "
            "Total_Frames and their length, and leaders by where they are."
        )
        rows["namesake"] = pd.factorize(marks[0] * (len(rows) + 1) + marks[-1])[0]
    rows.discard("global_time", "total_frames")


def _settle_unit(rows: Rows, options: ReadingOptions) -> None:
    """It is in feet, but copies in metres circulate under the same headers."""
    columns = rows.layout.columns
    bare = [name for name in columns if DIMENSION.get(name, "time") != "time"]
    if not (bare := [name for name in bare if columns[name].unit is None]):
        return
    unit_m = options.length_unit_m or FOOT_M
    if options.units is None and "length" in rows:
        usual = pd.Series(rows["length"][:: len(rows) // 100_000 + 1]).median()
        if usual < _SHORTEST_USUAL_FEET and "length" in bare:
            unit_m = 1.0
            rows.account.corrected.append(
                f"Vehicles are typically {usual:.1f} long, so this copy is in metres."
            )
    rows.account.notes.append(f"Lengths are in {'metres' if unit_m == 1 else 'feet'}.")
    for name in bare:
        columns[name] = replace(columns[name], unit=unit_m, unit_basis=Basis.FORMAT)


def _separate_periods(rows: Rows) -> bool:
    """Ids and frames start again in each period, whose first moment Global_Time gives away."""
    if "global_time" not in rows or "frame" not in rows:
        return False
    start, starts_ms = pd.factorize(rows["global_time"] - 1000 / _RATE_HZ * rows["frame"], True)
    if not 0 < len(starts_ms) <= max(len(pd.unique(rows["frame"])) / 5, 1):
        return False
    rows["period"] = np.cumsum(np.diff(starts_ms, prepend=starts_ms[0]) > 1000)[start]
    recording = rows.groups("recording", "period")
    example = np.zeros(recording.max() + 1, int)
    example[recording] = np.arange(len(rows))
    named = "recording" in rows
    sites = [rows.labels["recording"][rows["recording"][row]] if named else "" for row in example]
    rows.labels["recording"] = [
        site if sites.count(site) == 1 else f"{site or 'period'}.{sites[:at].count(site) + 1}"
        for at, site in enumerate(sites)
    ]
    rows["recording"] = recording.astype(np.int32)
    rows.discard("period")
    if len(sites) > 1:
        rows.account.notes.append(f"It holds {len(sites)} sites or periods, each with its own ids.")
    return True


NGSIM = KnownFormat(
    "NGSIM",
    {
        "vehicle_id": "Vehicle_ID", "frame": "Frame_ID", "total_frames": "Total_Frames|Tot_Frames",
        "global_time": "Global_Time|Epoch_ms", "position": "Local_Y",
        "length": "v_Length|Veh_Len|Vehicle_Length", "class": "v_Class|Veh_Class|Vehicle_Class",
        "speed": "v_Vel|Veh_Velocity|Vehicle_Velocity", "lane": "Lane_ID|Lane_Identification",
        "acceleration": "v_Acc|Vehicle_Acc|Veh_Acc|Vehicle_Acceleration",
        "leader_id": "Preceding|Preceeding|Preceding_Veh|Preceding_Vehicle",
        "spacing": "Space_Headway|Space_Hdwy|Spacing", "recording": "Location",
    },
    having("vehicle_id", "frame", "position", "length", "speed", "leader_id"),
    units={},
    rate_hz=_RATE_HZ,
    positions="front",
    prepare=_prepare,
)  # fmt: skip
