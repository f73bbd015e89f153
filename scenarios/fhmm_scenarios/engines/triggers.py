"""What the other car does in answer to the first driven one, played step by step in each run.

A condition is read from the trace, which holds the whole past, so its edge and delay need no state.
docs/openscenario.md defines the fields.
"""

import math
from enum import IntEnum
from typing import Annotated

from fhmm_core.support.arrays import Record, Records
from fhmm_core.support.compiled import clipped, inlined, uncounted
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, FIRST_DRIVEN, OTHER, STANDING
from fhmm_scenarios.engines.trace import Run, Trace

MAX_TRIGGERS, MAX_CONDITIONS = 60, 16  # of a run, and of a trigger
RISING, FALLING = 1, 2
_NEVER, _BEFORE, _HAIR = 2**40, -1, 1e-9


class Quantity(IntEnum):
    NONE = 0
    GAP_M = 1
    HEADWAY_S = 2
    TTC_S = 3
    SPEED_MPS = 4
    RELATIVE_SPEED_MPS = 5
    TRAVELLED_M = 6
    STANDING_S = 7
    STARTED = 8  # this and those below are states of triggers, and 1 where they hold
    RUNNING = 9
    ENDED = 10
    FINISHED = 11


class Condition(Record):
    group: int  # all of one group must hold, and any group starts the trigger
    quantity: int
    car: int
    triggers: int  # a bit for each
    at_least: float
    at_most: float
    place_m: float
    place_aside_m: float
    added_ahead_m: float
    added_behind_m: float
    straight: bool
    added_aside_m: float
    stood_s: float
    edges: int
    delay_s: float
    from_s: float
    until_s: float


class Trigger(Record):
    count: int
    conditions: Annotated[Records[Condition], MAX_CONDITIONS]
    speed_mps: float  # NaN if it leaves the speed alone
    follower_share: float
    continuous: bool
    rate_mps2: float
    lasts_s: float
    over_m: float
    changes_lane: bool
    ends_run: bool
    interrupts: int  # a bit for each trigger
    cancels: int
    # in the present run
    start: int
    end: int
    stopped: bool
    target_mps: float
    own_rate_mps2: float


Triggers = Records[Trigger]  # those of a run begin at its `first_trigger`


@uncounted
def reset(run: Run, triggers: Triggers) -> None:
    run.steering = -1
    for number in range(run.first_trigger, run.first_trigger + run.triggers):
        trigger = triggers[number]
        trigger.start, trigger.end, trigger.stopped = _NEVER, _NEVER, False
        if trigger.changes_lane:
            run.lane_change_start_s = math.inf


@uncounted
def play(trace: Trace, run: Run, step: int, triggers: Triggers) -> None:
    """Start what is due, which may make more due, and write the other car's next speed."""
    started = True
    while started:
        started = False
        for number in range(run.first_trigger, run.first_trigger + run.triggers):
            trigger = triggers[number]
            waits = min(trigger.start, trigger.end) == _NEVER
            if waits and _is_due(trace, run, step, triggers, trigger):
                _start(trace, run, step, triggers, number)
                started = True
    steer(trace, run, step, triggers, trace[step, FIRST_DRIVEN].speed_mps)
    other = trace[step, OTHER]
    beyond_m = other.position_m + CAR_LENGTH_M - trace[step, STANDING].position_m
    if 0.0 < beyond_m <= other.speed_mps * run.step_s and other.lateral_m < run.clearing_offset_m:
        run.blocked, run.last = True, step + 1


@uncounted
def steer(trace: Trace, run: Run, step: int, triggers: Triggers, follower_mps: float) -> None:
    """Until a trigger has taken it over, the other car's speed is the script's."""
    if run.steering < 0:
        return
    trigger, speed_mps = triggers[run.steering], trace[step, OTHER].speed_mps
    if trigger.end > step:
        if trigger.continuous:
            trigger.target_mps = max(trigger.speed_mps + trigger.follower_share * follower_mps, 0.0)
        reach_mps = trigger.own_rate_mps2 * run.step_s
        speed_mps = clipped(trigger.target_mps, speed_mps - reach_mps, speed_mps + reach_mps)
        if not trigger.continuous and abs(speed_mps - trigger.target_mps) < _HAIR:
            trigger.end = max(step + 1, trigger.end % _NEVER)
    trace[step + 1, OTHER].speed_mps = speed_mps


