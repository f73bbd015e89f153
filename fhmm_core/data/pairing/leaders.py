"""Finding each vehicle's leader among the others, and adding its values to the row."""

import numpy as np
import pandas as pd

from fhmm_core.data.rows.layout import OF_THE_LEADER
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.series import bounds
from fhmm_core.data.rows.table import TOLERATED_SHARE, Rows
from fhmm_core.support.arrays import Flags, Floats, Integers

_NOBODY = {"", "0", "-1", "none", "null", "nan", "na", "n/a", "-"}
_LANES_AHEAD = 4
_LEAST_LAP_SHARE = 0.9  # of the range of all positions
_NAMESAKE_TOLERANCE_M = 3.0


def measures_distance(rows: Rows) -> bool:
    """Whether a row itself says how far ahead its leader is."""
    return any(name in rows for name in ("gap", "spacing", "leader_position", "leader_latitude"))


def pairs_by_place(rows: Rows) -> bool:
    return "vehicle_id" in rows and "leader_id" not in rows and not measures_distance(rows)


def join_leaders(rows: Rows, options: ReadingOptions) -> None:
    """Add the leader's speed, position and length from its own row, where the table lacks them."""
    told, measured = bool(OF_THE_LEADER & set(rows.columns)), measures_distance(rows)
    leader, ring_length = None, _ring_length(rows)
    if "vehicle_id" in rows and "leader_id" in rows and len(rows) and not (told and "gap" in rows):
        leader = _without_false_zeros(rows, _by_id(rows))
    if "y" in rows and len(rows):
        from fhmm_core.data.pairing import paths  # which needs numba

        leader = paths.pair(rows, leader, options)
    elif pairs_by_place(rows) and len(rows):
        leader = _by_lane(rows, closed=ring_length is not None)
    if leader is not None and "leader_id" not in rows:
        leader = np.where(_hides_a_vehicle(rows, leader), -1, leader)
        rows.labels["leader_id"] = [*rows.labels["vehicle_id"], ""]
        nobody = len(rows.labels["vehicle_id"])
        rows["leader_id"] = np.where(leader < 0, nobody, rows["vehicle_id"][leader])
    if leader is None:
        return

    found = leader >= 0
    if "road" in rows and not measures_distance(rows) and _starts_again_on_each_road(rows):
        rows["spacing"] = np.where(
            rows["road"][leader] == rows["road"],
            rows["position"][leader] - rows["position"],
            np.nan,
        )
        rows.stated.add("spacing")
    if ring_length is not None:
        rows["spacing"] = (rows["position"][leader] - rows["position"]) % ring_length
        rows.stated.add("spacing")
        rows.account.notes.append(f"Positions start again at {ring_length:.4g}, as on a ring.")
        if "speed" not in rows:  # it is derived from them
            rows["position"] = np.unwrap(rows["position"], period=ring_length)
    # A known format's spacing has its leader's row beside it, unless the file is an excerpt.
    few = not found.any() if "spacing" in rows.stated else found.mean() < TOLERATED_SHARE
    alone = rows.is_among("leader_id", _NOBODY) & ~found
    if measured and (told or few):
        if "length" in rows and "leader_length" not in rows and found.any():
            rows["leader_length"] = np.where(found, rows["length"][leader], np.nan)
        distance = next(name for name in ("gap", "spacing", "leader_position") if name in rows)
        rows.drop(alone & ~(np.abs(rows[distance]) > 0), "no leader")
        return
    for name in ("speed", "position", "length"):
        needless = name == "position" and "spacing" in rows.stated
        if name in rows and f"leader_{name}" not in rows and not needless:
            rows[f"leader_{name}"] = np.where(found, rows[name][leader], np.nan)
    rows.discard("namesake", "tick", *["length"] * (rows.layout.positions == "front"))
    hint = " on its path (--lane-width)" * ("stretch" in rows and bool(found.mean() < 0.4))
    rows.drop(alone, f"no leader{hint}")
    rows.drop(~found[~alone], "the leader has no row at that time")


