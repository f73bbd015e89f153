"""Coming to a stop, at a line or behind a standing car. Its values are assumed.

    needed = v² / (2 room),   r = needed / (2 m/s²)
    target = free acceleration max(1 - 2 r, 0) - needed r

The last term is the IDM's braking strategy alone. The driver lifts off, brakes a little more as
the stop nears, and comes to rest there. The whole IDM would also keep a time gap to the obstacle,
and so roll up to it ever more slowly.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.free_road import BRAKING_MPS2
from fhmm_core.driving.state import Situation
from fhmm_core.model.idm import regime_theta
from fhmm_core.support.compiled import inlined

_BEFORE_THE_LINE_M = 1.2
_LEAST_ROOM_M = 0.005
_FIRM_MPS2 = 1.5
_ROOM_TO_SPEED_UP_M = 10.0  # with less, a driver moves up more gently
_MOST_OVERBRAKING = 1.2  # of what is needed, which is enough to make up for the lag
_LEADER_STANDS_MPS = 1.0
_APPROACHING_MPS = 2.0  # slower, the IDM takes over again and keeps the car off its leader
_URGENT_MPS2 = 4.0  # a driver who needs this much is not arriving at a queue, but avoiding a crash


@inlined
def approach_stop(behaviour: Behaviour, regime: int, seen: Situation, target_mps2: float) -> float:
    leader_mps = seen.speed_mps - seen.relative_speed_mps
    if behaviour.has_starts and leader_mps < _LEADER_STANDS_MPS:
        room_m = room_to_leader_m(behaviour, regime, seen)
        weight = 1.0 - leader_mps / _LEADER_STANDS_MPS
        weight *= min(max(_URGENT_MPS2 - _needed_mps2(seen, room_m), 0.0), 1.0)
        weight *= min(max(seen.relative_speed_mps / _APPROACHING_MPS - 0.25, 0.0), 1.0)
        stopping_mps2 = min(_stopping_mps2(seen, room_m), max(target_mps2, 0.0))
        target_mps2 += weight * (stopping_mps2 - target_mps2)
    if seen.stop_line_m < math.inf:
        return min(target_mps2, _stopping_mps2(seen, room_to_line_m(seen)))
    return target_mps2


@inlined
def stay_behind_line(seen: Situation, intended_mps2: float) -> float:
    """Near a line, neither the driver's lag nor its noise carries the car over."""
    needed_mps2 = _needed_mps2(seen, seen.stop_line_m - _BEFORE_THE_LINE_M / 2)
    return min(intended_mps2, -needed_mps2) if needed_mps2 > _FIRM_MPS2 else intended_mps2


@inlined
def room_to_leader_m(behaviour: Behaviour, regime: int, seen: Situation) -> float:
    return seen.gap_m - regime_theta(behaviour.theta, regime).s0 * seen.gap_factor


@inlined
def room_to_line_m(seen: Situation) -> float:
    """A driver who is too fast for the usual place stops nearer to the line."""
    usual_m = seen.stop_line_m - _BEFORE_THE_LINE_M
    comfortable_m = seen.speed_mps**2 / (2 * BRAKING_MPS2)
    return max(usual_m, min(comfortable_m, usual_m + _BEFORE_THE_LINE_M / 2))


@inlined
def _needed_mps2(seen: Situation, room_m: float) -> float:
    return seen.speed_mps**2 / (2 * max(room_m, _LEAST_ROOM_M))


@inlined
def _stopping_mps2(seen: Situation, room_m: float) -> float:
    needed_mps2 = _needed_mps2(seen, room_m)
    ratio = needed_mps2 / BRAKING_MPS2
    eagerness = max(1.0 - 2 * ratio, 0.0) * min(room_m / _ROOM_TO_SPEED_UP_M, 1.0)
    return seen.free_acceleration_mps2 * eagerness - needed_mps2 * min(ratio, _MOST_OVERBRAKING)
