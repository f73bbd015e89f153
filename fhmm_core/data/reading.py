"""From all that DATA names to one table of episodes, with an account of each source."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import TypeAlias

import numpy as np
import pandas as pd

from fhmm_core.data import extraction, sources
from fhmm_core.data.account import Account, losses
from fhmm_core.data.formats import highd, read_sheet
from fhmm_core.data.formats.episode_table import HEADERS
from fhmm_core.data.options import ReadingOptions
from fhmm_core.data.refinement import refine
from fhmm_core.data.rows import Rows
from fhmm_core.data.scales import Scales
from fhmm_core.data.series import bounds
from fhmm_core.data.sheets.opening import damage_explained, open_sheets
from fhmm_core.data.sheets.sheet import NoRecordingsError, Sheet, require_few_rows
from fhmm_core.data.sheets.typed import frame_sheet
from fhmm_core.errors import InputError
from fhmm_core.files import StrPath

Source: TypeAlias = StrPath | pd.DataFrame

_SUMMARY_ROWS = 12  # so short a table beside others, if it makes no sense, is a summary of them


@dataclass(frozen=True)
class Recordings:
    """Files, folders and DataFrames that are yet to be read, and how to read them."""

    data: Source | Sequence[Source]
    options: ReadingOptions = field(default_factory=ReadingOptions)

    def sources(self) -> list[Source]:
        single = isinstance(self.data, str | os.PathLike | pd.DataFrame)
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
        return _joined(tables, places), accounts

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
                accounts[-1] = Account(sheet.name, assumed=[str(error)])
                continue
            try:
                evidence = extraction.pair(rows, self.options)
            except InputError as error:
                if not found or rows.prepared or account.rows > _SUMMARY_ROWS:
                    raise
                accounts[-1] = Account(sheet.name, assumed=[str(error)])
                continue
            if evidence.gap and evidence.gap.clear:
                precedents[*sheet.keys] = extraction.extract(rows, evidence, self.options, None)
            else:
                waiting.append((sheet, rows, evidence))
            tables.append((sheet, rows))
            require_few_rows("The data", kept := kept + len(rows))
        for sheet, rows, evidence in waiting:
            precedent = None if rows.prepared else precedents.get(tuple(sheet.keys))
            extraction.extract(rows, evidence, self.options, precedent)
        return tables


def _require_episodes(accounts: list[Account]) -> None:
    if any(account.kept for account in accounts):
        return
    if not accounts:
        raise InputError("These are highD's descriptions alone; give the tracks files too.")
    if not (read := [account for account in accounts if account.rows]):
        raise InputError(accounts[0].assumed[0])
    source = read[0].source if len(read) == 1 else "The data"
    rows = sum(account.rows for account in read)
    reasons = losses(read) or "all are empty"
    raise InputError(f"{source} holds no usable episode in its {rows:,} rows ({reasons}).")


def _joined(tables: list[tuple[Sheet, Rows]], places: bool) -> pd.DataFrame:
    several = len(tables) > 1
    prefixes = _short_names([sheet.name for sheet, _ in tables])
    ids: dict[str, None] = {}
    counts, roads, used = [], [], []
    for prefix, (sheet, rows) in zip(prefixes, tables, strict=True):
        firsts, lasts = bounds(rows["start"])
        names = _names(rows, firsts, prefix, several)
        if rows.prepared and (repeated := next((name for name in names if name in ids), None)):
            if sheet.file and sheet.file.found and not sheet.name.lower().endswith(".csv"):
                vars(rows.account).update(vars(Account(sheet.name)))
                rows.account.assumed.append(f"{sheet.name} repeats episodes of another file.")
                continue
            raise InputError(
                f"Episode {repeated!r} is in more than one table; give each episode its own id, "
                "and each file once."
            )
        parts, taken = Counter[str](), set(names)
        for name in names:
            unique = name
            while unique in ids or (parts[name] and unique in taken):
                parts[name] += 1
                unique = f"{name}#{parts[name] + 1}"
            ids[unique] = None
        counts.append(lasts - firsts + 1)
        if places:
            roads.append(_roads(rows, prefix))
        used.append(rows)

    codes = np.repeat(np.arange(len(ids), dtype=np.int32), np.concatenate(counts))
    table = {"episode_id": pd.Categorical.from_codes(codes, pd.Index(list(ids), dtype=object))}
    wanted = {**HEADERS, "position": "position_m"} if places else HEADERS
    for name, column in list(wanted.items())[1:]:
        values = [rows.columns.pop(name, np.broadcast_to(np.nan, len(rows))) for rows in used]
        table[column] = np.concatenate(values)
    if places:
        table["road"] = np.concatenate(roads)
    return pd.DataFrame(table, copy=False)


def _short_names(names: list[str]) -> list[str]:
    """The end of each path, without its suffixes; as much of it as tells them apart."""
    paths = [PurePath(name.removesuffix(".gz")) for name in names]
    parts = [(*path.parts[:-1], path.stem) for path in paths]
    for depth in range(1, 5):
        short = ["/".join(each[-depth:]) for each in parts]
        if len(set(short)) == len(set(parts)):
            break
    return short


def _names(rows: Rows, firsts: np.ndarray, prefix: str, several: bool) -> list[str]:
    """The table's own episode ids, or else follower-leader; after the file's name if needed."""
    keys = ["episode_id"] if "episode_id" in rows else ["vehicle_id", "leader_id"]
    if rows.account.format == "table of vehicles":
        keys = ["episode_id", "vehicle_id", "leader_id"]
    if len(rows.labels.get("recording", [])) > 1:
        keys.insert(0, "recording")
    parts = [[rows.labels[key][code] for code in rows[key][firsts]] for key in keys if key in rows]
    if not parts or (several and not rows.prepared):
        parts.insert(0, [prefix] * len(firsts))
    return ["-".join(filter(None, each)) or prefix for each in zip(*parts, strict=True)]


def _roads(rows: Rows, prefix: str) -> np.ndarray:
    """A name for each stretch on which positions can be compared."""
    keys = [key for key in ("recording", "lane") if key in rows] or ["episode_id"]
    _, firsts, road = np.unique(rows.groups(*keys), return_index=True, return_inverse=True)
    words = {"recording": "", "lane": "lane ", "episode_id": "episode "}
    parts = [
        [words[key] + rows.labels[key][code] for code in rows[key][firsts]]
        for key in keys
        if key in rows
    ]
    parts.insert(0, [prefix] * len(firsts))
    names = [", ".join(filter(None, each)) for each in zip(*parts, strict=True)]
    return np.array(names, dtype=object)[road]
