"""The trajectory file of a run, written as it comes."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from fhmm_core.data.text_tables import as_text_cell, from_text_cell
from fhmm_core.files import atomic_path

FORMATS = ("csv", "parquet")
_CSV_DECIMALS = 4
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


def read_trajectories(path: Path) -> pd.DataFrame:
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    table = pd.read_csv(
        path, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=[""]
    )
    for name in _TEXT:
        table[name] = table[name].map({c: from_text_cell(c) for c in table[name].dropna().unique()})
    return table


def _array(values: Any, kind: Any, as_csv: bool) -> Any:
    if as_csv and kind == pa.float64():
        values = np.round(values, _CSV_DECIMALS) + 0.0  # which turns -0 into 0
    array = pa.array(values, kind, from_pandas=True)
    if as_csv and kind == pa.string():
        coded = array.dictionary_encode()
        safe = pa.array(map(as_text_cell, coded.dictionary.to_pylist()), kind)
        return safe.take(coded.indices)
    return array
