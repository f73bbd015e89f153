"""What all figures share."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fhmm_core.model.names import regime_names, scenario_names
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath, atomic_path
from sumo_plugin.colours import REGIME_COLOURS

FORMATS = ("pdf", "svg", "png")
INK, GREY, ACCENT = "#222222", "#8a8a8a", "#332288"
DRIVER_COLOURS = (ACCENT, "#999933", INK, "#AA4499", GREY, "#44AA99")
_WIDTH_INCHES = 10.0
_DOTS_AN_INCH = 150
# PDFs get TrueType fonts, which journals ask for. The salt makes an SVG's ids repeatable.
_SAVING: Any = {"pdf.fonttype": 42, "svg.hashsalt": "fhmm-idm"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}, "dpi": 250},
    "svg": {"metadata": {"Date": None}},
    "webp": {"pil_kwargs": {"quality": 88}, "dpi": 180},
}
_MOST_SEGMENTS = 60_000


def panels(rows: int, columns: int, height_inches: float, **options: Any) -> tuple[Figure, Any]:
    """A figure, and its (row, column) axes."""
    figure = Figure((_WIDTH_INCHES, height_inches), _DOTS_AN_INCH, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, grid


def plain(text: object, most_characters: int = 48) -> str:
    """Users' text as a label: short, printable, and never taken for mathematics."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(shown) > most_characters:
        shown = f"{shown[: most_characters - 1]}…"
    return shown.replace("$", r"\$")


def scenario_colours(count: int) -> list[str]:
    """From light to dark, as scenarios go from slow to fast."""
    return [
        to_hex(shade) for shade in matplotlib.colormaps["magma"](np.linspace(0.88, 0.15, count))
    ]


def patches(noun: str, names: Sequence[str], colours: Sequence[str]) -> list[Patch]:
    return [
        Patch(color=colour, label=f"{noun} {number}{f': {plain(name)}' if name else ''}")
        for number, (name, colour) in enumerate(zip(names, colours, strict=False), 1)
    ]


def regime_patches(model: Model) -> list[Patch]:
    return patches("Regime", regime_names(model), REGIME_COLOURS)


def scenario_patches(model: Model) -> list[Patch]:
    return patches("Scenario", scenario_names(model), scenario_colours(model.scenarios))


def legend_below(figure: Figure, handles: Sequence[Any], columns: int = 3) -> None:
    if handles:
        place: Any = "outside lower center"
        figure.legend(handles=handles, loc=place, ncols=columns, frameon=False, fontsize=9)


def legend_beside(axes: Any, handles: Sequence[Any]) -> None:
    axes.legend(
        handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8
    )


def write_values(axes: Any, values: Any, texts: Any, is_dark: Any, size: float = 8) -> None:
    """Put a text in each cell of an image."""
    for row, column in np.ndindex(values.shape):
        colour = "white" if is_dark[row, column] else INK
        axes.text(
            column, row, texts[row][column], ha="center", va="center", color=colour, size=size
        )


def render(figure: Figure, file: IO[bytes] | Path, kind: str) -> None:
    with matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of an id in another script
        figure.savefig(file, format=kind, **_OPTIONS.get(kind, {}))


def picture_format(path: StrPath, formats: Sequence[str] = FORMATS) -> str:
    if (kind := Path(path).suffix.lower()[1:]) not in formats:
        raise InputError(f"End the picture's name in one of .{', .'.join(formats)}.")
    return kind


def save_figure(figure: Figure, path: StrPath) -> None:
    kind = picture_format(path)
    with atomic_path(path) as temporary:
        render(figure, temporary, kind)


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
