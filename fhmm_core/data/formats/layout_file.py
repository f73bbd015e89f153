"""The layout as a TOML file, which `--save-layout` writes and `--layout` reads."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import Field, StrictBool, StrictInt, StrictStr

from fhmm_core.data.formats.catalogue import BY_NAME
from fhmm_core.data.rows.layout import QUANTITIES, Basis, Column, Layout
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.units import DIMENSION, UNITS, squashed, unit_name, unit_names
from fhmm_core.support.errors import InputError, require_known_version
from fhmm_core.support.files import StrPath, atomic_path
from fhmm_core.support.settings_files import Section, read_toml, require_known

FORMAT_VERSION = 1
_SETTINGS = {  # an example of each, and what it says
    "rate_hz": (10, "Frames a second, or rows a second if the table has no time."),
    "positions": ("front", "Where on a vehicle its position lies: front, centre or rear."),
    "vehicle_length_m": (4.5, "The length of vehicles whose length the table lacks."),
    "lane_width_m": (3.2, "For pairing along paths: a leader is within half of this of the path."),
    "units": ("m", "m or ft, for lengths that have no unit below."),
    "encoding": ("cp1252", "Of text that is not Unicode."),
}


class _Entry(Section):
    column: StrictStr | StrictInt
    unit: str | None = None
    sign: Literal[1, -1] | None = None
    guessed: StrictBool = False


class _File(Section):
    format_version: int = FORMAT_VERSION
    format: str | None = None
    rate_hz: float | None = Field(None, ge=0.2, le=1000)
    positions: Literal["front", "centre", "center", "rear"] | None = None
    vehicle_length_m: float | None = Field(None, ge=0, le=40)
    lane_width_m: float | None = Field(None, ge=1, le=20)
    units: Literal["m", "ft"] | None = None
    encoding: str | None = None
    columns: dict[str, Any]


def with_layout_file(options: ReadingOptions, path: StrPath) -> ReadingOptions:
    """The options, which win, with what the file adds."""
    values = read_toml(Path(path), "layout file")
    if isinstance(version := values.get("format_version"), int):
        require_known_version(path, version, FORMAT_VERSION)
    file = _File.checked(values, f"{path}: ")
    if file.format is not None and file.format not in BY_NAME:
        raise InputError(f"{path}: format is one of {', '.join(BY_NAME)}, or left out.")
    own = BY_NAME[file.format].headers if file.format else {}
    require_known(file.columns, QUANTITIES | dict(own), f"{path}: columns.")
    columns = {n: _column(n, entry, f"{path}: columns.{n}.") for n, entry in file.columns.items()}
    settings = {name: getattr(file, name) for name in _SETTINGS if getattr(options, name) is None}
    return replace(options, layout=Layout(columns, file.format, source=str(path)), **settings)


def _column(quantity: str, written: Any, prefix: str) -> Column:
    if not isinstance(written, dict):
        written = {"column": written}
    if isinstance(source := written.get("column"), bool) or not isinstance(source, str | int):
        raise InputError(f"{prefix}column must be a header in quotes, or a number from 1.")
    entry = _Entry.checked(written, prefix)
    if quantity not in DIMENSION and (entry.unit or entry.sign):
        raise InputError(f"{prefix[:-1]} is no measurement, so it has no unit or sign.")
    unit = entry.unit and UNITS[DIMENSION[quantity]].get(squashed(entry.unit))
    if entry.unit and not unit:
        names = ", ".join(unit_names(quantity).values())
        raise InputError(f"{prefix}unit is one of {names}, not {entry.unit!r}.")
    basis = Basis.HEADER if entry.guessed else Basis.GIVEN
    return Column(entry.column, unit or None, entry.sign, basis)


def save_layout(layout: Layout, options: ReadingOptions, path: StrPath, failure: str = "") -> None:
    """After a `failure` nothing that was merely guessed is written as a fact."""
    lines = [f"# The layout of {_comment(layout.source)}. Correct it, and give it as --layout."]
    if failure:
        lines += ["# Reading failed:", f"#   {_comment(failure)}"]
    lines += ["", f"format_version = {FORMAT_VERSION}"]
    if layout.format:
        lines += ["", "# The known format whose own steps apply.", _pair("format", layout.format)]
    for name, (example, meaning) in _SETTINGS.items():
        value = getattr(layout, name, None) or getattr(options, name)
        setting = f"# {_pair(name, example)}" if value is None else _pair(name, value)
        lines += ["", f"# {meaning}", setting]
    lines += ["", "# A column is a header in quotes, or a number from 1. Only these are read."]
    lines.append("[columns]")
    lines += [_entry(layout, name, bool(failure)) for name in layout.columns]
    lines += [
        "",
        "# What else a column can hold. A unit that is left out is settled by the checks.",
    ]
    for name, meaning in QUANTITIES.items():
        if name not in layout:
            rivals = " or ".join(map(layout.name, layout.rivals.get(name, [])))
            unit = f", {_pair('unit', unit_names(name)[1])}" if name in DIMENSION else ""
            remark = f"choose {rivals}" if rivals else meaning
            lines.append(f'# {name} = {{ column = ""{unit} }}{remark and f"  # {remark}"}')
    lines += ["", "# The table's columns:"]
    lines += [f"# {n:4}  {_comment(header)}" for n, header in enumerate(layout.headers, 1)]
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _entry(layout: Layout, quantity: str, failed: bool) -> str:
    column, remarks = layout.columns[quantity], [QUANTITIES.get(quantity, "")]
    name = layout.name(column.place)
    pairs = [_pair("column", int(name) if name == str(column.place + 1) else name)]
    sure = column.unit_basis not in (Basis.ASSUMED, Basis.DATA)
    unit = column.unit and unit_name(quantity, column.unit)
    if unit and (sure or not failed):
        pairs.append(_pair("unit", unit))
        if column.unit_basis != Basis.GIVEN:
            remarks.append(f"the unit is {column.unit_basis.value}")
    elif quantity in DIMENSION and failed:
        remarks.append(f"add a unit: {', '.join(list(unit_names(quantity).values())[:5])}")
    if column.sign:
        pairs.append(_pair("sign", column.sign))
    if failed and column.basis == Basis.HEADER and quantity in ("gap", "spacing"):
        pairs.append("guessed = true")
        remarks.append("delete `guessed` once you know")
    remark = "; ".join(filter(None, remarks))
    return f"{quantity} = {{ {', '.join(pairs)} }}{remark and f'  # {remark}'}"


def _pair(key: str, value: Any) -> str:
    return tomli_w.dumps({key: value}).strip()


def _comment(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:600])
