"""Excel workbooks, whose sheets are read as the CSV files that they would be saved as."""

import csv
import datetime
import io
import warnings
import zipfile
from contextlib import suppress
from functools import partial
from typing import Any

from fhmm_core.data.sheets.delimited import delimited_sheet
from fhmm_core.data.sheets.sheet import MAX_COLUMNS, NoRecordingsError, Sheet
from fhmm_core.data.sheets.sources import File, require_modest_archive
from fhmm_core.support.errors import InputError, LimitError

MAX_WORKBOOK_BYTES = 1_000_000_000
_EXCEL_ROWS = 1_048_576


def workbook_sheets(file: File) -> list[Sheet]:
    with file.open_raw() as raw:
        with zipfile.ZipFile(raw) as archive:
            require_modest_archive(file.name, archive, MAX_WORKBOOK_BYTES)
            if "[Content_Types].xml" not in archive.namelist():
                raise NoRecordingsError(f"{file.name} is an archive in an archive; unpack it.")
        try:
            texts = _as_text(file.name, raw)
        except InputError:
            raise
        except Exception as error:  # openpyxl has no error of its own for a damaged workbook
            raise InputError(f"{file.name} is not a readable xlsx workbook ({error}).") from None
    sheets = []
    for title, text in texts.items():
        name = f"{file.name}/{title}" if len(texts) > 1 else file.name
        with suppress(NoRecordingsError):
            sheets.append(delimited_sheet(file, name, partial(io.StringIO, text)))
    if not sheets:
        raise NoRecordingsError(f"{file.name} is empty.")
    return sheets


def _as_text(name: str, raw: Any) -> dict[str, str]:
    import openpyxl

    texts, characters = {}, 0
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        for sheet in openpyxl.load_workbook(raw, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            writer = csv.writer(text := io.StringIO(), lineterminator="\n")
            width = 0
            for number, row in enumerate(sheet.iter_rows(values_only=True)):
                cells = [_cell(value) for value in row[: MAX_COLUMNS + 1]]
                width = max(width, len(cells))
                characters += writer.writerow(cells + [None] * (width - len(cells)))
                if number > _EXCEL_ROWS or characters > MAX_WORKBOOK_BYTES / 4:
                    raise LimitError(f"{name} expands past the limit for a workbook; use CSV.")
            if width:
                texts[sheet.title] = text.getvalue()
    return texts


def _cell(value: Any) -> Any:
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value
