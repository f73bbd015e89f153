"""SUMO's FCD output, as XML or as a table, and the trajectories that `simulate` writes."""

import numpy as np
import pandas as pd

from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.formats.given_columns import with_given_columns
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.sheet import Sheet

NAME = "SUMO"
_DEFAULT_LENGTH_M = 5.0
_FCD = {
    "time": "time",
    "vehicle_id": "id",
    "speed": "speed",
    "lane": "lane",
    "position": "pos",
    "class": "type",
    "leader_id": "leaderID",
    "leader_speed": "leaderSpeed",
    "gap": "leaderGap",
}
_SIMULATE = {
    "time": "time_s",
    "vehicle_id": "vehicle_id",
    "speed": "speed_mps",
    "lane": "lane_id",
    "position": "lane_position_m",
    "leader_id": "leader_id",
    "gap": "gap_m",
    "relative_speed": "relative_speed_mps",
}


def recognises(sheet: Sheet) -> bool:
    return bool(_layout(sheet))


def _layout(sheet: Sheet) -> dict[str, int]:
    if sheet.has(*_SIMULATE.values(), "regime"):
        return {name: sheet.find(header) for name, header in _SIMULATE.items()}
    layout = {
        name: sheet.find(header)
        for name, attribute in _FCD.items()
        for header in (attribute, f"vehicle_{attribute}", f"timestep_{attribute}")
        if sheet.has(header)
    }
    marked = sheet.fcd_xml or any(map(sheet.has, ("timestep_time", "slope", "angle", "leaderGap")))
    located = {"lane", "position"} <= set(layout) or {"leader_speed", "gap"} <= set(layout)
    sumo_names = sheet.has("id") or sheet.has("timestep_time")
    return layout if marked and located and sumo_names and {"time", "speed"} <= set(layout) else {}


def read(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    rows = read_columns(sheet, account, with_given_columns(_layout(sheet), sheet, options))
    rows.stated |= {"time", "length", "speed", "sign", "gap"}
    rows.simulated = rows.trusted = True
    rows.usual_length_m = _DEFAULT_LENGTH_M
    if "lane" in rows:  # a lane is <edge>_<index>, and passing to the next edge is no lane change
        edges = pd.Series([lane.rpartition("_")[0] for lane in rows.labels["lane"]])
        rows["road"] = pd.factorize(edges)[0].astype(np.int32)[rows["lane"]]
    if "gap" in rows and "leader_id" in rows:
        rows.drop(rows.is_among("leader_id", {""}), "no leader")
    return rows
