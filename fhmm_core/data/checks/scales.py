"""Settling signs, units and the rate from what `physics` measured."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fhmm_core.data.checks.physics import LENIENT, Agreement, Fit
from fhmm_core.data.episodes import MAX_INTERVAL_S
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import (
    DIMENSION,
    FOOT_M,
    GRAVITY_MPS2,
    KILOMETRE_AN_HOUR_MPS,
    MILE_AN_HOUR_MPS,
)

_UNRELATED = 0.3  # a correlation
_STRICT = 0.07  # a log ratio within which a correction must fit; real ones are 5% off
_SURE_RATE = 0.2  # the log ratio of neighbouring frame rates
_SPEEDS = {1.0: "m/s", KILOMETRE_AN_HOUR_MPS: "km/h", MILE_AN_HOUR_MPS: "mph", FOOT_M: "ft/s"}
_TIMES = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 86_400.0: "days"}
_RATES_HZ = (2, 5, 10, 15, 20, 25, 30, 50, 60, 100)


@dataclass(frozen=True)
class Scales:
    """What turns the table's values into SI units, with relative speeds positive when closing."""

    time: float = 1.0
    length: float = 1.0
    speed: float = 1.0
    sign: int = 1


def settle(
    rows: Rows, agreement: Agreement, options: ReadingOptions, precedent: Scales | None
) -> Scales:
    """Put the rows in SI units. `precedent` is what another table with these headers showed."""
    choices = _choices(rows, agreement, options)
    shown = _shown(rows, agreement, choices) if options.checks else None
    if shown is None and precedent and replace(precedent, sign=1) in choices:
        shown = replace(precedent, sign=1)
    if shown is None and _counts_frames(rows, choices):
        raise rows.error(
            "the time is in frames, and the data does not show how many a second; give --rate."
        )
    scales = shown or choices[0]
    if options.checks and "relative_speed" in rows:
        scales = replace(scales, sign=_sign(rows, agreement.gap, scales, precedent))
    _describe(rows, scales, options, agreement, shown is not None)
    if shown and (scales != choices[0] or agreement.lengths):
        rows.stated.add("proportions")

    for name, dimension in DIMENSION.items():
        factor = getattr(scales, dimension, 1.0) * (scales.sign if name == "relative_speed" else 1)
        if name in rows and factor != 1:
            rows[name] = rows[name] * factor
    if "acceleration" in rows:
        _settle_acceleration(rows, agreement.speed if options.checks else None, scales)
    return scales


def _choices(rows: Rows, agreement: Agreement, options: ReadingOptions) -> list[Scales]:
    """Every way in which people write what the headers leave open, the likeliest first."""
    frames, times = "frame" in rows.account.columns and "time" not in rows.stated, [1.0]
    if np.isnan(agreement.interval):
        pass
    elif options.rate_hz and frames:
        times = [1 / options.rate_hz]
    elif options.rate_hz and "frame" not in rows.account.columns and not rows.trusted:
        times = [1 / options.rate_hz / agreement.interval]
    elif "time" not in rows.stated:
        units = [] if frames else [1.0, *_TIMES]
        if frames or agreement.interval.is_integer():
            units += [1 / rate_hz for rate_hz in _RATES_HZ] + [1.0] * frames
        times = [unit for unit in units if 0.004 < unit * agreement.interval <= MAX_INTERVAL_S]
    if not times or times[0] * agreement.interval > MAX_INTERVAL_S:
        raise rows.error(
            f"the rows are {agreement.interval:g} apart, and at most {MAX_INTERVAL_S:g} s is "
            f"usable; check that {rows.header('time')} is in seconds"
            f"{'' if rows.trusted else ', or give --rate'}."
        )
    lengths = [options.length_unit_m] if options.length_unit_m else [1.0, FOOT_M]
    if "length" in rows.stated:
        return [
            Scales(t, 1, v) for t, v in product(times, [1] if "speed" in rows.stated else _SPEEDS)
        ]
    if "speed" in rows.stated:
        return [Scales(time, length) for time, length in product(times, lengths)]
    # Feet throughout look like metres throughout; `plausibility` raises that doubt.
    pairs = [(lengths[0], lengths[0]), (lengths[-1], MILE_AN_HOUR_MPS)]
    if lengths[0] == 1:
        pairs += [(1.0, KILOMETRE_AN_HOUR_MPS), (1.0, MILE_AN_HOUR_MPS)]
    return [Scales(time, *pair) for time, pair in product(times, dict.fromkeys(pairs))]


def _counts_frames(rows: Rows, choices: list[Scales]) -> bool:
    return "frame" in rows.account.columns and len({each.time for each in choices}) > 1


