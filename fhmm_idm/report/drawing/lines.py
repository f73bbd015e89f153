"""Trajectories as lines whose colour changes along them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

_MOST_SEGMENTS = 60_000


def by_label(colours: Sequence[str]) -> dict[str, Any]:
    """For labels that count from 1."""
    return {"cmap": ListedColormap(list(colours)), "norm": Normalize(0.5, len(colours) + 0.5)}


def by_speed(speeds_mps: pd.Series) -> dict[str, Any]:
    return {"cmap": "viridis", "norm": Normalize(0, max(speeds_mps.quantile(0.99), 1))}


def draw_lines(axes: Any, table: pd.DataFrame, column: str, **colouring: Any) -> LineCollection:
    """`table` has `line`, `time_s` and `position_m`, sorted by line and time."""
    lines, stride = table.groupby("line", sort=False), len(table) // _MOST_SEGMENTS + 1
    table = table[(lines.cumcount() % stride == 0) | (lines.cumcount(ascending=False) == 0)]
    points, line = table[["time_s", "position_m"]].to_numpy(), table.line.to_numpy()
    joined = line[1:] == line[:-1]
    segments: Any = np.stack([points[:-1], points[1:]], axis=1)[joined]
    width = float(np.clip(9 / np.sqrt(max(lines.ngroups, 1)), 0.8, 3))
    drawn = LineCollection(
        segments, linewidths=width, capstyle="round", rasterized=True, **colouring
    )
    drawn.set_array(table[column].to_numpy()[:-1][joined])
    axes.add_collection(drawn)
    axes.margins(0.005)
    axes.autoscale_view()
    return drawn
