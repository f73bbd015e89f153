"""A radar's log, which may list several targets at one time."""

import numpy as np
import pandas as pd

from fhmm_core.data.rows.table import Rows

_ALL = 0.95  # of the rows that share a time


def keep_nearest_target(rows: Rows, half_lane_m: float) -> None:
    """Rows that share their time and speed, but not their gap, are one vehicle's targets."""
    distance = next((name for name in ("gap", "spacing") if name in rows), None)
    told = "relative_speed" in rows or "leader_speed" in rows
    if distance is None or not told or "speed" not in rows:
        return
    if "lateral_offset" in rows:
        aside = np.abs(rows.columns.pop("lateral_offset")) > half_lane_m
        rows.drop(aside, "the target is beside the lane (--lane-width)")
    ids = [name for name in ("leader_id", "vehicle_id") if name in rows.layout]
    if rows.layout.format or not len(rows):
        return
    owners = ["vehicle_id"] * ("leader_id" in ids)
    moment = rows.groups("recording", "episode_id", *owners)
    moment = moment * len(rows) + pd.factorize(rows["time"])[0]
    if pd.Index(moment).is_unique:
        return
    order = np.lexsort((np.where(rows[distance] > 0, rows[distance], np.inf), moment))
    further = np.flatnonzero(np.diff(moment[order]) == 0) + 1
    this, before = order[further], order[further - 1]
    same_speed = np.mean(rows["speed"][this] == rows["speed"][before]) > _ALL
    other_gap = np.mean(rows[distance][this] != rows[distance][before]) > 0.5
    if same_speed and other_gap and np.nanstd(rows["speed"]) > 0:
        if ids == ["vehicle_id"]:
            rows.rename("vehicle_id", "leader_id")
        rows.drop(np.isin(np.arange(len(rows)), this), "a nearer target is the leader")
        beside = "" if "lateral_offset" in rows.layout else ", even if it is in another lane"
        rows.account.assumed.append(f"Of a radar's targets, the nearest is the leader{beside}.")
