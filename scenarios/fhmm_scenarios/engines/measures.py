"""The safety measures of a trace, from the onset on. With several followers, the worst of any."""

import math

import numpy as np

from fhmm_core.support.arrays import Record
from fhmm_core.support.compiled import inlined, uncounted
from fhmm_scenarios.engines.cars import FIRST_DRIVEN, NOBODY, OTHER, STANDING
from fhmm_scenarios.engines.contact import Approach, after, approach, first_contact
from fhmm_scenarios.engines.motion import gap_between_m
from fhmm_scenarios.engines.trace import Kind, Run, Trace

JERK_WINDOW_S = 0.2
_STILL_CLOSING_MPS, _STILL_NEAR_TTC_S, _CREEPING_MPS = 1.0, 10.0, 3.0


class Measures(Record):
    """docs/studies.md defines them."""

    collision: bool
    leader_collision: bool
    cut_short: bool
    collision_time_s: float = np.nan
    impact_speed_mps: float = np.nan
    delta_v_mps: float = np.nan
    other_delta_v_mps: float = np.nan
    least_gap_m: float = np.inf
    least_ttc_s: float = np.inf
    time_exposed_s: float  # TET
    time_integrated_s2: float  # TIT
    greatest_drac_mps2: float
    least_headway_s: float = np.inf
    peak_braking_mps2: float
    peak_jerk_mps3: float
    speed_drop_ratio: float = np.nan
    onset_gap_m: float = np.nan
    onset_regime: int
    outside_share: float = np.nan
    intervention_time_s: float = np.nan


@uncounted
def measure(trace: Trace, run: Run, end: int, ttc_threshold_s: float, found: Measures) -> None:
    """Fill in a new record. The trace goes up to step `end`, and only its last step has contact."""
    hitting, until_s, impact_mps, struck = first_contact(trace, run, end - 1)
    for car in range(run.first_follower, run.cars):
        exposed_s = integrated_s2 = 0.0
        for step in range(run.onset, end):
            ahead = _in_the_way(trace, run, step, car)
            if ahead != NOBODY:
                span_s = min(until_s, run.step_s) if step == end - 1 else run.step_s
                now = approach(trace, run.step_s, step, car, ahead)
                _note_closeness(found, now, span_s, trace[step, car].speed_mps)
                share, depth_s = _exposure(now, after(now, span_s), ttc_threshold_s)
                exposed_s += share * span_s
                integrated_s2 += share * span_s * depth_s
                if step == end - 1 and (hitting == NOBODY or (run.assisted and car < hitting)):
                    least_mps = max(_STILL_CLOSING_MPS, now.gap_m / _STILL_NEAR_TTC_S)
                    if now.closing_mps > least_mps:
                        found.cut_short |= not _is_creeping(trace, run, end, car)
        found.time_exposed_s = max(found.time_exposed_s, exposed_s)
        found.time_integrated_s2 = max(found.time_integrated_s2, integrated_s2)
        _note_comfort(found, trace, run, end, car)
    for step in range(end - 1 if run.assisted else -1, -1, -1):
        for car in range(run.first_follower, run.cars):
            if trace[step, car].intervening:
                found.intervention_time_s = (step - run.onset) * run.step_s
    if end > run.onset:
        _note_circumstances(found, trace, run, end)
    if hitting != NOBODY:
        found.collision_time_s = (end - 1 - run.onset) * run.step_s + until_s
        found.leader_collision = hitting < run.first_follower
    elif run.blocked:
        found.collision_time_s, found.leader_collision = (end - run.onset) * run.step_s, True
    if hitting >= run.first_follower:
        struck_kg = run.mass_kg if struck >= FIRST_DRIVEN else run.other_mass_kg
        per_kg = (1 + run.restitution) * impact_mps / (run.mass_kg + struck_kg)
        found.delta_v_mps, found.other_delta_v_mps = per_kg * struck_kg, per_kg * run.mass_kg
        found.collision, found.impact_speed_mps = True, impact_mps
        found.least_gap_m = found.least_ttc_s = found.least_headway_s = 0.0
        found.greatest_drac_mps2 = math.inf
        found.speed_drop_ratio += math.inf  # the pulse never reached the last car; NaN stays


