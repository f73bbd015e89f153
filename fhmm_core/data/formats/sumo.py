"""SUMO's FCD output, as XML or as a table, and the trajectories that `simulate` writes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fhmm_core.data.formats.known import KnownFormat
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.sheet import Sheet

_DEFAULT_LENGTH_M = 5.0


def _spelled(**attributes: str) -> dict[str, str]:
    return {name: f"timestep_{each}|vehicle_{each}|{each}" for name, each in attributes.items()}


def _is_fcd(sheet: Sheet, present: set[str]) -> bool:
    marks = ("timestep_time", "slope", "angle", "leaderGap")
    marked = sheet.format == "SUMO" or any(map(sheet.has, marks))
    located = {"lane", "position"} <= present or {"leader_speed", "gap"} <= present
    sumo_names = sheet.has("id") or sheet.has("timestep_time")
    return marked and located and sumo_names and {"time", "speed"} <= present


def _prepare(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    rows.simulated, rows.usual_length_m = True, _DEFAULT_LENGTH_M
    if "lane" in rows and "road" not in rows:
        # A lane is <edge>_<index>, and passing to the next edge is no lane change.
        edges = pd.Series([lane.rpartition("_")[0] for lane in rows.labels["lane"]])
        rows["road"] = pd.factorize(edges)[0].astype(np.int32)[rows["lane"]]
    if "gap" in rows and "leader_id" in rows:
        rows.drop(rows.is_among("leader_id", {""}), "no leader")


_COMMON = _spelled(time="time", vehicle_id="id", speed="speed") | _spelled(**{"class": "type"})
FCD = KnownFormat(
    "SUMO",
    _COMMON
    | _spelled(lane="lane", position="pos")
    | _spelled(leader_id="leaderID", leader_speed="leaderSpeed", gap="leaderGap"),
    _is_fcd,
    positions="front",
    guessed=("length", "leader_length"),
    prepare=_prepare,
    trusted=True,
)
FCD_IN_THE_PLANE = replace(
    FCD,
    name="SUMO without lanes",
    headers=_COMMON | _spelled(position="x", y="y"),
    recognises=lambda sheet, present: (
        (sheet.format == "SUMO" or sheet.has("timestep_time"))
        and {"time", "vehicle_id", "position", "y"} <= present
    ),
    in_the_plane=True,
)
SIMULATE = replace(
    FCD,
    name="fhmm-idm simulate",
    headers={
        "time": "time_s", "vehicle_id": "vehicle_id", "speed": "speed_mps", "lane": "lane_id",
        "position": "lane_position_m", "leader_id": "leader_id", "gap": "gap_m",
        "relative_speed": "relative_speed_mps",
    },
    recognises=lambda sheet, present: len(present) == 8 and sheet.has("regime"),
    guessed=(),
)  # fmt: skip
