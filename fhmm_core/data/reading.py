"""From all that DATA names to one table of episodes, with an account of each source."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fhmm_core.data import extraction
from fhmm_core.data.checks.scales import Scales
from fhmm_core.data.episode_table.joining import joined
from fhmm_core.data.episode_table.refinement import refine
from fhmm_core.data.formats import highd, read_sheet
from fhmm_core.data.rows.account import Account, losses
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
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
        self, *, complete: bool = False, step_s: float | None = None, places: bool = False
    ) -> tuple[pd.DataFrame, list[Account]]:
        """The episode table, in which an episode's rows are together and in order.

        Unless it is to be `complete`, episode tables keep their uneven times and missing
        accelerations. `places` adds `position_m` and `road`, which are empty where unknown.
        """
        accounts: list[Account] = []
        with ExitStack() as stack, np.errstate(all="ignore"):
            tables = self._extracted(list(self._sheets(stack, accounts)), accounts)
        for _, rows in tables:
            if complete or not rows.prepared or self.options.smoothing_s:
                refine(rows, self.options.smoothing_s, step_s)
        _require_episodes(accounts)
        return joined(tables, places), accounts

    def _sheets(self, stack: ExitStack, accounts: list[Account]) -> Iterator[tuple[Sheet, bool]]:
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
                    yield from ((each, several) for each in sheets if not highd.is_companion(each))

    def _extracted(
        self, sheets: list[tuple[Sheet, bool]], accounts: list[Account]
    ) -> list[tuple[Sheet, Rows]]:
        """A table that is too short or steady to check waits for the others with its headers."""
        tables, waiting, kept = [], [], 0
        precedents: dict[tuple[str, ...], Scales | None] = {}
        for sheet, found in sheets:
            accounts.append(account := Account(sheet.name))
            try:
                with damage_explained(sheet.name):
                    rows = read_sheet(sheet, self.options, account)
            except NoRecordingsError as error:
                if not found:
                    raise
                account.skip(str(error))
                continue
            try:
                agreement = extraction.pair(rows, self.options)
            except InputError as error:
                if not found or rows.prepared or account.rows > _SUMMARY_ROWS:
                    raise
                account.skip(str(error))
                continue
            if agreement.gap and agreement.gap.clear:
                precedents[*sheet.keys] = extraction.extract(rows, agreement, self.options, None)
            else:
                waiting.append((sheet, rows, agreement))
            tables.append((sheet, rows))
            require_few_rows("The data", kept := kept + len(rows))
        for sheet, rows, agreement in waiting:
            precedent = None if rows.prepared else precedents.get(tuple(sheet.keys))
            extraction.extract(rows, agreement, self.options, precedent)
        return tables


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
