"""Who each driven car follows, and at what gap."""

import math

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers, Records
from fhmm_core.support.compiled import inlined, uncounted
from sumo_plugin.control.cars import NOBODY, Car, Cars, Lane, Step, moved_m
from sumo_plugin.control.traffic import Traffic

IGNORED_IDS = "carFollowModel.ignoreIDs"
_MOST_PASSED = 8  # vehicles beside a car's path; what lies beyond them is left to SUMO
_ONCOMING_COSINE = -0.5
_LONGEST_LANE_M = 2.0**20


def find_leaders(traffic: Traffic) -> None:
    """Give each driven car its `leader`, `gap_m` and `same_lane`."""
    leader, distance_m = next_ahead(traffic)
    gap_m = distance_m + traffic.cars.min_gap_m  # SUMO leaves the follower's minGap out
    if traffic.has_sublanes:
        _look_past_those_beside(traffic, leader, gap_m)
    _choose_leaders(traffic.cars, traffic.step, traffic.lanes, leader, distance_m, gap_m)


def next_ahead(traffic: Traffic) -> tuple[Integers, Floats]:
    """What `ask_for_leaders` would say of each driven car. The other vehicles get NOBODY.

    Asking is slow. Along a lane the answer follows from the cars' places, so SUMO is asked only
    about the front car, and about lanes on which vehicles overlap or come the other way.
    """
    cars = traffic.cars
    order = (cars.lane * _LONGEST_LANE_M + cars.position_m).argsort()
    leader, distance_m = np.full(len(cars), NOBODY), np.zeros(len(cars))
    _reckon_along_lanes(cars, order, leader, distance_m, unknown := np.empty(len(cars), bool))
    asked, look_ahead_m = unknown.nonzero()[0], traffic.parameters.look_ahead_m
    leader[asked], distance_m[asked] = ask_for_leaders(traffic, traffic.names(asked), look_ahead_m)
    return leader, distance_m


def ask_for_leaders(
    traffic: Traffic, names: list[str], look_ahead_m: float
) -> tuple[Integers, Floats]:
    """SUMO's own answer: each car's leader, and the gap less the car's minGap."""
    leaders, distance_m = traffic.link.leaders(names, look_ahead_m)
    return traffic.rows(leaders), distance_m


@uncounted
def _reckon_along_lanes(
    cars: Cars, order: Integers, leader: Integers, distance_m: Floats, unknown: Flags
) -> None:
    """The `order` goes lane by lane, from the back to the front."""
    back, in_file = 0, True
    for place in range(len(order)):
        row = order[place]
        car, in_file = cars[row], in_file and not cars[row].overtaking
        if place + 1 < len(order) and cars[order[place + 1]].lane == car.lane:
            ahead = cars[order[place + 1]]
            gap_m = ahead.position_m - ahead.length_m - car.position_m
            in_file = in_file and gap_m > 0
            if car.driven:
                leader[row], distance_m[row] = order[place + 1], gap_m - car.min_gap_m
        else:
            for each in range(back, place + 1):
                unknown[order[each]] = cars[order[each]].driven and (each == place or not in_file)
            back, in_file = place + 1, True


def _look_past_those_beside(traffic: Traffic, leader: Integers, gap_m: Floats) -> None:
    """Move each `leader` and its gap on, to the next vehicle that overlaps the car sideways."""
    cars, link = traffic.cars, traffic.link
    offset_m = link.numbers("getLateralLanePosition", traffic.ids)
    for passed in range(_MOST_PASSED + 1):
        apart = np.abs(offset_m[leader] - offset_m) >= (cars.width_m[leader] + cars.width_m) / 2
        if not len(looking := np.flatnonzero(apart & (leader != NOBODY))):
            return
        beside = leader[looking]
        names = traffic.names(beside)
        beyond, distance_m = ask_for_leaders(traffic, names, traffic.parameters.look_ahead_m)
        gap_m[looking] += distance_m + link.numbers("getMinGap", names) + cars.length_m[beside]
        on_the_way = cars.lane[beyond] == cars.lane[beside]  # further on, their routes may part
        leader[looking] = np.where(on_the_way & (passed < _MOST_PASSED), beyond, NOBODY)


@uncounted
def _choose_leaders(
    cars: Cars,
    step: Step,
    lanes: Records[Lane],
    leader: Integers,
    distance_m: Floats,
    gap_m: Floats,
) -> None:
    for row in range(len(cars)):
        car = cars[row]
        if car.driven:
            car.leader, found_m = _or_turning_off(car, cars, step, lanes, leader[row], gap_m[row])
            car.same_lane = cars[car.leader].lane == car.lane
            car.gap_m = _gap_to_follow_m(car, cars[car.leader], step, distance_m[row], found_m)


@inlined
def _or_turning_off(
    car: Car, cars: Cars, step: Step, lanes: Records[Lane], leader: int, gap_m: float
) -> tuple[int, float]:
    """This leader and gap, or the last leader if it turns off with its rear on the car's lane.

    SUMO stops reporting that one once the gap is under minGap, but would brake for it with full
    force.
    """
    left_m = car.gap_m - moved_m(car, step)
    lost = leader == NOBODY or cars[leader].serial != car.ignored
    if lost and left_m <= car.min_gap_m and not car.on_new_lane:
        for row in range(len(cars)):
            if cars[row].serial == car.ignored and cars[row].in_junction:
                reckoned_m = left_m + moved_m(cars[row], step)
                nearer = leader == NOBODY or reckoned_m < gap_m
                if nearer and car.position_m + reckoned_m < lanes[car.lane].length_m:
                    leader, gap_m = row, reckoned_m
    return leader, gap_m


@inlined
def _gap_to_follow_m(car: Car, ahead: Car, step: Step, distance_m: float, gap_m: float) -> float:
    """SUMO also calls a foe in a junction a leader, or an oncoming car. Those are left to it."""
    followed_before = ahead.serial == car.ignored
    follows = car.leader != NOBODY and not (car.overtaking or ahead.overtaking)
    if not followed_before:
        follows &= math.cos(ahead.heading_rad - car.heading_rad) >= _ONCOMING_COSINE
    # Across a junction, SUMO may report 0 or -1 for any gap under minGap. Reckon those gaps on, or
    # where there is nothing to reckon from, leave that leader to SUMO.
    if followed_before and not car.same_lane:
        if distance_m <= 0:
            reckoned_m = car.gap_m + moved_m(ahead, step) - moved_m(car, step)
            gap_m = min(gap_m + (distance_m == -1), reckoned_m)
        follows &= gap_m > 0
    elif not car.same_lane:
        # One whose rear is not yet on its lane may have merged in, and still be beside the car.
        wholly_on_lane = ahead.position_m >= ahead.length_m and not ahead.in_junction
        follows &= distance_m > 0 and gap_m > 0 and wholly_on_lane
    return gap_m if follows else math.inf
