"""Who each car follows, and keeping SUMO's own model from following them too."""

from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.traffic import NOBODY, Traffic

IGNORED_IDS = "carFollowModel.ignoreIDs"
_NO_LEADER = ("", -1.0)
_MOST_PASSED = 8  # vehicles beside a car's path; what lies beyond them is left to SUMO
_ONCOMING_COSINE = -0.5


class Leaders(NamedTuple):
    """Each array is (car,). With no leader the gap is infinite, and the rest means nothing."""

    row: Integers
    gap_m: Floats
    speed_mps: Floats
    same_lane: Flags


def find_leaders(traffic: Traffic, rows: Integers, names: list[str]) -> Leaders:
    """SUMO also calls a foe in a junction a leader, or an oncoming car. Those are left to it."""
    cars = traffic.cars
    leader, distance_m = next_ahead(traffic, names, traffic.parameters.look_ahead_m)
    gap_m = distance_m + cars.min_gap_m[rows]  # SUMO leaves the follower's minGap out
    if traffic.has_sublanes:
        _look_past_those_beside(traffic, rows, leader, gap_m)
    _keep_those_turning_off(traffic, rows, leader, gap_m)
    same_lane = cars.lane[leader] == cars.lane[rows]
    followed_before = cars.serial[leader] == cars.ignored[rows]
    # Across a junction, it may report 0 or -1 for any gap under minGap. Reckon those gaps on, or
    # where there is nothing to reckon from, leave that leader to SUMO.
    unsure = (distance_m <= 0) & ~same_lane
    if (reckoning := unsure & followed_before).any():
        reckoned_m = cars.gap_m[rows] + traffic.moved_m[leader] - traffic.moved_m[rows]
        most_m = gap_m + (distance_m == -1)
        gap_m[reckoning] = np.minimum(most_m, reckoned_m)[reckoning]
    ahead = (gap_m > 0) & (followed_before | ~(traffic.in_junction[leader] | unsure))
    # One whose rear is not yet on its lane may have merged in, and still be beside the car.
    if (new := ahead & ~(followed_before | same_lane) & (leader != NOBODY)).any():
        link, found = traffic.link, traffic.names(leader[new])
        ahead[new] = link.numbers("getLanePosition", found) >= link.numbers("getLength", found)
    real = (leader != NOBODY) & (same_lane | ahead)
    if traffic.has_two_way_lanes:
        facing = np.cos(traffic.heading_rad[leader] - traffic.heading_rad[rows]) < _ONCOMING_COSINE
        real &= ~(cars.overtaking[rows] | cars.overtaking[leader] | (facing & ~followed_before))
    cars.gap_m[rows] = gap_m = np.where(real, gap_m, np.inf)
    return Leaders(leader, gap_m, traffic.speed_mps[leader], same_lane)


def next_ahead(traffic: Traffic, names: list[str], look_ahead_m: float) -> tuple[Integers, Floats]:
    """SUMO's own answer: each car's leader, and the gap less the car's minGap."""
    found = traffic.link.read("getLeader", names, look_ahead_m)
    if not all(found):  # traci's way to say that there is none
        found = [pair or _NO_LEADER for pair in found]
    distance_m = np.fromiter(map(itemgetter(1), found), float, len(found))
    return traffic.rows(map(itemgetter(0), found)), distance_m


def _keep_those_turning_off(
    traffic: Traffic, rows: Integers, leader: Integers, gap_m: Floats
) -> None:
    """Put back each `leader` that is turning off with its rear still on the car's lane.

    SUMO stops reporting it once the gap is under minGap, but would brake for it with full force.
    """
    cars, link = traffic.cars, traffic.link
    left_m = cars.gap_m[rows] - traffic.moved_m[rows]
    lost = (leader == NOBODY) | (cars.serial[leader] != cars.ignored[rows])
    for car in np.flatnonzero(lost & (left_m <= cars.min_gap_m[rows]) & ~traffic.on_new_lane[rows]):
        row = rows[car]
        for ahead in np.flatnonzero((cars.serial == cars.ignored[row]) & traffic.in_junction):
            reckoned_m = left_m[car] + traffic.moved_m[ahead]
            rear_m = link.sumo.vehicle.getLanePosition(traffic.ids[row]) + reckoned_m
            nearer = leader[car] == NOBODY or reckoned_m < gap_m[car]
            if nearer and rear_m < link.sumo.lane.getLength(traffic.lanes[row]):
                leader[car], gap_m[car] = ahead, reckoned_m


def _look_past_those_beside(
    traffic: Traffic, rows: Integers, leader: Integers, gap_m: Floats
) -> None:
    """Move each `leader` and its gap on, to the next vehicle that overlaps the car sideways."""
    cars, link = traffic.cars, traffic.link
    offset_m = link.numbers("getLateralLanePosition", traffic.ids)
    for passed in range(_MOST_PASSED + 1):
        clear_m = (cars.width_m[leader] + cars.width_m[rows]) / 2
        apart = np.abs(offset_m[leader] - offset_m[rows]) >= clear_m
        if not len(looking := np.flatnonzero(apart & (leader != NOBODY))):
            return
        beside = leader[looking]
        names = traffic.names(beside)
        beyond, distance_m = next_ahead(traffic, names, traffic.parameters.look_ahead_m)
        gap_m[looking] += distance_m + link.numbers("getMinGap", names) + cars.length_m[beside]
        on_the_way = cars.lane[beyond] == cars.lane[beside]  # further on, their routes may part
        leader[looking] = np.where(on_the_way & (passed < _MOST_PASSED), beyond, NOBODY)


def ignore_leaders(traffic: Traffic, rows: Integers, leader: Integers, ignore: Flags) -> None:
    """SUMO's model would otherwise erase every headway under its own."""
    serial = np.where(ignore, traffic.cars.serial[leader], NOBODY)
    changed = np.flatnonzero(serial != traffic.cars.ignored[rows])
    if len(changed):
        values = [traffic.ids[leader[car]] if ignore[car] else "" for car in changed]
        key = repeat(IGNORED_IDS)
        traffic.link.write("setParameter", traffic.names(rows[changed]), key, values)
        traffic.cars.ignored[rows] = serial
