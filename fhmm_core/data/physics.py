"""Checking signs, units and the rate: the gap must change by minus the relative speed."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fhmm_core.arrays import Flags, Floats
from fhmm_core.data.headers import (
    DIMENSION,
    GRAVITY_MPS2,
    KILOMETRE_AN_HOUR_MPS,
    MILE_AN_HOUR_MPS,
)
from fhmm_core.data.options import FOOT_M, ReadingOptions
from fhmm_core.data.resample import MAX_INTERVAL_S
from fhmm_core.data.rows import Rows

_SAMPLE_ROWS = 200_000
_FEWEST_STEPS = 25
_WINDOW_ROWS = 20
_CLEAR, _UNRELATED = 0.7, 0.3  # correlations; real recordings give 0.8 to 1
_LENIENT, _STRICT, _EXACT = 0.25, 0.06, 0.015  # log ratios: to accept, to correct, to name a rate
_SPEEDS = {1.0: "m/s", KILOMETRE_AN_HOUR_MPS: "km/h", MILE_AN_HOUR_MPS: "mph", FOOT_M: "ft/s"}
_TIMES = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 86_400.0: "days"}
_RATES_HZ = (2, 4, 5, 10, 12, 12.5, 15, 20, 24, 25, 30, 40, 50, 60, 100)


@dataclass(frozen=True)
class Scales:
    """What turns the table's values into SI units, with relative speeds positive when closing."""

    time: float = 1.0
    length: float = 1.0
    speed: float = 1.0
    sign: int = 1


@dataclass(frozen=True)
class Fit:
    """How a quantity's changes compare with the integral of what should be its rate."""

    ratio: float
    correlation: float
    typical_rate: float

    @property
    def clear(self) -> bool:
        return abs(self.correlation) >= _CLEAR

    def misfit(self, expected: float) -> float:
        """The log ratio beyond what noise explains, which is a factor of the correlation."""
        return float(abs(np.log(abs(self.ratio) / expected)) + np.log(abs(self.correlation)))


@dataclass(frozen=True)
class Evidence:
    gap: Fit | None
    position: Fit | None
    speed: Fit | None
    interval: float

    @property
    def lengths(self) -> Fit | None:
        """The best link between lengths and speeds. A position's is the sharper, if it agrees."""
        gap = self.gap if self.gap and self.gap.clear else None
        if self.position is None or self.position.correlation < 0.95:
            return gap
        return gap if gap and gap.misfit(self.position.ratio) > _LENIENT else self.position


