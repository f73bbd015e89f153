"""Queueing: coming to a stop, standing, moving off, and keeping up while the queue discharges.

Stopping at a line is assumed:

    needed = v² / (2 room),   r = needed / comfortable braking
    target = free acceleration max(1 - 2 r, 0) - needed r

The last term is the IDM's braking strategy alone. The driver lifts off, brakes a little more as
the stop nears, and comes to rest there. The whole IDM would also keep a time gap to the line,
and so roll up to it ever more slowly.

It then stands while the way is blocked, and for its own wait after that, which is learned. The way
is blocked by a standing leader or a stop line with little room before it, so a queue does not
creep. A model with no `Starts` has no wait, and creeps up behind a car.

People keep up more keenly in a queue that moves off than in running traffic; without that, a signal
passes too few cars. So for a while after a start, or after giving way, with a fading weight w,

    T = own T^(1 - w) discharge time gap^w,   a_max = (1 - w) a_max + w free acceleration

and s0 shrinks too. That rule is assumed, and `match` sets its time gap.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.state import DriverState, Situation
from fhmm_core.model.idm import Theta, regime_theta
from fhmm_core.support.compiled import inlined

_LEAST_ROOM_M = 0.005
_NEGLIGIBLE_WEIGHT = 0.01


@inlined
def approach_line(behaviour: Behaviour, seen: Situation, target_mps2: float) -> float:
    if seen.stop_line_m == math.inf:
        return target_mps2
    parameters = behaviour.parameters
    needed_mps2 = _needed_mps2(seen, _room_to_line_m(behaviour, seen))
    ratio = needed_mps2 / parameters.comfortable_braking_mps2
    braking_mps2 = needed_mps2 * min(ratio, parameters.stop_overbraking)
    return min(target_mps2, seen.free_acceleration_mps2 * max(1.0 - 2 * ratio, 0.0) - braking_mps2)


@inlined
def stay_behind_line(behaviour: Behaviour, seen: Situation, intended_mps2: float) -> float:
    """Near a line, neither the driver's lag nor its noise carries the car over."""
    parameters = behaviour.parameters
    needed_mps2 = _needed_mps2(seen, seen.stop_line_m - parameters.before_the_line_m / 2)
    firm = needed_mps2 > parameters.firm_stop_mps2
    return min(intended_mps2, -needed_mps2) if firm else intended_mps2


@inlined
def _room_to_line_m(behaviour: Behaviour, seen: Situation) -> float:
    """A driver who is too fast for the usual place stops nearer to the line."""
    parameters = behaviour.parameters
    usual_m = seen.stop_line_m - parameters.before_the_line_m
    comfortable_m = seen.speed_mps**2 / (2 * parameters.comfortable_braking_mps2)
    return max(usual_m, min(comfortable_m, usual_m + parameters.before_the_line_m / 2))


@inlined
def _needed_mps2(seen: Situation, room_m: float) -> float:
    return seen.speed_mps**2 / (2 * max(room_m, _LEAST_ROOM_M))


@inlined
def wait_to_move_off(driver: DriverState, behaviour: Behaviour, intended_mps2: float) -> float:
    parameters = behaviour.parameters
    seen = driver.situation
    if seen.speed_mps < parameters.standing_mps and _waits(driver, behaviour):
        seen.discharge_weight = parameters.discharge_weight
        driver.target_mps2 = driver.intended_mps2 = 0.0
        return -seen.speed_mps / behaviour.step_s
    slow = seen.speed_mps < min(parameters.crawl_mps, seen.limit_mps / 2)
    # Until the leader is under way, a driver gains little because the queue is only starting.
    stalls = slow and intended_mps2 < parameters.crawl_mps2 and _under_way(behaviour, seen) > 0.0
    lasts_s = parameters.discharge_ends_s if stalls else parameters.discharge_lasts_s
    seen.discharge_weight *= 1.0 - behaviour.step_s / lasts_s
    return intended_mps2


@inlined
def _waits(driver: DriverState, behaviour: Behaviour) -> bool:
    parameters = behaviour.parameters
    seen, was_queued = driver.situation, driver.queued
    leader_mps = seen.speed_mps - seen.relative_speed_mps
    room_m = seen.gap_m - regime_theta(behaviour.theta, driver.regime).s0 * seen.gap_factor
    driver.queued = (
        driver.wait_s > 0.0
        and leader_mps < parameters.leader_moves_mps
        and room_m < parameters.worth_moving_m
    )
    if driver.queued or _room_to_line_m(behaviour, seen) < parameters.worth_moving_m:
        driver.clear_for_s = -behaviour.step_s
    elif was_queued:  # within a simulator's long step, the leader has been moving unseen
        gained_mps = max(leader_mps - parameters.leader_moves_mps, 0.0)
        driver.clear_for_s = gained_mps / parameters.getting_going_mps2
        driver.clear_for_s += parameters.head_start_steps * seen.coarse_step_s
    elif driver.clear_for_s < 0.0:  # and likewise, the light has been green since the step began
        driver.clear_for_s = max(seen.coarse_step_s - behaviour.step_s, 0.0)
    else:
        driver.clear_for_s += behaviour.step_s
    return driver.clear_for_s < driver.wait_s


@inlined
def _under_way(behaviour: Behaviour, seen: Situation) -> float:
    """How far the leader is under way, up to 1. It is negative for a leader that is not."""
    under_way_mps = behaviour.parameters.under_way_mps
    leader_mps = seen.speed_mps - seen.relative_speed_mps
    return min((leader_mps - under_way_mps) / under_way_mps, 1.0)


@inlined
def while_discharging(behaviour: Behaviour, seen: Situation, theta: Theta) -> Theta:
    """The regime's parameters as they are now, before the driver's gap factor."""
    parameters = behaviour.parameters
    weight = seen.discharge_weight * _under_way(behaviour, seen)
    if weight < _NEGLIGIBLE_WEIGHT:
        return theta
    factor = math.pow(behaviour.starts.discharge_time_gap_s / (theta.T * seen.gap_factor), weight)
    s0 = theta.s0 * min(factor, 1.0) * (1.0 - parameters.standing_gap_given_up * weight)
    a_max = theta.a_max + weight * max(seen.free_acceleration_mps2 - theta.a_max, 0.0)
    b = theta.b * theta.a_max / a_max  # so that it anticipates as much as before
    return Theta(theta.v_f, s0, theta.T * factor, a_max, b)
