"""Capacity, queue discharge and stop-and-go waves, beside SUMO's IDM and EIDM.

usage: sumo_traffic.py [PICTURE.png]
"""

import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fhmm_idm
from roads import RING_EDGE_M, wave_speed_kmh, write_ring
from sumo_plugin.colours import REGIME_COLOURS
from sumo_plugin.control.by_sumo.gaps import MOTORWAY_LIMIT_KMH, SIGNAL_LIMIT_KMH
from sumo_plugin.control.settings import FlowFactors
from sumo_plugin.flows.krauss_fit import flow_factors
from sumo_plugin.flows.measures import (
    SATURATED_PLACES as QUEUE,
    Trial,
    queue_headways_s,
    running,
    served_veh_h,
)

LABELS = {
    "default": "fhmm-idm default",
    "sumo": "the same, --control sumo",
    "IDM": "SUMO's IDM",
    "EIDM": "SUMO's EIDM",
}
DRIVERS = tuple(LABELS)
SEEDS = (1, 2, 3)
RING_KM = 4
DENSITIES = (10, 15, 20, 23, 26, 30, 35, 45, 60, 90)  # cars a km
DEMANDS = (2400, 3000)
DENSE = 60
WARM_UP_S, END_S = 300, 900
CELL_M, LAG_S = 2, 30
STEPS_S = (0.2, 1.0)


def drivers(name: str) -> fhmm_idm.Model | str:
    return fhmm_idm.load_model("default") if name in ("default", "sumo") else name


def factors(name: str) -> FlowFactors | None:
    return flow_factors(fhmm_idm.load_model("default")) if name == "sumo" else None


def ring(driver: str, density: int, seed: int) -> np.ndarray:
    """(second, position and speed, car) on a single lane."""
    with tempfile.TemporaryDirectory() as folder:
        configuration, seconds = write_ring(Path(folder), density * RING_KM, density), []
        with running(configuration, drivers(driver), seed, factors=factors(driver)) as sumo:
            for second in range(1, END_S + 1):
                sumo.simulationStep(float(second))
                vehicle, names = sumo.vehicle, sumo.vehicle.getIDList()
                starts_m = np.array([int(vehicle.getRoadID(n)[1:]) * RING_EDGE_M for n in names])
                positions_m = starts_m + list(map(vehicle.getLanePosition, names))
                seconds.append([positions_m, list(map(vehicle.getSpeed, names))])
    return np.array(seconds)


def waves_kmh(record: np.ndarray) -> float:
    position_m, speed_mps = record[WARM_UP_S:].transpose(1, 0, 2)
    return wave_speed_kmh(position_m, speed_mps, RING_KM * 1000, CELL_M, LAG_S, 1.0)


def main() -> None:
    figure = Figure(figsize=(11, 6.5), dpi=100, layout="constrained")
    axes = figure.subplot_mosaic([["flow"] * 4 + ["queue"] * 4, np.repeat(DRIVERS, 2).tolist()])
    with ProcessPoolExecutor(None, multiprocessing.get_context("spawn")) as pool:
        for driver, colour in zip(DRIVERS, REGIME_COLOURS, strict=False):
            rings = {
                k: [
                    pool.submit(ring, driver, k, seed)
                    for seed in SEEDS[: None if k == DENSE else 1]
                ]
                for k in DENSITIES
            }
            queues = [
                Trial(drivers(driver), SIGNAL_LIMIT_KMH, s, 1, 200, factors(driver))
                for s in STEPS_S
            ]
            headways_s, coarse_s = pool.map(queue_headways_s, queues)
            motorway = Trial(drivers(driver), MOTORWAY_LIMIT_KMH, STEPS_S[0], 1, 6, factors(driver))
            served = list(pool.map(partial(served_veh_h, motorway), DEMANDS))
            records = {k: np.array([task.result() for task in tasks]) for k, tasks in rings.items()}
            flows = [3.6 * k * runs[:, WARM_UP_S:, 1].mean() for k, runs in records.items()]
            speeds_mps = records[DENSE][:, WARM_UP_S:, 1]
            waves = ", ".join(f"{waves_kmh(record):.1f}" for record in records[DENSE])
            print(
                f"{driver:8} capacity {max(served):,.0f}/h on an open road and "
                f"{max(flows):,.0f}/h on the ring; discharge "
                f"{3600 / headways_s[:, QUEUE].mean():,.0f}/h, and "
                f"{3600 / coarse_s[:, QUEUE].mean():,.0f}/h "
                f"with steps of 1 s; at {DENSE} cars/km speeds have sd "
                f"{speeds_mps.std():.1f} m/s, {np.mean(speeds_mps < 0.5):.0%} stand, and patterns "
                f"move upstream at {waves} km/h",
                flush=True,
            )
            label = LABELS[driver]
            axes["flow"].plot(DENSITIES, flows, ".-", color=colour, label=label)
            axes["queue"].plot(range(1, QUEUE.stop + 1), headways_s.mean(0), ".-", color=colour)
            position_m, speed_mps = records[DENSE][0].transpose(1, 0, 2)
            time_s = np.indices(position_m.shape)[0]
            dots = axes[driver].scatter(time_s, position_m, 0.5, speed_mps, vmin=0, vmax=15, lw=0)
            axes[driver].set(title=f"{label}\n{DENSE} cars/km", xlabel="Time (s)")
            axes[driver].set(xlim=(0, END_S), ylim=(0, RING_KM * 1000))
    axes["flow"].set(title="Flow on a single-lane ring", xlabel="Cars a km", ylabel="Cars an hour")
    axes["flow"].set_ylim(0, None)
    axes["flow"].legend(frameon=False, loc="lower center")
    axes["queue"].set(title="Leaving a queue at green", xlabel="Place in the queue")
    axes["queue"].set(ylabel="Headway (s)", ylim=(0, None), xticks=range(1, QUEUE.stop + 1, 2))
    axes[DRIVERS[0]].set_ylabel("Position on the ring (m)")
    figure.colorbar(dots, ax=axes[DRIVERS[-1]], label="Speed (m/s)", extend="max")
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "traffic.png")


if __name__ == "__main__":
    main()
