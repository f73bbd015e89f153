"""Reading chosen columns of a sheet, block by block, into arrays."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fhmm_core.data.rows.account import EMPTY, Account
from fhmm_core.data.rows.doubts import Remedy
from fhmm_core.data.rows.table import TOLERATED_SHARE, Rows
from fhmm_core.data.sheets import cells
from fhmm_core.data.sheets.sheet import NoRecordingsError, Sheet, require_few_rows
from fhmm_core.support.arrays import Flags, Floats
from fhmm_core.support.text_tables import from_text_cell

TEXT = {
    "episode_id", "driver_id", "recording", "vehicle_id", "leader_id", "road", "lane", "class",
    "automated", "derived", "platoon_id", "platoon_position",
}  # fmt: skip
_WHOLE = re.compile(r"-?\d+(?=[.,]0{1,2}\Z)")  # how an id looks after a stay in a column of floats


def read_columns(
    sheet: Sheet, account: Account, layout: Mapping[str, int], prepared: bool = False
) -> Rows:
    """`layout` gives each quantity's column. Rows that are empty in all of them are dropped."""
    readers: dict[str, _Texts | _Numbers] = {
        name: _Texts() if name in TEXT else _Numbers(name.endswith("time"), prepared)
        for name in layout
    }
    numeric = {name: each for name, each in readers.items() if isinstance(each, _Numbers)}
    count = 0
    for block in sheet.blocks(list(layout.values())):
        if not len(block[0]):
            continue
        arrays = {name: _plain(array) for name, array in zip(layout, block, strict=True)}
        if not count:
            marks = cells.decimal_marks([arrays[name] for name in numeric])
            for reader, mark in zip(numeric.values(), marks, strict=True):
                reader.decimal_mark = mark
        for name, array in arrays.items():
            readers[name].add(array)
        count += len(block[0])
        require_few_rows(sheet.name, count)
    if not count:
        raise NoRecordingsError(f"{sheet.name} has a header but no rows.")

    account.rows = count
    account.columns = {name: sheet.headers[column] for name, column in layout.items()}
    account.assumed += sheet.assumed
    lines = sheet.lines()[:count] if sheet.lines else np.arange(count) + sheet.first_line
    rows = Rows(account, {"line": lines.astype(np.int32)})
    empty = np.ones(count, bool)
    for name, each in readers.items():
        if isinstance(each, _Texts):
            rows[name], rows.labels[name] = each.finish(name, sheet.file is not None, prepared)
            empty &= rows.is_among(name, {""})
        else:
            rows[name] = each.finish()
            empty &= np.isnan(rows[name])
            _report_faults(rows, name, each, "line" if sheet.file else "row")
            if each.moments:
                rows.stated.add("time")
    pa.default_memory_pool().release_unused()
    rows.drop(empty, EMPTY)
    return rows


def _plain(array: Any) -> Any:
    kind = array.type
    typed = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind)
    return array if typed else array.cast(pa.string())


class _Numbers:
    def __init__(self, may_hold_moments: bool, like_pandas: bool) -> None:
        self.decimal_mark = "."
        self.moments: bool | None = None if may_hold_moments else False
        self.faults, self.first_fault = 0, (0, "")
        self._like_pandas, self._count = like_pandas, 0
        self._parts: list[Any] = []

    def add(self, array: Any) -> None:
        if self.moments is None:
            self.moments = cells.holds_moments(array)
        if self.moments:  # only the whole column shows the order of day and month
            self._parts += getattr(array, "chunks", [array])
            return
        array = array.cast(pa.string()) if pa.types.is_temporal(array.type) else array
        values = self._noted(array, *cells.numbers(array, self.decimal_mark))
        self._parts.append(cells.as_pandas_rounds(array, values) if self._like_pandas else values)

    def finish(self) -> Floats:
        parts, self._parts = self._parts, []
        if not self.moments:
            return np.concatenate(parts)
        whole = pa.chunked_array(parts)
        return self._noted(whole, *cells.elapsed_s(whole))

    def _noted(self, array: Any, values: Floats, wrong: Flags) -> Floats:
        if wrong.any() and not self.faults:
            self.first_fault = self._count + int(wrong.argmax()), str(array[int(wrong.argmax())])
        self.faults += int(wrong.sum())
        self._count += len(values)
        return values


class _Texts:
    def __init__(self) -> None:
        self._parts: list[Any] = []

    def add(self, array: Any) -> None:
        coded = pc.dictionary_encode(array, null_encoding="encode")
        self._parts.append(coded.combine_chunks() if hasattr(coded, "chunks") else coded)

    def finish(self, name: str, from_file: bool, in_file_order: bool) -> tuple[Any, list[str]]:
        parts, self._parts = self._parts, []
        known = pa.concat_arrays([part.dictionary for part in parts])
        distinct = pc.dictionary_encode(known, null_encoding="encode")
        texts = ["" if value is None else str(value) for value in distinct.dictionary.to_pylist()]
        if from_file:
            texts = [from_text_cell(text.strip()) for text in texts]
        if not (in_file_order and name == "episode_id"):
            texts = [whole[0] if (whole := _WHOLE.match(text)) else text for text in texts]
        labels = list(dict.fromkeys(texts))
        if not in_file_order:
            labels.sort(key=lambda label: (len(label), label))
        code = pd.Index(labels).get_indexer(texts).astype(np.int32)[distinct.indices.to_numpy()]
        starts = np.cumsum([0, *(len(part.dictionary) for part in parts)])
        places = zip(starts, parts, strict=False)
        return np.concatenate([code[at + part.indices.to_numpy()] for at, part in places]), labels


def _report_faults(rows: Rows, name: str, reader: _Numbers, place: str) -> None:
    if not reader.faults:
        return
    row, value = reader.first_fault
    fault = f"{place} {rows['line'][row]}: {rows.header(name)} is {value[:40]!r}"
    if reader.faults > TOLERATED_SHARE * len(rows):
        needed = "a number or a clock time" if name == "time" else "a number"
        raise rows.error(
            f"{fault}, where {needed} is needed",
            *[Remedy({name: ""})] * (name != "time" or "vehicle_id" not in rows.account.columns),
            otherwise=f"correct it, or name another column with --column {name}=HEADER",
        )
    rows.account.assumed.append(
        f"Cells that hold no number count as empty ({reader.faults:,}, the first in {fault})."
    )
