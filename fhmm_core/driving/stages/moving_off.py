"""Standing in a queue, moving off, and keeping up while the queue discharges.

    a = 0 while the way is blocked, and for the driver's own wait after it clears

The way is blocked by a standing leader or a stop line with little room before it, so a queue does
not creep. The wait is learned. A model with no `Starts` has none, and creeps up behind a car.

People keep up more keenly in a queue that moves off than in running traffic; without that, a signal
passes too few cars. So for a while after a start, or after giving way, with a fading weight w,

    T = own T^(1 - w) discharge time gap^w,   a_max = (1 - w) a_max + w free acceleration

and s0 shrinks too. That rule is assumed, and `match` sets its time gap.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.stopping import room_to_leader_m, room_to_line_m
from fhmm_core.driving.state import DriverState, Situation
from fhmm_core.model.idm import Theta
from fhmm_core.support.compiled import inlined

_STANDING_MPS = 0.1
_LEADER_MOVES_MPS = 0.3
_WORTH_MOVING_M = 3.0
_GETTING_GOING_MPS2 = 2.1  # a leader's usual acceleration in its first second
_HEAD_START = 0.1  # of a long step: it makes up for the longer gaps that such a step forces

DISCHARGE_WEIGHT, _NEGLIGIBLE_WEIGHT = 0.9, 0.01
_DISCHARGE_LASTS_S, _ENDING_S = 30.0, 2.0
_CRAWL_MPS, _CRAWL_MPS2 = 8.0, 0.9  # a queue that stays below both is not discharging
_SLOWING_MPS2 = -0.7  # and nor is one that slows down again
_UNDER_WAY_MPS = 1.8  # of the leader; the rule sets in from this speed to twice as much
_STANDING_GAP_GIVEN_UP = 0.5


@inlined
def wait_to_move_off(driver: DriverState, behaviour: Behaviour, intended_mps2: float) -> float:
    seen = driver.situation
    if seen.speed_mps < _STANDING_MPS and _waits(driver, behaviour):
        seen.discharge_weight = DISCHARGE_WEIGHT * behaviour.has_starts
        driver.target_mps2 = driver.intended_mps2 = 0.0
        return -seen.speed_mps / behaviour.step_s
    crawls = seen.speed_mps < min(_CRAWL_MPS, seen.limit_mps / 2) and intended_mps2 < _CRAWL_MPS2
    lasts_s = _ENDING_S if crawls or intended_mps2 < _SLOWING_MPS2 else _DISCHARGE_LASTS_S
    seen.discharge_weight *= 1.0 - behaviour.step_s / lasts_s
    return intended_mps2


@inlined
def _waits(driver: DriverState, behaviour: Behaviour) -> bool:
    seen, was_queued = driver.situation, driver.queued
    leader_mps = seen.speed_mps - seen.relative_speed_mps
    driver.queued = (
        driver.wait_s > 0.0
        and leader_mps < _LEADER_MOVES_MPS
        and room_to_leader_m(behaviour, driver.regime, seen) < _WORTH_MOVING_M
    )
    if driver.queued or room_to_line_m(seen) < _WORTH_MOVING_M:
        driver.clear_for_s = -behaviour.step_s
    elif was_queued:  # within a simulator's long step, the leader has been moving unseen
        driver.clear_for_s = max(leader_mps - _LEADER_MOVES_MPS, 0.0) / _GETTING_GOING_MPS2
        driver.clear_for_s += _HEAD_START * seen.coarse_step_s
    elif driver.clear_for_s < 0.0:  # and likewise, the light has been green since the step began
        driver.clear_for_s = max(seen.coarse_step_s - behaviour.step_s, 0.0)
    else:
        driver.clear_for_s += behaviour.step_s
    return driver.clear_for_s < driver.wait_s


@inlined
def while_discharging(behaviour: Behaviour, seen: Situation, theta: Theta) -> Theta:
    """The regime's parameters as they are now, before the driver's gap factor."""
    leader_mps = seen.speed_mps - seen.relative_speed_mps
    under_way = min((leader_mps - _UNDER_WAY_MPS) / _UNDER_WAY_MPS, 1.0)
    weight = seen.discharge_weight * under_way
    if weight < _NEGLIGIBLE_WEIGHT:
        return theta
    factor = math.pow(behaviour.starts.discharge_time_gap_s / (theta.T * seen.gap_factor), weight)
    s0 = theta.s0 * min(factor, 1.0) * (1.0 - _STANDING_GAP_GIVEN_UP * weight)
    a_max = theta.a_max + weight * max(seen.free_acceleration_mps2 - theta.a_max, 0.0)
    b = theta.b * theta.a_max / a_max  # so that it anticipates as much as before
    return Theta(theta.v_f, s0, theta.T * factor, a_max, b)
