"""pNEUMA's files, in which one line holds a vehicle's whole trajectory."""

import io
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fhmm_core.data.rows.units import squashed
from fhmm_core.data.sheets.sheet import Blocks, Sheet
from fhmm_core.data.sheets.sources import File
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import LimitError

_ONCE = ["track_id", "type", "traveled_d", "avg_speed"]
_REPEATED = ["lat", "lon", "speed", "lon_acc", "lat_acc", "time"]
_MAX_LINE_CHARACTERS = 50_000_000


def is_pneuma(head: bytes) -> bool:
    header = head.decode("utf-8-sig", "ignore").partition("\n")[0]
    return ";" in header and squashed(header) == squashed("".join(_ONCE + _REPEATED))


def pneuma_sheet(file: File) -> Sheet:
    counts: list[int] = []

    def blocks(wanted: Sequence[int]) -> Blocks:
        counts.clear()
        with file.open() as stream:
            text = io.TextIOWrapper(stream, "utf-8", "replace")
            text.readline(_MAX_LINE_CHARACTERS)
            while line := text.readline(_MAX_LINE_CHARACTERS):
                if len(line) == _MAX_LINE_CHARACTERS:
                    raise LimitError(f"{file.name} has a line past the limit of 50 MB.")
                cells = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([line]), ";").values)
                counts.append(max(len(cells) - len(_ONCE), 0) // len(_REPEATED))
                steps = len(_REPEATED) * np.arange(counts[-1])
                yield [cells.take(place + steps * (place >= len(_ONCE))) for place in wanted]

    def lines() -> Integers:
        return np.repeat(2 + np.arange(len(counts)), counts)

    return Sheet(file.name, _ONCE + _REPEATED, blocks, 2, file, format="pNEUMA", lines=lines)
