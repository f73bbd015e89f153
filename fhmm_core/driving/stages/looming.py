"""Emergency braking, of the driver `human` only.

    alarm:    looming > least looming, and needed braking > max(own onset, everyday limit)
    then:     braking -> gain * needed braking,   at a jerk of own jerk * looming^power

Looming alone is no measure of danger: people creep up to a queue at values at which they would
panic on a motorway. So it must also call for hard braking. Without an alarm, a driver's braking
keeps to an everyday limit, which is higher at low speed. All of this is fitted to near-crashes
and to everyday driving; how it lets go is assumed.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import bounded_normal
from fhmm_core.driving.stages.attention import looming
from fhmm_core.driving.state import HumanState, Situation
from fhmm_core.support.compiled import exact, inlined

_SPARE_M = 1.0
_MOST_SDS = 2.0
_SLOWING_SPAN_MPS, _WARY_ONSET_MPS2 = 3.0, 1.5
_OVER_MPS2, _RELEASE_MPS3 = 1.0, 6.0  # an alarm ends once less braking is needed


@exact
def begin_braking(human: HumanState, behaviour: Behaviour) -> None:
    factors = behaviour.human_factors
    human.onset_mps2 = factors.onset_mps2 * _spread(human, factors.onset_sd)
    human.jerk_mps3 = factors.jerk_mps3 * _spread(human, factors.jerk_sd)
    human.gain = 1 + (factors.gain - 1) * _spread(human, factors.gain_sd)
    human.alarmed, human.braking_mps2 = False, 0.0


@exact
def brake_for_looming(
    human: HumanState, behaviour: Behaviour, seen: Situation, intended_mps2: float
) -> float:
    factors, step_s = behaviour.human_factors, behaviour.step_s
    slowness = min(max((factors.slow_mps - seen.speed_mps) / _SLOWING_SPAN_MPS + 1, 0.0), 1.0)
    limit_mps2 = factors.everyday_braking_mps2
    limit_mps2 += slowness * (factors.slow_braking_mps2 - limit_mps2)
    everyday_mps2 = max(intended_mps2, -limit_mps2)
    looming_per_s = looming(seen.relative_speed_mps, seen.gap_m)
    leader_mps2 = 0.0 if human.eyes_away else human.leader_braking_mps2
    needed_mps2 = needed_braking_mps2(
        seen.speed_mps, seen.relative_speed_mps, seen.gap_m, leader_mps2
    )
    onset_mps2 = max(human.onset_mps2, limit_mps2)
    if human.wary_s > 0.0:
        onset_mps2 = min(onset_mps2, _WARY_ONSET_MPS2)
    if looming_per_s > factors.least_looming_per_s and needed_mps2 > onset_mps2:
        human.alarmed = True
    elif needed_mps2 < _OVER_MPS2:
        human.alarmed = False

    braking_mps2 = max(human.braking_mps2 - _RELEASE_MPS3 * step_s, 0.0)
    if human.alarmed:
        urgency = max(looming_per_s, factors.least_looming_per_s) ** factors.jerk_power
        urgency *= max(needed_mps2 / onset_mps2, 1.0) ** 2  # one who falls short presses faster
        most_mps2 = (
            max(human.braking_mps2, -everyday_mps2, 0.0) + human.jerk_mps3 * urgency * step_s
        )
        wanted_mps2 = min(human.gain * needed_mps2, most_mps2, behaviour.max_braking_mps2)
        braking_mps2 = max(braking_mps2, wanted_mps2)
    human.braking_mps2 = braking_mps2
    if braking_mps2 > 0.0:
        return max(min(everyday_mps2, -braking_mps2), -seen.speed_mps / step_s)
    return everyday_mps2


@inlined
def needed_braking_mps2(
    speed_mps: float, closing_mps: float, gap_m: float, leader_braking_mps2: float
) -> float:
    """The least that keeps the car a little short of a leader that goes on braking as it does."""
    room_m, leader_mps = max(gap_m - _SPARE_M, gap_m / 2), speed_mps - closing_mps
    if leader_braking_mps2 <= 0.0 or leader_mps <= 0.0:
        return max(closing_mps, 0.0) ** 2 / (2 * room_m)
    if 2 * room_m * leader_braking_mps2 < closing_mps * leader_mps:  # it catches up before the stop
        return leader_braking_mps2 + closing_mps**2 / (2 * room_m)
    return speed_mps**2 / (2 * room_m + leader_mps**2 / leader_braking_mps2)


@inlined
def _spread(human: HumanState, sd: float) -> float:
    return math.exp(sd * min(max(bounded_normal(human), -_MOST_SDS), _MOST_SDS))
