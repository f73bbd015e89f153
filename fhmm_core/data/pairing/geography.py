"""From latitude and longitude to metres east and north."""

import numpy as np

from fhmm_core.data.rows.doubts import Remedy
from fhmm_core.data.rows.layout import Basis
from fhmm_core.data.rows.table import Rows
from fhmm_core.support.arrays import Integers

_AXES = {"longitude": "position", "latitude": "y"}
_LONGEST_STEP_DEGREES = 0.002  # 200 m between two rows
_WIDEST_DEGREES = 5.0


def to_metres(rows: Rows) -> None:
    """Each recording is projected about its own middle, which keeps distances true."""
    if "y" in rows and "position" in rows and _are_degrees(rows, "position", "y"):
        rows.account.corrected.append(
            f"{rows.header('position')} and {rows.header('y')} are longitude and latitude."
        )
        for whose in ("", "leader_"):
            for angle, axis in _AXES.items():
                rows.rename(whose + axis, whose + angle)
                if whose + angle in rows:
                    rows.set_unit(whose + angle, 1.0, Basis.DATA)
    if "latitude" not in rows or "longitude" not in rows or not len(rows):
        return
    if not _are_degrees(rows, "longitude", "latitude", sure=False):
        raise rows.error(
            f"{rows.header('latitude')} and {rows.header('longitude')} do not move as a vehicle's "
            "latitude and longitude in degrees do",
            Remedy(
                {"position": rows.layout.name_of("longitude"), "y": rows.layout.name_of("latitude")}
            ),
        )
    from pyproj import Proj

    recording = rows.groups("recording")
    prefixes = [whose for whose in ("", "leader_") if f"{whose}longitude" in rows]
    for whose in prefixes:
        rows[f"{whose}position"], rows[f"{whose}y"] = np.full((2, len(rows)), np.nan)
    for chosen in np.split(order := np.argsort(recording, kind="stable"), _ends(recording[order])):
        project = None
        for whose in prefixes:
            east, north = (rows[whose + angle][chosen] for angle in _AXES)
            fixed = (np.abs(east) <= 360) & (np.abs(north) <= 90) & ((east != 0) | (north != 0))
            if fixed.any():
                middle = np.argsort(east[fixed])[fixed.sum() // 2]
                centre = {"lon_0": east[fixed][middle], "lat_0": north[fixed][middle]}
                project = project or Proj(proj="aeqd", ellps="WGS84", **centre)
                x_m, y_m = project(east[fixed], north[fixed])
                rows[f"{whose}position"][chosen[fixed]], rows[f"{whose}y"][chosen[fixed]] = x_m, y_m
    rows.discard(*(whose + angle for whose in prefixes for angle in _AXES))
    rows.stated |= {"length", "geographic"}


def _ends(recording: Integers) -> Integers:
    return np.flatnonzero(np.diff(recording)) + 1


def _are_degrees(rows: Rows, east: str, north: str, sure: bool = True) -> bool:
    """To be `sure`, they must also span too little for a road in metres."""
    points = rows[east] + 1j * rows[north]
    steps = np.abs(np.diff(points))[~rows.changes("track")[1:]]
    if not len(steps := steps[steps > 0]):
        return not sure
    points = points[np.isfinite(points) & (points != 0)]
    usual = np.median(np.abs(points.real)) <= 360 and np.median(np.abs(points.imag)) <= 90
    narrow = np.quantile(np.abs(points - points[0]), 0.9) < _WIDEST_DEGREES
    return bool(usual and np.median(steps) < _LONGEST_STEP_DEGREES and (narrow or not sure))
