"""One reader for each format. Each names the quantities in a sheet, and the units it knows."""

from fhmm_core.data.formats import any_table, episode_table, highd, ngsim, openacc, sumo
from fhmm_core.data.formats.headers import named
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.sheet import Sheet


def read_sheet(sheet: Sheet, options: ReadingOptions, account: Account) -> Rows:
    for name in options.columns:
        named(name)
    for known in (episode_table, highd, ngsim, openacc, sumo):
        renamed = known is episode_table and options.columns
        if known.recognises(sheet) and not (
            renamed and sheet.has(*filter(None, options.columns.values()))
        ):
            account.format = known.NAME
            rows: Rows = known.read(sheet, options, account)
            return rows
    return any_table.read(sheet, options, account)
