"""A table of cases, as people save one: a row for each, with its name, weight and parameters."""

import difflib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fhmm_core.data.rows.units import UNITS, squashed
from fhmm_core.data.sheets.cells import decimal_marks, is_text, numbers
from fhmm_core.data.sheets.opening import damage_explained, open_sheets
from fhmm_core.data.sheets.sheet import Sheet
from fhmm_core.data.sheets.sources import on_disk
from fhmm_core.data.sheets.typed import frame_sheet
from fhmm_core.support.errors import InputError, LimitError, warn
from fhmm_core.support.files import StrPath, require_file
from fhmm_core.support.text_tables import from_text_cell
from fhmm_scenarios.definition.manoeuvres import EXTRAS, MANOEUVRES
from fhmm_scenarios.definition.values import MAX_CELLS

MAX_BYTES = 100_000_000
_OWN = {
    "name": r"(case)?name|case(id|no|number)?|id",
    "weight": r"(case|sampl(e|ing))?weights?(percent)?",
}
_POUND_KG = 0.45359237
# By a parameter's own unit, those that its header may end in.
_UNITS: dict[str, dict[str, float]] = {
    "kmh": UNITS["speed"],
    "mps": UNITS["speed"],
    "mps2": UNITS["acceleration"],
    "m": UNITS["length"],
    "s": UNITS["time"],
    "kg": {"kg": 1, "t": 1000, "tonnes": 1000} | dict.fromkeys(["lb", "lbs", "pounds"], _POUND_KG),
    "share": {"share": 1, "percent": 0.01, "sharepercent": 0.01},
}


class CaseTable(NamedTuple):
    cases: list[dict[str, Any]]  # as a study file has them
    places: list[str]  # what starts a message about each


def read_cases(source: pd.DataFrame | StrPath, scenario: str) -> CaseTable:
    meanings = _meanings([*MANOEUVRES[scenario].parameters, *EXTRAS])
    if isinstance(source, pd.DataFrame):
        return _cases(frame_sheet(source, "The table of cases"), meanings)
    require_file(path := Path(source), "table of cases", MAX_BYTES)
    with damage_explained(str(path)):
        sheets = open_sheets(on_disk(path), None)
        fitting = [sheet for sheet in sheets if meanings.keys() & set(map(_key, sheet.headers))]
        if len(fitting) > 1:
            raise InputError(f"{path} holds {len(fitting)} tables of cases; keep one of them.")
        return _cases((fitting or sheets)[0], meanings)


def _key(header: str) -> str:
    return squashed(header.replace("%", "percent"))


def _meanings(parameters: list[str]) -> dict[str, tuple[str, float]]:
    """Each header that is understood, with its parameter and the factor to that one's unit."""
    meanings = {}
    for name in parameters:
        stem, _, unit = name.rpartition("_")
        for other, factor in _UNITS.get(unit, {}).items():
            meanings[squashed(stem) + other] = name, factor / _UNITS[unit][unit]
    return meanings | {squashed(name): (name, 1.0) for name in parameters}


def _columns(sheet: Sheet, meanings: dict[str, tuple[str, float]]) -> dict[str, tuple[int, float]]:
    """The place and factor of each column that is used. One that looks misspelt is refused."""
    found: dict[str, tuple[int, float]] = {}
    unused, stems = [], {squashed(name.rpartition("_")[0]): name for name, _ in meanings.values()}
    for place, header in enumerate(sheet.headers):
        key = _key(header)
        role = next((role for role, pattern in _OWN.items() if re.fullmatch(pattern, key)), None)
        role, factor = meanings.get(key, (role, 1.0))
        if role == "name" and role in found:  # such as an id beside a name
            unused.append(header if key != "name" else sheet.headers[found[role][0]])
            found[role] = (place, 1.0) if key == "name" else found[role]
        elif role in found:
            raise InputError(f"{sheet.name} has two columns for {role}; remove one.")
        elif role:
            found[role] = place, factor
        elif key:
            unused.append(header)
    known = {key: name for key, (name, _) in meanings.items()} | stems
    known |= {"weight": "weight", "weightkg": "mass_kg"}
    for header in unused:
        near = difflib.get_close_matches(_key(header)[:100], known, 1, 0.82)
        if near and known[near[0]] not in found:
            homes = [name for name, each in MANOEUVRES.items() if header in each.parameters]
            whose = f", which only {' and '.join(homes)} have" if homes else ""
            raise InputError(
                f"{sheet.name} has a column {header!r:.60}{whose}; if it is {known[near[0]]}, name "
                "it so and give it in that unit, and otherwise give it a name that is less alike."
            )
    if not found.keys() - _OWN.keys():
        names = ", ".join(dict.fromkeys(name for name, _ in meanings.values()))
        raise InputError(
            f"{sheet.name} has no parameter of the scenario among its columns, which are "
            f"{sheet.listing()}; choose from {names}."
        )
    if unused:
        listed = ", ".join(header[:40] for header in unused[:20])
        warn(f"{sheet.name}: these columns are not used: {listed}.")
    return found


