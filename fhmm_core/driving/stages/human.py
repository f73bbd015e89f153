"""The driver `human`: where its eyes are, how soon it responds, and how it brakes in an emergency.

    leader(t) = position(t0) + (t - t0) speed(t0),   for eyes that have been away since t0

Glances away and the looks between them have log-normal lengths, learned from the 100-Car Study's
baselines. A driver puts off a glance while the leader brakes hard or looms, and at a short headway
keeps it short or takes none; these limits are fitted. It is assumed to look back when strong
looming reaches the corner of the eye, or after a warning.

Responding to a new car, or to the road after a glance, takes time. Until then the driver brakes no
harder than mildly, or than it already did. Evidence builds up faster in a more urgent situation:

    response time = own factor * base / urgency^power
    urgency = max(looming, needed braking / urgent braking)

The base after a glance and the power are measured in near-crashes. That for a new car is assumed.

    alarm:    looming > least looming, and needed braking > max(own onset, everyday limit)
    then:     braking -> gain * needed braking,   at a jerk of own jerk * looming^power

Looming alone is no measure of danger: people creep up to a queue at values at which they would
panic on a motorway. So it must also call for hard braking. Without an alarm, a driver's braking
keeps to an everyday limit, which at low speed is higher once the leader looms. All of this is
fitted to near-crashes and to everyday driving.
"""

import math

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.random_numbers import bounded_normal, normal_within, uniform
from fhmm_core.driving.state import NO_LEADER_GAP_M, HumanState, Road, Situation
from fhmm_core.support.compiled import clipped, exact, inlined

_INSTANT_S = 1e-6
_LEAST_URGENCY, _MOST_URGENCY = 0.1, 2.0  # about the range of the near-crashes


@exact
def begin_attention(human: HumanState, behaviour: Behaviour) -> None:
    """The driver begins somewhere in a look at the road."""
    parameters = behaviour.parameters
    spread = math.exp(parameters.peripheral_sd * bounded_normal(human))
    human.peripheral_rad_s, human.eyes_away = parameters.peripheral_rad_s * spread, False
    human.until_change_s = uniform(human) * _look_s(human, behaviour)
    human.wary_s = human.unseen_s = human.looming_per_s = human.leader_braking_mps2 = 0.0
    human.leader_m, human.until_warned_s, human.response_left_s = math.nan, math.inf, 0.0
    human.response_factor = _spread(human, behaviour, behaviour.human_factors.response_sd)
    human.warning_reaction_s, human.wary_for_s = parameters.warning_reaction_s, parameters.wary_s


@exact
def attend(human: HumanState, behaviour: Behaviour, road: Road, at_m: float) -> Road:
    """The road as the driver believes it to be, who has come `at_m`. Once a model step."""
    parameters, factors = behaviour.parameters, behaviour.human_factors
    looming_per_s = looming(road.speed_mps - road.leader_speed_mps, road.gap_m)
    headway_s = road.gap_m / max(road.speed_mps, 0.1)
    longest_s = factors.glance_headways * headway_s - factors.glance_margin_s
    if human.until_change_s <= _INSTANT_S and (
        human.eyes_away or (longest_s > 0.0 and _is_calm(human, behaviour))
    ):
        human.eyes_away = not human.eyes_away
        owed_s = max(human.until_change_s, -behaviour.step_s)
        if human.eyes_away:
            length_s = factors.glance_s * math.exp(factors.glance_sd * bounded_normal(human))
            length_s = min(length_s, longest_s)
        else:
            length_s = _look_s(human, behaviour)
        human.until_change_s = owed_s + length_s
    growth_rad_s = looming_per_s * parameters.leader_width_m / max(road.gap_m, 0.01)
    if human.eyes_away and growth_rad_s > human.peripheral_rad_s:
        human.until_change_s = min(human.until_change_s, parameters.looking_back_s)
    human.until_change_s -= behaviour.step_s
    human.wary_s -= behaviour.step_s
    human.until_warned_s = human.until_warned_s - behaviour.step_s if human.wary_s > 0 else math.inf

    human.unseen_s += behaviour.step_s
    if human.eyes_away and not math.isnan(human.leader_m):
        gap_m = human.leader_m + human.leader_mps * human.unseen_s - at_m
        return Road(road.speed_mps, human.leader_mps, gap_m, human.limit_mps, human.line_m - at_m)
    _see(human, behaviour, road, at_m)
    human.looming_per_s = looming_per_s
    return road


