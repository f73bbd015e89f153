"""The collision guard in SUMO. It watches the car ahead as it is, whatever the driver was shown.

Beside the guard of `driving/stages/limits.py`, it keeps some room in a queue. The closest drivers
of a model would creep along half a metre apart, and SUMO's queues stop more abruptly than recorded
ones, so many stops would be near-crashes. Behind a leader that crawls, a driver therefore keeps

    gap >= queue gap + queue time gap * speed + (closing speed)² / (2 comfortable braking)

with no more than its usual braking. People on I-80 are closer than that for 4% of their time in a
queue. Behind a faster leader the rule fades, and at twice that speed its time gap is gone.
"""

import numpy as np

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.driving.stages.limits import BALLISTIC, EULER, Braking, guard_all
from fhmm_core.driving.state import Road
from fhmm_core.support.arrays import Floats, Integers, from_columns
from sumo_plugin.control.leaders import Leaders
from sumo_plugin.control.traffic import Traffic

_EASING_S = 2.0  # to use up spare room or win back lost room; at once, it would jolt the car


def guarded_mps(
    traffic: Traffic, rows: Integers, leaders: Leaders, later_mps: Floats, rules: DrivingRules
) -> Floats:
    """`later_mps`, cut where it is not safe."""
    cars, parameters = traffic.cars, traffic.parameters
    if parameters.queue_time_gap_s:
        later_mps = np.minimum(later_mps, _in_a_queue_mps(traffic, rows, leaders, rules))
    spare_m = leaders.gap_m - cars.min_gap_factor[rows] * cars.min_gap_m[rows]
    roads = from_columns(Road, traffic.speed_mps[rows], leaders.speed_mps, spare_m, np.inf, np.inf)
    own_mps2 = np.minimum(cars.emergency_braking_mps2[rows], rules.max_braking_mps2)
    leader_mps2 = cars.emergency_braking_mps2[leaders.row]
    brakings = from_columns(Braking, own_mps2, leader_mps2, parameters.guard_margin_m)
    update = BALLISTIC if traffic.ballistic else EULER
    return guard_all(roads, later_mps, brakings, traffic.step_s, update)


def _in_a_queue_mps(
    traffic: Traffic, rows: Integers, leaders: Leaders, rules: DrivingRules
) -> Floats:
    """The highest speed that leaves that room after the step, if the leader goes on braking."""
    parameters, step_s, speed_mps = traffic.parameters, traffic.step_s, traffic.speed_mps[rows]
    time_gap_s, comfortable_mps2 = parameters.queue_time_gap_s, parameters.comfortable_braking_mps2
    waived_m = 2 * time_gap_s * np.maximum(leaders.speed_mps - parameters.crawl_mps, 0)
    room_m = leaders.gap_m - parameters.queue_gap_m + waived_m
    stopping_m = np.maximum(speed_mps - leaders.speed_mps, 0) ** 2 / (2 * comfortable_mps2)
    needed_m = time_gap_s * speed_mps + stopping_m
    # What it has to spare may shrink, and what it lacks must, by this share a step.
    room_m = needed_m + (room_m - needed_m) * -np.expm1(-step_s / _EASING_S)
    slowing_mps2 = np.nan_to_num(-traffic.acceleration_mps2[leaders.row])
    slowing_mps2 = slowing_mps2.clip(0, parameters.foreseen_mps2)
    leader_mps = np.maximum(leaders.speed_mps - slowing_mps2 * step_s, 0)
    room_m, span_s = room_m - time_gap_s * leader_mps, time_gap_s + step_s
    closing_mps = closing_speed_mps(room_m, span_s, comfortable_mps2) + room_m.clip(max=0) / span_s
    braking_mps2 = traffic.cars.usual_braking_mps2[rows].clip(max=rules.max_braking_mps2)
    slowest_mps = np.maximum(speed_mps - braking_mps2 * step_s, 0)
    return np.asarray(np.maximum(leader_mps + closing_mps, slowest_mps))


def closing_speed_mps(
    room_m: Floats, delay_s: Floats | float, braking_mps2: Floats | float
) -> Floats:
    """The speed that uses up just this room, if it is kept for a while and then braked away."""
    lost_mps = braking_mps2 * delay_s
    return np.asarray(np.sqrt(lost_mps**2 + 2 * braking_mps2 * np.maximum(room_m, 0)) - lost_mps)
