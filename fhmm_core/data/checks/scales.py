"""Settling signs, units and the rate from what `physics` measured."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fhmm_core.data.checks.physics import LENIENT, Agreement, Fit
from fhmm_core.data.episodes import MAX_INTERVAL_S
from fhmm_core.data.rows.doubts import Remedy, any_column
from fhmm_core.data.rows.layout import Basis
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import (
    DIMENSION,
    FOOT_M,
    GRAVITY_MPS2,
    KILOMETRE_AN_HOUR_MPS,
    MILE_AN_HOUR_MPS,
    USUAL_RATES_HZ,
    unit_name,
)

_UNRELATED = 0.3  # a correlation
_STRICT = 0.07  # a log ratio within which a correction must fit; real ones are 5% off
_SURE_RATE = 0.2  # the log ratio of neighbouring frame rates
_SPEEDS = {1.0: "m/s", KILOMETRE_AN_HOUR_MPS: "km/h", MILE_AN_HOUR_MPS: "mph", FOOT_M: "ft/s"}
_TIMES = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 86_400.0: "days"}


@dataclass(frozen=True)
class Scales:
    """What turns the table's values into SI units, with relative speeds positive when closing."""

    time: float = 1.0
    length: float = 1.0
    speed: float = 1.0
    sign: int = 1
    relative_speed: float | None = None
    """If it is not that of the speed."""

    def of(self, name: str) -> float:
        own = self.relative_speed if name == "relative_speed" else None
        return own or float(getattr(self, DIMENSION[name], 1.0))


def settle(
    rows: Rows, agreement: Agreement, options: ReadingOptions, precedent: Scales | None
) -> Scales:
    """Put the rows in SI units. `precedent` is what another table with these headers showed."""
    choices = _choices(rows, agreement, options)
    shown = None
    if options.checks:
        shown = _mixed(rows, agreement, choices[0]) or _shown(rows, agreement, choices)
    if (
        shown is None
        and precedent
        and (precedent.relative_speed or replace(precedent, sign=1) in choices)
    ):
        shown = replace(precedent, sign=1)
    if shown is None and _counts_frames(rows, choices):
        raise rows.error(
            "the time is in frames, and the data does not show how many a second",
            otherwise="give --rate",
        )
    scales = shown or choices[0]
    if options.checks:
        _doubt_options(rows, agreement, scales, options)
    if options.checks and "relative_speed" in rows:
        scales = replace(scales, sign=_sign(rows, agreement.gap, scales, precedent))
    _describe(rows, scales, options, agreement, shown is not None)
    if shown and (scales != choices[0] or _links_the_speed(rows, agreement)):
        rows.stated.add("proportions")
    _apply(rows, scales, options, Basis.DATA if shown else Basis.ASSUMED)
    if "acceleration" in rows:
        _settle_acceleration(rows, agreement.speed if options.checks else None, scales)
    return scales


def _doubt_options(
    rows: Rows, agreement: Agreement, scales: Scales, options: ReadingOptions
) -> None:
    """Stop if the acceleration adds up to the speed without --rate or --units, and not with it."""
    fit = agreement.speed
    if fit is None or not fit.clear or rows.prepared:
        return
    if fit.misfit(_acceleration_unit(rows, scales) * scales.time / scales.speed) < LENIENT:
        return
    rescaled = options.rate_hz and "time" in rows.layout and scales.time != 1
    if rescaled and fit.misfit(_acceleration_unit(rows, scales) / scales.speed) < LENIENT:
        flag = f"--rate {options.rate_hz:g}"
    elif options.units == "ft" and _mixed(rows, agreement, Scales(scales.time)):
        flag = "--units ft"
    else:
        return
    cause = f"{rows.header('acceleration')} adds up to the speed without {flag}, but not with it"
    raise rows.error(cause, otherwise="leave that option out")


def _acceleration_unit(rows: Rows, scales: Scales) -> float:
    if "acceleration" in rows.stated:
        return 1.0
    return scales.speed if scales.speed in (1, FOOT_M) else scales.length


def _apply(rows: Rows, scales: Scales, options: ReadingOptions, basis: Basis) -> None:
    layout = rows.layout
    for name, dimension in DIMENSION.items():
        if dimension in ("length", "speed") and (name in rows or name in layout):
            factor = scales.of(name)
            why = Basis.ASSUMED if dimension == "length" and factor == 1 else basis
            rows.scale(
                name, factor, Basis.GIVEN if options.units and dimension == "length" else why
            )
    if scales.sign < 0:
        rows["relative_speed"] = -rows["relative_speed"]
    if column := layout.columns.get("relative_speed"):
        layout.columns["relative_speed"] = replace(column, sign=(column.sign or 1) * scales.sign)
    rows["time"] = rows["time"] * scales.time
    if "clock" in rows.stated:  # it has no unit, and is unpacked again at every reading
        return
    if "time" in layout and not options.rate_hz and unit_name("time", scales.time):
        rows.set_unit("time", rows.unit("time") * scales.time, _time_basis(rows, basis))
    elif not layout.rate_hz and (scales.time != 1 or "frame" in layout):
        layout.rate_hz = round(1 / scales.time, 6)
        layout.columns["frame"] = layout.columns.pop("time" if "time" in layout else "frame")


