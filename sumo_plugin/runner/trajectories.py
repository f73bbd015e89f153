"""What Arrow does for a run's trajectories: writing them as Parquet, and reading either format."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from fhmm_core.support.errors import InputError, chosen_columns
from fhmm_core.support.text_tables import from_text_cell
from sumo_plugin.runner.job import COLUMNS, TEXT_COLUMNS, Trajectories

_PART_ROWS, _PART_BYTES = 200_000, 16_000_000
_KINDS = dict.fromkeys(TEXT_COLUMNS, pa.string()) | dict.fromkeys(("regime", "scenario"), pa.int8())
_SCHEMA = pa.schema({name: _KINDS.get(name, pa.float64()) for name in COLUMNS})


@contextmanager
def parquet_writer(file: BinaryIO) -> Iterator[Callable[[Trajectories], None]]:
    def write(trajectories: Trajectories) -> None:
        texts, arrays = pa.array(trajectories.texts, pa.string()), []
        for field, values in zip(_SCHEMA, trajectories.values.T, strict=True):
            array = pa.array(values, from_pandas=True)  # which turns NaN into null
            is_text = field.name in TEXT_COLUMNS
            arrays.append(texts.take(array.cast(pa.int64())) if is_text else array.cast(field.type))
        writer.write_table(pa.table(arrays, _SCHEMA.names))

    with parquet.ParquetWriter(file, _SCHEMA) as writer:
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
            for name in set(TEXT_COLUMNS) & set(names) if path.suffix == ".csv" else ():
                texts = table[name].dropna().unique()
                table[name] = table[name].replace(
                    {c: from_text_cell(c) for c in texts if c[0] == "'"}
                )
            yield table
    except (pa.ArrowException, OSError, KeyError):
        raise InputError(f"{path} is missing or damaged; run `simulate` again.") from None
