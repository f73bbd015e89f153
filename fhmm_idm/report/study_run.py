"""One run of a safety study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sumo_plugin.colours import REGIME_COLOURS

_PANELS = {
    "speed_mps": "Speed (m/s)",
    "gap_m": "Gap (m)",
    "acceleration_mps2": "Acceleration (m/s²)",
}
_STYLES: dict[str, dict[str, Any]] = {
    "other car": {"color": "#777777", "linestyle": "--"},
    "leader": {"color": "#332288", "linestyle": "-."},
    "recorded leader": {"color": "#777777", "linestyle": ":"},
    "recorded follower": {"color": "black", "linestyle": ":"},
}
_WARM_UP_SHOWN_S = 2.0


def run_figure(trajectories: pd.DataFrame, run: pd.Series) -> Figure:
    """From `StudyResults.rerun` and `StudyResults.run`. The model's drivers show their regimes."""
    from_s = min(trajectories.time_s.max(), 0) - _WARM_UP_SHOWN_S
    shown = trajectories[(trajectories.time_s >= from_s) & (trajectories.car != "standing car")]
    figure = Figure(figsize=(9, 7), dpi=130, layout="constrained")
    panels, legend = figure.subplots(len(_PANELS), sharex=True), {}
    for name, car in shown.groupby("car", sort=False):
        style = _STYLES.get(name, {"color": "#333333"})
        legend[name if name in _STYLES else "follower"] = Line2D([], [], **style)
        known = car[car.regime > 0]
        colours = np.array(REGIME_COLOURS)[known.regime - 1]
        for axes, column in zip(panels, _PANELS, strict=True):
            axes.plot(car.time_s, car[column], linewidth=0.5 if len(known) else 1.4, **style)
            axes.scatter(known.time_s, known[column], 10, colours, linewidths=0, zorder=3)
    for regime in sorted(set(shown.regime) - {0}):
        dot = Line2D([], [], color=REGIME_COLOURS[regime - 1], marker="o", linestyle="")
        legend[f"regime {regime}"] = dot
    for axes, label in zip(panels, _PANELS.values(), strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        if run.collision or run.leader_collision:
            axes.axvline(run.collision_time_s, color="#882255", linewidth=1)
    panels[1].set_ylim(bottom=0)
    panels[-1].set_xlabel("Time since the onset (s)")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(_title(run), parse_math=False)
    return figure


def _title(run: pd.Series) -> str:
    if run.collision:
        outcome = f"collision at {3.6 * run.impact_speed_mps:.0f} km/h"
    elif run.leader_collision:
        outcome = "the leader collided"
    elif np.isinf(run.least_gap_m):
        outcome = "no car got in its way"
    else:
        outcome = f"least gap {run.least_gap_m:.1f} m, least TTC {run.least_ttc_s:.1f} s"
    return (
        f"Run {run.run_id}, {run.driver}: {outcome}\nReaction time {run.reaction_time_s:.2f} s, "
        f"braking limit {run.max_braking_mps2:.1f} m/s²"
    )