def _cases(sheet: Sheet, meanings: dict[str, tuple[str, float]]) -> CaseTable:
    """An empty cell leaves its parameter to the study."""
    columns = _columns(sheet, meanings)
    read = sheet.whole([place for place, _ in columns.values()], MAX_CELLS + 1)
    if len(read[0]) > MAX_CELLS:
        raise LimitError(f"{sheet.name} has more than {MAX_CELLS:,} rows; take a sample of them.")
    cells = dict(zip(columns, read, strict=True))
    table = pd.DataFrame(index=sheet.first_line + np.arange(len(read[0])))
    names = cells.pop("name", None)
    _require_plain_marks(sheet, [*cells.values()])
    for (name, column), mark in zip(cells.items(), decimal_marks([*cells.values()]), strict=True):
        values, unreadable = numbers(column, mark)
        if unreadable.any():
            raise InputError(
                f"{sheet.name}, row {table.index[unreadable.argmax()]}: {name} must be a number, "
                f"not {column[int(unreadable.argmax())].as_py()!r:.40}."
            )
        table[name] = (values * columns[name][1]).round(12) if columns[name][1] != 1 else values
    blank = table.isna().all(axis=1)
    texts = [""] * len(table) if names is None else names.cast(pa.string()).to_pylist()
    table["name"] = [from_text_cell((text or "").strip()) for text in texts]
    remark = (blank & (table.name != "")) | table.name.str.lower().isin(["total", "sum"])
    if remark.any():
        rows = ", ".join(map(str, table.index[remark][:20]))
        warn(f"{sheet.name}: these rows hold a total or no number, and are left out: {rows}.")
    table = table[~blank & ~remark]
    table["name"] = table.name.where(table.name != "", "row " + table.index.astype(str))
    if "weight" not in table:
        table["weight"] = 1.0
    for row in table.index[table.weight.isna()][:1]:
        raise InputError(f"{sheet.name}, row {row}: the weight is empty; give every case one.")
    if weightless := (table.weight == 0).sum():
        warn(f"{sheet.name}: cases with a weight of 0 are left out: {weightless:,}.")
    if (table := table[table.weight != 0]).empty:
        raise InputError(f"{sheet.name} holds no case.")
    cases = [{str(k): v for k, v in row.items() if pd.notna(v)} for row in table.to_dict("records")]
    return CaseTable(cases, [f"{sheet.name}, row {row}: " for row in table.index])


def _require_plain_marks(sheet: Sheet, columns: list[Any]) -> None:
    """Unlike recordings, cases may all be whole numbers, so the only mark may be for thousands."""
    marks = ".," if sheet.file and b";" in sheet.file.head(200) else ","
    texts = [text or "" for column in columns if is_text(column) for text in column.to_pylist()]
    marked = [text.strip() for text in texts if "," in text or "." in text]
    if marked and all(re.fullmatch(rf"[1-9]\d{{0,2}}[{marks}]\d{{3}}", text) for text in marked):
        raise InputError(
            f"{sheet.name} has numbers such as {marked[0]}, whose mark may be for decimals or "
            "thousands; write one of them with a fourth decimal, or all without the mark."
        )