@inlined
def glance_away(human: HumanState, length_s: float) -> None:
    """Look away from the next decision on."""
    human.eyes_away, human.until_change_s = True, length_s


@inlined
def hear_warning(human: HumanState) -> None:
    if human.eyes_away:
        human.until_change_s = min(human.until_change_s, human.warning_reaction_s)
    human.wary_s = human.wary_for_s
    human.until_warned_s = min(human.until_warned_s, human.warning_reaction_s)


@inlined
def looming(closing_mps: float, gap_m: float) -> float:
    """How fast the leader's image grows, relative to its size: the inverse of the TTC."""
    return closing_mps / max(gap_m, 0.01)


@inlined
def _see(human: HumanState, behaviour: Behaviour, road: Road, at_m: float) -> None:
    """The leader's braking shows in how its speed has changed since the last look."""
    parameters, factors = behaviour.parameters, behaviour.human_factors
    span_s, leader_m = human.unseen_s, at_m + road.gap_m
    response_s = factors.look_back_response_s * (span_s > behaviour.step_s + _INSTANT_S)
    expected_m = human.leader_m + (human.leader_mps + road.leader_speed_mps) / 2 * span_s
    if abs(leader_m - expected_m) < parameters.new_leader_jump_m + span_s**2:
        human.leader_braking_mps2 = (human.leader_mps - road.leader_speed_mps) / span_s
    else:  # it is another car
        human.leader_braking_mps2 = 0.0
        if road.gap_m < NO_LEADER_GAP_M and not math.isnan(human.leader_m):
            response_s = factors.new_car_response_s
    human.response_left_s = max(human.response_left_s, response_s * human.response_factor)
    human.leader_m, human.leader_mps, human.unseen_s = leader_m, road.leader_speed_mps, 0.0
    human.limit_mps, human.line_m = road.limit_mps, at_m + road.stop_line_m


@inlined
def _is_calm(human: HumanState, behaviour: Behaviour) -> bool:
    factors = behaviour.human_factors
    braking = human.leader_braking_mps2 > factors.calm_braking_mps2 or human.braking_mps2 > 0.0
    return not (braking or human.looming_per_s > factors.least_looming_per_s or human.wary_s > 0.0)


@inlined
def _look_s(human: HumanState, behaviour: Behaviour) -> float:
    """The mean of the looks at the road gives the share of time away."""
    factors, share = behaviour.human_factors, behaviour.eyes_off_share
    mean_s = factors.glance_s * math.exp(factors.glance_sd**2 / 2) * (1 - share) / share
    return mean_s * math.exp(factors.look_sd * bounded_normal(human) - factors.look_sd**2 / 2)


@exact
def begin_braking(human: HumanState, behaviour: Behaviour) -> None:
    factors = behaviour.human_factors
    human.onset_mps2 = factors.onset_mps2 * _spread(human, behaviour, factors.onset_sd)
    human.jerk_mps3 = factors.jerk_mps3 * _spread(human, behaviour, factors.jerk_sd)
    human.gain = 1 + (factors.gain - 1) * _spread(human, behaviour, factors.gain_sd)
    human.alarmed, human.braking_mps2, human.everyday_mps2 = False, 0.0, 0.0