@inlined
def lateral_m(run: Run, step: int) -> float:
    """Where the other car's lane change has taken it."""
    if run.lane_change_m == 0.0:
        return run.lane_offset_m
    since_s = max((step - run.onset) * run.step_s - run.lane_change_start_s, 0.0)
    share = min(since_s / run.lane_change_s, 1.0)
    if run.sinusoidal:
        share = (1 - math.cos(math.pi * share)) / 2
    return run.lane_offset_m + share * run.lane_change_m


@uncounted
def _start(trace: Trace, run: Run, step: int, triggers: Triggers, number: int) -> None:
    trigger, speed_mps = triggers[number], trace[step, OTHER].speed_mps
    time_s, changes_speed = (step - run.onset) * run.step_s, not math.isnan(trigger.speed_mps)
    for bit in range(run.triggers):
        rival = triggers[run.first_trigger + bit]
        ousted = changes_speed and run.first_trigger + bit == run.steering
        running = rival.start <= step and (ousted or trigger.interrupts >> bit & 1 > 0)
        if rival.end > step and (running or trigger.cancels >> bit & 1 > 0):
            if rival.changes_lane and rival.start <= step:
                run.lane_change_m = trace[step, OTHER].lateral_m - run.lane_offset_m
                run.lane_change_s = max(time_s - run.lane_change_start_s, _HAIR)
                _move_sideways(trace, run, step)
            rival.end, rival.stopped = step, True
    lasts_s = trigger.lasts_s
    if trigger.changes_lane:
        if trigger.over_m > 0.0:
            run.lane_change_s = trigger.over_m / max(speed_mps, 1e-3)
        run.lane_change_start_s, lasts_s = time_s, max(lasts_s, run.lane_change_s)
        _move_sideways(trace, run, step)
    trigger.start = step if trigger.count else _BEFORE
    trigger.end = trigger.start
    if lasts_s > 0.0:
        trigger.end = step + math.ceil(min(lasts_s / run.step_s - _HAIR, _NEVER - step))
    if changes_speed:
        follower_mps = trace[step, FIRST_DRIVEN].speed_mps
        target_mps = max(trigger.speed_mps + trigger.follower_share * follower_mps, 0.0)
        trigger.target_mps, trigger.own_rate_mps2 = target_mps, trigger.rate_mps2
        if trigger.over_m > 0.0:
            trigger.own_rate_mps2 = abs(target_mps**2 - speed_mps**2) / (2 * trigger.over_m)
        if lasts_s > 0.0:
            trigger.own_rate_mps2 = abs(target_mps - speed_mps) / lasts_s
        if trigger.continuous or not lasts_s:
            trigger.end = _NEVER
        run.steering = number
    if trigger.ends_run:
        run.last = step + 1


@inlined
def _move_sideways(trace: Trace, run: Run, step: int) -> None:
    for later in range(step + 1, run.last + 1):
        trace[later, OTHER].lateral_m = lateral_m(run, later)


@inlined
def _is_due(trace: Trace, run: Run, step: int, triggers: Triggers, trigger: Trigger) -> bool:
    group, due = 0, True
    for number in range(trigger.count):
        condition = trigger.conditions[number]
        if condition.group != group:
            if due:
                break
            group, due = condition.group, True
        due = due and _is_met(trace, run, step, triggers, condition)
    return due


@uncounted
def _is_met(trace: Trace, run: Run, step: int, triggers: Triggers, condition: Condition) -> bool:
    time_s = (step - run.onset) * run.step_s + _HAIR
    if condition.from_s <= time_s and condition.until_s > time_s - run.step_s:
        return True
    checked = step - round(condition.delay_s / run.step_s)
    if condition.quantity == Quantity.NONE or checked < run.onset:
        return False
    holds = _holds(trace, run, checked, triggers, condition)
    if condition.edges & (RISING if holds else FALLING):
        return holds != _holds(trace, run, checked - 1, triggers, condition)
    return holds and not condition.edges


