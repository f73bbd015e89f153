"""Tables whose columns have types: DataFrames and Parquet files."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa

from fhmm_core.data.sheets.sheet import Blocks, Sheet, require_few_rows
from fhmm_core.data.sheets.sources import File


def frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    table = frame.reset_index(levels) if levels else frame

    def blocks(wanted: Sequence[int]) -> Blocks:
        yield [_array(table.iloc[:, column]) for column in wanted]

    return Sheet(name, [str(header) for header in table.columns], blocks, 0)


def _array(column: pd.Series) -> Any:
    if column.dtype.kind in "iufmM":
        return pa.array(column, from_pandas=True)
    return pa.array(column.astype(str).to_numpy(object), pa.string(), column.isna().to_numpy())


def parquet_sheet(file: File) -> Sheet:
    from pyarrow import parquet

    @contextmanager
    def opened() -> Iterator[Any]:
        with file.open() as stream:
            yield parquet.ParquetFile(stream if stream.seekable() else io.BytesIO(stream.read()))

    with opened() as table:
        require_few_rows(file.name, table.metadata.num_rows)
        headers = table.schema_arrow.names

    def blocks(wanted: Sequence[int]) -> Blocks:
        names = [headers[column] for column in wanted]
        with opened() as table:
            for batch in table.iter_batches(columns=sorted(set(names)), use_threads=False):
                yield [batch[name] for name in names]

    return Sheet(file.name, headers, blocks, 1, file)
