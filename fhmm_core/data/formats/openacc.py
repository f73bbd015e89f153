"""OpenACC: a platoon in each row, with the gap IVS<i> between vehicle i and its follower."""

import re

import numpy as np

from fhmm_core.data.formats.columns import read_columns
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import squashed
from fhmm_core.data.sheets.sheet import Sheet, require_few_rows

NAME = "OpenACC"
_PEOPLE, _CRUISE_CONTROL = "0", "1"


def recognises(sheet: Sheet) -> bool:
    return sheet.has("Time") and bool(_leaders(sheet))


def _leaders(sheet: Sheet) -> list[int]:
    gaps = [int(found[1]) for key in sheet.keys if (found := re.fullmatch(r"ivs(\d{1,3})", key))]
    return [car for car in sorted(gaps) if sheet.has(f"Speed{car}", f"Speed{car + 1}")]


def read(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    leaders = _leaders(sheet)
    if options.columns:
        account.assumed.append("--column does not apply to this format.")
    cars = sorted({*leaders, *(car + 1 for car in leaders)})
    drivers = [f"Driver{car + 1}" for car in leaders if sheet.has(f"Driver{car + 1}")]
    headers = [*(f"Speed{car}" for car in cars), *(f"IVS{car}" for car in leaders), *drivers]
    layout = {"time": sheet.find("Time")} | {header: sheet.find(header) for header in headers}
    wide = read_columns(sheet, account, layout, drivers)

    account.rows += len(wide) * (len(leaders) - 1)
    require_few_rows(sheet.name, account.rows)
    account.columns = {"time": "Time", "speed": "Speed<i+1>", "leader_speed": "Speed<i>"}
    account.columns["gap"] = "IVS<i>"
    if len(leaders) > 1:
        account.notes.append(f"A line counts as one row for each of its {len(leaders)} followers.")
    speeds = {
        int(found[1]) for key in sheet.keys if (found := re.fullmatch(r"speed(\d{1,3})", key))
    }
    if unpaired := sorted(speeds - {min(speeds)} - {car + 1 for car in leaders}):
        names = ", ".join(map(str, unpaired))
        account.notes.append(f"These vehicles lack a gap or their leader's speed: {names}.")
    leader = np.repeat(np.arange(len(leaders)), len(wide))
    columns = {name: np.tile(wide[name], len(leaders)) for name in ("line", "time")}
    rows = Rows(account, columns | {"vehicle_id": leader, "leader_id": leader}, trusted=True)
    rows.labels["vehicle_id"] = [str(car + 1) for car in leaders]
    rows.labels["leader_id"] = [str(car) for car in leaders]
    rows["speed"] = np.concatenate([wide[f"Speed{car + 1}"] for car in leaders])
    rows["leader_speed"] = np.concatenate([wide[f"Speed{car}"] for car in leaders])
    rows["gap"] = np.concatenate([wide[f"IVS{car}"] for car in leaders])
    rows.stated |= {"time", "length", "speed", "gap"}

    if not options.include_automated:
        modes = (row[1] for row in sheet.preamble if len(row) > 1 and squashed(row[0]) == "acc")
        mode = next(modes, "")[:1]
        human, unnamed = np.zeros((2, len(leaders), len(wide)), bool)
        for number, driver in enumerate(f"Driver{car + 1}" for car in leaders):
            human[number] = driver in wide and wide.is_among(driver, {"human"})
            unnamed[number] = driver not in wide or wide.is_among(driver, {""})
        human |= unnamed & (mode == _PEOPLE)
        rows["unknown"] = (unnamed & ~human & (mode != _CRUISE_CONTROL)).ravel()
        rows.drop(~human.ravel() & ~rows["unknown"], "cruise control drove (--include-automated)")
        rows.drop(rows["unknown"], "it does not say who drove (--include-automated)")
        rows.discard("unknown")
    return rows
