"""When SUMO's own model drives a car for a step, in place of its driver.

Mostly that is to make room: a commanded speed would silence the cooperation of lane changes.
"""

import numpy as np
import traci.constants as tc

from fhmm_core.support.arrays import Flags, Integers, Records
from fhmm_core.support.compiled import inlined, uncounted
from sumo_plugin.control.by_model.guarding import closing_speed_mps
from sumo_plugin.control.cars import NOBODY, Car, Cars, Lane, Step
from sumo_plugin.control.traffic import Traffic

# SUMO's direction of a lane change, its wish for that side, and its code for the followers there.
_SIDES = ((1, tc.LCA_LEFT, 0b000), (-1, tc.LCA_RIGHT, 0b001))
_BEHIND_AN_OVERTAKER = 0b011  # "the leaders on the right", as SUMO sees it from the other lane
_ONLY_BLOCKING = 0b100


def delegate(traffic: Traffic) -> None:
    """Choose the cars that are `delegated`. One that is too close for that slows down instead."""
    _delegate(traffic.cars, traffic.step, *_find_merges(traffic))


def _find_merges(traffic: Traffic) -> tuple[Flags, Flags]:
    """Note who is `merging` urgently. Return who blocks such a car, and who is to let one in.

    People queue closer than the minGap that SUMO needs for a lane change. So beside a car that
    stands waiting, its follower makes room before it blocks, and so does the car behind that.
    """
    cars, merging = traffic.cars, traffic.cars.merging
    flags = np.zeros((4, len(cars)), bool)
    on_sides, (blocking, letting_in) = flags[:2], flags[2:]
    any_side = traffic.has_sublanes or traffic.has_two_way_lanes
    _choose_whom_to_ask(cars, traffic.lanes, any_side, on_sides)
    for (direction, side, followers), chosen in zip(_SIDES, on_sides, strict=True):
        asked, wanted = chosen.nonzero()[0], tc.LCA_URGENT | side
        state = traffic.link.lane_change_states(traffic.names(asked), direction)
        if len(urgent := (state & (wanted | tc.LCA_UNKNOWN) == wanted).nonzero()[0]):
            rows = asked[urgent]
            merging[rows] = True
            waiting = cars.speed_mps[rows] < traffic.parameters.waiting_mps
            blocked = ~waiting & (state[urgent] & tc.LCA_BLOCKED_BY_FOLLOWER > 0)
            _mark_neighbours(blocking, traffic, rows[blocked], followers | _ONLY_BLOCKING)
            _mark_neighbours(letting_in, traffic, rows[waiting], followers)
    if traffic.has_two_way_lanes:
        _mark_neighbours(blocking, traffic, cars.overtaking.nonzero()[0], _BEHIND_AN_OVERTAKER)
    return blocking, letting_in


@uncounted
def _choose_whom_to_ask(cars: Cars, lanes: Records[Lane], any_side: bool, on_sides: Flags) -> None:
    """Only a side with a lane matters, unless cars move within lanes or onto oncoming ones."""
    for row in range(len(cars)):
        car = cars[row]
        if car.due or (car.merging and car.on_road):
            both = any_side or car.merging or car.on_new_lane  # its wish may be from its last lane
            on_sides[0, row] = both or car.lane_index + 1 < lanes[car.lane].lanes_of_edge
            on_sides[1, row] = both or car.lane_index > 0
        car.merging = False


def _mark_neighbours(marks: Flags, traffic: Traffic, rows: Integers, kind: int) -> None:
    for side in traffic.link.neighbours(traffic.names(rows), kind) if len(rows) else ():
        for name, _ in side:
            if name in traffic.row_of:
                marks[traffic.row_of[name]] = True


@uncounted
def _delegate(cars: Cars, step: Step, blocking: Flags, letting_in: Flags) -> None:
    for row in range(len(cars)):
        car = cars[row]
        if not car.driven:
            continue
        ahead, next_in_line = cars[car.leader], car.leader != NOBODY and letting_in[car.leader]
        # One whose driver stays standing can make no more room.
        makes_room = (blocking[row] or letting_in[row] or next_in_line) and car.later_mps != 0
        waits = car.held and car.starts_late  # only SUMO knows when the way is clear
        delegated = car.merging or car.overtaking or makes_room or waits
        if delegated:
            delegated = not _falls_back_first(car, ahead, step)
        too_fast = car.speed_mps > car.max_speed_mps  # a command would be cut to it at once
        # Under the ballistic update, a command cannot stop a car within a step.
        closing_m = (car.speed_mps - ahead.speed_mps) * step.length_s / 2
        cannot_stop = step.ballistic and car.later_mps == 0 and closing_m > car.gap_m
        car.delegated = delegated or too_fast or cannot_stop or car.lent


@inlined
def _falls_back_first(car: Car, ahead: Car, step: Step) -> bool:
    """Slow the car calmly, where SUMO's model would brake with all its force for its own gap."""
    room_m, braking_mps2 = car.gap_m - car.min_gap_m, car.usual_braking_mps2
    falling_back_mps2 = min(braking_mps2, step.parameters.falling_back_mps2)
    slower_mps = min(car.later_mps, max(car.speed_mps - falling_back_mps2 * step.length_s, 0.0))
    stopping_m = room_m + ahead.speed_mps**2 / (2 * braking_mps2)
    close = room_m < 0 or closing_speed_mps(stopping_m, car.tau_s, braking_mps2) < slower_mps
    if close:
        car.later_mps = slower_mps
    return close
