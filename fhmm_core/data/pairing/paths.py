"""Pairing without lanes or a map.

A vehicle's leader is the nearest one on the path that it goes on to drive, heading the same way,
and the spacing is measured along that path. Where its own path ends too soon, it is the vehicle on
whose trail it stands.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fhmm_core.data.pairing.polylines import SEGMENT_M, Paths, Points, noise_sd_m, paths_of
from fhmm_core.data.rows.layout import LENGTH_AHEAD
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import exact, pasted

REACH_M = 150.0
_SAME_WAY = 0.85  # a cosine: 32 degrees
_NOISE_WIDTHS = 8  # standard deviations across a lane
_OVERLAP_M = 0.5  # of neighbouring segments, which closes the wedge outside a bend
_NAMED_LEADER_OFFSET_M = 8.0  # from the path; two GPS receivers can disagree by metres


class _Marks(NamedTuple):
    """Points on the vehicles, by (mark, row)."""

    place: Points
    heading: Points


def pair(rows: Rows, leader: Integers | None, options: ReadingOptions) -> Integers | None:
    """Replace x and y by `position` along the path, and add the `spacing`.

    Returns the row of each row's leader, or -1; `leader` is that already if the table has ids.
    """
    metres = 1.0 if "length" in rows.stated else options.length_unit_m or 1.0
    places = (rows["position"] + 1j * rows.columns.pop("y")) * metres
    noise_m = noise_sd_m(places, starts := rows.changes("track"))
    paths = paths_of(places, starts, noise_m, rows.account.source)
    if options.lane_width_m is None and _NOISE_WIDTHS * noise_m > 2 * options.half_lane_m:
        options = replace(options, lane_width_m=min(round(_NOISE_WIDTHS * noise_m, 1), 20))
        rows.account.assumed.append(
            f"Positions are noisy, so a lane is {options.lane_width_m:g} m wide (--lane-width)."
        )
    if "leader_y" in rows:
        ahead = rows.columns.pop("leader_position") + 1j * rows.columns.pop("leader_y")
        spacing_m = _to_named_leaders(paths, places, ahead * metres)
    elif "gap" in rows or "spacing" in rows:
        spacing_m = None
    elif leader is not None:
        spacing_m = _to_named_leaders(paths, places, np.where(leader < 0, np.nan, places[leader]))
    else:
        leader, spacing_m = _nearest(rows, paths, places, metres, options)
        rows.account.notes.append("The leader is the nearest vehicle on the follower's path.")
    if spacing_m is not None:
        rows["spacing"] = spacing_m / metres
        rows.stated.add("spacing")
    rows["position"] = (paths.row_arc_m - paths.arc_m[paths.first]) / metres
    rows["stretch"] = paths.first
    rows.discard("road", "lane")
    return leader


def _nearest(
    rows: Rows, paths: Paths, places: Points, metres: float, options: ReadingOptions
) -> tuple[Integers, Floats]:
    usual_m = rows.usual_length_m if options.vehicle_length_m is None else options.vehicle_length_m
    length_m = rows["length"] * metres if "length" in rows else np.full(len(rows), usual_m)
    behind_m = np.nan_to_num(length_m, nan=usual_m).clip(0, 40)
    behind_m *= 1 - LENGTH_AHEAD[rows.layout.positions or "front"]
    (_, heading), rear = paths.at(paths.row_arc_m), paths.at(paths.row_arc_m - behind_m)
    marks = _Marks(np.array([places, rear[0]]), np.array([heading, rear[1]]))

    # Roads that no vehicle passes between may each have their own x and y.
    apart = not (rows.changes("road") & ~rows.changes("track")).any()
    moment = rows.groups("recording", "episode_id", *["road"] * apart)
    moment = moment * (int(rows["tick"].max()) + 1) + rows["tick"]
    order = np.argsort(moment, kind="stable")
    ends = np.append(np.flatnonzero(np.diff(moment[order])) + 1, len(order))
    half_lane_m = options.half_lane_m

    leader, mark, spacing_m = _search(paths, marks, order, ends, half_lane_m, 1)
    if "geographic" in rows.stated:  # a receiver's offset can put a car beside its own lane
        wider = _search(paths, marks, order, ends, 1.7 * half_lane_m, 1)[0]
        if (share := np.mean(wider != leader)) > 0.1:
            rows.account.assumed.append(
                f"In {share:.0%} of the rows a nearer vehicle is just beside the path, and was not "
                "taken as the leader; GPS may need a larger --lane-width."
            )
    by_rear = mark == 1
    spacing_m[by_rear] += behind_m[leader[by_rear]]
    exact_m = _along(paths, np.where(by_rear, places[leader], np.nan), half_lane_m)
    spacing_m = np.where(np.abs(exact_m - spacing_m) < half_lane_m, exact_m, spacing_m)

    own = _Marks(marks.place[:1], marks.heading[:1])
    follower, _, back_m = _search(paths, own, order, ends, half_lane_m, -1)
    known_m = paths.arc_m[paths.last] - paths.row_arc_m
    ahead = np.flatnonzero((follower >= 0) & (leader[follower] < 0) & (back_m > known_m[follower]))
    ahead = ahead[np.argsort(back_m[ahead])]
    behind, nearest = np.unique(follower[ahead], return_index=True)
    leader[behind], spacing_m[behind] = ahead[nearest], back_m[ahead[nearest]]
    return leader, spacing_m


def _to_named_leaders(paths: Paths, places: Points, ahead: Points) -> Floats:
    """Beyond the end of the path, the rest is measured straight."""
    spacing_m = _along(paths, ahead, _NAMED_LEADER_OFFSET_M)
    end, heading = paths.at(paths.arc_m[paths.last])
    known_m = paths.arc_m[paths.last] - paths.row_arc_m
    beyond = np.isnan(spacing_m) & (((ahead - end) * heading.conj()).real >= 0)
    beyond &= np.abs(ahead - places) > np.abs(ahead - end) - _NAMED_LEADER_OFFSET_M
    return np.where(beyond & (known_m < REACH_M), known_m + np.abs(ahead - end), spacing_m)


@pasted
def _segment(paths: Paths, row: int) -> int:
    """The first point of the segment on which a row lies."""
    first, last = paths.first[row], paths.last[row]
    after = np.searchsorted(paths.arc_m[first:last], paths.row_arc_m[row], "right")
    return int(first + max(after - 1, 0))


@pasted
def _beside(paths: Paths, start: int, place: complex, width_m: float) -> float:
    """The arc at which a place lies within so many metres of a segment, or NaN."""
    length_m = paths.arc_m[start + 1] - paths.arc_m[start]
    chord = paths.points[start + 1] - paths.points[start]
    local = (place - paths.points[start]) * chord.conjugate() / length_m
    if abs(local.imag) <= width_m and -_OVERLAP_M <= local.real <= length_m + _OVERLAP_M:
        return float(paths.arc_m[start] + local.real)
    return np.nan


@exact
def _along(paths: Paths, ahead: Points, width_m: float) -> Floats:
    """How far each row's path runs until it first passes that place, or NaN."""
    distance_m = np.full(len(ahead), np.nan)
    for row in range(len(ahead)):
        if np.isnan(ahead[row].real):
            continue
        for start in range(_segment(paths, row), paths.last[row]):
            distance_m[row] = _beside(paths, start, ahead[row], width_m) - paths.row_arc_m[row]
            if distance_m[row] > 0 or paths.arc_m[start] - paths.row_arc_m[row] > 2 * REACH_M:
                break
    return distance_m


