"""The episode table, which `convert` writes."""

from fhmm_core.data.episodes import DERIVED, DRIVER
from fhmm_core.data.formats.columns import TEXT, read_columns
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.sheet import Sheet

NAME = "episode table"
HEADERS = {
    "episode_id": "episode_id",
    "time": "time_s",
    "speed": "speed_mps",
    "gap": "gap_m",
    "relative_speed": "relative_speed_mps",
    "acceleration": "acceleration_mps2",
}
_YES = {"1", "true", "yes"}


def recognises(sheet: Sheet) -> bool:
    return sheet.has(*list(HEADERS.values())[:-1])


def read(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    if options.columns:
        account.assumed.append("--column names headers that this table lacks, and was not used.")
    layout = {name: sheet.find(header) for name, header in HEADERS.items() if sheet.has(header)}
    marks = {"derived": DERIVED, "driver_id": DRIVER}
    layout |= {name: sheet.find(header) for name, header in marks.items() if sheet.has(header)}
    rows = read_columns(sheet, account, layout, (*TEXT, "derived"), prepared=True)
    if "derived" in rows:
        rows["derived"] = rows.is_among("derived", _YES)
    rows.stated |= {"time", "length", "speed", "acceleration", "sign"}
    rows.prepared = rows.trusted = True
    return rows
