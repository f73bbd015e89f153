"""The figures that open the demo."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fhmm_core.model.records import Model
from fhmm_idm.report.drawing import style
from fhmm_idm.report.drawing.style import by_label, draw_lines
from sumo_plugin.colours import REGIME_COLOURS

_DRIVERS = 12


def planted_and_found(model: Model, labels: pd.DataFrame) -> Figure:
    """`labels` has `true_regime` and `regime`, for episodes of one length."""
    figure, (row,) = style.panels(1, 2, 3.2, sharey=True)
    for axes, column, title in zip(
        row, ("true_regime", "regime"), ("Planted", "Found from speeds and gaps"), strict=True
    ):
        regimes = labels[column].to_numpy().reshape(labels.episode_id.nunique(), -1)[:_DRIVERS]
        extent = (0, labels.time_s.max(), len(regimes) + 0.5, 0.5)
        look = {"extent": extent, "aspect": "auto", "interpolation": "nearest"}
        axes.imshow(regimes, **look, **by_label(REGIME_COLOURS))
        axes.hlines(np.arange(len(regimes)) + 0.5, *extent[:2], color="white", lw=2)
        axes.set(title=title, xlabel="Time (s)", yticks=[])
    row[0].set_ylabel("A row for each driver")
    style.legend_below(figure, style.regime_patches(model))
    return figure


def at_a_signal(model: Model, ours: pd.DataFrame, sumos: pd.DataFrame) -> Figure:
    """Each table has `line`, `time_s` and `position_m` on one lane; `ours` also has `regime`."""
    figure, (row,) = style.panels(1, 2, 3.6, sharex=True, sharey=True)
    draw_lines(row[0], ours, "regime", **by_label(REGIME_COLOURS))
    draw_lines(row[1], sumos.assign(regime=1), "regime", **by_label([style.GREY]))
    for axes, title in zip(row, ("The calibrated drivers", "SUMO's own drivers"), strict=True):
        axes.set(title=title, xlabel="Time (s)")
    row[0].set_ylabel("Distance from the stop line (m)")
    style.legend_below(figure, style.regime_patches(model))
    return figure


def forecast_fans(truth: pd.DataFrame, feed: pd.DataFrame, forecasts: pd.DataFrame) -> Figure:
    """One car's true gap, its readings, and each forecast of it."""
    figure, ((axes,),) = style.panels(1, 1, 3.2)
    for _, fan in forecasts.groupby((forecasts.time_s - forecasts.ahead_s).round(3)):
        axes.fill_between(
            fan.time_s, fan.gap_m_q5, fan.gap_m_q95, color=style.ACCENT, alpha=0.25, lw=0
        )
    axes.plot(feed.time_s, feed.gap_m, ".", ms=3, c=REGIME_COLOURS[0])
    axes.plot(truth.time_s, truth.gap_m, c=style.INK, lw=0.8)
    axes.set(xlabel="Time (s)", ylabel="Gap (m)", xmargin=0)
    handles = [
        Line2D([], [], c=style.INK, label="True gap"),
        Line2D([], [], c=REGIME_COLOURS[0], ls="", marker=".", label="Sensor's reading"),
        Patch(color=style.ACCENT, alpha=0.25, lw=0, label="90% band of each forecast"),
    ]
    style.legend_below(figure, handles)
    return figure