def _time_basis(rows: Rows, basis: Basis) -> Basis:
    return rows.layout.columns["time"].unit_basis if rows.has_own_unit("time") else basis


def _links_the_speed(rows: Rows, agreement: Agreement) -> bool:
    """A relative speed in a column of its own need not have the speed's unit."""
    by_gap = agreement.lengths is not None and "relative_speed" not in rows.layout
    return by_gap or any(fit and fit.clear for fit in (agreement.position, agreement.speed))


def unit_remedies(rows: Rows) -> list[Remedy]:
    """Every usual way of stating the units that a table leaves open."""
    layout, remedies = rows.layout, []
    feet = Remedy(options={"units": "ft"}, condition="if it is in feet", of_units=True)
    if "speed" not in layout:
        return [feet]
    for word, unit in (("kmh", "km/h"), ("mph", "mph"), ("knots", "knots"), ("mps", "m/s")):
        speeds = [name for name in ("speed", "leader_speed") if name in layout]
        columns = {f"{name}_{word}": layout.name_of(name) for name in speeds}
        variants = [columns]
        if "relative_speed" in layout:
            name = layout.name_of("relative_speed")
            variants = [columns | {f"relative_speed_{w}": name} for w in {word: 0, "mps": 0}]
        condition = f"if {layout.name_of('speed')} is in {unit}"
        remedies += [Remedy(each, condition=condition, of_units=True) for each in variants]
    return [feet, *remedies]


def _mixed(rows: Rows, agreement: Agreement, first: Scales) -> Scales | None:
    """A radar's relative speed often has another unit than the speedometer.

    The gap settles the one, and the position or the acceleration the other.
    """
    gap, columns = agreement.gap, rows.layout.columns
    if gap is None or not gap.clear or "relative_speed" not in columns or "speed" not in columns:
        return None
    if "frame" in columns and "time" not in rows.stated:
        return None

    def best(
        name: str, units: list[float], fit: Fit | None, power: int, per: float
    ) -> float | None:
        """The factor that is still to be applied, if a unit fits."""
        if rows.has_own_unit(name):
            return 1.0
        if fit is None or not fit.clear:
            return None
        misfits = {unit: fit.misfit((unit / rows.unit(name)) ** power * per) for unit in units}
        unit = min(misfits, key=misfits.__getitem__)
        return unit / rows.unit(name) if misfits[unit] < LENIENT else None

    per_second = first.length * rows.unit("gap" if "gap" in columns else "spacing")
    dials = [KILOMETRE_AN_HOUR_MPS, MILE_AN_HOUR_MPS]
    units = [per_second, *dials[: rows.has_own_unit("speed")]]
    relative = best("relative_speed", units, gap, 1, first.time / first.length)
    speed = best("speed", [1.0, *dials], agreement.position, 1, first.time / first.length)
    acceleration_unit = 1.0 if "acceleration" in rows.stated else per_second
    speed = speed or best(
        "speed", [1.0, *dials], agreement.speed, -1, acceleration_unit * first.time
    )
    if relative is None or speed is None or np.isclose(relative, speed):
        return None
    fits = gap.misfit(relative * first.time / first.length) < LENIENT
    return replace(first, speed=speed, relative_speed=relative) if fits else None


