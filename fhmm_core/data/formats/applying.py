"""Reading a sheet as its layout describes it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fhmm_core.data.formats import tidying
from fhmm_core.data.formats.catalogue import BY_NAME, EPISODE_TABLE
from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.formats.describing import holds_vehicles, require_enough
from fhmm_core.data.formats.known import KnownFormat
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.layout import OF_THE_LEADER, Basis, Layout
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import DIMENSION, FOOT_M
from fhmm_core.data.sheets.sheet import Sheet


def read_rows(sheet: Sheet, layout: Layout, options: ReadingOptions, account: Account) -> Rows:
    """Columns whose unit is known are in SI units; `scales` settles the others."""
    require_enough(layout, sheet, options)
    known = BY_NAME.get(layout.format or "")
    places = {name: column.place for name, column in layout.columns.items()}
    rows = read_columns(sheet, account, places, prepared=known is EPISODE_TABLE)
    rows.layout = layout
    rows.free_form = known is None or known.in_the_plane or "y" in rows or "latitude" in rows
    rows.trusted = known is not None and known.trusted
    rows.of_vehicles = "vehicle_id" in rows and not OF_THE_LEADER & set(places)
    rows.of_vehicles &= rows.free_form
    kind = "table of vehicles" if rows.of_vehicles and holds_vehicles(layout) else "table of pairs"
    account.format = known.name if known else kind

    tidying.drop_totals(rows)
    tidying.fill_ids_down(rows)
    if known and known.prepare:
        known.prepare(rows, sheet, options)
    if not rows.prepared:
        tidying.forget_idle_columns(rows)
        tidying.unpack_clock(rows)
        require_enough(layout, replace(sheet, assumed=[]), options)
    if not known and not options.layout and (unused := layout.unused()):
        more = ", ..." * (len(unused) > 12)
        account.notes.append(f"Not used: {', '.join(name[:30] for name in unused[:12])}{more}.")
    _apply_units(rows, known, options)
    _apply_clock(rows, known)
    account.columns |= {
        name: f"column {at}" for name, at in account.columns.items() if at.isdigit()
    }
    for name, column in layout.columns.items():
        if column.sign == -1:
            rows[name] = -rows[name]
        if name in ("gap", "spacing") and column.basis != Basis.HEADER:
            rows.stated.add(name)
        if name == "relative_speed" and (column.sign or rows.trusted):
            rows.stated.add("sign")
    return rows


def _apply_clock(rows: Rows, known: KnownFormat | None) -> None:
    rate_hz = rows.layout.rate_hz
    if "time" not in rows and "frame" not in rows:
        track = rows.groups("recording", "episode_id", "vehicle_id")
        # A blank line may part two recordings, so it counts too.
        counted = pd.Series(track).groupby(track).cumcount() if track.any() else rows["line"]
        rows["time"] = np.asarray(counted - (counted.min() if len(rows) else 0)) / rate_hz
        rows.account.notes.append(f"There is no time, so the rows follow at {rate_hz:g} Hz.")
        if holds_vehicles(rows.layout):
            rows.account.assumed.append("All vehicles' first rows were taken to be at one time.")
        rows.stated.add("time")
    elif "frame" in rows and known and rate_hz:
        rows["time"] = rows.columns.pop("frame") / rate_hz
        rows.stated.add("time")
    elif "frame" in rows:
        rows["time"] = rows.columns.pop("frame")
        rows.stated.discard("time")


def _apply_units(rows: Rows, known: KnownFormat | None, options: ReadingOptions) -> None:
    """A column without a unit has its format's, or else that of the others of its kind."""
    columns = rows.layout.columns
    for dimension in dict.fromkeys(DIMENSION.values()):
        names = [name for name in DIMENSION if DIMENSION[name] == dimension and name in columns]
        units = {}
        for name in names:
            column = columns[name]
            presumed = column.unit_basis == Basis.ASSUMED  # from a name such as gap_m=
            unit, basis = column.unit, Basis.GIVEN if presumed else column.unit_basis
            if presumed and options.units == "ft" and dimension != "time":
                unit = None
            if unit is None and known:
                unit, basis = known.unit(name, options), Basis.FORMAT
            units[name] = unit, basis
            columns[name] = replace(column, unit=None, unit_basis=basis)
            if presumed and dimension == "length" and not known:
                units[name] = None, basis  # so that the doubt of feet can still be raised
        if not (marked := [unit for unit, _ in units.values() if unit]):
            continue
        rows.stated.add(dimension)
        usual = marked[0]
        if dimension == "length" and usual not in (1, FOOT_M):  # a rare unit is no guide
            usual = options.length_unit_m or 1.0
        for name, (unit, basis) in units.items():
            rows.scale(name, unit or usual, basis if unit else Basis.ASSUMED)
