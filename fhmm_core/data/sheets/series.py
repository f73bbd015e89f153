"""Series of values, one for each quantity and trajectory, laid end to end as one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fhmm_core.data.sheets.sheet import Blocks, Sheet, joined_cells, require_few_rows
from fhmm_core.data.sheets.sources import File

TRAJECTORY = "trajectory"  # the header of the column that tells them apart


def series_sheet(
    name: str,
    file: File | None,
    series: Mapping[str, Sequence[Any]],
    ids: Sequence[str],
    first_line: int = 1,
) -> Sheet:
    """`series` has, for each header, an Arrow array for each of the `ids`."""
    counts = [len(part) for part in next(iter(series.values()))]
    require_few_rows(name, sum(counts))
    columns = list(series.values())

    def cells(place: int) -> Any:
        if place < len(columns):
            return joined_cells(columns[place])
        return pa.array(ids, pa.string()).take(np.repeat(np.arange(len(ids)), counts))

    def blocks(wanted: Sequence[int]) -> Blocks:
        yield [cells(place) for place in wanted]

    def lines() -> Any:
        return np.concatenate([first_line + np.arange(count) for count in counts])

    headers = [*series, *[TRAJECTORY] * (len(ids) > 1)]
    return Sheet(name, headers, blocks, first_line, file, lines=lines)
