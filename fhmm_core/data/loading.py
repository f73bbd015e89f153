"""DATA as the commands use it: read, with a warning for all that was assumed or lost."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from fhmm_core.data.episode_table.resampling import resample
from fhmm_core.data.episodes import STEP_RANGE_S, Episodes
from fhmm_core.data.reading import Recordings, Source
from fhmm_core.data.rows.account import Account, losses
from fhmm_core.support.errors import InputError, require_between, warn

Data: TypeAlias = Source | Sequence[Source] | Recordings | Episodes


def load_episodes(data: Data, step_s: float) -> Episodes:
    """The episodes of files, folders or DataFrames, resampled to `step_s`."""
    if isinstance(data, Episodes):
        if data.step_s != step_s:
            raise InputError(f"The episodes have a step of {data.step_s} s, not {step_s} s.")
        return data
    return load_with_table(data, step_s)[0]


def load_with_table(data: Data, step_s: float) -> tuple[Episodes, pd.DataFrame]:
    """Also the episode table at its own rate."""
    if isinstance(data, Episodes):
        return load_episodes(data, step_s), data.table()
    require_between("The time step in seconds", step_s, *STEP_RANGE_S)
    return resample(table := load_table(data), step_s), table


def load_table(data: Source | Sequence[Source] | Recordings, places: bool = False) -> pd.DataFrame:
    """The episode table at its own rate."""
    return load_with_accounts(data, places)[0]


def load_with_accounts(
    data: Source | Sequence[Source] | Recordings, places: bool = False
) -> tuple[pd.DataFrame, list[Account]]:
    table, accounts = recordings(data).read(places=places)
    _warn_of(accounts)
    return table, accounts


def recordings(data: Source | Sequence[Source] | Recordings) -> Recordings:
    return data if isinstance(data, Recordings) else Recordings(data)


def input_files(data: Data) -> list[Path]:
    """The files that `data` names, so that no output replaces one."""
    return [] if isinstance(data, Episodes) else recordings(data).paths()


def _warn_of(accounts: list[Account]) -> None:
    sources: dict[str, list[str]] = {}
    for account in accounts:
        for finding in account.corrected + account.assumed:
            if account.rows:
                sources.setdefault(finding, []).append(account.source)
            else:
                warn(f"Skipped: {finding}")
    for finding, names in sources.items():
        warn(f"{names[0]}{f' and {len(names) - 1:,} more' if names[1:] else ''}: {finding}")
    if lost := losses(accounts):
        kept, rows = sum(each.kept for each in accounts), sum(each.rows for each in accounts)
        warn(f"Only {kept:,} of {rows:,} rows are used ({lost}); `convert` says where they are.")
