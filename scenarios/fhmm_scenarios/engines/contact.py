"""Collisions, found exactly: also those that begin and end between two steps."""

import math
from typing import NamedTuple

from fhmm_core.support.compiled import inlined
from fhmm_scenarios.engines.cars import FIRST_DRIVEN, NOBODY, OTHER, STANDING
from fhmm_scenarios.engines.motion import gap_between_m
from fhmm_scenarios.engines.start import is_held
from fhmm_scenarios.engines.trace import Run, Trace


class Contact(NamedTuple):
    car: int  # the driven one that hits, or NOBODY
    time_s: float  # into the step
    impact_mps: float
    ahead: int


class Approach(NamedTuple):
    gap_m: float
    closing_mps: float
    rate_mps2: float  # of the closing speed


@inlined
def approach(trace: Trace, step_s: float, step: int, car: int, ahead: int) -> Approach:
    closing_mps = trace[step, car].speed_mps - trace[step, ahead].speed_mps
    later_mps = trace[step + 1, car].speed_mps - trace[step + 1, ahead].speed_mps
    gap_m = gap_between_m(trace, step, car, ahead)
    return Approach(gap_m, closing_mps, (later_mps - closing_mps) / step_s)


@inlined
def after(now: Approach, time_s: float) -> Approach:
    gap_m, closing_mps, rate_mps2 = now
    later_mps = closing_mps + rate_mps2 * time_s
    return Approach(gap_m - (closing_mps + later_mps) / 2 * time_s, later_mps, rate_mps2)


@inlined
def first_contact(trace: Trace, run: Run, step: int) -> Contact:
    """The first between `step` and the next."""
    first = Contact(NOBODY, math.inf, 0.0, NOBODY)
    for car in range(FIRST_DRIVEN, run.cars):
        if step < run.onset and is_held(run, car):
            continue
        for ahead in (STANDING, OTHER, car - 1):
            if _is_out_of_reach(trace, run.step_s, step, car, ahead):
                continue
            from_s, until_s = 0.0, run.step_s
            if ahead == OTHER:
                from_s, until_s = _in_the_way_s(trace, run, step)
            if from_s <= until_s:
                now = approach(trace, run.step_s, step, car, ahead)
                time_s = from_s + _until_touch_s(
                    after(now, from_s), run.length_m + run.other_length_m
                )
                if time_s <= until_s and time_s < first.time_s:
                    first = Contact(car, time_s, abs(after(now, time_s).closing_mps), ahead)
    return first


@inlined
def collides(trace: Trace, run: Run, step: int) -> bool:
    return first_contact(trace, run, step).car != NOBODY


@inlined
def _is_out_of_reach(trace: Trace, step_s: float, step: int, car: int, ahead: int) -> bool:
    """A quick test that nearly every step passes. It allows twice the highest closing speed."""
    closing_mps = trace[step, car].speed_mps - trace[step, ahead].speed_mps
    later_mps = trace[step + 1, car].speed_mps - trace[step + 1, ahead].speed_mps
    return gap_between_m(trace, step, car, ahead) > 2 * max(closing_mps, later_mps, 0.0) * step_s


@inlined
def _in_the_way_s(trace: Trace, run: Run, step: int) -> tuple[float, float]:
    """The part of the step in which the other car overlaps the followers sideways."""
    step_s, clear_m = run.step_s, trace[step, OTHER].lateral_m - run.touching_offset_m
    later_m = trace[step + 1, OTHER].lateral_m - run.touching_offset_m
    if (clear_m < 0.0) == (later_m < 0.0):
        return (0.0, step_s) if clear_m < 0.0 else (step_s, 0.0)
    crossing_s = step_s * clear_m / (clear_m - later_m)
    return (0.0, crossing_s) if clear_m < 0.0 else (crossing_s, step_s)


@inlined
def _until_touch_s(now: Approach, lengths_m: float) -> float:
    gap_m, closing_mps, rate_mps2 = now
    if gap_m <= 0.0:  # alongside, or wholly past it
        return 0.0 if gap_m > -lengths_m else math.inf
    impact_squared = closing_mps**2 + 2 * rate_mps2 * gap_m
    if impact_squared < 0.0:
        return math.inf
    twice_mean_mps = closing_mps + math.sqrt(impact_squared)
    return 2 * gap_m / twice_mean_mps if twice_mean_mps > 0.0 else math.inf
