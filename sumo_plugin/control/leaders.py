"""Who each car follows, and keeping SUMO's own model from following them too."""

from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.handover import IGNORED_IDS
from sumo_plugin.control.traffic import NOBODY, Traffic

LOOK_AHEAD_M = 250.0
_NO_LEADER = ("", -1.0)


class Leaders(NamedTuple):
    """Each is (car,). With no leader the gap is infinite, and the rest means nothing."""

    row: Integers
    gap_m: Floats
    speed_mps: Floats
    same_lane: Flags


def find_leaders(traffic: Traffic, rows: Integers, names: list[str]) -> Leaders:
    """SUMO also calls a foe in a junction a leader. Those are left to its right-of-way rules."""
    found = traffic.link.read("getLeader", names, LOOK_AHEAD_M)
    if not all(found):  # traci's way to say that there is none
        found = [pair or _NO_LEADER for pair in found]
    leader, cars = traffic.rows(map(itemgetter(0), found)), traffic.cars
    distance_m = np.fromiter(map(itemgetter(1), found), float, len(found))
    gap_m = distance_m + cars.min_gap_m[rows]  # SUMO leaves the follower's minGap out
    same_lane = cars.lane[leader] == cars.lane[rows]
    followed_before = cars.serial[leader] == cars.ignored[rows]
    # It also reports 0 for any less than minGap to a leader in a junction. Reckon those gaps on.
    if (cut_off := followed_before & (distance_m == 0) & ~same_lane).any():
        reckoned_m = cars.gap_m[rows] + traffic.moved_m[leader] - traffic.moved_m[rows]
        gap_m[cut_off] = np.minimum(gap_m, reckoned_m)[cut_off]
    cars.gap_m[rows] = gap_m
    ahead = (gap_m > 0) & (followed_before | ~traffic.in_junction[leader])
    real = (leader != NOBODY) & (same_lane | ahead)
    return Leaders(leader, np.where(real, gap_m, np.inf), traffic.speed_mps[leader], same_lane)


def ignore_leaders(traffic: Traffic, rows: Integers, leader: Integers, ignore: Flags) -> None:
    """SUMO's model would otherwise erase every headway under its own."""
    serial = np.where(ignore, traffic.cars.serial[leader], NOBODY)
    changed = np.flatnonzero(serial != traffic.cars.ignored[rows])
    if len(changed):
        values = [traffic.ids[leader[car]] if ignore[car] else "" for car in changed]
        key = repeat(IGNORED_IDS)
        traffic.link.write("setParameter", traffic.names(rows[changed]), key, values)
        traffic.cars.ignored[rows] = serial
