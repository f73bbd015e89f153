"""Between arrays and the contract's columns, for the server and the client alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from fhmm_core.support.errors import InputError
from fhmm_service.v1 import regime_service_pb2 as contract

SAMPLE_COLUMNS = tuple(contract.Samples.DESCRIPTOR.fields_by_name)
OPTIONAL_COLUMN = "acceleration_mps2"

Columns = dict[str, NDArray[Any]]


def fill(message: Message, columns: Mapping[str, NDArray[Any]]) -> None:
    for name, values in columns.items():
        getattr(message, name).extend(values.ravel().tolist())


def read_samples(samples: contract.Samples, rows: int) -> list[Any]:
    """In the order of SAMPLE_COLUMNS. An absent acceleration is a single NaN."""
    columns: list[Any] = []
    for name in SAMPLE_COLUMNS:
        if len(values := getattr(samples, name)) == rows:
            columns.append(values)
        elif name == OPTIONAL_COLUMN and not values:
            columns.append(np.nan)
        else:
            raise InputError(
                f"samples.{name} has {len(values):,} entries for {rows:,} rows; "
                "give every column one entry a row."
            )
    return columns


def read_columns(message: Message, rows: int) -> Columns:
    """Its repeated numbers. Those with several entries a row are (row, entry)."""
    columns = {}
    for field in message.DESCRIPTOR.fields:
        if field.is_repeated and field.type != field.TYPE_STRING:
            kind = {field.TYPE_BOOL: bool, field.TYPE_DOUBLE: float, field.TYPE_FLOAT: float}
            columns[field.name] = np.array(getattr(message, field.name), kind.get(field.type, int))
            if field.name.endswith("probabilities"):
                columns[field.name] = columns[field.name].reshape(rows, -1 if rows else 0)
    return columns
