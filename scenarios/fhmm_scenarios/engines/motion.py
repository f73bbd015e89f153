"""One step of a run: what each driver sees, what it does, and where that takes it."""

import math

from fhmm_core.driving.behaviour import Behaviour, Behaviours
from fhmm_core.driving.stages.human import glance_away
from fhmm_core.driving.stages.perception import look_before_start
from fhmm_core.driving.state import DriverState, Road
from fhmm_core.driving.step import next_speed_mps
from fhmm_core.support.compiled import inlined, uncounted
from fhmm_scenarios.engines.careful import JERK_MPS3, is_alarmed, speed_lost_mps
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, FIRST_DRIVEN, NOBODY, OTHER, STANDING
from fhmm_scenarios.engines.references import fsm_braking_mps2, fsm_counts_beside, rss_braking_mps2
from fhmm_scenarios.engines.responses import respond
from fhmm_scenarios.engines.start import is_held, starts_beside
from fhmm_scenarios.engines.trace import DriverStates, Kind, Run, Trace

_HAIR_M = 1e-6


@inlined
def watched(trace: Trace, run: Run, step: int, car: int) -> int:
    """The car that this driver responds to. A lane change counts once it is noticed."""
    return watched_as(trace, run, step, car, step >= run.onset)


@inlined
def watched_as(trace: Trace, run: Run, step: int, car: int, after_onset: bool) -> int:
    moved_m = abs(trace[step, OTHER].lateral_m - run.lane_offset_m)
    begun = (step - run.onset) * run.step_s >= run.lane_change_start_s - _HAIR_M
    changing = after_onset and begun and run.lane_change_m != 0.0
    noticed = changing and moved_m >= run.notice_after_m - _HAIR_M
    ends_in_the_way = run.lane_offset_m + run.lane_change_m < run.touching_offset_m
    if starts_beside(run):
        scripted = OTHER if noticed and ends_in_the_way else NOBODY
    elif noticed and not ends_in_the_way:
        scripted = STANDING
    else:
        scripted = NOBODY if run.hidden and not after_onset else OTHER

    ahead = NOBODY if car == FIRST_DRIVEN else car - 1
    if scripted == NOBODY or gap_between_m(trace, step, car, scripted) <= -run.other_length_m:
        return ahead
    if ahead != NOBODY and trace[step, ahead].position_m < trace[step, scripted].position_m:
        return ahead
    return scripted


@inlined
def gap_between_m(trace: Trace, step: int, car: int, ahead: int) -> float:
    if ahead == NOBODY:
        return math.inf
    return trace[step, ahead].position_m - trace[step, car].position_m - CAR_LENGTH_M


@inlined
def decide(
    trace: Trace, run: Run, step: int, drivers: DriverStates, behaviours: Behaviours
) -> None:
    """Write the next speed of the followers that are ours to drive, and of every held car."""
    for car in range(FIRST_DRIVEN, run.cars):
        if car >= run.first_follower and run.kind <= Kind.IDM:
            _drive(trace, run, step, car, drivers[car], behaviours[drivers[car].behaviour])
        elif car >= run.first_follower and run.kind == Kind.CAREFUL:
            _drive_carefully(trace, run, step, car)
        elif car >= run.first_follower and run.kind == Kind.MIXTURE:
            ahead = watched(trace, run, step, car)
            respond(trace, run, step, car, ahead, gap_between_m(trace, step, car, ahead))
        elif car >= run.first_follower and run.kind >= Kind.FSM:
            _drive_by_rule(trace, run, step, car)
        if step < run.onset and is_held(run, car):
            trace[step + 1, car].speed_mps = run.speed_mps


@inlined
def move(trace: Trace, run: Run, step: int) -> None:
    for car in range(run.cars):
        mean_mps = (trace[step, car].speed_mps + trace[step + 1, car].speed_mps) / 2
        trace[step + 1, car].position_m = trace[step, car].position_m + mean_mps * run.step_s


