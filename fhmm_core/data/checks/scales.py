"""Which signs, units and rate fit what `physics` measured."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fhmm_core.data.checks.physics import LENIENT, Agreement, Fit
from fhmm_core.data.episodes import MAX_INTERVAL_S
from fhmm_core.data.rows.doubts import Remedy, any_column
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import (
    DIMENSION,
    FOOT_M,
    GRAVITY_MPS2,
    KILOMETRE_AN_HOUR_MPS,
    MILE_AN_HOUR_MPS,
    USUAL_RATES_HZ,
)

UNRELATED = 0.3  # a correlation
STRICT = 0.07  # a log ratio within which a correction must fit; real ones are 5% off
_SURE_RATE = 0.2  # the log ratio of neighbouring frame rates
SPEED_UNITS = {1.0: "m/s", KILOMETRE_AN_HOUR_MPS: "km/h", MILE_AN_HOUR_MPS: "mph", FOOT_M: "ft/s"}
TIME_UNITS = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 86_400.0: "days"}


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


def mixed_scales(rows: Rows, agreement: Agreement, first: Scales) -> Scales | None:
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


def possible_scales(rows: Rows, agreement: Agreement, options: ReadingOptions) -> list[Scales]:
    """Every way in which people write what the headers leave open, the likeliest first."""
    frames, times = "frame" in rows.account.columns and "time" not in rows.stated, [1.0]
    if np.isnan(agreement.interval):
        pass
    elif options.rate_hz and frames:
        times = [1 / options.rate_hz]
    elif options.rate_hz and "time" in rows.layout and not rows.prepared:
        times = [1 / options.rate_hz / agreement.interval]
    elif "time" not in rows.stated:
        units = [] if frames else [1.0, *TIME_UNITS]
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
            Scales(t, 1, v)
            for t, v in product(times, [1] if "speed" in rows.stated else SPEED_UNITS)
        ]
    if "speed" in rows.stated:
        return [Scales(time, length) for time, length in product(times, lengths)]
    # Feet throughout look like metres throughout; `plausibility` raises that doubt.
    pairs = [(lengths[0], lengths[0]), (lengths[-1], MILE_AN_HOUR_MPS)]
    if lengths[0] == 1:
        pairs += [(1.0, KILOMETRE_AN_HOUR_MPS), (1.0, MILE_AN_HOUR_MPS)]
    return [Scales(time, *pair) for time, pair in product(times, dict.fromkeys(pairs))]


def counts_frames(rows: Rows, choices: list[Scales]) -> bool:
    return "frame" in rows.account.columns and len({each.time for each in choices}) > 1


def shown_scales(rows: Rows, agreement: Agreement, choices: list[Scales]) -> Scales | None:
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
    first, counted = choices[0], counts_frames(rows, choices)
    if not counted and misfit(first) < LENIENT:
        return first
    if link.uncertainty > (_SURE_RATE if counted else misfit(first)):
        return None
    fitting = [s for s in choices if misfit(s) < STRICT and acceleration_misfit(s) < LENIENT]
    # The odd one may be the column without a unit.
    if rows.borrows_unit("speed", "relative_speed"):
        fitting = [
            each for each in fitting if (each.length, each.speed) == (first.length, first.speed)
        ]
    by_clock = [each for each in fitting if each.time == first.time or each.time in TIME_UNITS]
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
        usual = abs(np.log(usual_hz / rate_hz)) < STRICT
        rate_hz = usual_hz if usual else float(f"{rate_hz:.3g}")
        condition = f"if the rate is {rate_hz:g} Hz"
        remedies.insert(0, Remedy({}, {"rate_hz": rate_hz}, condition, 2 - usual, of_units=True))
    rows.doubt("the frame rate is not certain" if counted else cause, *remedies)
    return first


def relative_speed_sign(
    rows: Rows, fit: Fit | None, scales: Scales, precedent: Scales | None
) -> int:
    header = rows.header("relative_speed")
    from_speeds = "relative_speed" not in rows.account.columns
    lively = (
        fit is not None and fit.typical_rate * scales.of("relative_speed") > 0.3 and len(rows) > 200
    )
    if fit and (fit.clear or (lively and abs(fit.correlation) > UNRELATED)):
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
    columns = dict(zip(pair, map(rows.layout.name_of, pair[::-1]), strict=True))
    if pair[1:] and name == "speed" and "acceleration" in rows.layout:
        columns["acceleration"] = ""  # the leader's is so like the follower's that it would pass
    return Remedy(columns, proofs=1)
