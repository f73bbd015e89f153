"""Whether the eyes are on the road: a second hidden state, of the driver `human` only.

    leader(t) = position(t0) + (t - t0) speed(t0),   for eyes that have been away since t0

Glances away and the looks between them have log-normal lengths, learned from the 100-Car Study's
baselines. A driver puts off a glance while the leader brakes hard or looms, and keeps it short at a
short headway; these limits are fitted. It is assumed to look back when strong looming reaches the
corner of the eye, or after a warning.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import bounded_normal, uniform
from fhmm_core.driving.state import HumanState, Road
from fhmm_core.support.compiled import exact, inlined

_PERIPHERAL_RAD_S, _PERIPHERAL_SD = 0.09, 0.2  # the growth of the angle that the leader fills
_LEADER_WIDTH_M = 1.8
_LOOKING_BACK_S, WARNING_REACTION_S = 0.2, 0.7
_WARY_S = 3.0  # after a warning
_SMOOTHING_S, _JUMP_M, _HARDEST_MPS2 = 0.15, 2.0, 10.0
_INSTANT_S = 1e-6


@exact
def begin_attention(human: HumanState, behaviour: Behaviour) -> None:
    """Somewhere in a look at the road."""
    spread = math.exp(_PERIPHERAL_SD * bounded_normal(human))
    human.peripheral_rad_s, human.eyes_away = _PERIPHERAL_RAD_S * spread, False
    human.until_change_s = uniform(human) * _look_s(human, behaviour)
    human.wary_s = human.unseen_s = human.looming_per_s = human.leader_braking_mps2 = 0.0
    human.leader_m = math.nan


@exact
def attend(human: HumanState, behaviour: Behaviour, road: Road, at_m: float) -> Road:
    """The road as the driver believes it to be, who has come `at_m`. Once a model step."""
    looming_per_s = looming(road.speed_mps - road.leader_speed_mps, road.gap_m)
    if human.until_change_s <= _INSTANT_S and (human.eyes_away or _is_calm(human, behaviour)):
        human.eyes_away = not human.eyes_away
        factors, owed_s = behaviour.human_factors, max(human.until_change_s, -behaviour.step_s)
        if human.eyes_away:
            length_s = factors.glance_s * math.exp(factors.glance_sd * bounded_normal(human))
            length_s = min(
                length_s, factors.glance_headways * road.gap_m / max(road.speed_mps, 0.1)
            )
        else:
            length_s = _look_s(human, behaviour)
        human.until_change_s = owed_s + length_s
    growth_rad_s = looming_per_s * _LEADER_WIDTH_M / max(road.gap_m, 0.01)
    if human.eyes_away and growth_rad_s > human.peripheral_rad_s:
        human.until_change_s = min(human.until_change_s, _LOOKING_BACK_S)
    human.until_change_s -= behaviour.step_s
    human.wary_s -= behaviour.step_s

    human.unseen_s += behaviour.step_s
    if human.eyes_away and not math.isnan(human.leader_m):
        gap_m = human.leader_m + human.leader_mps * human.unseen_s - at_m
        return Road(road.speed_mps, human.leader_mps, gap_m, human.limit_mps, human.line_m - at_m)
    _see(human, road, at_m)
    human.looming_per_s = looming_per_s
    return road


@inlined
def glance_away(human: HumanState, length_s: float) -> None:
    """From the next decision on."""
    human.eyes_away, human.until_change_s = True, length_s


@inlined
def hear_warning(human: HumanState) -> None:
    if human.eyes_away:
        human.until_change_s = min(human.until_change_s, WARNING_REACTION_S)
    human.wary_s = _WARY_S


@inlined
def looming(closing_mps: float, gap_m: float) -> float:
    """How fast the leader's image grows, relative to its size: the inverse of the TTC."""
    return closing_mps / max(gap_m, 0.01)


@inlined
def _see(human: HumanState, road: Road, at_m: float) -> None:
    """The leader's braking shows in how its speed has changed since the last look."""
    span_s, leader_m = human.unseen_s, at_m + road.gap_m
    expected_m = human.leader_m + (human.leader_mps + road.leader_speed_mps) / 2 * span_s
    if abs(leader_m - expected_m) < _JUMP_M + span_s**2:
        braking_mps2 = min((human.leader_mps - road.leader_speed_mps) / span_s, _HARDEST_MPS2)
        share = span_s / (span_s + _SMOOTHING_S)
        human.leader_braking_mps2 += share * (braking_mps2 - human.leader_braking_mps2)
    else:  # it is another car
        human.leader_braking_mps2 = 0.0
    human.leader_m, human.leader_mps, human.unseen_s = leader_m, road.leader_speed_mps, 0.0
    human.limit_mps, human.line_m = road.limit_mps, at_m + road.stop_line_m


@inlined
def _is_calm(human: HumanState, behaviour: Behaviour) -> bool:
    factors = behaviour.human_factors
    braking = human.leader_braking_mps2 > factors.calm_braking_mps2 or human.braking_mps2 > 0.0
    return not (braking or human.looming_per_s > factors.least_looming_per_s or human.wary_s > 0.0)


@inlined
def _look_s(human: HumanState, behaviour: Behaviour) -> float:
    """Their mean gives the share of time away."""
    factors, share = behaviour.human_factors, behaviour.eyes_off_share
    mean_s = factors.glance_s * math.exp(factors.glance_sd**2 / 2) * (1 - share) / share
    return mean_s * math.exp(factors.look_sd * bounded_normal(human) - factors.look_sd**2 / 2)