@inlined
def _in_the_way(trace: Trace, run: Run, step: int, car: int) -> int:
    """The nearest car ahead that overlaps this one sideways, whether or not the driver sees it."""
    nearest = NOBODY if car == FIRST_DRIVEN else car - 1
    for scripted in (STANDING, OTHER):
        gap_m = gap_between_m(trace, step, car, scripted)
        there = trace[step, scripted].lateral_m < run.touching_offset_m and 0.0 < gap_m < 1e6
        if there and gap_m < gap_between_m(trace, step, car, nearest):
            nearest = scripted
    return nearest


@inlined
def _is_creeping(trace: Trace, run: Run, end: int, car: int) -> bool:
    """Whether it has already stopped, and is only moving up in the queue."""
    step = end
    while step >= run.onset and 0.0 < trace[step, car].speed_mps < _CREEPING_MPS:
        step -= 1
    return bool(step >= run.onset and trace[step, car].speed_mps == 0.0)


@inlined
def _note_closeness(found: Measures, now: Approach, span_s: float, speed_mps: float) -> None:
    gap_m, closing_mps, rate_mps2 = now
    nearest_s = span_s
    if closing_mps > 0.0 > closing_mps + rate_mps2 * span_s:
        nearest_s = -closing_mps / rate_mps2
    found.least_gap_m = min(found.least_gap_m, gap_m, after(now, nearest_s).gap_m)
    if speed_mps > 0.0:
        found.least_headway_s = min(found.least_headway_s, gap_m / speed_mps)
    if closing_mps > 0.0:
        found.least_ttc_s = min(found.least_ttc_s, gap_m / closing_mps)
        found.greatest_drac_mps2 = max(found.greatest_drac_mps2, closing_mps**2 / (2 * gap_m))


@inlined
def _exposure(start: Approach, end: Approach, threshold_s: float) -> tuple[float, float]:
    """The share of a step with a TTC under the threshold, and by how much it is under meanwhile."""
    spare_m = start.gap_m - threshold_s * start.closing_mps
    later_m = end.gap_m - threshold_s * end.closing_mps
    if spare_m >= 0.0 and later_m >= 0.0:
        return 0.0, 0.0
    depth_s = -spare_m / start.closing_mps if spare_m < 0.0 else 0.0
    later_s = -later_m / end.closing_mps if later_m < 0.0 < end.closing_mps else 0.0
    share = 1.0 if max(spare_m, later_m) < 0.0 else -min(spare_m, later_m) / abs(spare_m - later_m)
    return share, (depth_s + min(later_s, threshold_s)) / 2


@inlined
def _note_comfort(found: Measures, trace: Trace, run: Run, end: int, car: int) -> None:
    """Jerk is taken over a fixed window: drivers change their acceleration in jumps."""
    window = max(round(JERK_WINDOW_S / run.step_s), 1)
    for step in range(run.onset, end):
        speed_mps, later_mps = trace[step, car].speed_mps, trace[step + 1, car].speed_mps
        found.peak_braking_mps2 = max(found.peak_braking_mps2, (speed_mps - later_mps) / run.step_s)
        if step + 1 >= 2 * window:
            bend_mps = later_mps - 2 * trace[step + 1 - window, car].speed_mps
            bend_mps += trace[step + 1 - 2 * window, car].speed_mps
            jerk_mps3 = abs(bend_mps) / (window * run.step_s) ** 2
            found.peak_jerk_mps3 = max(found.peak_jerk_mps3, jerk_mps3)


@inlined
def _note_circumstances(found: Measures, trace: Trace, run: Run, end: int) -> None:
    onset, first = run.onset, run.first_follower
    found.onset_gap_m = gap_between_m(trace, onset, first, first - 1)
    cruise_mps = trace[onset, OTHER].speed_mps
    other_drop_mps = drop_mps = outside = 0.0
    for step in range(onset, end):
        other_drop_mps = max(other_drop_mps, cruise_mps - trace[step + 1, OTHER].speed_mps)
        drop_mps = max(drop_mps, cruise_mps - trace[step + 1, run.cars - 1].speed_mps)
        for car in range(first, run.cars):
            outside += trace[step, car].outside
    if other_drop_mps > 1e-6:
        found.speed_drop_ratio = drop_mps / other_drop_mps
    if run.kind == Kind.MODEL:
        found.onset_regime = trace[onset, first].regime
        found.outside_share = outside / ((end - onset) * (run.cars - first))