def _choices(rows: Rows, agreement: Agreement, options: ReadingOptions) -> list[Scales]:
    """Every way in which people write what the headers leave open, the likeliest first."""
    frames, times = "frame" in rows.account.columns and "time" not in rows.stated, [1.0]
    if np.isnan(agreement.interval):
        pass
    elif options.rate_hz and frames:
        times = [1 / options.rate_hz]
    elif options.rate_hz and "time" in rows.layout and not rows.prepared:
        times = [1 / options.rate_hz / agreement.interval]
    elif "time" not in rows.stated:
        units = [] if frames else [1.0, *_TIMES]
        if frames or agreement.interval.is_integer():
            units += [1 / rate_hz for rate_hz in USUAL_RATES_HZ] + [1.0] * frames
        times = [unit for unit in units if 0.004 < unit * agreement.interval <= MAX_INTERVAL_S]
    if not times or times[0] * agreement.interval > MAX_INTERVAL_S:
        raise rows.error(
            f"the rows are {agreement.interval:g} apart, and at most {MAX_INTERVAL_S:g} s is "
            "usable",
            *(Remedy(options={"rate_hz": rate_hz}, proofs=1) for rate_hz in USUAL_RATES_HZ),
            otherwise=f"check that {rows.header('time')} is in seconds",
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
    if rows.borrows_unit("speed", "relative_speed"):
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
    remedies = unit_remedies(rows)
    if 0.2 <= rate_hz <= 1000:  # some rate fits any mistake, so an odd one needs a second proof
        usual_hz = min(USUAL_RATES_HZ, key=lambda each: abs(np.log(each / rate_hz)))
        usual = abs(np.log(usual_hz / rate_hz)) < _STRICT
        rate_hz = usual_hz if usual else float(f"{rate_hz:.3g}")
        condition = f"if the rate is {rate_hz:g} Hz"
        remedies.insert(0, Remedy({}, {"rate_hz": rate_hz}, condition, 2 - usual, of_units=True))
    rows.doubt("the frame rate is not certain" if counted else cause, *remedies)
    return first


def _sign(rows: Rows, fit: Fit | None, scales: Scales, precedent: Scales | None) -> int:
    header = rows.header("relative_speed")
    from_speeds = "relative_speed" not in rows.account.columns
    lively = (
        fit is not None and fit.typical_rate * scales.of("relative_speed") > 0.3 and len(rows) > 200
    )
    if fit and (fit.clear or (lively and abs(fit.correlation) > _UNRELATED)):
        if fit.correlation > 0:
            return 1
        exact = fit.clear and fit.misfit(1) < LENIENT
        if not from_speeds and (exact or not rows.trusted):
            return -1
        rows.doubt(
            "the gap grows when the follower is the faster, so follower and leader seem swapped, "
            "or the gap is no distance",
            _swap(rows, "speed"),
            _swap(rows, "position"),
        )
    elif lively:
        rows.doubt(
            "the gap does not change with the relative speed, so a column is not what it seems",
            *(Remedy({name: ""}, proofs=1) for name in ("vehicle_id", "leader_id", "episode_id")),
            *any_column("gap", rows.layout.unused()),
            *any_column("leader_speed" if from_speeds else "relative_speed", rows.layout.unused()),
        )
    elif precedent:
        return precedent.sign
    elif not from_speeds and "sign" not in rows.stated and rows["relative_speed"].any():
        name = rows.layout.name_of("relative_speed")
        raise rows.error(
            f"the data is too short or steady to show the sign of {header}",
            Remedy({"closing_speed": name}, condition="if it is follower minus leader"),
            Remedy({"opening_speed": name}, condition="if it is leader minus follower"),
        )
    return 1


def _swap(rows: Rows, name: str) -> Remedy:
    pair = [each for each in (name, f"leader_{name}") if each in rows.layout]
    return Remedy(dict(zip(pair, map(rows.layout.name_of, pair[::-1]), strict=True)), proofs=1)


def _describe(
    rows: Rows, scales: Scales, options: ReadingOptions, agreement: Agreement, shown: bool
) -> None:
    account, time = rows.account, rows.header("time")
    for dimension in dict.fromkeys(DIMENSION.values()):
        bare = [
            name for name in DIMENSION if DIMENSION[name] == dimension and rows.borrows_unit(name)
        ]
        if bare and not (dimension == "speed" and scales.relative_speed):
            account.assumed.append(
                f"There is no unit on {', '.join(map(rows.header, bare))}; it was taken as "
                f"{unit_name(bare[0], rows.unit(bare[0]))}."
            )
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
    elif options.units == "ft" and FOOT_M not in (scales.length, *map(rows.unit, DIMENSION)):
        account.assumed.append("--units was not used, since the table states its own.")
    link = agreement.lengths
    if shown and link and link.uncertainty < _STRICT / 2 and not scales.relative_speed:
        expected = scales.speed * scales.time / scales.length
        if link.misfit(expected) > 1.5 * _STRICT:
            account.assumed.append(
                f"Distances change {abs(link.ratio) / expected:.2f} times as fast as the speeds "
                "say; both were taken as they are."
            )
    if scales.relative_speed:
        units = (
            f"{rows.header(name)} is in {unit_name(name, rows.unit(name) * scales.of(name))}"
            for name in ("speed", "relative_speed")
        )
        findings.append(f"{', but '.join(units)}.")
    elif "speed" in rows.layout and "speed" not in rows.stated:
        if scales.speed != scales.length:
            findings.append(f"Speeds are in {_SPEEDS[scales.speed]}.")
        elif not shown or not _links_the_speed(rows, agreement):
            account.assumed.append(
                f"No other column shows the unit of {rows.header('speed')}; it was taken as "
                f"{_SPEEDS[scales.speed]} (--column speed_kmh={rows.layout.name_of('speed')})."
            )


def _settle_acceleration(rows: Rows, fit: Fit | None, scales: Scales) -> None:
    """One that does not add up to the speed is replaced, since the speed has been checked."""
    stated = "acceleration" in rows.stated
    unit = _acceleration_unit(rows, scales)
    header, per_speed = rows.header("acceleration"), scales.time / scales.speed
    wrong = not np.nan_to_num(rows["acceleration"]).any() and not rows.prepared
    if fit and fit.clear:
        wrong = fit.correlation < 0 or fit.misfit(unit * per_speed) > LENIENT
    elif fit:
        wrong = fit.typical_rate * unit > 0.2 and len(rows) > 200 and fit.correlation < _UNRELATED
    if wrong and rows.prepared:
        rows.doubt(f"{header} does not add up to the changes of speed")
    elif wrong or (fit is None and not stated and "speed" not in rows):
        rows.forget("acceleration")
        rows.account.corrected.append(
            f"{header} could not be squared with the speed, and is unused."
        )
    else:
        rows.scale("acceleration", unit, Basis.DATA if fit and fit.clear else Basis.ASSUMED)