@inlined
def _drive(
    trace: Trace, run: Run, step: int, car: int, driver: DriverState, behaviour: Behaviour
) -> None:
    behaviour.reaction_time_s = run.reaction_time_s
    behaviour.max_braking_mps2 = run.max_braking_mps2
    if step == run.onset == 0:  # with no warm-up, it has yet to see how things were before
        look_before_start(driver, behaviour, _road(trace, run, step, car, False))
    if step == run.onset and car == run.first_follower and behaviour.human and run.glance_s >= 0:
        glance_away(driver.human, run.glance_s)
    road = _road(trace, run, step, car, step >= run.onset)
    trace[step + 1, car].speed_mps = next_speed_mps(driver, behaviour, road, run.step_s)
    if run.kind == Kind.MODEL:
        trace[step, car].regime, trace[step, car].outside = driver.regime + 1, driver.outside
        trace[step, car].eyes_away = driver.human.eyes_away


@inlined
def _road(trace: Trace, run: Run, step: int, car: int, after_onset: bool) -> Road:
    ahead = watched_as(trace, run, step, car, after_onset)
    gap_m = gap_between_m(trace, step, car, ahead)
    limit_mps = run.limit_mps if is_held(run, car) else math.inf
    return Road(
        trace[step, car].speed_mps, trace[step, ahead].speed_mps, gap_m, limit_mps, math.inf
    )


@inlined
def _drive_carefully(trace: Trace, run: Run, step: int, car: int) -> None:
    ahead, speed_mps = watched(trace, run, step, car), trace[step, car].speed_mps
    alarmed_s, later_s = trace[step, car].alarmed_s, 0.0
    if ahead != NOBODY and step >= run.onset:
        ahead_mps = trace[step, ahead].speed_mps
        ahead_mps2 = (trace[step + 1, ahead].speed_mps - ahead_mps) / run.step_s
        if is_alarmed(speed_mps, ahead_mps, ahead_mps2):
            later_s = alarmed_s + run.step_s
            speed_mps += speed_lost_mps(alarmed_s, run.reaction_time_s, run.max_braking_mps2)
            speed_mps -= speed_lost_mps(later_s, run.reaction_time_s, run.max_braking_mps2)
    trace[step + 1, car].speed_mps, trace[step + 1, car].alarmed_s = max(speed_mps, 0.0), later_s


@uncounted
def _drive_by_rule(trace: Trace, run: Run, step: int, car: int) -> None:
    """As `rss` or `fsm`. They keep their speed unless they brake."""
    speed_mps, alarmed_s = trace[step, car].speed_mps, trace[step, car].alarmed_s
    last_mps2 = (speed_mps - trace[max(step - 1, 0), car].speed_mps) / run.step_s
    wanted_mps2 = 0.0
    for ahead in (watched(trace, run, step, car), OTHER if car == FIRST_DRIVEN else NOBODY):
        gap_m = gap_between_m(trace, step, car, ahead)
        if step >= run.onset and -run.other_length_m < gap_m < math.inf:
            braking_mps2 = _rule_braking_mps2(trace, run, step, ahead, speed_mps, last_mps2, gap_m)
            wanted_mps2 = max(wanted_mps2, braking_mps2)
    later_s = alarmed_s + run.step_s if alarmed_s or wanted_mps2 else 0.0
    acting_s = min(max(later_s - run.reaction_time_s, 0.0), run.step_s)
    reached_mps2 = min(wanted_mps2, JERK_MPS3 * acting_s - last_mps2, run.max_braking_mps2)
    trace[step + 1, car].speed_mps = max(speed_mps - reached_mps2 * run.step_s, 0.0)
    trace[step + 1, car].alarmed_s = later_s


@inlined
def _rule_braking_mps2(
    trace: Trace, run: Run, step: int, ahead: int, speed_mps: float, last_mps2: float, gap_m: float
) -> float:
    lateral_m, ahead_mps = trace[step, ahead].lateral_m, trace[step, ahead].speed_mps
    side_gap_m = lateral_m - run.touching_offset_m
    inward_mps = max(trace[max(step - 1, 0), ahead].lateral_m - lateral_m, 0.0) / run.step_s
    if run.kind == Kind.RSS:
        return rss_braking_mps2(
            speed_mps, ahead_mps, gap_m, side_gap_m, inward_mps, run.reaction_time_s
        )
    passing_m = gap_m + run.length_m + run.other_length_m
    if side_gap_m > 0.0 and not fsm_counts_beside(
        speed_mps - ahead_mps, passing_m, side_gap_m, inward_mps
    ):
        return 0.0
    return fsm_braking_mps2(speed_mps, last_mps2, ahead_mps, gap_m, run.reaction_time_s)
