"""MATLAB files: matrices, vectors, and cell or struct arrays with an entry for each event."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fhmm_core.data.sheets.series import series_sheet
from fhmm_core.data.sheets.sheet import MAX_COLUMNS, NoRecordingsError, Sheet
from fhmm_core.data.sheets.sources import File, require_modest
from fhmm_core.support.errors import InputError, LimitError

MAX_MATLAB_BYTES = 1_000_000_000
_HEADER_BYTES, _MATRIX, _COMPRESSED = 128, 14, 15
_HDF5_AT, _NODE_BYTES = 512, 1_000
_ELEMENT_TYPES = set(range(1, 19)) - {8, 10, 11}
_FEWEST_ROWS, _DEEPEST = 5, 5

Series: TypeAlias = list[Any]  # a vector for each trajectory


def matlab_sheets(file: File) -> list[Sheet]:
    """Variables of the same shape are the quantities of one table.

    A matrix that has no like is a table itself, and so is a cell array of matrices. A platoon has
    one gap fewer than speeds, so its variables stay apart, and are joined by their names later.
    """
    variables = dict(_variables("", _loaded(file), 0))
    alike: dict[tuple[Any, ...], dict[str, list[Any]]] = {}
    for name, parts in variables.items():
        alike.setdefault(tuple(part.shape for part in parts), {})[name] = parts
    tables: dict[str, dict[str, Series]] = {}
    platoons = {n for (n, wide), *_ in alike if wide > 2 and ((n, wide - 1),) in alike}
    for (shape, *others), named in alike.items():
        if (shape[1] > 1 and (others or len(named) == 1)) or (shape[0] in platoons and not others):
            for name, parts in named.items():
                if all(part.shape[1] == shape[1] for part in parts):
                    tables[name] = {str(n + 1): [p[:, n] for p in parts] for n in range(shape[1])}
        elif len(named) > 1 and all(each[1] == 1 for each in others):
            table = {name: [v for part in parts for v in part.T] for name, parts in named.items()}
            if shape[1] > 1:  # a vector beside the matrices, such as the time, holds for all
                shared = alike.get(((shape[0], 1),), {})
                table |= {name: [parts[0][:, 0]] * shape[1] for name, parts in shared.items()}
            tables[next(iter(named))] = table
    if not tables:
        raise NoRecordingsError(
            f"{file.name} holds no matrix of recordings, and no vectors of equal length. A MATLAB "
            "table cannot be read; save it with writetable."
        )
    return [
        _sheet(
            f"{file.name}/{name.replace('.', '_')}" if len(tables) > 1 else file.name, file, table
        )
        for name, table in tables.items()
    ]


def _sheet(name: str, file: File, table: dict[str, Series]) -> Sheet:
    paths = [header.split(".") for header in table]
    differing = (n for n in range(_DEEPEST + 2) if len({tuple(p[: n + 1]) for p in paths}) > 1)
    shared = next(differing, 0)
    series = {
        "_".join(path[shared:]): [pa.array(np.ascontiguousarray(v, float)) for v in vectors]
        for path, vectors in zip(paths, table.values(), strict=True)
    }
    count = len(next(iter(series.values())))
    return series_sheet(name, file, series, [str(number + 1) for number in range(count)])


def _variables(name: str, value: Any, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Each variable or field, as its matrices with the time running down."""
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _variables(f"{name}.{key}".lstrip("."), inner, depth + 1)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        gathered: dict[str, list[Any]] = {}
        for entry in value if isinstance(value, list) else value.ravel():
            for path, parts in _variables(name, entry, depth + 1):
                gathered.setdefault(path, []).extend(parts)
        yield from gathered.items()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iufb" and 0 < value.ndim < 3:
        matrix = value.reshape(len(value), -1) if value.size else value.reshape(0, 0)
        matrix = matrix if len(matrix) >= matrix.shape[1] else matrix.T
        if len(matrix) >= _FEWEST_ROWS and matrix.shape[1] <= 100 * MAX_COLUMNS:
            yield name, [matrix]


def _loaded(file: File) -> dict[str, Any]:
    from scipy.io import loadmat

    content = file.head(MAX_MATLAB_BYTES + 1)
    if len(content) > MAX_MATLAB_BYTES:
        raise LimitError(f"{file.name} is past the limit of 1 GB for a MATLAB file; split it.")
    try:
        if content.startswith(b"\x89HDF", _HDF5_AT):
            return _loaded_hdf5(file.name, content)
        _require_sound_elements(file.name, content)
        with warnings.catch_warnings(action="ignore"):
            return dict(loadmat(io.BytesIO(content), simplify_cells=True))
    except LimitError:
        raise
    except Exception as error:  # SciPy has no error of its own for a damaged file
        raise InputError(f"{file.name} is not a readable MATLAB file ({error}).") from None


def _loaded_hdf5(name: str, content: bytes) -> dict[str, Any]:
    """The format 7.3. A cell array, and a field of a struct array, hold references to matrices."""
    import h5py

    whole_bytes = 0

    def value(node: Any, depth: int) -> Any:
        nonlocal whole_bytes
        whole_bytes += _NODE_BYTES
        if isinstance(node, h5py.Dataset):  # a chunk is unpacked whole
            whole_bytes += max(node.size or 0, math.prod(node.chunks or ())) * node.dtype.itemsize
        require_modest(name, len(content), whole_bytes, 4 * MAX_MATLAB_BYTES)
        if depth > _DEEPEST or node.attrs.get("MATLAB_class") == b"char":
            return None
        if {"MATLAB_empty", "MATLAB_object_decode", "MATLAB_sparse"} & set(node.attrs):
            return None
        if isinstance(node, h5py.Group):  # nothing is taken from another file
            own = (key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink))
            return {key: value(node[key], depth + 1) for key in own if not key.startswith("#")}
        if node.external or node.is_virtual:
            return None
        if h5py.check_ref_dtype(node.dtype):
            return [value(file[each], depth + 1) for each in node[()].T.ravel()]
        return np.squeeze(node[()].T) if node.dtype.kind in "iufb" else None

    with h5py.File(io.BytesIO(content)) as file:
        return dict(value(file, 0))


def _require_sound_elements(name: str, content: bytes) -> None:
    """SciPy would unpack a variable of any size, and crashes on an element of an unknown type."""
    if 0 in content[:4]:  # the format of MATLAB 4 has no elements
        return
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    at, whole_bytes = _HEADER_BYTES, 0
    while at + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # a small element has its size and its data in the tag
            kind, size = kind & 0xFFFF, 0
        if kind not in _ELEMENT_TYPES or at + 8 + size > len(content):
            raise ValueError(f"it is damaged at byte {at:,}")
        at += 8
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            for start in range(at, at + size, 2**16):
                piece = content[start : min(start + 2**16, at + size)]
                whole_bytes += len(unpacker.decompress(piece))
                require_modest(name, len(content), whole_bytes, 4 * MAX_MATLAB_BYTES)
            at += size
        elif kind != _MATRIX:  # which holds further elements
            at += size + -size % 8
