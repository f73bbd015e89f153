"""Between arrays and the contract's columns, for the server and the client alike."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from fhmm_core.support.errors import InputError
from fhmm_service.v1 import regime_service_pb2 as contract

SAMPLE_COLUMNS = tuple(contract.Samples.DESCRIPTOR.fields_by_name)
OPTIONAL_COLUMNS = ("relative_speed_mps", "acceleration_mps2")
STREAM_KEY = "fhmm-idm-stream-key"
_LENGTH_DELIMITED = 2

Columns = dict[str, NDArray[Any]]


def fill(message: Message, columns: Mapping[str, NDArray[Any]]) -> None:
    for name, values in columns.items():
        getattr(message, name).extend(values.ravel().tolist())


def fill_packed(message: Message, columns: Mapping[str, NDArray[Any]]) -> None:
    """As `fill`, but ten times as quick, for `float` fields and whole numbers under 128.

    On protobuf's wire, such a field is a tag, a length and the plain bytes of an array.
    """
    parts, fields = [], message.DESCRIPTOR.fields_by_name
    for name, values in columns.items():
        data = values.astype("<f4" if values.dtype.kind == "f" else "u1", copy=False).tobytes()
        parts += [_header(fields[name].number, len(data)), data]
    message.MergeFromString(b"".join(parts))


@functools.lru_cache(4096)
def _header(field_number: int, length: int) -> bytes:
    header = bytearray()
    for number in (field_number << 3 | _LENGTH_DELIMITED, length):  # each as a varint
        while number > 127:
            header.append(number & 127 | 128)
            number >>= 7
        header.append(number)
    return bytes(header)


def read_samples(samples: contract.Samples, rows: int) -> list[Any]:
    """In the order of SAMPLE_COLUMNS. An absent optional column is a single NaN."""
    columns: list[Any] = []
    for name in SAMPLE_COLUMNS:
        if len(values := getattr(samples, name)) == rows:
            columns.append(values)
        elif name in OPTIONAL_COLUMNS and not values:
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
