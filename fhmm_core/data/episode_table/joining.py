"""Naming the episodes of several tables, and laying them end to end."""

from collections import Counter
from pathlib import PurePath

import numpy as np
import pandas as pd

from fhmm_core.data.episode_table.chaining import describe_episodes, with_platoons
from fhmm_core.data.episodes import DERIVED, DRIVER, HEADERS
from fhmm_core.data.rows.series import bounds
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.sheet import Sheet
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import InputError


def joined(tables: list[tuple[Sheet, Rows]], places: bool) -> pd.DataFrame:
    several = len(tables) > 1
    prefixes = _short_names([sheet.name for sheet, _ in tables])
    ids: dict[str, None] = {}
    counts, roads, used, described = [], [], list[Rows](), []
    for prefix, (sheet, rows) in zip(prefixes, tables, strict=True):
        firsts, lasts = bounds(rows["start"])
        names = _names(rows, firsts, prefix, several)
        if rows.prepared and (repeated := next((name for name in names if name in ids), None)):
            if sheet.file and sheet.file.found and not sheet.name.lower().endswith(".csv"):
                rows.account.skip(f"{sheet.name} repeats episodes of another file.")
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
        described.append(describe_episodes(rows, len(used), prefix))
        used.append(rows)

    codes = np.repeat(np.arange(len(ids), dtype=np.int32), np.concatenate(counts))
    table = {"episode_id": pd.Categorical.from_codes(codes, pd.Index(list(ids), dtype=object))}
    wanted = {**HEADERS, "position": "position_m"} if places else HEADERS
    for name, column in list(wanted.items())[1:]:
        values = [rows.columns.pop(name, np.broadcast_to(np.nan, len(rows))) for rows in used]
        table[column] = np.concatenate(values)
    if any("driver_id" in rows for rows in used):
        table[DRIVER] = pd.api.types.union_categoricals(list(map(_drivers, used)))
    if any("derived" in rows for rows in used):
        marks = [rows.columns.get("derived", np.zeros(len(rows), bool)) for rows in used]
        table[DERIVED] = np.concatenate(marks).astype(np.int8)
    if places:
        table["road"] = np.concatenate(roads)
    return with_platoons(pd.DataFrame(table, copy=False), described)


def _drivers(rows: Rows) -> pd.Categorical:
    codes = rows.columns.get("driver_id", np.zeros(len(rows), np.int8))
    names = pd.Index(rows.labels.get("driver_id", [""]), dtype=object)
    return pd.Categorical.from_codes(codes, names)


def _short_names(names: list[str]) -> list[str]:
    """The end of each path, without its suffixes; as much of it as tells them apart."""
    paths = [PurePath(name.removesuffix(".gz")) for name in names]
    parts = [(*path.parts[:-1], path.stem) for path in paths]
    for depth in range(1, 5):
        short = ["/".join(each[-depth:]) for each in parts]
        if len(set(short)) == len(set(parts)):
            break
    return short


def _names(rows: Rows, firsts: Integers, prefix: str, several: bool) -> list[str]:
    """The table's own episode ids, or else follower-leader; after the file's name if needed."""
    keys = ["episode_id"] if "episode_id" in rows else ["vehicle_id", "leader_id"]
    if rows.of_vehicles:
        keys = ["episode_id", "vehicle_id", "leader_id"]
    if len(rows.labels.get("recording", [])) > 1:
        keys.insert(0, "recording")
    parts = [[rows.labels[key][code] for code in rows[key][firsts]] for key in keys if key in rows]
    if not parts or (several and not rows.prepared):
        parts.insert(0, [prefix] * len(firsts))
    return ["-".join(filter(None, each)) or prefix for each in zip(*parts, strict=True)]


def _roads(rows: Rows, prefix: str) -> np.ndarray:
    """A name for each stretch on which positions can be compared."""
    words = {"recording": "", "road": "road ", "lane": "lane ", "episode_id": "episode "}
    keys = [key for key in [*words][:3] if key in rows and key in rows.labels] or ["episode_id"]
    _, firsts, road = np.unique(rows.groups(*keys), return_index=True, return_inverse=True)
    parts = [
        [words[key] + rows.labels[key][code] for code in rows[key][firsts]]
        for key in keys
        if key in rows
    ]
    parts.insert(0, [prefix] * len(firsts))
    names = [", ".join(filter(None, each)) for each in zip(*parts, strict=True)]
    return np.array(names, dtype=object)[road]
