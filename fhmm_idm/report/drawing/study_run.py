"""One run of a safety study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fhmm_core.support.files import StrPath
from fhmm_idm.report.drawing import style
from fhmm_scenarios.engines.cars import CAR_LENGTH_M
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.results import StudyResults, load_study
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


def study_run(
    study: StudyResults | StrPath,
    run_id: int,
    *,
    controllers: Mapping[str, Controller] | None = None,
) -> Figure:
    """One run, driven again. The model's drivers show their regimes.

    Args:
        study: A `StudyResults`, or the folder that `study` wrote.
        run_id: The `run_id` of a row of the runs.
        controllers: Your own functions of a `View`, by the names that the study uses.
    """
    results = load_study(study)
    return run_figure(results.rerun(run_id, controllers=controllers), results.run(run_id))


def run_figure(trajectories: pd.DataFrame, run: pd.Series) -> Figure:
    from_s = min(trajectories.time_s.max(), 0) - _WARM_UP_SHOWN_S
    shown = trajectories[(trajectories.time_s >= from_s) & (trajectories.car != "standing car")]
    other = shown[shown.car == "other car"]
    changes_lane = other.lateral_m.nunique() > 1
    rows = len(_PANELS) + changes_lane
    figure, grid = style.panels(rows, 1, 0.5 + 1.7 * rows, sharex=True)
    panels, legend = grid[:, 0], {}
    if changes_lane:
        first = shown[shown.car == shown.car[shown.car != "other car"].iloc[0]]
        along_m = other.position_m.to_numpy() - first.position_m.to_numpy() - CAR_LENGTH_M
        panels[1].plot(other.time_s, along_m, linewidth=1.4, **_STYLES["other car"])
        panels[-1].plot(other.time_s, other.lateral_m, linewidth=1.4, **_STYLES["other car"])
    for name, car in shown.groupby("car", sort=False):
        look = _STYLES.get(name, {"color": "#333333"})
        label = name if name in _STYLES else "follower"
        legend[label] = Line2D([], [], label=label, **look)
        known = car[car.regime > 0]
        colours = np.array(REGIME_COLOURS)[known.regime - 1]
        for axes, column in zip(panels, _PANELS, strict=False):
            axes.plot(car.time_s, car[column], linewidth=0.5 if len(known) else 1.4, **look)
            axes.scatter(known.time_s, known[column], 10, colours, lw=0, zorder=3, rasterized=True)
    for regime in sorted(set(shown.regime) - {0}):
        label = f"regime {regime}"
        legend[label] = Line2D([], [], c=REGIME_COLOURS[regime - 1], marker="o", ls="", label=label)
    for axes, label in zip(panels, [*_PANELS.values(), "Sideways offset (m)"], strict=False):
        axes.set_ylabel(label)
        axes.grid(alpha=0.25)
        if run.collision or run.leader_collision:
            axes.axvline(run.collision_time_s, color="#882255", linewidth=1)
    panels[1].set_ylim(bottom=None if changes_lane else 0)  # under 0, the cars are side by side
    panels[-1].set_xlabel("Time since the onset (s)")
    style.legend_below(figure, list(legend.values()), 5)
    figure.suptitle(run_title(run), size=10)
    figure.align_ylabels()
    return figure


def run_title(run: pd.Series) -> str:
    if run.collision:
        outcome = f"collision at {3.6 * run.impact_speed_mps:.0f} km/h"
    elif run.leader_collision:
        outcome = "the leader collided"
    elif np.isinf(run.least_gap_m):
        outcome = "no car got in its way"
    else:
        outcome = f"least gap {run.least_gap_m:.1f} m"
        outcome += f", least TTC {run.least_ttc_s:.1f} s" if np.isfinite(run.least_ttc_s) else ""
    reaction = f", reaction time {run.reaction_time_s:.2f} s" if run.reaction_time_s else ""
    return (
        f"Run {run.run_id}, {style.plain(run.driver)}: {outcome}\n"
        f"Braking limit {run.max_braking_mps2:.1f} m/s²{reaction}"
    )
