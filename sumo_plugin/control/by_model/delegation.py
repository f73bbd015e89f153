"""When SUMO's own model drives a car for a step, in place of its driver.

Mostly that is to make room: a commanded speed would silence the cooperation of lane changes.
"""

import numpy as np
import traci.constants as tc

from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.by_model.guarding import closing_speed_mps
from sumo_plugin.control.leaders import Leaders
from sumo_plugin.control.traffic import NOBODY, Traffic

# SUMO's direction of a lane change, and its code for the followers on that side.
_SIDES = ((1, 0b000), (-1, 0b001))
_BEHIND_AN_OVERTAKER = 0b011  # "the leaders on the right", as SUMO sees it from the other lane
_ONLY_BLOCKING = 0b100


def delegate(
    traffic: Traffic, rows: Integers, leaders: Leaders, later_mps: Floats
) -> tuple[Flags, Floats]:
    """Which of `rows` SUMO is to drive, and the next speeds of the others."""
    cars, speed_mps, step_s = traffic.cars, traffic.speed_mps[rows], traffic.step_s
    delegated = _negotiating(traffic, rows, leaders.row, later_mps == 0)
    delegated |= cars.held[rows] & cars.starts_late[rows]  # only SUMO knows when the way is clear
    # SUMO's model would brake with all its force for its own gap, so the driver falls back first.
    room_m, braking_mps2 = leaders.gap_m - cars.min_gap_m[rows], cars.usual_braking_mps2[rows]
    falling_back_mps2 = braking_mps2.clip(max=traffic.parameters.falling_back_mps2)
    slower_mps = np.maximum(speed_mps - falling_back_mps2 * step_s, 0)
    stopping_m = room_m + leaders.speed_mps**2 / (2 * braking_mps2)
    krauss_mps = closing_speed_mps(stopping_m, cars.tau_s[rows], braking_mps2)
    close = delegated & ((room_m < 0) | (krauss_mps < np.minimum(later_mps, slower_mps)))
    later_mps = np.where(close, np.minimum(later_mps, slower_mps), later_mps)
    delegated &= ~close
    delegated |= speed_mps > cars.max_speed_mps[rows]  # a command would be cut to it at once
    if traffic.ballistic:  # a command cannot stop a car within a step
        delegated |= (later_mps == 0) & (
            (speed_mps - leaders.speed_mps) * step_s / 2 > leaders.gap_m
        )
    return delegated | cars.lent[rows], later_mps


def _negotiating(traffic: Traffic, rows: Integers, leader_rows: Integers, stays: Flags) -> Flags:
    """Which of `rows` change lanes urgently, overtake against the traffic, or make room for that.

    People queue closer than the minGap that SUMO needs for a lane change. So beside a car that
    stands waiting, its follower makes room before it blocks, and so does the car behind that. One
    whose driver `stays` standing can make no more room.
    """
    merging = traffic.cars.merging
    asked = np.flatnonzero(traffic.due | (merging & traffic.on_road))
    names, waiting = traffic.names(asked), traffic.speed_mps[asked] < traffic.parameters.waiting_mps
    blocking, letting_in = np.zeros((2, len(merging)), bool)
    merging[:] = False
    for direction, followers in _SIDES:
        states = traffic.link.read("getLaneChangeState", names, direction)
        state = np.array([after_commands for _, after_commands in states], np.int64)
        wanted = tc.LCA_URGENT | (tc.LCA_LEFT if direction > 0 else tc.LCA_RIGHT)
        urgent = state & (wanted | tc.LCA_UNKNOWN) == wanted
        merging[asked[urgent]] = True
        blocked = urgent & ~waiting & (state & tc.LCA_BLOCKED_BY_FOLLOWER > 0)
        blocking[_neighbours(traffic, asked[blocked], followers | _ONLY_BLOCKING)] = True
        letting_in[_neighbours(traffic, asked[urgent & waiting], followers)] = True
    overtaking = traffic.cars.overtaking
    blocking[_neighbours(traffic, np.flatnonzero(overtaking), _BEHIND_AN_OVERTAKER)] = True
    next_in_line = (leader_rows != NOBODY) & letting_in[leader_rows]
    making_room = ((blocking | letting_in)[rows] | next_in_line) & ~stays
    return np.asarray((merging | overtaking)[rows] | making_room)


def _neighbours(traffic: Traffic, rows: Integers, kind: int) -> Integers:
    if not len(rows):
        return rows
    found = traffic.link.read("getNeighbors", traffic.names(rows), kind)
    neighbours = traffic.rows(name for side in found for name, _ in side)
    return np.asarray(neighbours[neighbours != NOBODY])
