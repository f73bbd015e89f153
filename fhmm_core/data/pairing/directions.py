"""Turning coordinates into positions that grow in the direction of travel."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.data.pairing.leaders import pairs_by_place
from fhmm_core.data.rows.table import TOLERATED_SHARE, Rows
from fhmm_core.support.arrays import Floats, Integers

_X = re.compile(r"(?i)(?<![a-z])x|x(?![a-z])")
_STRIDE_ROWS = 10  # long enough for a move to outgrow the noise
_STRAIGHT = 0.99  # the mean cosine between the moves and the road
_ASKEW = 0.1  # a tangent, at which a projection loses 0.5%
_STRETCH_M = 100.0
_ALONG_Y = ("y", "leader_y", "speed_y", "leader_speed_y")
_ONE_LANE_M = 2.5  # how far to the side of each other its vehicles drive


def lay_along_the_road(rows: Rows) -> None:
    """Project x and y onto each recording's main direction, if its road is straight.

    Otherwise `y` stays, and distances are measured along the vehicles' paths.
    """
    if "y" not in rows or "position" not in rows:
        others = {"speed", "gap", "spacing"} & set(rows.columns)
        if "position" in rows and len(others) < 2 and _X.search(rows.header("position")):
            rows.account.assumed.append(
                f"{rows.header('position')} runs along the road, since no y is known (--column y)."
            )
        if "position" not in rows and "speed" in rows and "speed_y" in rows:
            along, across = (np.nansum(np.abs(rows[name])) for name in ("speed", "speed_y"))
            if across > _ASKEW * along:  # so x is not the vehicle's own axis
                _combine_velocity(rows)
        rows.discard(*_ALONG_Y)
        return
    road, points = rows.groups("recording", "episode_id"), rows["position"] + 1j * rows["y"]
    moves = np.nan_to_num(points[_STRIDE_ROWS:] - points[:-_STRIDE_ROWS])
    moves[rows["track"][_STRIDE_ROWS:] != rows["track"][:-_STRIDE_ROWS]] = 0
    if moves.any():
        axes = np.zeros(road.max() + 1, complex)
        np.add.at(axes, road[_STRIDE_ROWS:], moves**2)  # squared, both directions agree
        turn = np.exp(-0.5j * np.angle(axes))[road]
        along = (moves * turn[_STRIDE_ROWS:]).real
        straight = np.abs(along).sum() / np.abs(moves).sum() >= _STRAIGHT
        straight &= "geographic" not in rows.stated
        straight = straight and not _bends((points * turn).real, moves * turn[_STRIDE_ROWS:], road)
        if straight and pairs_by_place(rows):
            ahead = np.bincount(rows["track"][_STRIDE_ROWS:], along, rows["track"][-1] + 1) < 0
            way = 2 * rows.groups("recording", "episode_id", "road", "lane") + ahead[rows["track"]]
            if "lane" in rows:
                straight = _lanes_hold(points * turn, way, rows)
            else:
                straight = _one_lane_each_way((points * turn).imag, way)
        turned = np.abs(turn.imag).max() > 0.02
        if not straight or turned:
            _combine_velocity(rows)
        if not straight and "speed" in rows and ("gap" in rows or "spacing" in rows):
            rows.discard("position", "leader_position")
        elif not straight:
            return
        elif turned:
            rows["position"] = (points * turn).real
            if "leader_y" in rows:
                rows["leader_position"] = (
                    (rows["leader_position"] + 1j * rows["leader_y"]) * turn
                ).real
            rows.account.notes.append("x and y were turned into positions along the road.")
    rows.discard(*_ALONG_Y)


def _bends(position: Floats, moves: Any, road: Integers) -> bool:
    """Whether some stretches run askew. Noise and lane changes cancel out within each."""
    stretch = pd.factorize(np.nan_to_num(position) // _STRETCH_M + 1j * road)[0][_STRIDE_ROWS:]
    along = np.bincount(stretch, np.abs(moves.real))
    across = np.bincount(stretch, moves.imag * np.sign(moves.real))
    return bool(along[np.abs(across) > _ASKEW * along].sum() > TOLERATED_SHARE * along.sum())


def _one_lane_each_way(sideways: Floats, way: Integers) -> bool:
    ranges = pd.Series(sideways).groupby(way).quantile([0.001, 0.999]).unstack()
    return bool(np.nanmax(np.diff(ranges.to_numpy())) < _ONE_LANE_M)


def _lanes_hold(points: Any, way: Integers, rows: Rows) -> bool:
    """Not if neighbours in a lane are often far to the side, as when roads share their numbers."""
    order = np.lexsort((points.real, rows["tick"], way))
    neighbours = (np.diff(way[order]) == 0) & (np.diff(rows["tick"][order]) == 0)
    neighbours &= ~rows.is_among("lane", {""})[order[1:]]
    apart = np.diff(points[order])[neighbours]
    return bool((np.abs(apart.imag) > 2 * _ONE_LANE_M + 0.2 * apart.real).sum() <= 0.1 * len(apart))


def _combine_velocity(rows: Rows) -> None:
    if "leader_speed_y" in rows and "leader_speed" in rows:
        rows["leader_speed"] = np.hypot(rows["leader_speed"], rows.columns.pop("leader_speed_y"))
    if "speed_y" in rows and "speed" in rows:
        rows["speed"] = np.hypot(rows["speed"], rows.columns.pop("speed_y"))
        if "x" in rows.header("acceleration").lower():  # only one of its parts
            rows.forget("acceleration")


def face_forwards(rows: Rows) -> None:
    """Turn round the tracks whose position falls, as in one of a road's two directions."""
    if "position" not in rows or "y" in rows or not len(rows):
        return
    steps = np.nan_to_num(np.sign(np.diff(rows["position"], prepend=np.nan)))
    steps[rows.changes("track")] = 0
    if steps.min() == 0:
        return
    votes, count = np.bincount(rows["track"], steps), np.bincount(rows["track"])
    backwards = (votes < 0)[rows["track"]]
    lane = rows.groups("recording", "episode_id", "road", "lane")
    standing = (np.abs(votes) < 0.2 * count)[rows["track"]]
    backwards[standing] = (np.bincount(lane, steps) < 0)[lane[standing]]
    if not backwards.any():
        return
    rows["backwards"] = backwards.astype(np.int8)
    turned = ["position", "leader_position"]
    if "speed" in rows and np.nansum(rows["speed"][backwards]) < 0:
        turned += ["speed", "leader_speed", "relative_speed", "acceleration"]
    for name in turned:
        if name in rows:
            rows[name] = np.where(backwards, -rows[name], rows[name])
    rows.account.notes.append("Vehicles whose position falls were read as driving the other way.")
