"""A controller's place in a car: what its sensors show it, and what comes of its answer.

One at the wheel sees the truth. An assistant sees the road late, and with the study's sensor
errors, and its brakes follow with a lag.
"""

import math

import numpy as np

from fhmm_core.driving.random_numbers import bounded_normal, uniform
from fhmm_core.driving.stages.human import hear_warning
from fhmm_core.model.driver_parameters import MAX_ACCELERATION_MPS2
from fhmm_core.support.arrays import Record, Records
from fhmm_core.support.compiled import clipped, inlined, uncounted
from fhmm_scenarios.engines.cars import NOBODY
from fhmm_scenarios.engines.motion import gap_between_m, watched_as
from fhmm_scenarios.engines.responses import heed_warning
from fhmm_scenarios.engines.start import is_held
from fhmm_scenarios.engines.trace import DriverStates, Kind, Run, Trace

FALSE_TARGET_TTC_S = 0.5, 3.0  # it appears between these times ahead
_NEGLIGIBLE_MPS2, _HAIR = 0.05, 1e-9
_STREAM_STRIDE = np.uint64(0xA24BAED4963EE407)


class Seat(Record):
    # the view
    speed_mps: float
    acceleration_mps2: float
    gap_m: float
    closing_mps: float
    # the answer
    asked_mps2: float
    warning: bool
    car: int
    assisting: bool
    reached_mps2: float  # by an assistant's brakes; infinite while they are released
    # an assistant's sensor
    random: np.uint64
    dropped: bool
    false_m: float  # the place of a false target
    false_until: float  # the step


Seats = Records[Seat]


@uncounted
def observe(trace: Trace, run: Run, step: int, seats: Seats) -> None:
    for number in range(len(seats)):
        seat = seats[number]
        seat.speed_mps = trace[step, seat.car].speed_mps
        last_mps = trace[max(step - 1, 0), seat.car].speed_mps
        seat.acceleration_mps2 = (seat.speed_mps - last_mps) / run.step_s
        delay_steps = run.sensor_delay_s / run.step_s if seat.assisting else 0.0
        _look_back(trace, run, step, seat, delay_steps)
        if seat.assisting:
            if step == 0:
                seat.reached_mps2, seat.false_until = math.inf, 0.0
                seat.random = run.stream * _STREAM_STRIDE + np.uint64(seat.car - run.first_follower)
            _err(run, step, seat, trace[step, seat.car].position_m)


@inlined
def _look_back(trace: Trace, run: Run, step: int, seat: Seat, delay_steps: float) -> None:
    whole = int(delay_steps + _HAIR)
    gap_m, closing_mps, ahead = _ahead(trace, run, step - whole, seat.car)
    share = delay_steps - whole
    if share > _HAIR:
        older_m, older_mps, older = _ahead(trace, run, step - whole - 1, seat.car)
        if older != ahead or ahead == NOBODY:
            gap_m, closing_mps = older_m, older_mps
        else:
            gap_m += share * (older_m - gap_m)
            closing_mps += share * (older_mps - closing_mps)
    seat.gap_m, seat.closing_mps = gap_m, closing_mps


@inlined
def _ahead(trace: Trace, run: Run, step: int, car: int) -> tuple[float, float, int]:
    """The gap, the closing speed and the car. Before the first step, all kept their speeds."""
    known = max(step, 0)
    ahead = watched_as(trace, run, known, car, step >= run.onset)
    if ahead == NOBODY:
        return math.inf, 0.0, ahead
    closing_mps = trace[known, car].speed_mps - trace[known, ahead].speed_mps
    gap_m = gap_between_m(trace, known, car, ahead) + closing_mps * (known - step) * run.step_s
    return max(gap_m, 0.0) if step < 0 else gap_m, closing_mps, ahead


@inlined
def _err(run: Run, step: int, seat: Seat, position_m: float) -> None:
    """Every step draws the same numbers, so that one kind of error does not move another."""
    gap_noise, speed_noise = bounded_normal(seat), bounded_normal(seat)
    renewal, dropping, false, place = uniform(seat), uniform(seat), uniform(seat), uniform(seat)
    # Dropouts are a Markov chain with two states, which forgets its state at this rate.
    rate_per_s = 1 / (run.dropout_s * (1 - run.dropout_share))
    if step == 0 or renewal > math.exp(-rate_per_s * run.step_s):
        seat.dropped = dropping < run.dropout_share
    if false > math.exp(-run.false_targets_per_hour / 3600 * run.step_s):
        soonest_s, latest_s = FALSE_TARGET_TTC_S
        ttc_s = soonest_s + place * (latest_s - soonest_s)
        seat.false_m = position_m + ttc_s * max(seat.speed_mps, 1.0)
        seat.false_until = step + run.false_target_s / run.step_s - _HAIR
    if step < seat.false_until and 0.0 < seat.false_m - position_m < seat.gap_m:
        seat.gap_m, seat.closing_mps = seat.false_m - position_m, seat.speed_mps
    if seat.dropped or seat.gap_m > run.sensor_range_m:
        seat.gap_m, seat.closing_mps = math.inf, 0.0
    if seat.gap_m < math.inf:
        seat.gap_m = max(seat.gap_m + run.gap_noise_m * gap_noise, min(seat.gap_m, 0.0))
        seat.closing_mps += run.relative_speed_noise_mps * speed_noise


@inlined
def take_the_wheel(trace: Trace, run: Run, step: int, seat: Seat) -> None:
    leading = seat.car < run.first_follower
    braking_mps2 = run.leader_braking_mps2 if leading else run.max_braking_mps2
    reached_mps2 = clipped(seat.asked_mps2, -braking_mps2, MAX_ACCELERATION_MPS2)
    trace[step + 1, seat.car].speed_mps = max(seat.speed_mps + reached_mps2 * run.step_s, 0.0)


@inlined
def assist(trace: Trace, run: Run, step: int, seat: Seat, drivers: DriverStates) -> None:
    """Call it once the driver has decided."""
    car, step_s = seat.car, run.step_s
    if seat.warning and run.kind == Kind.MODEL:
        hear_warning(drivers[car].human)
    if seat.warning and run.kind == Kind.MIXTURE:
        heed_warning(trace, run, step, car)
    drivers_mps2 = (trace[step + 1, car].speed_mps - seat.speed_mps) / step_s
    braking = seat.asked_mps2 < drivers_mps2 and seat.speed_mps > 0
    trace[step, car].intervening = seat.warning or braking
    if step < run.onset and is_held(run, car):  # it must reach the onset as the study says
        return

    wanted_mps2 = max(min(seat.asked_mps2, drivers_mps2), -run.max_braking_mps2)
    before_mps2 = seat.acceleration_mps2 if braking else seat.reached_mps2
    reached_mps2 = math.inf
    if before_mps2 < math.inf:
        left = math.exp(-step_s / run.brake_lag_s)
        reached_mps2 = wanted_mps2 + left * (before_mps2 - wanted_mps2)
    if reached_mps2 < drivers_mps2:
        trace[step + 1, car].speed_mps = max(seat.speed_mps + reached_mps2 * step_s, 0.0)
    released = reached_mps2 > drivers_mps2 - _NEGLIGIBLE_MPS2
    seat.reached_mps2 = math.inf if released else reached_mps2
