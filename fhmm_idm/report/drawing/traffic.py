"""Figures of a simulation: a `Simulation`, or the folder that `simulate` wrote."""

from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fhmm_core.support.files import StrPath
from fhmm_idm.report.corridor import Corridor, edie_cells
from fhmm_idm.report.drawing import style
from fhmm_idm.report.drawing.style import by_label, by_speed, draw_lines
from sumo_plugin.colours import REGIME_COLOURS
from sumo_plugin.runner.results import Simulation

Run: TypeAlias = Simulation | StrPath | Corridor

_WINDOW_S = 600.0
_MOST_DOTS = 20_000
OVERRIDES = {
    "overridden_share": "SUMO changed the acceleration, for a turn, a stop or right of way",
    "plain_following_overridden_share": "The same, of the steps of plain following",
    "merging_share": "SUMO drove, to merge or make room",
    "guard_share": "The collision guard cut the speed",
    "outside_range_share": "Outside the calibrated range, as on a free road",
}


def simulated_time_space(simulation: Run) -> Figure:
    """The last ten minutes on the busiest route, by speed and by regime.

    Args:
        simulation: A `Simulation`, or the folder that `simulate` wrote.
    """
    corridor = Corridor.of(simulation)
    rows = corridor.along[corridor.along.time_s >= corridor.along.time_s.max() - _WINDOW_S]
    figure, ((speeds,), (regimes,)) = style.panels(2, 1, 6.6, sharex=True, sharey=True)
    drawn = draw_lines(speeds, rows, "speed_mps", **by_speed(rows.speed_mps))
    figure.colorbar(drawn, ax=speeds, label="Speed (m/s)", pad=0.01)
    draw_lines(regimes, rows, "regime", **by_label(REGIME_COLOURS))
    first, last = (style.plain(lane, 30) for lane in corridor.lanes.index[[0, -1]])
    speeds.set_title(f"Lane {first}" if first == last else f"From lane {first} to {last}", size=10)
    regimes.set_xlabel("Time (s)")
    for axes in (speeds, regimes):
        axes.set_ylabel("Position (m)")
    style.legend_below(figure, style.patches("Regime", corridor.regime_names, REGIME_COLOURS))
    return figure


def fundamental_diagram(simulation: Run) -> Figure:
    """Flow, speed and density by Edie's definitions, in cells along the busiest route.

    Args:
        simulation: A `Simulation`, or the folder that `simulate` wrote.
    """
    cells = edie_cells(Corridor.of(simulation))
    cells = cells[:: len(cells) // _MOST_DOTS + 1]
    figure, (row,) = style.panels(1, 2, 3.8, sharex=True)
    names = {"flow_an_hour": "Flow (cars an hour)", "speed_kmh": "Speed (km/h)"}
    for axes, (column, name) in zip(row, names.items(), strict=True):
        look = {"alpha": 0.45, "linewidths": 0, "rasterized": True}
        axes.scatter(cells.density_a_km, cells[column], 12, style.ACCENT, **look)
        axes.set(xlabel="Density (cars a km)", ylabel=name, xlim=0, ylim=0)
        axes.grid(alpha=0.25)
    return figure


def regime_shares(simulation: Run) -> Figure:
    """The share of the driven cars in each regime, over time and by speed.

    Args:
        simulation: A `Simulation`, or the folder that `simulate` wrote.
    """
    corridor = Corridor.of(simulation)
    rows, regimes = corridor.rows, np.arange(1, len(corridor.regime_names) + 1)
    figure, (row,) = style.panels(1, 2, 3.8, sharey=True, width_ratios=[3, 2])
    for axes, column, name, bins in zip(
        row, ("time_s", "speed_mps"), ("Time (s)", "Speed (m/s)"), (60, 15), strict=True
    ):
        edges = np.histogram_bin_edges(rows[column], min(bins, rows[column].nunique()))
        counts = np.array([np.histogram(rows[column][rows.regime == n], edges)[0] for n in regimes])
        tops = (counts / counts.sum(axis=0).clip(1)).cumsum(axis=0)
        for top, colour in reversed(list(zip(tops, REGIME_COLOURS, strict=False))):
            axes.stairs(top, edges, fill=True, color=colour)
        axes.set(xlabel=name, xlim=edges[[0, -1]], ylim=(0, 1))
    row[0].set_ylabel("Share of the driven cars")
    row[0].yaxis.set_major_formatter(PercentFormatter(1))
    style.legend_below(figure, style.patches("Regime", corridor.regime_names, REGIME_COLOURS))
    return figure


def overrides(simulation: Run) -> Figure:
    """How often something other than the learned model decided.

    Args:
        simulation: A `Simulation`, or the folder that `simulate` wrote.
    """
    summary = Corridor.of(simulation).simulation.summary
    figure, ((axes,),) = style.panels(1, 1, 2.5)
    shares = [summary[key] for key in OVERRIDES]
    bars = axes.barh(list(OVERRIDES.values()), shares, 0.65, color=style.ACCENT)
    axes.bar_label(bars, fmt="{:.2%}", padding=3, size=9)
    axes.set(xlabel="Share of the model's steps", xlim=(0, max(1.2 * max(shares), 0.05)))
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.invert_yaxis()
    return figure