def _shown(rows: Rows, agreement: Agreement, choices: list[Scales]) -> Scales | None:
    """The choice that the data bears out, or None if it has nothing to say."""
    by_length = agreement.lengths
    by_acceleration = agreement.speed if agreement.speed and agreement.speed.clear else None

    def acceleration_misfit(scales: Scales) -> float:
        if by_acceleration is None:
            return 0.0
        units = [1.0] if "acceleration" in rows.stated else [scales.length]
        units += [scales.speed, GRAVITY_MPS2] if by_length else []
        return min(by_acceleration.misfit(unit * scales.time / scales.speed) for unit in units)

    def misfit(scales: Scales) -> float:
        if by_length is None:
            return acceleration_misfit(scales)
        return by_length.misfit(scales.speed * scales.time / scales.length)

    if (link := by_length or by_acceleration) is None:
        return None
    first, counted = choices[0], _counts_frames(rows, choices)
    if not counted and misfit(first) < LENIENT:
        return first
    if link.uncertainty > (_SURE_RATE if counted else misfit(first)):
        return None
    fitting = [s for s in choices if misfit(s) < _STRICT and acceleration_misfit(s) < LENIENT]
    # The odd one may be the column without a unit.
    if {"borrowed speed", "borrowed relative_speed"} & rows.stated:
        fitting = [
            each for each in fitting if (each.length, each.speed) == (first.length, first.speed)
        ]
    by_clock = [each for each in fitting if each.time == first.time or each.time in _TIMES]
    if by_clock and not counted:
        return min(by_clock, key=misfit)
    # Some rate fits almost any mixture of units, so a mixture needs the acceleration's word too.
    plain = [each for each in fitting if (each.length, each.speed) == (first.length, first.speed)]
    if len(rates := plain or (fitting if by_length and by_acceleration else [])) == 1:
        return rates[0]
    if by_length is None:
        return None

    factor = abs(by_length.ratio) * first.length / first.speed / first.time
    cause = f"distances change {factor:.2f} times as fast as the speeds say"
    rate_hz = 1 / (factor * first.time * agreement.interval)
    rate = (
        f"if the rate is {rate_hz:.3g} Hz give --rate, or else " if 0.2 <= rate_hz <= 1000 else ""
    )
    rows.doubt(
        f"{'the frame rate is not certain' if counted else cause}; {rate}state the true units, as "
        "in --units ft, --column speed_kmh=HEADER or --column relative_speed_mps=HEADER",
    )
    return first


def _sign(rows: Rows, fit: Fit | None, scales: Scales, precedent: Scales | None) -> int:
    header = rows.header("relative_speed")
    from_speeds = "relative_speed" not in rows.account.columns
    lively = fit is not None and fit.typical_rate * scales.speed > 0.3 and len(rows) > 200
    if fit and (fit.clear or (lively and abs(fit.correlation) > _UNRELATED)):
        if fit.correlation > 0:
            return 1
        exact = fit.clear and fit.misfit(1) < LENIENT
        if not from_speeds and (exact or not rows.trusted):
            return -1
        rows.doubt(
            "the gap grows when the follower is the faster, so follower and leader seem swapped; "
            "name them with --column speed=HEADER --column leader_speed=HEADER",
        )
    elif lively:
        rows.doubt(
            "the gap does not change with the relative speed, so one of the columns is not what "
            "it seems; name them with --column gap=HEADER --column leader_speed=HEADER",
        )
    elif precedent:
        return precedent.sign
    elif not from_speeds and "sign" not in rows.stated and rows["relative_speed"].any():
        raise rows.error(
            f"the data is too short or steady to show the sign of {header}; give --column "
            f"closing_speed={header} if it is follower minus leader, or opening_speed={header}."
        )
    return 1


def _describe(
    rows: Rows, scales: Scales, options: ReadingOptions, agreement: Agreement, shown: bool
) -> None:
    account, time = rows.account, rows.header("time")
    findings = account.corrected if shown else account.assumed
    if scales.sign < 0:
        header = rows.header("relative_speed")
        account.corrected.append(f"{header} is leader minus follower, so its sign was turned.")
    if scales.time != 1 and not options.rate_hz:
        unit = _TIMES.get(scales.time, f"frames at {1 / scales.time:g} Hz")
        findings.append(f"The time is in {unit} (--rate).")
    elif options.rate_hz and abs(scales.time - 1) > 0.01 and "frame" not in account.columns:
        account.corrected.append(f"{time} was rescaled to {options.rate_hz:g} rows a second.")
    elif (
        not (shown or options.rate_hz or "time" in rows.stated) and agreement.interval.is_integer()
    ):
        account.assumed.append(f"{time} was taken as seconds, not as a count of steps (--rate).")
    if "length" not in rows.stated and not options.units:
        if scales.length != 1:
            findings.append("Lengths are in feet (--units).")
        elif scales.speed == 1 and not (agreement.lengths and "speed" in rows.stated):
            account.assumed.append("Lengths have no unit, and were taken as metres (--units).")
    elif options.units == "ft" and scales.length == 1 and "units option" not in rows.stated:
        account.assumed.append("--units was not used, since the table states its own.")
    if "speed" in rows and "speed" not in rows.stated:
        if scales.speed != scales.length:
            findings.append(f"Speeds are in {_SPEEDS[scales.speed]}.")
        elif not shown:
            account.assumed.append(
                f"Speeds have no unit and nothing checks them; they were taken as "
                f"{_SPEEDS[scales.speed]} (--column speed_kmh={rows.header('speed')})."
            )


def _settle_acceleration(rows: Rows, fit: Fit | None, scales: Scales) -> None:
    """One that does not add up to the speed is replaced, since the speed has been checked."""
    stated = "acceleration" in rows.stated
    unit = 1.0 if stated else scales.speed if scales.speed in (1, FOOT_M) else scales.length
    header, per_speed = rows.header("acceleration"), scales.time / scales.speed
    wrong = not np.nan_to_num(rows["acceleration"]).any() and not rows.prepared
    if fit and fit.clear:
        wrong = fit.correlation < 0 or fit.misfit(unit * per_speed) > LENIENT
    elif fit:
        wrong = fit.typical_rate * unit > 0.2 and len(rows) > 200 and fit.correlation < _UNRELATED
    if wrong and rows.prepared:
        rows.doubt(f"{header} does not add up to the changes of speed")
    elif wrong or (fit is None and not stated and "speed" not in rows):
        rows.discard("acceleration")
        rows.account.corrected.append(
            f"{header} could not be squared with the speed, and is unused."
        )
    elif unit != 1:
        rows["acceleration"] = rows["acceleration"] * unit
