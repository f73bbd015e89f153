"""The trajectory file of a run, written as it comes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from fhmm_core.support.errors import InputError, chosen_columns
from fhmm_core.support.files import atomic_path
from fhmm_core.support.text_tables import as_text_cell, from_text_cell

_CSV_DECIMALS = 4
_PART_ROWS, _PART_BYTES = 200_000, 16_000_000
_SCHEMA = pa.schema(
    {
        "time_s": pa.float64(),
        "vehicle_id": pa.string(),
        "lane_id": pa.string(),
        "lane_position_m": pa.float64(),
        "speed_mps": pa.float64(),
        "acceleration_mps2": pa.float64(),
        "leader_id": pa.string(),
        "gap_m": pa.float64(),
        "relative_speed_mps": pa.float64(),
        "regime": pa.int8(),
        "scenario": pa.int8(),
    }
)
_TEXT = [field.name for field in _SCHEMA if field.type == pa.string()]


@contextmanager
def trajectory_writer(path: Path) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    as_csv = path.suffix == ".csv"

    def write(columns: Mapping[str, Any]) -> None:
        arrays = [_array(columns[field.name], field.type, as_csv) for field in _SCHEMA]
        writer.write_table(pa.table(arrays, _SCHEMA.names))

    with (
        atomic_path(path) as temporary,
        temporary.open("wb") as file,
        (csv.CSVWriter if as_csv else parquet.ParquetWriter)(file, _SCHEMA) as writer,
    ):
        yield write


def trajectory_parts(path: Path, columns: Sequence[str] | None) -> Iterator[pd.DataFrame]:
    """Yield at least one part, so that an empty file still gives its columns."""
    names = chosen_columns(columns or None, _SCHEMA.names)
    try:
        if path.suffix == ".parquet":
            batches = parquet.ParquetFile(path).iter_batches(_PART_ROWS, columns=names)
        else:
            options = csv.ConvertOptions(
                column_types=_SCHEMA,
                include_columns=names,
                null_values=[""],
                strings_can_be_null=True,
            )
            batches = csv.open_csv(path, csv.ReadOptions(block_size=_PART_BYTES), None, options)
        for batch in chain(batches, [None]):
            table = (batch or _SCHEMA.empty_table()).select(names).to_pandas()
            for name in set(_TEXT) & set(names) if path.suffix == ".csv" else ():
                texts = table[name].dropna().unique()
                table[name] = table[name].replace(
                    {c: from_text_cell(c) for c in texts if c[0] == "'"}
                )
            yield table
    except (pa.ArrowException, OSError, KeyError):
        raise InputError(f"{path} is missing or damaged; run `simulate` again.") from None


def _array(values: Any, kind: Any, as_csv: bool) -> Any:
    if as_csv and kind == pa.float64():
        values = np.round(values, _CSV_DECIMALS) + 0.0  # which turns -0 into 0
    array = pa.array(values, kind, from_pandas=True)
    if as_csv and kind == pa.string():
        coded = array.dictionary_encode()
        safe = pa.array(map(as_text_cell, coded.dictionary.to_pylist()), kind)
        return safe.take(coded.indices)
    return array
