"""From all that DATA names to one table of episodes, with an account of each source."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fhmm_core.data import extraction
from fhmm_core.data.advice import advised
from fhmm_core.data.checks.scales import Scales
from fhmm_core.data.episode_table.joining import joined
from fhmm_core.data.episode_table.refinement import refine
from fhmm_core.data.formats import drones
from fhmm_core.data.formats.applying import read_rows
from fhmm_core.data.formats.describing import describe
from fhmm_core.data.rows.account import Account, losses
from fhmm_core.data.rows.doubts import DoubtError
from fhmm_core.data.rows.layout import Layout
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.shapes.reshaping import Found, as_tables
from fhmm_core.data.sheets import sources
from fhmm_core.data.sheets.opening import damage_explained, open_sheets
from fhmm_core.data.sheets.sheet import NoRecordingsError, Sheet, require_few_rows
from fhmm_core.data.sheets.typed import frame_sheet
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath

Source: TypeAlias = StrPath | pd.DataFrame

_SUMMARY_ROWS = 12  # so short a table beside others, if it makes no sense, is a summary of them


@dataclass(frozen=True)
class Recordings:
    """Files, folders and DataFrames that are yet to be read, and how to read them."""

    data: Source | Sequence[Source]
    options: ReadingOptions = field(default_factory=ReadingOptions)

    def sources(self) -> list[Source]:
        single = isinstance(self.data, str | os.PathLike | pd.DataFrame)
        if not single and not isinstance(self.data, Iterable):
            raise InputError(
                f"Data is files, folders or DataFrames, such as `convert(...).episodes`, and not "
                f"a {type(self.data).__name__}."
            )
        given = [self.data] if single else list(self.data)  # type: ignore[arg-type]
        if not given:
            raise InputError("No data was given; pass at least one file, folder or DataFrame.")
        return given

    def paths(self) -> list[Path]:
        named = [Path(source) for source in self.sources() if not isinstance(source, pd.DataFrame)]
        return [p for path in named for p in (sources.paths_in(path) if path.is_dir() else [path])]

    def read(
        self,
        *,
        complete: bool = False,
        step_s: float | None = None,
        places: bool = False,
        layouts: list[Layout] | None = None,
    ) -> tuple[pd.DataFrame, list[Account]]:
        """The episode table, in which an episode's rows are together and in order.

        Unless it is to be `complete`, episode tables keep their uneven times and missing
        accelerations. `places` adds `position_m` and `road`, which are empty where unknown.
        The last that is added to `layouts` is that of the table that failed, or of the first used.
        """
        accounts: list[Account] = []
        with ExitStack() as stack, np.errstate(all="ignore"):
            sheets = as_tables(list(self._sheets(stack, accounts)), self.options)
            tables = self._extracted(sheets, accounts, [] if layouts is None else layouts)
        for _, rows in tables:
            if complete or not rows.prepared or self.options.smoothing_s:
                refine(rows, self.options.smoothing_s, step_s)
        _require_episodes(accounts)
        return joined(tables, places), accounts

    def _sheets(self, stack: ExitStack, accounts: list[Account]) -> Iterator[Found]:
        """Each sheet, and whether it was merely found and so may be something else."""
        if repeated := [p for p, n in Counter(map(Path.resolve, self.paths())).items() if n > 1]:
            raise InputError(f"{repeated[0].name} is given twice; give each file once.")
        given = self.sources()
        for number, source in enumerate(given, 1):
            if isinstance(source, pd.DataFrame):
                yield frame_sheet(source, f"Table {number}" if given[1:] else "The table"), False
                continue
            folder = Path(source).is_dir()
            for path in sources.paths_in(Path(source)) if folder else [Path(source)]:
                with damage_explained(str(path)):
                    files = sources.unpacked(sources.on_disk(path, folder), stack)
                for file in files:
                    try:
                        with damage_explained(file.name):
                            sheets = open_sheets(file, self.options.encoding)
                    except NoRecordingsError as error:
                        if not file.found:
                            raise
                        accounts.append(Account(file.name, assumed=[str(error)]))
                        continue
                    several = file.found or len(sheets) > 1
                    yield from ((each, several) for each in sheets if not drones.is_companion(each))

    def _extracted(
        self, sheets: list[Found], accounts: list[Account], layouts: list[Layout]
    ) -> list[tuple[Sheet, Rows]]:
        """A table that is too short or steady to check waits for the others with its headers."""
        tables, waiting, kept, options = [], [], 0, self.options
        precedents: dict[tuple[str, ...], Scales | None] = {}
        for sheet, found in sheets:
            accounts.append(account := Account(sheet.name))
            rows = None
            with _explained(sheet, options):
                try:
                    layouts.append(layout := describe(sheet, options))
                    rows = read_rows(sheet, layout, options, account)
                    agreement = extraction.pair(rows, options)
                except InputError as error:
                    summary = rows is not None and not rows.prepared
                    summary &= account.rows <= _SUMMARY_ROWS
                    if not found or not (summary or isinstance(error, NoRecordingsError)):
                        raise
                    account.skip(f"{str(error).rstrip('.')}.")
                    continue
                if agreement.gap and agreement.gap.clear:
                    precedents[*sheet.keys] = extraction.extract(rows, agreement, options, None)
                else:
                    waiting.append((sheet, rows, agreement))
            tables.append((sheet, rows))
            require_few_rows("The data", kept := kept + len(rows))
        for sheet, rows, agreement in waiting:
            precedent = None if rows.prepared else precedents.get(tuple(sheet.keys))
            layouts.append(rows.layout)
            with _explained(sheet, options):
                extraction.extract(rows, agreement, options, precedent)
        if used := [rows.layout for _, rows in tables if len(rows)]:
            layouts.append(used[0])
        return tables


@contextmanager
def _explained(sheet: Sheet, options: ReadingOptions) -> Iterator[None]:
    with damage_explained(sheet.name):
        try:
            yield
        except DoubtError as doubt:
            raise advised(doubt, sheet, options) from None


def _require_episodes(accounts: list[Account]) -> None:
    if any(account.kept for account in accounts):
        return
    if not accounts:
        raise InputError("The data holds no recordings; for highD, give the tracks files too.")
    if not (read := [account for account in accounts if account.rows]):
        raise InputError(accounts[0].assumed[0])
    source = read[0].source if len(read) == 1 else "The data"
    rows = sum(account.rows for account in read)
    reasons = losses(read) or "all are empty"
    raise InputError(f"{source} holds no usable episode in its {rows:,} rows ({reasons}).")