@pasted
def _bucket(column: float, line: float, buckets: int) -> int:
    return (int(np.floor(column)) * 73_856_093 ^ int(np.floor(line)) * 19_349_663) % buckets


@exact
def _search(
    paths: Paths, marks: _Marks, order: Integers, ends: Integers, half_lane_m: float, way: int
) -> tuple[Integers, Integers, Floats]:
    """Walk each row's path, forwards or with `way` -1 backwards, to the first mark on it.

    `order` lists the rows of one moment after another, which end at `ends`. Each moment's marks are
    hashed by the cells of a grid, so the time grows with the rows and not with the density.
    Returns the row that was met or -1, which of its marks, and the distance.
    """
    met, met_mark, distance_m = np.full(len(order), -1), np.zeros_like(order), np.zeros(len(order))
    radius_m = half_lane_m + SEGMENT_M
    cell_m, begin = 2 * radius_m, 0
    for end in ends:
        present, begin = order[begin:end], end
        if len(present) < 2:
            continue
        entries = 4 * len(marks.place) * len(present)  # a mark is in up to four cells
        newest, older = np.full(4 * entries + 1, -1), np.empty(entries, np.int64)
        for entry in range(entries):
            mark, number = divmod(entry // 4, len(present))
            corner = radius_m * complex(entry % 2 * 2 - 1, entry % 4 // 2 * 2 - 1)
            cell = (marks.place[mark, present[number]] + corner) / cell_m
            bucket = _bucket(cell.real, cell.imag, len(newest))
            older[entry], newest[bucket] = newest[bucket], entry

        for row in present:
            start, least_m = _segment(paths, row), REACH_M
            while paths.first[row] <= start < paths.last[row]:
                near_end_m = paths.arc_m[start + (way < 0)] - way * _OVERLAP_M
                if way * (near_end_m - paths.row_arc_m[row]) > least_m:
                    break
                chord = paths.points[start + 1] - paths.points[start]
                cell = (paths.points[start] + chord / 2) / cell_m
                entry = newest[_bucket(cell.real, cell.imag, len(newest))]
                while entry >= 0:
                    mark, number = divmod(entry // 4, len(present))
                    other, entry = present[number], older[entry]
                    arc_m = _beside(paths, start, marks.place[mark, other], half_lane_m)
                    apart_m = way * (arc_m - paths.row_arc_m[row])
                    if other == row or not 0 < apart_m < least_m:
                        continue
                    heading = marks.heading[mark, other]
                    if heading == 0:  # it never moves: nobody's leader, and it hides those beyond
                        met[row], least_m = -1, apart_m
                    elif (heading * chord.conjugate()).real > _SAME_WAY * abs(chord):
                        met[row], met_mark[row], least_m = other, mark, apart_m
                start += way
            distance_m[row] = least_m
    return met, met_mark, distance_m
