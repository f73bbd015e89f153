"""A stream's state as bytes. docs/service.md gives the format."""

import json
import struct
import zlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fhmm_core.inference.live.saving import DETAILS, UNNAMED, Sizes, field_sizes
from fhmm_core.inference.live.vehicles import Vehicles
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError
from fhmm_service.limits import require_at_most
from fhmm_service.served_model import ServedModel

NEWEST_VERSION = 4
_MAGIC = b"fhmm-idm"
_HEADER = struct.Struct("<8sI32sII")  # magic, version, model id, vehicles, checksum of the rest
_MOST_NAMES_BYTES = 2**16
_DAMAGED = "The state is damaged, or is none; give a response's state unchanged, or start without."


def pack_state(served: ServedModel, vehicles: Vehicles, most_bytes: int) -> bytes:
    """It is the fullest that fits, or else the shortest."""
    ids = list(map(str.encode, vehicles.ids))
    for wanted in DETAILS:
        sizes = field_sizes(served.live, wanted)
        start = b"".join([json.dumps(sizes).encode(), b"\n", bytes(map(len, ids)), *ids])
        if _HEADER.size + len(start) + 8 * len(ids) * sum(sizes.values()) <= most_bytes:
            break
    rows = vehicles.saved(sizes).astype("<f8", copy=False).tobytes()
    checksum = zlib.crc32(rows, zlib.crc32(start))
    header = _HEADER.pack(_MAGIC, NEWEST_VERSION, served.id.encode(), len(ids), checksum)
    return b"".join([header, start, rows])


def unpack_state(served: ServedModel, state: bytes) -> tuple[Sequence[str], Sizes, Floats]:
    """A state of a model that this one replaced is accepted, but holds no vehicle for it."""
    if len(state) < _HEADER.size or not state.startswith(_MAGIC):
        raise InputError(_DAMAGED)
    _, version, own_model, count, checksum = _HEADER.unpack_from(state)
    if not 1 <= version <= NEWEST_VERSION:
        raise InputError(
            f"The state has format {version}, and this server reads up to {NEWEST_VERSION}; "
            "upgrade it."
        )
    if own_model not in map(str.encode, (served.id, *served.earlier_ids)):
        raise InputError(
            "This stream began with another model than this server has; open a new stream, "
            "without its state."
        )
    require_at_most(count, served.limits.stream_vehicles, "vehicles in a stream")
    if zlib.crc32(body := state[_HEADER.size :]) != checksum:
        raise InputError(_DAMAGED)
    if own_model != served.id.encode():
        return [], {}, np.empty(0)
    try:
        if version in UNNAMED:
            sizes, start = field_sizes(served.live, UNNAMED[version]), 0
        else:
            start = body.index(b"\n", 0, _MOST_NAMES_BYTES) + 1
            sizes = _read_sizes(body[:start])
        ends = np.cumsum([start + count, *body[start : start + count]]).tolist()
        ids = [body[first:stop].decode() for first, stop in pairwise(ends)]
        return ids, sizes, np.frombuffer(body, "<f8", offset=ends[-1])
    except (ValueError, RecursionError):
        raise InputError(_DAMAGED) from None


def _read_sizes(line: bytes) -> Sizes:
    sizes = json.loads(line)
    if isinstance(sizes, dict) and all(type(n) is int and 0 <= n < 2**20 for n in sizes.values()):
        return sizes
    raise ValueError(line)