def _ring_length(rows: Rows) -> float | None:
    """The length by which positions fall back, if they do so alike for most vehicles."""
    if "position" not in rows or "y" in rows or "road" in rows or measures_distance(rows):
        return None
    if len(rows) < 3 or "vehicle_id" not in rows:
        return None
    steps, span = np.diff(rows["position"]), np.ptp(np.nan_to_num(rows["position"]))
    steps[rows.changes("track")[1:] | (np.diff(rows["time"]) > rows["hole"][1:])] = np.nan
    laps = np.flatnonzero(steps[1:] < -_LEAST_LAP_SHARE * span) + 1
    lengths = steps[laps - 1] - steps[laps]
    # In a table of several runs, all vehicles would fall back at once.
    vehicles, times = (len(np.unique(rows[name][laps])) for name in ("track", "tick"))
    if vehicles <= rows.changes("track").sum() / 2 or times <= len(laps) / 2:
        return None
    return float(np.nanmedian(lengths)) if np.isfinite(lengths).any() else None


def _hides_a_vehicle(rows: Rows, leader: Integers) -> Flags:
    """Where the last or the next leader has a hole in its track, and so may be in between."""
    track, tick = rows["track"].astype(np.int64), rows["tick"]
    ahead, new_track = np.where(leader < 0, -1, track[leader]), rows.changes("track")
    changed = new_track | (np.diff(ahead, prepend=-2) != 0)
    firsts, run = np.flatnonzero(changed), np.cumsum(changed) - 1
    starts, ends = (tick[each] for each in bounds(new_track))
    number = np.cumsum(new_track) - 1  # tracks may have been dropped, so their numbers have holes
    ticks, hidden = int(tick.max()) + 1, np.zeros(len(rows), bool)
    for shift in (1, -1):
        neighbour = np.roll(firsts, shift)[run]
        other = np.where(track[neighbour] == track, leader[neighbour], -1)
        during = (other >= 0) & (starts[number[other]] < tick) & (tick < ends[number[other]])
        hidden |= during & (_places(track * ticks + tick, track[other] * ticks + tick) < 0)
    return hidden


def _without_false_zeros(rows: Rows, leader: Integers) -> Integers:
    """Where a vehicle is called 0 and nothing else stands for no leader, 0 has to mean both."""
    marks = _NOBODY & {label.lower() for label in rows.labels["leader_id"]}
    if marks != {"0"} or "0" not in rows.labels["vehicle_id"]:
        return leader
    zero = rows.is_among("leader_id", marks)
    behind, lane = zero & (leader >= 0), rows.groups("road", "lane")
    false = behind & (lane[leader] != lane)
    # In its lane, only its follower and the first vehicle can name it.
    crowd = np.bincount(leader[behind & ~false], minlength=1).max()
    if crowd + ("lane" not in rows and (zero & ~behind).any()) > 2:
        false = behind
    if false.any():
        rows.account.assumed.append(
            f"The leader 0 was taken as none in {false.sum():,} rows, though a vehicle is 0."
        )
    return np.where(false, -1, leader)


def _by_id(rows: Rows) -> Integers:
    """The row of each row's leader, or -1."""
    names = pd.Index(rows.labels["vehicle_id"])
    wanted = names.get_indexer(rows.labels["leader_id"])[rows["leader_id"]]
    wanted[wanted == rows["vehicle_id"]] = -1
    moment = rows.groups("recording", "episode_id") * len(names)
    ticks = int(rows["tick"].max()) + 1
    keys = (moment + rows["vehicle_id"]) * ticks + rows["tick"]
    sought = np.where(wanted < 0, -1, (moment + wanted) * ticks + rows["tick"])
    del moment, wanted
    if "namesake" not in rows:  # the keys are sorted and unique
        return _places(keys, sought)

    order = np.argsort(keys)
    keys = keys[order]
    first = _places(keys, sought)
    leader, least_m = np.full(len(rows), -1), np.full(len(rows), np.inf)
    open_rows = np.flatnonzero(first >= 0)
    while len(open_rows):
        candidate = order[first[open_rows]]
        misfit_m = np.abs(rows["position"][candidate] - rows["position"][open_rows])
        if "spacing" in rows:
            misfit_m = np.abs(misfit_m - rows["spacing"][open_rows])
            misfit_m[misfit_m > _NAMESAKE_TOLERANCE_M] = np.inf
        misfit_m += 1e-3 * np.abs(rows["speed"][candidate] - rows["speed"][open_rows])  # for ties
        better = misfit_m < least_m[open_rows]
        leader[open_rows[better]], least_m[open_rows[better]] = candidate[better], misfit_m[better]
        first[open_rows] += 1
        open_rows = open_rows[first[open_rows] < len(keys)]
        open_rows = open_rows[keys[first[open_rows]] == sought[open_rows]]
    return leader


