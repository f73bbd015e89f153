"""The collision guard in SUMO. It watches the car ahead as it is, whatever the driver was shown.

Beside the guard of `driving/stages/limits.py`, it keeps some room in a queue. The closest drivers
of a model would creep along half a metre apart, and SUMO's queues stop more abruptly than recorded
ones, so many stops would be near-crashes. Behind a leader that crawls, a driver therefore keeps

    gap >= queue gap + queue time gap * speed + (closing speed)² / (2 comfortable braking)

with no more than its usual braking. People on I-80 are closer than that for 4% of their time in a
queue. Behind a faster leader the rule fades, and at twice that speed its time gap is gone.
"""

import math

from fhmm_core.driving.stages.limits import BALLISTIC, EULER, Braking, guard
from fhmm_core.driving.state import Road, finite_road
from fhmm_core.support.compiled import clipped, inlined, uncounted
from sumo_plugin.control.cars import Car, Cars, Step

_EASING_S = 2.0  # to use up spare room or win back lost room; at once, it would jolt the car


@uncounted
def guard_cars(cars: Cars, step: Step, max_braking_mps2: float) -> int:
    """Cut each `later_mps` that is not safe, and count them."""
    parameters, update = step.parameters, BALLISTIC if step.ballistic else EULER
    easing, guarded = -math.expm1(-step.length_s / _EASING_S), 0
    for car in cars:
        if not car.driven:
            continue
        ahead, later_mps = cars[car.leader], car.later_mps
        if parameters.queue_time_gap_s:
            later_mps = min(later_mps, _in_a_queue_mps(car, ahead, step, max_braking_mps2, easing))
        road = finite_road(Road(car.speed_mps, ahead.speed_mps, spare_m(car), math.inf, math.inf))
        own_mps2 = min(car.emergency_braking_mps2, max_braking_mps2)
        braking = Braking(own_mps2, ahead.emergency_braking_mps2, parameters.guard_margin_m)
        car.later_mps = guard(road, later_mps, braking, step.length_s, update)
        guarded += car.later_mps < car.wished_mps
    return guarded


@inlined
def spare_m(car: Car) -> float:
    """What is left of the gap before SUMO sees a collision."""
    return car.gap_m - car.min_gap_factor * car.min_gap_m


@inlined
def _in_a_queue_mps(
    car: Car, ahead: Car, step: Step, max_braking_mps2: float, easing: float
) -> float:
    """The highest speed that leaves that room after the step, if the leader goes on braking."""
    parameters, step_s = step.parameters, step.length_s
    time_gap_s, comfortable_mps2 = parameters.queue_time_gap_s, parameters.comfortable_braking_mps2
    waived_m = 2 * time_gap_s * max(ahead.speed_mps - parameters.crawl_mps, 0.0)
    room_m = car.gap_m - parameters.queue_gap_m + waived_m
    stopping_m = max(car.speed_mps - ahead.speed_mps, 0.0) ** 2 / (2 * comfortable_mps2)
    needed_m = time_gap_s * car.speed_mps + stopping_m
    # What it has to spare may shrink, and what it lacks must, by the share `easing` a step.
    room_m = needed_m + (room_m - needed_m) * easing
    slowing_mps2 = 0.0 if math.isnan(ahead.acceleration_mps2) else -ahead.acceleration_mps2
    slowing_mps2 = clipped(slowing_mps2, 0.0, parameters.foreseen_mps2)
    leader_mps = max(ahead.speed_mps - slowing_mps2 * step_s, 0.0)
    room_m, span_s = room_m - time_gap_s * leader_mps, time_gap_s + step_s
    closing_mps = closing_speed_mps(room_m, span_s, comfortable_mps2) + min(room_m, 0.0) / span_s
    braking_mps2 = min(car.usual_braking_mps2, max_braking_mps2)
    return max(leader_mps + closing_mps, car.speed_mps - braking_mps2 * step_s, 0.0)


@inlined
def closing_speed_mps(room_m: float, delay_s: float, braking_mps2: float) -> float:
    """The speed that uses up just this room, if it is kept for a while and then braked away."""
    lost_mps = braking_mps2 * delay_s
    return math.sqrt(lost_mps**2 + 2 * braking_mps2 * max(room_m, 0.0)) - lost_mps
