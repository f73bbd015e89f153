"""Streaming recordings to a server."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fhmm_core.support.errors import Progress, require_between
from fhmm_service.client.connection import Client

_FRAME_ROWS = 5_000
_FRAME_S = 0.02  # in real time, rows this close together share a frame


def play(
    client: Client, table: pd.DataFrame, speed: float, progress: Progress
) -> Iterator[pd.DataFrame]:
    """The estimates of an episode table, frame by frame.

    With a `speed`, rows go in order of time and so many times as fast as they were recorded. With
    0, they go episode by episode and as fast as they are answered.
    """
    require_between("The speed", speed, 0, 1e6)
    limits = client.describe()["limits"]
    first = table.time_s if speed else pd.factorize(table.episode_id)[0]
    table = table.iloc[np.lexsort((table.time_s, first))]
    is_last = ~table.episode_id.duplicated(keep="last").to_numpy()
    due_s = (table.time_s - table.time_s.min()).to_numpy() / (speed or np.inf)
    most_rows = min(_FRAME_ROWS, limits["stream_vehicles"], limits["vehicles"])
    start, departed, began_s = 0, list[str](), time.monotonic()
    with client.stream() as stream:
        while start < len(table):
            stop = min(int(np.searchsorted(due_s, due_s[start] + _FRAME_S)), start + most_rows)
            time.sleep(max(began_s + due_s[stop - 1] - time.monotonic(), 0))
            frame = table.iloc[start:stop]
            yield stream.send(frame, departed).rename(columns={"vehicle_id": "episode_id"})
            start, departed = stop, frame.episode_id[is_last[start:stop]].tolist()
            progress("Streaming", stop, len(table))
