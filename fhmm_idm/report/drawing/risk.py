"""Figures of a safety study: its `StudyResults`, or the folder that `study` wrote."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath
from fhmm_idm.report.drawing import style
from fhmm_idm.report.drawing.outcomes import safe_boundary
from fhmm_idm.report.study_sample import varying_parameters
from fhmm_idm.report.study_text import (
    cell_labels,
    described,
    most_open_cell,
    near_miss_text,
    share_text,
)
from fhmm_scenarios.results import StudyResults, load_study
from sumo_plugin.colours import REGIME_COLOURS

_MOST_DRIVERS, _MOST_MAP_ROWS, _MOST_TICKS, _COMPARED_CELLS = 8, 30, 30, 12
_MARKERS = "osD^vP*X"


def collision_maps(study: StudyResults | StrPath) -> Figure:
    """The probability of a collision over the grid, with a map for each driver.

    If the grid has more rows than a map can hold, it shows the worst over the other parameters.
    A list of cases is no grid, and is shown as `safe_boundary` shows it.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    if results._definition.is_sample and len(varying_parameters(results)) > 1:
        return safe_boundary(results)
    labels = cell_labels(results)
    ranked = list(
        labels.nunique()
        .drop("case", errors="ignore")
        .sort_values(ascending=False, kind="stable")
        .index
    )
    across = ranked[:1]
    down = [name for name in labels if name not in across]
    folded = []
    while len(down) > 1 and len(labels.drop_duplicates(down)) > _MOST_MAP_ROWS:
        folded.append(ranked.pop())
        down.remove(folded[-1])
    columns, rows = _levels(labels, across), _levels(labels, down)
    cells = results.cells.assign(x=lambda t: t.cell.map(columns), y=lambda t: t.cell.map(rows))

    drivers = cells.driver.unique()[:_MOST_DRIVERS]
    width, height = len(columns.cat.categories), len(rows.cat.categories)
    most_beside = 3 if width <= 6 and len(down) < 3 else 2 if width <= 12 else 1
    stacked = -(-len(drivers) // most_beside)
    beside = -(-len(drivers) // stacked)
    inches = 0.8 + stacked * (0.9 + 0.26 * min(height, _MOST_MAP_ROWS))
    figure, grid = style.panels(stacked, beside, max(inches, 2.4), sharey=True)
    shades = matplotlib.colormaps["Reds"].with_extremes(bad="#d9d9d9")
    for axes, driver in zip(grid.flat, drivers, strict=False):
        own = cells[cells.driver == driver]
        values = np.full((height, width), np.nan)
        place = (
            own[axis].astype(levels.dtype).cat.codes
            for axis, levels in (("y", rows), ("x", columns))
        )
        np.fmax.at(values, tuple(place), own.p_collision)
        image = axes.imshow(
            values, shades, PowerNorm(0.5, 0, 1), aspect="auto", interpolation="nearest"
        )
        if width * beside <= 24 and height <= _MOST_MAP_ROWS:
            texts = [["" if np.isnan(p) else share_text(p) for p in row] for row in values]
            style.write_values(axes, values, texts, values > 0.4, 7.5)
        for axis, levels, most in (
            (axes.xaxis, columns, 24 // beside),
            (axes.yaxis, rows, _MOST_TICKS),
        ):
            names = levels.cat.categories
            ticks = range(0, len(names), -(-len(names) // most))
            axis.set_ticks(ticks, [style.plain(names[tick]) for tick in ticks])
        axes.set_title(style.plain(driver), size=10)
        axes.set_xlabel(", ".join(across))
        axes.spines[:].set_visible(False)
    for axes in grid.flat[len(drivers) :]:
        axes.remove()
    _name_rows(figure, down, f"; the worst over {', '.join(folded)}" if folded else "")
    label = "Probability of a collision"
    figure.colorbar(image, ax=figure.axes, label=label, pad=0.02, aspect=10 * inches)
    return figure


def drivers_compared(study: StudyResults | StrPath) -> Figure:
    """Each driver's probability of a collision and its 95% interval, in up to 12 cells.

    They are spread evenly from the safest cell with a collision to the worst.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    cells, labels = results.cells, cell_labels(results)
    risk = cells.groupby("cell").p_collision.mean().fillna(-1).sort_values(kind="stable")
    telling = risk[((risk > 0) & (risk < 1)) | (risk.index == risk.index[-1])]
    pool = telling if len(risk) > _COMPARED_CELLS and len(telling) > 1 else risk
    chosen = pool.index[np.unique(np.linspace(0, len(pool) - 1, _COMPARED_CELLS).astype(int))]
    drivers = cells.driver.unique()[:_MOST_DRIVERS]
    figure, ((axes,),) = style.panels(1, 1, 1.7 + len(chosen) * (0.14 + 0.09 * len(drivers)))
    for number, driver in enumerate(drivers):
        own = cells[cells.driver == driver].set_index("cell").reindex(chosen)
        heights = np.arange(len(chosen)) + 0.7 * ((number + 0.5) / len(drivers) - 0.5)
        colour = style.DRIVER_COLOURS[number % len(style.DRIVER_COLOURS)]
        axes.hlines(heights, own.p_collision_low, own.p_collision_high, colour, lw=1.2)
        look = {"c": colour, "ms": 4.5, "clip_on": False, "label": f" {style.plain(driver)}"}
        axes.plot(own.p_collision, heights, _MARKERS[number], **look)
    for row in range(0, len(chosen), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", zorder=0, lw=0)
    names = [style.plain(", ".join(labels.loc[cell]) or f"cell {cell}") for cell in chosen]
    axes.set(yticks=range(len(chosen)), yticklabels=names, ylim=(len(chosen) - 0.5, -0.5))
    part = f"; {len(chosen)} of {len(risk):,} cells" if len(chosen) < len(risk) else ""
    _name_rows(figure, list(labels), part)
    axes.set_xlabel("Probability of a collision, with its 95% interval")
    if results.settings["rare_events"] and (least := cells.p_collision[cells.p_collision > 0]).size:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least.min())))
    axes.set_xlim(left=0)
    style.legend_below(figure, axes.lines, 4)
    return figure


def risk_by_glance(study: StudyResults | StrPath) -> Figure:
    """The probability of a collision against the length of a glance, for each human driver.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    if "glance_s" not in (labels := cell_labels(results)):
        raise InputError("This study has no grid of glance_s; the bundled study `glance` has one.")
    others, cells = [name for name in labels if name != "glance_s"], results.cells
    humans = [c.name for c in results._definition.drivers if c.driver == "human"]
    drivers, lines = (humans or list(cells.driver.unique()))[:3], _levels(labels, others)
    figure, (row,) = style.panels(1, len(drivers), 3.6, sharey=True)
    shown = lines.cat.categories[: len(style.DRIVER_COLOURS)]
    for axes, driver in zip(row, drivers, strict=True):
        for name, colour, marker in zip(shown, style.DRIVER_COLOURS, _MARKERS, strict=False):
            own = cells[(cells.driver == driver) & (cells.cell.map(lines) == name)].sort_values(
                "glance_s"
            )
            label = style.plain(f" {', '.join(others)} = {name}" if others else f" {driver}")
            label = f" The leader brakes at {name} m/s²" if others == ["braking_mps2"] else label
            axes.plot(own.glance_s, own.p_collision, marker=marker, ms=4, color=colour, label=label)
            axes.fill_between(
                own.glance_s,
                own.p_collision_low,
                own.p_collision_high,
                color=colour,
                alpha=0.2,
                lw=0,
            )
        axes.set(xlabel="Length of the glance away (s)", ylim=(-0.02, 1.02))
        axes.set_title(style.plain(driver), size=10)
    row[0].set_ylabel("Probability of a collision")
    style.legend_below(figure, row[0].lines, 4)
    return figure


def risk_by_regime(study: StudyResults | StrPath) -> Figure:
    """Collisions and near misses by the regime at the onset, in the most open cell.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
    """
    results = load_study(study)
    if (split := most_open_cell(results)) is None:
        raise InputError("No driver of this study switches between regimes.")
    figure, (row,) = style.panels(1, 2, 1.5 + 0.35 * len(split), sharey=True)
    names = [
        f"Regime {n} ({share:.0%} of runs)"
        for n, share in zip(split.onset_regime, split.share, strict=True)
    ]
    colours = [REGIME_COLOURS[regime - 1] for regime in split.onset_regime]
    near_miss = near_miss_text(results)
    for axes, event, name in zip(
        row, ("collision", "near_miss"), ("Collision", near_miss), strict=True
    ):
        axes.barh(names, split[f"p_{event}"].fillna(0), 0.65, color=colours)
        axes.hlines(names, split[f"p_{event}_low"], split[f"p_{event}_high"], style.INK, lw=1.2)
        axes.set(xlabel=f"{name}, with its 95% interval", xlim=0)
    row[0].invert_yaxis()
    where = described(cell_labels(results), split.cell.iloc[0])
    figure.suptitle(style.plain(f"{split.driver.iloc[0]} in {where}", 120), size=10)
    return figure


def _name_rows(figure: Figure, parameters: list[str], remark: str = "") -> None:
    if parameters:
        figure.suptitle(f"Rows: {', '.join(parameters)}{remark}", x=0.005, ha="left", size=9)


def _levels(labels: pd.DataFrame, names: list[str]) -> pd.Series:
    """Each cell's values of these parameters as one category, in the grid's order."""
    texts = [", ".join(values) for values in labels[names].to_numpy()]
    return pd.Series(pd.Categorical(texts, list(dict.fromkeys(texts))), labels.index)