def _by_lane(rows: Rows, closed: bool) -> Integers:
    """The next vehicle in the lane; in a network, also on the lanes that it drives next."""
    lane = rows.groups("recording", "episode_id", "road", "lane", "backwards")
    lane *= int(rows["tick"].max()) + 1
    order = np.lexsort((rows["position"], lane + rows["tick"]))
    places = (lane + rows["tick"])[order]
    leader = np.full(len(rows), -1)
    leader[order[:-1]] = np.where(places[1:] == places[:-1], order[1:], -1)
    if closed:  # the first on a ring follows the last
        rearmost, foremost = (order[end] for end in bounds(np.diff(places, prepend=-1) != 0))
        leader[foremost] = np.where(foremost == rearmost, -1, rearmost)
    if "road" in rows:
        position = rows["position"]
        rows["spacing"] = position[leader] - position
        entered = rows.changes("track", "road", "lane")
        visit, firsts = np.cumsum(entered) - 1, np.flatnonzero(entered)[1:]
        to_next = np.append(_road_lengths(rows, firsts), np.nan)

        open_rows = np.flatnonzero(leader < 0)
        visit, distance = visit[open_rows], -position[open_rows]
        for _ in range(_LANES_AHEAD):
            distance = distance + to_next[visit]
            going = ~np.isnan(distance) & (leader[open_rows] < 0)
            open_rows, visit, distance = open_rows[going], visit[going], distance[going]
            place = _places(places, lane[firsts[visit]] + rows["tick"][open_rows])
            leader[open_rows] = np.where(place < 0, -1, order[place])
            rows["spacing"][open_rows] = distance + position[order[place]]
            visit += 1
        rows.stated.add("spacing")
    if "lane" in rows:
        rows.account.notes.append("There are no leader ids, so the next in the lane is the leader.")
    else:
        rows.account.assumed.append("There are no leader ids or lanes, so all drive in one lane.")
    return leader


def _road_lengths(rows: Rows, firsts: Integers) -> Floats:
    """How far positions fall back before those rows; NaN unless a vehicle entered a road there."""
    position, time, new_track = rows["position"], rows["time"], rows.changes("track")
    if rows.simulated and "speed" in rows:
        speed = rows["speed"][firsts]
    else:  # the step before or after, which needs no units
        unbroken = ~rows.changes("track", "road")
        speeds = np.where(unbroken, np.diff(position, prepend=0) / np.diff(time, prepend=0), np.nan)
        around = np.append(speeds, np.nan)[np.array([firsts - 1, firsts + 1])]
        speed = np.nansum(around, axis=0) / np.isfinite(around).sum(axis=0)
    step = speed * (time[firsts] - time[firsts - 1])
    passed = (~new_track & rows.changes("road"))[firsts]
    return np.where(passed, position[firsts - 1] + step - position[firsts], np.nan)


def _starts_again_on_each_road(rows: Rows) -> bool:
    lengths = _road_lengths(rows, np.flatnonzero(rows.changes("road"))[1:])
    return bool((np.abs(lengths) > _NAMESAKE_TOLERANCE_M).any())


def join_roads(rows: Rows) -> None:
    """Let positions run on from road to road, so that they give a speed."""
    if "road" in rows and "position" in rows and "speed" not in rows and len(rows):
        firsts, offsets = np.flatnonzero(rows.changes("road"))[1:], np.zeros(len(rows))
        offsets[firsts] = np.nan_to_num(_road_lengths(rows, firsts))
        offsets = pd.Series(offsets).groupby(rows["track"]).cumsum().to_numpy()
        for name in {"position", "leader_position"} & set(rows.columns):
            rows[name] = rows[name] + offsets


def _places(keys: Integers, sought: Integers) -> Integers:
    place = np.searchsorted(keys, sought).clip(max=len(keys) - 1)
    place[keys[place] != sought] = -1
    return place
