"""A simulation's trajectories, thinned to fit in memory and laid along its busiest route."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath
from sumo_plugin.runner.results import Simulation, load_simulation

CELL_M, CELL_S = 100.0, 20.0
_MOST_ROWS = 2_000_000
_MOST_LANES = 40
_COLUMNS = ["time_s", "vehicle_id", "lane_id", "lane_position_m", "speed_mps", "regime"]


@dataclass
class Corridor:
    """It reads the trajectories once, for all the figures."""

    simulation: Simulation

    @classmethod
    def of(cls, source: "Corridor | Simulation | StrPath") -> "Corridor":
        if isinstance(source, Corridor):
            return source
        return cls(source if isinstance(source, Simulation) else load_simulation(Path(source)))

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Every step, or every second, fourth, ... one; by vehicle and time."""
        parts: list[pd.DataFrame] = []
        stride, steps, last_s = 1, 0, -np.inf
        for part in self.simulation.trajectory_parts(_COLUMNS):
            if part.empty:
                continue
            step = steps + (np.diff(part.time_s, prepend=last_s) > 0).cumsum()
            steps, last_s = step[-1], part.time_s.iloc[-1]
            parts.append(part.assign(step=step - 1)[(step - 1) % stride == 0])
            if sum(map(len, parts)) > _MOST_ROWS:
                stride *= 2
                parts = [each[each.step % stride == 0] for each in parts]
        if steps < 2:
            raise InputError("The run is too short to draw, or the model drove no car in it.")
        rows = pd.concat(parts).astype({"vehicle_id": "category", "lane_id": "category"})
        return rows.sort_values(["vehicle_id", "time_s"], ignore_index=True)

    @cached_property
    def interval_s(self) -> float:
        return float(np.median(np.diff(np.unique(self.rows.time_s))))

    @cached_property
    def regime_names(self) -> list[str]:
        """Empty ones if several models drove."""
        names = self.simulation.summary.get("regime_names")
        return list(names or [""] * int(self.rows.regime.max()))

    @cached_property
    def lanes(self) -> pd.Series:
        """The lengths of the busiest lane, and of those that most cars drive before and after."""
        rows, later = self.rows, self.rows.shift(-1)
        edge = rows.lane_id.map(lambda lane: lane.rpartition("_")[0]).astype(str)
        passing = (rows.vehicle_id == later.vehicle_id) & (edge != edge.shift(-1))
        moves = pd.DataFrame({"before": rows.lane_id[passing], "after": later.lane_id[passing]})
        counts = moves.astype(str).value_counts().reset_index()
        route = [rows.lane_id.value_counts().index[0]]
        for here, there in (("before", "after"), ("after", "before")):
            while len(route) < _MOST_LANES:
                onward = counts[there][counts[here] == route[-1]]
                if onward.empty or onward.iloc[0] in route:
                    break
                route.append(onward.iloc[0])
            route.reverse()
        return rows.groupby("lane_id", observed=True).lane_position_m.max()[route].clip(lower=0.1)

    @cached_property
    def along(self) -> pd.DataFrame:
        """The rows on those lanes, with a `position_m` along them and a `line` for each visit."""
        starts_m = self.lanes.cumsum() - self.lanes
        rows = self.rows[self.rows.lane_id.isin(self.lanes.index)]
        position_m = rows.lane_id.astype(str).map(dict(starts_m)) + rows.lane_position_m
        anew = rows.vehicle_id.ne(rows.vehicle_id.shift()) | (position_m.diff() < -1)
        anew |= rows.time_s.diff() > 1.5 * self.interval_s
        anew |= position_m.diff() > 20 + 2 * self.interval_s * rows.speed_mps
        return rows.assign(position_m=position_m, line=anew.cumsum())


def edie_cells(corridor: Corridor) -> pd.DataFrame:
    """A row for each cell that a car was in. Cells divide the route and the run evenly."""
    rows, interval_s = corridor.along, corridor.interval_s
    length_m, step = corridor.lanes.sum(), ((rows.time_s - rows.time_s.min()) / interval_s).round()
    stretches = max(round(length_m / CELL_M), 1)
    steps = min(max(round(CELL_S / interval_s), 1), step.max() + 1)
    whole = step < (step.max() + 1) // steps * steps
    stretch = (rows.position_m * stretches // length_m).clip(upper=stretches - 1)
    sums = rows.speed_mps[whole].groupby([stretch, step // steps]).agg(["size", "mean"])
    density_a_km = sums["size"] / steps / (length_m / stretches / 1000)
    speed_kmh = 3.6 * sums["mean"]
    return pd.DataFrame(
        {
            "density_a_km": density_a_km,
            "speed_kmh": speed_kmh,
            "flow_an_hour": density_a_km * speed_kmh,
        }
    )
