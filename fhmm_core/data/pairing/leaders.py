"""Putting rows in order, and finding each vehicle's leader among the others."""

import numpy as np
import pandas as pd

from fhmm_core.data.rows.account import REPEATED
from fhmm_core.data.rows.table import TOLERATED_SHARE, Rows
from fhmm_core.support.arrays import Integers

_NOBODY = {"", "0", "-1", "none", "null", "nan", "na", "n/a", "-"}
_LANES_AHEAD = 4
_NAMESAKE_TOLERANCE_M = 3.0


def sort_tracks(rows: Rows, rate_hz: float | None) -> None:
    """Number the followers as `track` and the times as `tick`, sort by both, and drop repeats."""
    rows.drop(np.isnan(rows["time"]), "no time")
    for name in ("episode_id", "vehicle_id"):
        if name in rows:
            rows.drop(rows.is_among(name, {""}), f"no {rows.header(name)}")
            break
    track = rows.groups("recording", "episode_id", "vehicle_id", "namesake")
    if (
        rate_hz
        and rate_hz > 1
        and "frame" not in rows.account.columns
        and not (rows["time"] % 1).any()
    ):
        within = pd.Series(track).groupby([track, rows["time"]]).cumcount().to_numpy()
        if np.mean(within > 0) > 0.5 - 1 / rate_hz / 2 and within.max() < 1.5 * rate_hz:
            rows["time"] = rows["time"] + within / max(rate_hz, within.max() + 1)
            rows.account.assumed.append("Rows within one second are in the order of the file.")
    tick, times = pd.factorize(rows["time"].clip(-1e200, 1e200).round(9), sort=True)
    key = track * len(times) + tick
    rows["track"], rows["tick"] = track.astype(np.int32), tick.astype(np.int32)
    del track, tick
    if (key[1:] < key[:-1]).any():
        rows.take(np.argsort(key))
    del key

    shared = ~rows.changes("track", "tick")
    if not shared.any():
        return
    shared[:-1] |= shared[1:]
    values = {name: column[shared] for name, column in rows.columns.items() if name != "line"}
    repeated = np.zeros(len(rows), bool)
    repeated[shared] = pd.DataFrame(values).duplicated()
    rows.drop(repeated, REPEATED)

    clash = ~rows.changes("track", "tick")
    if clash.sum() > TOLERATED_SHARE * len(rows):
        row = int(clash.argmax())
        first, second = sorted(rows["line"][row - 1 : row + 1])
        raise rows.error(
            f"lines {first} and {second} are different rows for {rows.header('time')} "
            f"{rows['time'][row]:.12g} and one follower, as are {clash.mean():.0%} of all; give "
            "each follower its own id (--column episode_id=HEADER), or --rate for whole seconds."
        )
    clash[:-1] |= clash[1:]
    rows.drop(clash, "differs from another row for the same vehicle and time")


def join_leaders(rows: Rows) -> None:
    """Add the leader's speed, position and length from its own row, where the table lacks them."""
    told = any(name in rows for name in ("leader_speed", "relative_speed", "leader_position"))
    measured = "gap" in rows or "spacing" in rows
    if "vehicle_id" not in rows or not len(rows) or (told and "gap" in rows):
        return
    if "leader_id" in rows:
        leader = _by_id(rows)
    elif not measured and "leader_position" not in rows:
        leader = _by_position(rows)
    else:
        return
    found = leader >= 0
    sufficient = measured or "leader_position" in rows
    if sufficient and (told or found.mean() < TOLERATED_SHARE) and "spacing" not in rows.stated:
        if "length" in rows and "leader_length" not in rows and found.any():
            rows["leader_length"] = np.where(found, rows["length"][leader], np.nan)
        return
    for name in ("speed", "position", "length"):
        needless = name == "position" and ("road" in rows or "spacing" in rows.stated)
        if name in rows and f"leader_{name}" not in rows and not needless:
            rows[f"leader_{name}"] = np.where(found, rows[name][leader], np.nan)
    rows.discard("length", "namesake", "tick")
    if (alone := rows.is_among("leader_id", _NOBODY) & ~found).any():
        rows.drop(alone, "no leader")
    rows.drop(~found[~alone], "the leader has no row at that time")


def _by_id(rows: Rows) -> Integers:
    """The row of each row's leader, or -1."""
    names = pd.Index(rows.labels["vehicle_id"])
    wanted = names.get_indexer(rows.labels["leader_id"])[rows["leader_id"]]
    wanted[wanted == rows["vehicle_id"]] = -1
    marks = _NOBODY & {label.lower() for label in rows.labels["leader_id"]}
    if marks == {"0"} and "0" in names:  # then it has to mean both
        behind = wanted == names.get_loc("0")
        crowd = np.bincount(rows["tick"][behind], minlength=1).max()
        if crowd + (rows.is_among("leader_id", marks) & ~behind).any() > 2:
            wanted[behind] = -1
            rows.account.assumed.append("The leader 0 was taken as none, though a vehicle is 0.")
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


def _by_position(rows: Rows) -> Integers:
    """The next vehicle in the lane; in a SUMO network, also on the lanes that it drives next."""
    lane = rows.groups("recording", "episode_id", "lane", "backwards")
    lane *= int(rows["tick"].max()) + 1
    order = np.lexsort((rows["position"], lane + rows["tick"]))
    places = (lane + rows["tick"])[order]
    leader = np.full(len(rows), -1)
    leader[order[:-1]] = np.where(places[1:] == places[:-1], order[1:], -1)
    if "road" in rows:
        position = rows["position"]
        rows["spacing"] = position[leader] - position
        entered = rows.changes("track", "lane")
        visit, firsts = np.cumsum(entered) - 1, np.flatnonzero(entered)[1:]
        passed = (~rows.changes("track") & rows.changes("road"))[firsts]
        step_m = rows["speed"][firsts] * (rows["time"][firsts] - rows["time"][firsts - 1])
        to_next_m = np.where(passed, position[firsts - 1] + step_m - position[firsts], np.nan)
        to_next_m = np.append(to_next_m, np.nan)

        open_rows = np.flatnonzero(leader < 0)
        visit, distance_m = visit[open_rows], -position[open_rows]
        for _ in range(_LANES_AHEAD):
            distance_m = distance_m + to_next_m[visit]
            going = ~np.isnan(distance_m) & (leader[open_rows] < 0)
            open_rows, visit, distance_m = open_rows[going], visit[going], distance_m[going]
            place = _places(places, lane[firsts[visit]] + rows["tick"][open_rows])
            leader[open_rows] = np.where(place < 0, -1, order[place])
            rows["spacing"][open_rows] = distance_m + position[order[place]]
            visit += 1
        rows.stated.add("spacing")
    rows.labels["leader_id"] = [*rows.labels["vehicle_id"], ""]
    rows["leader_id"] = np.where(
        leader < 0, len(rows.labels["vehicle_id"]), rows["vehicle_id"][leader]
    )
    if "lane" in rows:
        rows.account.notes.append("There are no leader ids, so the next in the lane is the leader.")
    else:
        rows.account.assumed.append("There are no leader ids or lanes, so all drive in one lane.")
    return leader


def _places(keys: Integers, sought: Integers) -> Integers:
    place = np.searchsorted(keys, sought).clip(max=len(keys) - 1)
    place[keys[place] != sought] = -1
    return place