def gather(rows: Rows, starts: Flags) -> Evidence:
    """`starts` marks the first rows of unbroken runs."""
    chosen = np.arange(len(rows))
    if len(rows) > _SAMPLE_ROWS:  # stretches from all over the table
        firsts = np.linspace(0, len(rows) - 1000, _SAMPLE_ROWS // 1000).astype(int)
        chosen = (firsts[:, None] + np.arange(1000)).ravel()
    unbroken = ~starts[chosen[1:]] & (np.diff(chosen) == 1)
    intervals = np.diff(rows["time"][chosen])
    part = {name: rows[name][chosen] for name in DIMENSION if name in rows}
    if "leader_position" in part and "position" in part:
        part.setdefault("spacing", part["leader_position"] - part["position"])
    if "spacing" in part:
        part.setdefault("gap", part["spacing"])
    if "relative_speed" in part:
        part["opening"] = -part["relative_speed"]

    def fit(level: str, rate: str) -> Fit | None:
        known = level in part and rate in part
        return _fit(part[level], part[rate], intervals, unbroken) if known else None

    interval = float(np.median(intervals[unbroken])) if unbroken.any() else np.nan
    fits = fit("gap", "opening"), fit("position", "speed"), fit("speed", "acceleration")
    return Evidence(*fits, interval)


def _fit(level: Floats, rate: Floats, intervals: Floats, unbroken: Flags) -> Fit | None:
    steps, areas = np.diff(level), (rate[1:] + rate[:-1]) / 2 * intervals
    good = unbroken & np.isfinite(steps) & np.isfinite(areas)
    if good.sum() < _FEWEST_STEPS:
        return None
    for values in (np.abs(steps), np.abs(areas)):  # leave out cut-ins and stand-ins such as -999
        if (moving := values[good & (values > 0)]).size:
            good &= values <= 8 * np.quantile(moving, 0.9)
    interval = float(np.median(intervals[unbroken]))
    window = int(min(max(_WINDOW_ROWS, 2 / interval), good.sum() / (1 + (~good).sum()) / 4 + 1))
    sums = (np.append(0, np.where(good, values, 0).cumsum()) for values in (steps, areas, 1))
    changes, integrals, counts = (total[window:] - total[:-window] for total in sums)
    changes, integrals = changes[counts == window], integrals[counts == window]
    change, integral = np.sqrt((changes**2).sum()), np.sqrt((integrals**2).sum())
    if len(changes) < _FEWEST_STEPS / 2 or not min(change, integral) > 1e-6:
        return None
    correlation = float((changes * integrals).sum() / change / integral)
    typical_rate = integral / np.sqrt(len(changes)) / (window * interval)
    return Fit(float(np.copysign(change / integral, correlation)), correlation, float(typical_rate))


def settle(
    rows: Rows, evidence: Evidence, options: ReadingOptions, precedent: Scales | None
) -> Scales:
    """Put the rows in SI units. `precedent` is what another table with these headers showed."""
    choices = _choices(rows, evidence, options)
    if not options.checks:
        scales = choices[0]
    elif evidence.lengths is not None:
        scales = _best(rows, evidence, evidence.lengths, choices)
    elif precedent and replace(precedent, sign=1) in choices:
        scales = replace(precedent, sign=1)
    elif "frame" in rows.account.columns and len({each.time for each in choices}) > 1:
        raise rows.error(
            "the time is in frames and the data does not show how many a second; give --rate."
        )
    else:
        scales = choices[0]
    if options.checks and "relative_speed" in rows:
        scales = replace(scales, sign=_sign(rows, evidence.gap, scales, precedent))
    _describe(rows, scales, options, evidence.lengths is not None and options.checks)

    for name, dimension in DIMENSION.items():
        factor = getattr(scales, dimension, 1.0) * (scales.sign if name == "relative_speed" else 1)
        if name in rows and factor != 1:
            rows[name] = rows[name] * factor
    if "acceleration" in rows:
        _settle_acceleration(rows, evidence.speed if options.checks else None, scales)
    return scales


def _choices(rows: Rows, evidence: Evidence, options: ReadingOptions) -> list[Scales]:
    """Every way in which people write what the headers leave open, the likeliest first."""
    frames, times = "frame" in rows.account.columns and "time" not in rows.stated, [1.0]
    if np.isnan(evidence.interval):
        pass
    elif options.rate_hz and frames:
        times = [1 / options.rate_hz]
    elif options.rate_hz and "frame" not in rows.account.columns:
        times = [1 / options.rate_hz / evidence.interval]
    elif "time" not in rows.stated:
        units = [] if frames else [1.0, *_TIMES]
        if frames or evidence.interval.is_integer():
            units += [1 / rate_hz for rate_hz in _RATES_HZ] + [1.0] * frames
        times = [unit for unit in units if 0.004 < unit * evidence.interval <= MAX_INTERVAL_S]
    if not times or times[0] * evidence.interval > MAX_INTERVAL_S:
        raise rows.error(
            f"the rows are {evidence.interval:g} apart, and at most {MAX_INTERVAL_S:g} s is "
            f"usable; check that {rows.header('time')} is in seconds, or give --rate."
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


def _best(rows: Rows, evidence: Evidence, fit: Fit, choices: list[Scales]) -> Scales:
    def misfit(scales: Scales) -> float:
        return fit.misfit(scales.speed * scales.time / scales.length)

    def suits_acceleration(scales: Scales) -> bool:
        if evidence.speed is None or not evidence.speed.clear:
            return True
        units = [1.0] if "acceleration" in rows.stated else _acceleration_units(scales)
        return any(evidence.speed.misfit(u * scales.time / scales.speed) < _LENIENT for u in units)

    counted = "frame" in rows.account.columns and len({each.time for each in choices}) > 1
    if not counted and misfit(choices[0]) < _LENIENT:
        return choices[0]
    fitting = [each for each in choices if misfit(each) < _STRICT and suits_acceleration(each)]
    by_clock = [each for each in fitting if each.time == choices[0].time or each.time in _TIMES]
    if by_clock and not counted:
        return min(by_clock, key=misfit)
    exact = [each for each in fitting if misfit(each) < _EXACT]
    exact = [each for each in exact if each.speed == each.length] or exact
    if len(exact) == 1:
        return exact[0]

    first = choices[0]
    rate_hz = first.speed / first.length / abs(fit.ratio) / evidence.interval
    factor = abs(fit.ratio) * first.length / first.speed / first.time
    cause = f"distances change {factor:.2f} times as fast as the speeds say"
    doubt_or_stop(
        rows,
        f"{'the frame rate is not certain' if counted else cause}; if the rate is {rate_hz:.3g} Hz "
        f"give --rate, or state the units, as in --units ft or --column "
        f"speed_kmh={rows.header('speed')}",
    )
    return first


def doubt_or_stop(rows: Rows, doubt: str) -> None:
    """An episode table is taken at its word, with a warning."""
    if not rows.prepared:
        raise rows.error(f"{doubt} (--no-checks reads it as it is).")
    rows.account.assumed.append(f"The table was taken as it is, though {doubt}.")


def _sign(rows: Rows, fit: Fit | None, scales: Scales, precedent: Scales | None) -> int:
    header = rows.header("relative_speed")
    from_speeds = "relative_speed" not in rows.account.columns
    lively = fit is not None and fit.typical_rate * scales.speed > 0.3 and len(rows) > 200
    if fit and (fit.clear or (lively and abs(fit.correlation) > _UNRELATED)):
        if fit.correlation > 0:
            return 1
        if not from_speeds and (fit.clear or not rows.prepared):
            return -1
        doubt_or_stop(
            rows,
            "the gap grows when the follower is the faster, so follower and leader seem swapped; "
            "name them with --column speed=HEADER --column leader_speed=HEADER",
        )
    elif lively:
        doubt_or_stop(
            rows,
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


def _describe(rows: Rows, scales: Scales, options: ReadingOptions, checked: bool) -> None:
    account = rows.account
    findings = account.corrected if checked else account.assumed
    if scales.sign < 0:
        header = rows.header("relative_speed")
        account.corrected.append(f"{header} is leader minus follower, so its sign was turned.")
    if scales.time != 1 and not options.rate_hz:
        unit = _TIMES.get(scales.time, f"frames at {1 / scales.time:g} Hz")
        findings.append(f"The time is in {unit} (--rate).")
    if "length" not in rows.stated and not options.units:
        if scales.length != 1:
            findings.append("Lengths are in feet (--units).")
        elif scales.speed == 1 and not (checked and "speed" in rows.stated):
            account.assumed.append("Lengths have no unit, and were taken as metres (--units).")
    elif options.units == "ft" and scales.length == 1 and account.format != "NGSIM":
        account.assumed.append("--units was not used, since the table states its own.")
    if "speed" in rows and "speed" not in rows.stated and scales.speed != scales.length:
        findings.append(f"Speeds are in {_SPEEDS[scales.speed]}.")


def _acceleration_units(scales: Scales) -> list[float]:
    return [scales.length, scales.speed, 1.0, FOOT_M, GRAVITY_MPS2]


def _settle_acceleration(rows: Rows, fit: Fit | None, scales: Scales) -> None:
    """One that does not add up to the speed is replaced, since the speed has been checked."""
    stated = "acceleration" in rows.stated
    unit = 1.0 if stated else scales.speed if scales.speed in (1, FOOT_M) else scales.length
    header, per_speed = rows.header("acceleration"), scales.time / scales.speed
    wrong = not np.nan_to_num(rows["acceleration"]).any() and not rows.prepared
    if fit and fit.clear:
        wrong = fit.correlation < 0 or fit.misfit(unit * per_speed) > _LENIENT
    elif fit:
        wrong = fit.typical_rate * unit > 0.2 and len(rows) > 200 and fit.correlation < _UNRELATED
    if wrong and rows.prepared:
        doubt_or_stop(rows, f"{header} does not add up to the changes of speed")
    elif wrong or (fit is None and not stated and "speed" not in rows):
        rows.discard("acceleration")
        rows.account.corrected.append(
            f"{header} could not be squared with the speed, and is unused."
        )
    elif unit != 1:
        rows["acceleration"] = rows["acceleration"] * unit
