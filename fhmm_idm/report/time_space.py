"""Time-space diagrams."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fhmm_core.model import Model
from fhmm_core.names import regime_names
from fhmm_scenarios.networks import RING_EDGE_LENGTH_M, RING_EDGES
from sumo_plugin.colours import REGIME_COLOURS


def ring_time_space_figure(trajectories: pd.DataFrame, model: Model) -> Figure:
    """Every car on the bundled ring, coloured by speed above and by regime below."""
    starts_m = {f"{edge}_0": n * RING_EDGE_LENGTH_M for n, edge in enumerate(RING_EDGES)}
    position_m = trajectories.lane_id.map(starts_m) + trajectories.lane_position_m
    time_s = trajectories.time_s

    figure = Figure(figsize=(11, 7), dpi=130, layout="constrained")
    by_speed, by_regime = figure.subplots(2, sharex=True, sharey=True)
    dots = by_speed.scatter(time_s, position_m, 1.2, trajectories.speed_mps, linewidths=0, vmin=0)
    figure.colorbar(dots, ax=by_speed, label="Speed (m/s)", pad=0.01)
    colours = np.array(REGIME_COLOURS)[trajectories.regime - 1]
    by_regime.scatter(time_s, position_m, 1.2, colours, linewidths=0)
    legend = [
        Patch(color=colour, label=f"Regime {number}: {name}")
        for number, (colour, name) in enumerate(
            zip(REGIME_COLOURS, regime_names(model), strict=False), 1
        )
    ]
    figure.legend(handles=legend, loc="outside lower center", ncols=3, frameon=False)
    by_speed.set_title(f"{trajectories.vehicle_id.nunique()} cars on a ring road in SUMO")
    by_regime.set(xlabel="Time (s)", xlim=(0, time_s.max()), ylim=(0, position_m.max()))
    for axes in (by_speed, by_regime):
        axes.set_ylabel("Position on the ring (m)")
    return figure