@exact
def brake_for_looming(
    human: HumanState, behaviour: Behaviour, seen: Situation, intended_mps2: float
) -> float:
    parameters = behaviour.parameters
    factors, step_s = behaviour.human_factors, behaviour.step_s
    slowness = clipped((factors.slow_mps - seen.speed_mps) / parameters.slow_span_mps + 1, 0.0, 1.0)
    mild_mps2 = factors.everyday_braking_mps2
    limit_mps2 = mild_mps2 + slowness * (factors.slow_braking_mps2 - mild_mps2)
    looming_per_s = looming(seen.relative_speed_mps, seen.gap_m)
    leader_mps2 = 0.0 if human.eyes_away else human.leader_braking_mps2
    needed_mps2 = needed_braking_mps2(
        seen.speed_mps, seen.relative_speed_mps, seen.gap_m, leader_mps2, parameters.alarm_spare_m
    )
    if _is_yet_to_respond(human, behaviour, looming_per_s, needed_mps2):
        return max(intended_mps2, -limit_mps2, min(human.everyday_mps2, -mild_mps2))
    firm = looming_per_s >= factors.firm_looming_per_s or human.everyday_mps2 < -mild_mps2
    human.everyday_mps2 = everyday_mps2 = max(intended_mps2, -limit_mps2 if firm else -mild_mps2)
    onset_mps2 = max(human.onset_mps2, limit_mps2)
    if human.wary_s > 0.0:
        onset_mps2 = min(onset_mps2, parameters.wary_onset_mps2)
    if looming_per_s > factors.least_looming_per_s and needed_mps2 > onset_mps2:
        human.alarmed = True
    elif needed_mps2 < parameters.alarm_over_mps2:
        human.alarmed = False

    braking_mps2 = 0.0
    if human.alarmed:
        urgency = max(looming_per_s, factors.least_looming_per_s) ** factors.jerk_power
        urgency *= max(needed_mps2 / onset_mps2, 1.0) ** 2  # one who falls short presses faster
        most_mps2 = (
            max(human.braking_mps2, -everyday_mps2, 0.0) + human.jerk_mps3 * urgency * step_s
        )
        braking_mps2 = min(human.gain * needed_mps2, most_mps2, behaviour.max_braking_mps2)
    human.braking_mps2 = braking_mps2
    if braking_mps2 > 0.0:
        return max(min(everyday_mps2, -braking_mps2), -seen.speed_mps / step_s)
    return everyday_mps2


@inlined
def _is_yet_to_respond(
    human: HumanState, behaviour: Behaviour, looming_per_s: float, needed_mps2: float
) -> bool:
    """A driver who is alarmed already has nothing to wait for."""
    if human.alarmed or human.until_warned_s <= _INSTANT_S:
        human.response_left_s = 0.0
    if human.response_left_s > 0.0:
        factors = behaviour.human_factors
        urgency = max(looming_per_s, needed_mps2 / factors.urgent_braking_mps2)
        rate = clipped(urgency, _LEAST_URGENCY, _MOST_URGENCY) ** factors.response_power
        human.response_left_s -= rate * behaviour.step_s
    return human.response_left_s > 0.0


@inlined
def needed_braking_mps2(
    speed_mps: float, closing_mps: float, gap_m: float, leader_braking_mps2: float, spare_m: float
) -> float:
    """The least that keeps the car a little short of a leader that goes on braking as it does."""
    room_m, leader_mps = max(gap_m - spare_m, gap_m / 2), speed_mps - closing_mps
    if leader_braking_mps2 <= 0.0 or leader_mps <= 0.0:
        return max(closing_mps, 0.0) ** 2 / (2 * room_m)
    if 2 * room_m * leader_braking_mps2 < closing_mps * leader_mps:  # it catches up before the stop
        return leader_braking_mps2 + closing_mps**2 / (2 * room_m)
    return speed_mps**2 / (2 * room_m + leader_mps**2 / leader_braking_mps2)


@inlined
def _spread(human: HumanState, behaviour: Behaviour, sd: float) -> float:
    return math.exp(sd * normal_within(human, behaviour.parameters.most_braking_sds))
