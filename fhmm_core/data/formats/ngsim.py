"""NGSIM: the portal's CSV, and the original 18 columns without a header."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.formats.given_columns import with_given_columns
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import FOOT_M
from fhmm_core.data.sheets.sheet import Sheet

NAME = "NGSIM"
_RATE_HZ = 10
_SHORTEST_USUAL_FEET = 8  # a typical car is 15 feet or 4.5 m long
_CLASSES = {"1": "motorcycle", "2": "car", "3": "truck"}
_BARE = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length "
    "v_Width v_Class v_Vel v_Acc Lane_ID Preceding Following Space_Headway Time_Headway"
)
_HEADERS = {
    "vehicle_id": ["Vehicle_ID"],
    "frame": ["Frame_ID"],
    "total_frames": ["Total_Frames"],
    "global_time": ["Global_Time"],
    "position": ["Local_Y"],
    "length": ["v_Length"],
    "class": ["v_Class"],
    "speed": ["v_Vel"],
    "acceleration": ["v_Acc"],
    "lane": ["Lane_ID"],
    "leader_id": ["Preceding", "Preceeding"],
    "spacing": ["Space_Headway", "Space_Hdwy"],
    "recording": ["Location"],
}
_NEEDED = {"vehicle_id", "frame", "position", "length", "speed", "leader_id"}


def recognises(sheet: Sheet) -> bool:
    return set(_layout(_named(sheet))) >= _NEEDED


def _named(sheet: Sheet) -> Sheet:
    bare = _BARE.split()
    return replace(sheet, headers=bare) if sheet.numbered(len(bare)) else sheet


def _layout(sheet: Sheet) -> dict[str, int]:
    spellings = ((name, header) for name, headers in _HEADERS.items() for header in headers)
    return {name: sheet.find(header) for name, header in spellings if sheet.has(header)}


def read(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    sheet = _named(sheet)
    rows = read_columns(sheet, account, with_given_columns(_layout(sheet), sheet, options))
    rows.drop(np.isnan(rows["frame"]), "no time")
    if "class" in rows:
        rows.labels["class"] = [_CLASSES.get(label, label) for label in rows.labels["class"]]

    unit_m = options.length_unit_m
    if unit_m is None:
        usual_length = pd.Series(rows["length"][:: len(rows) // 100_000 + 1]).median()
        unit_m = 1.0 if usual_length < _SHORTEST_USUAL_FEET else FOOT_M
        if unit_m == 1:
            account.corrected.append(
                f"Vehicles are typically {usual_length:.1f} long, so this copy is in metres."
            )
    account.notes.append(f"Lengths are in {'metres' if unit_m == 1 else 'feet'}.")
    for name in ("position", "length", "speed", "acceleration", "spacing"):
        if name in rows:
            rows[name] *= unit_m
    rows.stated |= {"time", "length", "speed", "acceleration", "units option"} | {"spacing"} & set(
        rows.columns
    )

    if len(rows) and not _separate_periods(rows):
        account.notes.append(
            "Global_Time is missing or rounded, so vehicles that share an id are told apart by "
            "Total_Frames and their length, and leaders by where they are."
        )
        marks = [
            pd.factorize(rows[name])[0] + 1 for name in ("total_frames", "length") if name in rows
        ]
        rows["namesake"] = pd.factorize(marks[0] * (len(rows) + 1) + marks[-1])[0]
    rows["time"] = rows.columns.pop("frame") / (options.rate_hz or _RATE_HZ)
    rows.discard("global_time", "total_frames")
    return rows


def _separate_periods(rows: Rows) -> bool:
    """Ids and frames start again in each period, whose first moment Global_Time gives away."""
    if "global_time" not in rows:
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