@uncounted
def _holds(trace: Trace, run: Run, step: int, triggers: Triggers, condition: Condition) -> bool:
    if condition.quantity >= Quantity.STARTED:
        value = 1.0 if _is_in_state(run, step, triggers, condition) else 0.0
    else:
        value = _measured(trace, run, max(step, run.onset), condition)
    if Quantity.SPEED_MPS <= condition.quantity <= Quantity.RELATIVE_SPEED_MPS:
        last = _measured(trace, run, max(step - 1, run.onset), condition)
        if min(last, value) < condition.at_least <= condition.at_most < max(last, value):
            return True  # it went through a narrow range within the step
    return condition.at_least <= value <= condition.at_most


@inlined
def _is_in_state(run: Run, step: int, triggers: Triggers, condition: Condition) -> bool:
    """Several triggers have started with the first of them, and ended with the last."""
    start, end, stopped = _NEVER, _BEFORE, False
    for bit in range(run.triggers):
        trigger = triggers[run.first_trigger + bit]
        if condition.triggers >> bit & 1:
            start = min(start, trigger.start)
            if trigger.end > end:
                end, stopped = trigger.end, trigger.stopped
    if condition.quantity == Quantity.STARTED:
        return start <= step
    if condition.quantity == Quantity.RUNNING:
        return start <= step < end
    return end <= step and not (stopped and condition.quantity == Quantity.FINISHED)


@inlined
def _measured(trace: Trace, run: Run, step: int, condition: Condition) -> float:
    """NaN, for the headway to a car that is behind, meets no bound."""
    car, quantity = condition.car, condition.quantity
    speed_mps = closing_mps = trace[step, car].speed_mps
    if quantity == Quantity.SPEED_MPS:
        return speed_mps
    if quantity == Quantity.TRAVELLED_M:
        return trace[step, car].position_m - trace[run.onset, car].position_m
    if quantity == Quantity.STANDING_S:
        since = step
        while since >= run.onset and trace[since, car].speed_mps == 0.0:
            since -= 1
        return (step - since - 1) * run.step_s + condition.stood_s * (since < run.onset)
    rear_m, front_m = _bumpers_m(trace, run, step, car)
    its_rear_m = its_front_m = trace[run.onset, FIRST_DRIVEN].position_m + condition.place_m
    if math.isnan(condition.place_m):
        its_rear_m, its_front_m = _bumpers_m(trace, run, step, OTHER + FIRST_DRIVEN - car)
        closing_mps -= trace[step, OTHER + FIRST_DRIVEN - car].speed_mps
    if quantity == Quantity.RELATIVE_SPEED_MPS:
        return closing_mps
    ahead_m = its_rear_m - front_m + condition.added_ahead_m
    behind_m = rear_m - its_front_m + condition.added_behind_m
    gap_m = max(ahead_m, behind_m)
    if quantity == Quantity.HEADWAY_S:
        return gap_m / speed_mps if ahead_m > behind_m else math.nan
    if quantity == Quantity.TTC_S:
        closing_mps *= 1.0 if ahead_m > behind_m else -1.0
        return gap_m / closing_mps if closing_mps > 0.0 else math.inf
    aside_m = abs(trace[step, OTHER].lateral_m - condition.place_aside_m) + condition.added_aside_m
    return math.hypot(max(gap_m, 0.0), aside_m) if condition.straight and aside_m > 0.0 else gap_m


@inlined
def _bumpers_m(trace: Trace, run: Run, step: int, car: int) -> tuple[float, float]:
    """The rear and the front. A trace has the other car's rear a usual length behind its place."""
    position_m = trace[step, car].position_m
    if car == OTHER:
        return position_m - CAR_LENGTH_M, position_m - CAR_LENGTH_M + run.other_length_m
    return position_m - run.length_m, position_m
