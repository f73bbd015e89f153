"""A study's output folder; docs/studies.md describes its files."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fhmm_core.support.errors import InputError, chosen_columns
from fhmm_core.support.files import atomic_path, read_versioned_json

FORMAT_VERSION = 1
RECORD, MODEL, EVENTS, RUNS = "study.json", "model.nc", "replays.parquet", "runs.parquet"
CELLS, REGIMES, REAL_FOLLOWERS = "cells.csv", "regimes.csv", "events.csv"
ASSISTANCE, POOLED = "assistance.csv", "pooled.csv"
FILES = (RUNS, CELLS, REGIMES, ASSISTANCE, POOLED, REAL_FOLLOWERS, EVENTS, MODEL, RECORD)
_RECORD_KEYS = {"status", "study", "engine", "fingerprints"}
_PARTS = "unfinished-runs"
_MAX_RECORD_BYTES = 1_000_000_000


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._parts = path, path / _PARTS

    def read_record(self) -> dict[str, Any]:
        path = self.path / RECORD
        if not path.exists():
            raise InputError(f"{self.path} holds no study; give the folder that `study` wrote.")
        return read_versioned_json(
            path, "study's record", _MAX_RECORD_BYTES, FORMAT_VERSION, _RECORD_KEYS.issubset
        )

    def write_record(self, record: dict[str, Any]) -> None:
        with atomic_path(self.path / RECORD) as temporary:
            temporary.write_text(json.dumps({"format_version": FORMAT_VERSION} | record, indent=1))

    def occupied(self) -> list[str]:
        """The names that a study writes, and that are there already."""
        return [name for name in (*FILES, _PARTS) if (self.path / name).exists()]

    def clear(self) -> None:
        self.drop_parts()
        for name in FILES:
            (self.path / name).unlink(missing_ok=True)

    def has_runs(self) -> bool:
        return (self.path / RUNS).exists() or any(self._parts.glob("[0-9]*.parquet"))

    def has_part(self, run_ids: range) -> bool:
        return self._part(run_ids).is_file()

    def write_part(self, run_ids: range, runs: pd.DataFrame) -> None:
        write_parquet(runs, self._part(run_ids))

    def join_parts(self, parts: list[range]) -> Iterator[pd.DataFrame]:
        """Write the runs' file, and pass on each part as it goes in."""
        schema = self._read_part(parts[0]).schema
        with (
            atomic_path(self.path / RUNS) as temporary,
            pq.ParquetWriter(temporary, schema, use_dictionary=_repeating(schema)) as file,
        ):
            for run_ids in parts:
                file.write_table(table := self._read_part(run_ids))
                yield table.to_pandas()

    def drop_parts(self) -> None:
        shutil.rmtree(self._parts, ignore_errors=True)

    def _part(self, run_ids: range) -> Path:
        return self._parts / f"{run_ids.start}-{run_ids.stop}.parquet"

    def _read_part(self, run_ids: range) -> Any:
        try:
            return pq.ParquetFile(self._part(run_ids)).read()
        except (pa.ArrowException, OSError):
            raise InputError(
                f"{self._part(run_ids)} is damaged; delete it, and repeat the command."
            ) from None


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    with atomic_path(path) as temporary:
        columns = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
        columns = columns.replace_schema_metadata()
        pq.write_table(columns, temporary, use_dictionary=_repeating(columns.schema))


def _repeating(schema: Any) -> list[str]:
    """Looking for repeats among measured numbers nearly doubles the time that writing takes."""
    return [field.name for field in schema if not pa.types.is_floating(field.type)]


def read_parquet(path: Path, columns: Iterable[str] | None = None, **options: Any) -> pd.DataFrame:
    with _damage_explained(path):
        names = chosen_columns(columns, pq.read_schema(path).names)
        return pd.read_parquet(path, columns=names, **options)


def parquet_parts(path: Path, columns: list[str]) -> Iterator[pd.DataFrame]:
    with _damage_explained(path):
        for batch in pq.ParquetFile(path).iter_batches(500_000, columns=columns):
            yield batch.to_pandas()


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError):
        raise InputError(
            f"{path} is missing or damaged; run the study again, with --overwrite."
        ) from None
