"""The known formats, in the order in which they are tried."""

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import DERIVED, DRIVER, HEADERS, PLATOON, POSITION
from fhmm_core.data.formats import drones, ngsim, openacc, sumo
from fhmm_core.data.formats.known import SI, KnownFormat, having
from fhmm_core.data.rows.layout import QUANTITIES
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.sheet import Sheet
from fhmm_core.support.arrays import Flags

YES = {"1", "true", "yes"}


def _keep_as_it_is(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    rows.prepared = True
    if "derived" in rows:
        rows["derived"] = rows.is_among("derived", YES)


def _say_automated(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    rows.account.assumed.append("Ultra-AV's followers are automated vehicles, not people.")
    rows.stated.add("gap")


def _name_tgsim_classes(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    """Two of its sites number their classes. Only the town has people on foot or on bicycles."""
    if "class" not in rows:
        return
    names = {"4": "automated"}
    if sheet.has("speed_kf_x"):
        names |= {"0": "pedestrian", "1": "bicycle", "2": "scooter", "3": "car"}
    rows.labels["class"] = [names.get(label, label) for label in rows.labels["class"]]
    _mark_automated(rows, rows.is_among("class", {"automated"}))


def _tell_waymo_roles(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    """The leader's own rows name the pair's leader too. Vehicle 0 is the automated one."""
    if "vehicle_id" not in rows:
        return
    if "leader_id" in rows:
        leaders = rows.labels["leader_id"]
        itself = pd.Index(leaders).get_indexer(rows.labels["vehicle_id"])[rows["vehicle_id"]]
        rows["leader_id"] = np.where(itself == rows["leader_id"], len(leaders), rows["leader_id"])
        leaders.append("none")
    _mark_automated(rows, rows.is_among("vehicle_id", {"0"}))


def _mark_automated(rows: Rows, automated: Flags) -> None:
    if "automated" not in rows:
        rows["automated"], rows.labels["automated"] = automated.astype(np.int8), ["no", "yes"]


EPISODE_TABLE = KnownFormat(
    "episode table",
    HEADERS | {"derived": DERIVED, "driver_id": DRIVER, PLATOON: PLATOON, POSITION: POSITION},
    having("episode_id", "time", "speed", "gap", "relative_speed"),
    guessed=(),
    prepare=_keep_as_it_is,
    trusted=True,
)
_ULTRA_AV = KnownFormat(
    "Ultra-AV",
    {},
    lambda sheet, _: sheet.has("Speed_LV", "Speed_FAV", "Trajectory_ID", "Time_Index"),
    positions="front",
    guessed=QUANTITIES,
    prepare=_say_automated,
    in_the_plane=True,
)
_TGSIM = KnownFormat(
    "TGSIM",
    {
        "vehicle_id": "id", "time": "time", "position": "xloc_kf|xloc", "y": "yloc_kf|yloc",
        "lane": "lane_kf", "speed": "speed_kf|speed_kf_x|speed", "speed_y": "speed_kf_y",
        "acceleration": "acceleration_kf|acceleration", "length": "length_smoothed",
        "class": "type_most_common", "automated": "av|acc", "recording": "run_index",
    },
    having("vehicle_id", "time", "position", "y", "length", "class"),
    positions="centre",
    prepare=_name_tgsim_classes,
    in_the_plane=True,
)  # fmt: skip
_WAYMO = KnownFormat(
    "Waymo pairs",
    {
        "recording": "segment_id", "episode_id": "follower_id", "vehicle_id": "local_veh_id",
        "leader_id": "leader_id", "time": "local_time", "length": "length",
        "position": "filter_pos|processed_position", "speed": "filter_speed|processed_speed",
        "acceleration": "filter_accer|processed_accer",
    },
    having("recording", "episode_id", "vehicle_id", "leader_id", "time", "position"),
    positions="centre",
    prepare=_tell_waymo_roles,
)  # fmt: skip
_INTERACTION = KnownFormat(
    "INTERACTION",
    {
        "recording": "case_id", "vehicle_id": "track_id", "time": "timestamp_ms",
        "class": "agent_type", "position": "x", "y": "y", "speed": "vx", "speed_y": "vy",
        "length": "length",
    },
    having("vehicle_id", "time", "class", "position", "y", "speed", "speed_y"),
    positions="centre",
    in_the_plane=True,
)  # fmt: skip
_ARGOVERSE = KnownFormat(
    "Argoverse",
    {
        "recording": "scenario_id", "vehicle_id": "track_id", "time": "timestamp",
        "frame": "timestep", "class": "object_type", "position": "position_x|x",
        "y": "position_y|y", "speed": "velocity_x", "speed_y": "velocity_y",
    },
    lambda sheet, present: present >= {"vehicle_id", "class", "position", "y"}
    and (sheet.has("city_name", "timestamp") or sheet.has("focal_track_id", "timestep")),
    rate_hz=10,
    positions="centre",
    in_the_plane=True,
)  # fmt: skip
_VISSIM = KnownFormat(
    "Vissim",
    {
        "recording": "SIMRUN", "time": "SIMSEC", "vehicle_id": "NO", "position": "POS",
        "road": "LANE\\LINK\\NO|LANE\\LINK|LINK", "lane": "LANE\\INDEX|LANE", "speed": "SPEED",
        "acceleration": "ACCELERATION", "length": "LENGTH", "class": "VEHTYPE|VEHTYPE\\NO",
    },
    lambda sheet, _: sheet.format == "Vissim" or sheet.has("SIMSEC", "NO", "POS"),
    units={"time": SI["time"]},  # the others are its user's choice
    positions="front",
    guessed=(),  # its SPEEDDIFF may be to a signal
)  # fmt: skip

FORMATS = [
    EPISODE_TABLE, drones.HIGHD, drones.IND, drones.CITYSIM, drones.PNEUMA, ngsim.NGSIM,
    openacc.OPENACC, sumo.SIMULATE, sumo.FCD, sumo.FCD_IN_THE_PLANE, _ULTRA_AV, _TGSIM,
    _WAYMO, _INTERACTION, _ARGOVERSE, _VISSIM,
]  # fmt: skip
BY_NAME = {known.name: known for known in FORMATS}


def recognised(sheet: Sheet) -> KnownFormat | None:
    return next((each for each in FORMATS if each.recognises(sheet, each.present(sheet))), None)
