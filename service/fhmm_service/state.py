"""A stream's state as bytes; docs/service.md gives the format."""

import struct
import zlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fhmm_core.inference.live.saving import NEWEST_VERSION
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError
from fhmm_service.limits import require_at_most

_MAGIC = b"fhmm-idm"
_HEADER = struct.Struct("<8sI32sII")  # magic, version, model id, vehicles, checksum of the rest
_DAMAGED = "The state is damaged, or is none; give a response's state unchanged, or start without."


def pack_state(model_id: str, version: int, ids: Sequence[str], values: Floats) -> bytes:
    names = list(map(str.encode, ids))
    body = b"".join([bytes(map(len, names)), *names, values.astype("<f8").tobytes()])
    return _HEADER.pack(_MAGIC, version, model_id.encode(), len(ids), zlib.crc32(body)) + body


def unpack_state(
    model_id: str, state: bytes, most_vehicles: int, earlier_id: str | None = None
) -> tuple[int, list[str], Floats]:
    """A state of the model that this one replaced is accepted, but holds no vehicle for it."""
    if len(state) < _HEADER.size or not state.startswith(_MAGIC):
        raise InputError(_DAMAGED)
    _, version, own_model, count, checksum = _HEADER.unpack_from(state)
    if not 1 <= version <= NEWEST_VERSION:
        raise InputError(
            f"The state has format {version}, and this server reads up to {NEWEST_VERSION}; "
            "upgrade it."
        )
    if own_model not in (model_id.encode(), earlier_id and earlier_id.encode()):
        raise InputError(
            "This stream began with another model than this server has; open a new stream, "
            "without its state."
        )
    require_at_most(count, most_vehicles, "vehicles in a stream")
    if zlib.crc32(body := state[_HEADER.size :]) != checksum:
        raise InputError(_DAMAGED)
    if own_model != model_id.encode():
        return version, [], np.empty(0)
    ends = np.cumsum([count, *body[:count]]).tolist()
    try:
        ids = [body[start:stop].decode() for start, stop in pairwise(ends)]
        return version, ids, np.frombuffer(body[ends[-1] :], "<f8")
    except ValueError:
        raise InputError(_DAMAGED) from None
