"""Putting a table into SI units by the scales that fit it, and saying so in its account."""

from dataclasses import replace

import numpy as np

from fhmm_core.data.checks.physics import LENIENT, Agreement, Fit
from fhmm_core.data.checks.scales import (
    SPEED_UNITS,
    STRICT,
    TIME_UNITS,
    UNRELATED,
    Scales,
    counts_frames,
    mixed_scales,
    possible_scales,
    relative_speed_sign,
    shown_scales,
)
from fhmm_core.data.rows.layout import Basis
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import DIMENSION, FOOT_M, unit_name


def settle(
    rows: Rows, agreement: Agreement, options: ReadingOptions, precedent: Scales | None
) -> Scales:
    """Put the rows in SI units. `precedent` is what another table with these headers showed."""
    choices = possible_scales(rows, agreement, options)
    shown = None
    if options.checks:
        shown = mixed_scales(rows, agreement, choices[0]) or shown_scales(rows, agreement, choices)
    if (
        shown is None
        and precedent
        and (precedent.relative_speed or replace(precedent, sign=1) in choices)
    ):
        shown = replace(precedent, sign=1)
    if shown is None and counts_frames(rows, choices):
        raise rows.error(
            "the time is in frames, and the data does not show how many a second",
            otherwise="give --rate",
        )
    scales = shown or choices[0]
    if options.checks:
        _doubt_options(rows, agreement, scales, options)
    if options.checks and "relative_speed" in rows:
        scales = replace(scales, sign=relative_speed_sign(rows, agreement.gap, scales, precedent))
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
    elif options.units == "ft" and mixed_scales(rows, agreement, Scales(scales.time)):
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
        unit = TIME_UNITS.get(scales.time, f"frames at {1 / scales.time:g} Hz")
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
    if shown and link and link.uncertainty < STRICT / 2 and not scales.relative_speed:
        expected = scales.speed * scales.time / scales.length
        if link.misfit(expected) > 1.5 * STRICT:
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
            findings.append(f"Speeds are in {SPEED_UNITS[scales.speed]}.")
        elif not shown or not _links_the_speed(rows, agreement):
            account.assumed.append(
                f"No other column shows the unit of {rows.header('speed')}; it was taken as "
                f"{SPEED_UNITS[scales.speed]} (--column speed_kmh={rows.layout.name_of('speed')})."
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
        wrong = fit.typical_rate * unit > 0.2 and len(rows) > 200 and fit.correlation < UNRELATED
    if wrong and rows.prepared:
        rows.doubt(f"{header} does not add up to the changes of speed")
    elif wrong or (fit is None and not stated and "speed" not in rows):
        rows.forget("acceleration")
        rows.account.corrected.append(
            f"{header} could not be squared with the speed, and is unused."
        )
    else:
        rows.scale("acceleration", unit, Basis.DATA if fit and fit.clear else Basis.ASSUMED)
