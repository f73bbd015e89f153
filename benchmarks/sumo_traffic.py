"""Capacity, queue discharge and stop-and-go waves, beside SUMO's IDM and EIDM.

usage: sumo_traffic.py [PICTURE.png]
"""

import multiprocessing
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fhmm_idm
from roads import RING_EDGE_M, write_ring, write_scenario
from sumo_plugin.colours import REGIME_COLOURS
from sumo_plugin.connection.process import running_sumo

DRIVERS = ("default", "IDM", "EIDM")
SEEDS = (1, 2, 3)
RING_KM = 4
DENSITIES = (10, 15, 20, 23, 26, 30, 35, 45, 60, 90)  # cars a km
DEMANDS = (1600, 1800, 2000, 2200, 2400)
DENSE = 60
WARM_UP_S, END_S = 300, 900
CELL_M, LAG_S = 2, 30
QUEUE = range(4, 15)  # the headways of the 5th to the 15th car, after the start-up loss


@contextmanager
def running(configuration: Path, driver: str, seed: int) -> Iterator[Any]:
    own = [] if driver == "default" else ["--default.carfollowmodel", driver]
    arguments = ["-c", str(configuration), "--seed", str(seed), "--no-warnings", *own]
    with running_sumo(arguments, "libsumo") as sumo:
        if driver == "default":
            fhmm_idm.attach(sumo, "default")
        yield sumo


def ring(driver: str, density: int, seed: int) -> np.ndarray:
    """(second, position and speed, car) on a single lane."""
    with tempfile.TemporaryDirectory() as folder:
        configuration, seconds = write_ring(Path(folder), density * RING_KM, density), []
        with running(configuration, driver, seed) as sumo:
            for second in range(1, END_S + 1):
                sumo.simulationStep(float(second))
                vehicle, names = sumo.vehicle, sumo.vehicle.getIDList()
                starts_m = np.array([int(vehicle.getRoadID(n)[1:]) * RING_EDGE_M for n in names])
                positions_m = starts_m + list(map(vehicle.getLanePosition, names))
                seconds.append([positions_m, list(map(vehicle.getSpeed, names))])
    return np.array(seconds)


def wave_speed_kmh(record: np.ndarray) -> float:
    """The shift upstream at which the field of speeds best matches itself `LAG_S` later."""
    grid_m = np.arange(0, RING_KM * 1000, CELL_M)
    field = np.array(
        [np.interp(grid_m, x, v, period=RING_KM * 1000) for x, v in record[WARM_UP_S:]]
    )
    spectrum = np.fft.rfft(field - field.mean())
    match = np.fft.irfft((spectrum[:-LAG_S] * spectrum[LAG_S:].conj()).mean(axis=0))
    shift_m = (grid_m[match.argmax()] + RING_KM * 500) % (RING_KM * 1000) - RING_KM * 500
    return float(shift_m / LAG_S * 3.6)


def open_road(driver: str, demand: int, seed: int) -> float:
    """The cars an hour that leave 3 km of one lane at 100 km/h, over a quarter of an hour."""
    nodes = '<node id="a" x="0" y="0"/><node id="b" x="3000" y="0"/>'
    edges = '<edge id="road" from="a" to="b" speed="27.78"/>'
    routes = f'<flow id="f" from="road" to="road" vehsPerHour="{demand}" departSpeed="avg"/>'
    with (
        tempfile.TemporaryDirectory() as folder,
        running(write_scenario(Path(folder), nodes, edges, routes), driver, seed) as sumo,
    ):
        sumo.simulationStep(float(WARM_UP_S))
        arrived = 0
        while sumo.simulation.getTime() < WARM_UP_S + 900:
            sumo.simulationStep()
            arrived += sumo.simulation.getArrivedNumber()
    return 4.0 * arrived


def discharge(driver: str, seed: int) -> np.ndarray:
    """(green, place in the queue): the headways at the stop line of a 50 km/h road, in seconds."""
    nodes = '<node id="a" x="0" y="0"/><node id="b" x="600" y="0" type="traffic_light"/>'
    nodes += '<node id="c" x="1100" y="0"/>'
    edges = '<edge id="in" from="a" to="b" speed="13.89"/>'
    edges += '<edge id="out" from="b" to="c" speed="13.89"/>'
    routes = '<flow id="f" from="in" to="out" end="9999" period="2.5" departSpeed="avg"/>'
    greens = []
    with (
        tempfile.TemporaryDirectory() as folder,
        running(write_scenario(Path(folder), nodes, edges, routes), driver, seed) as sumo,
    ):
        for _ in range(20):
            sumo.trafficlight.setRedYellowGreenState("b", "r")
            sumo.simulationStep(sumo.simulation.getTime() + 120)
            sumo.trafficlight.setRedYellowGreenState("b", "G")
            times_s = [sumo.simulation.getTime()]
            for name in sumo.lane.getLastStepVehicleIDs("in_0")[::-1][: QUEUE.stop]:
                while sumo.vehicle.getRoadID(name) == "in":
                    sumo.simulationStep()
                times_s.append(sumo.simulation.getTime())
            sumo.trafficlight.setRedYellowGreenState("b", "y")
            sumo.simulationStep(times_s[-1] + 4)
            greens.append(np.diff(times_s))
    return np.array(greens)


def main() -> None:
    figure = Figure(figsize=(11, 6.5), dpi=100, layout="constrained")
    axes = figure.subplot_mosaic([["flow"] * 3 + ["queue"] * 3, np.repeat(DRIVERS, 2).tolist()])
    with ProcessPoolExecutor(None, multiprocessing.get_context("spawn")) as pool:
        for driver, colour in zip(DRIVERS, REGIME_COLOURS, strict=False):
            rings = {k: [pool.submit(ring, driver, k, seed) for seed in SEEDS] for k in DENSITIES}
            headways_s = np.vstack(list(pool.map(discharge, [driver] * len(SEEDS), SEEDS)))
            served = [
                np.mean(list(pool.map(partial(open_road, driver, n), SEEDS))) for n in DEMANDS
            ]
            records = {k: np.array([task.result() for task in tasks]) for k, tasks in rings.items()}
            flows = [3.6 * k * runs[:, WARM_UP_S:, 1].mean() for k, runs in records.items()]
            speeds_mps = records[DENSE][:, WARM_UP_S:, 1]
            waves = ", ".join(f"{wave_speed_kmh(record):.1f}" for record in records[DENSE])
            print(
                f"{driver:8} capacity {max(served):,.0f}/h on an open road and "
                f"{max(flows):,.0f}/h on the ring; discharge "
                f"{3600 / headways_s[:, QUEUE].mean():,.0f}/h; at {DENSE} cars/km speeds have sd "
                f"{speeds_mps.std():.1f} m/s, {np.mean(speeds_mps < 0.5):.0%} stand, and patterns "
                f"move upstream at {waves} km/h",
                flush=True,
            )
            label = "fhmm-idm default" if driver == "default" else f"SUMO's {driver}"
            axes["flow"].plot(DENSITIES, flows, ".-", color=colour, label=label)
            axes["queue"].plot(range(1, QUEUE.stop + 1), headways_s.mean(0), ".-", color=colour)
            position_m, speed_mps = records[DENSE][0].transpose(1, 0, 2)
            time_s = np.indices(position_m.shape)[0]
            dots = axes[driver].scatter(time_s, position_m, 0.5, speed_mps, vmin=0, vmax=15, lw=0)
            axes[driver].set(title=f"{label}, {DENSE} cars/km", xlabel="Time (s)")
            axes[driver].set(xlim=(0, END_S), ylim=(0, RING_KM * 1000))
    axes["flow"].set(title="Flow on a single-lane ring", xlabel="Cars a km", ylabel="Cars an hour")
    axes["flow"].legend(frameon=False)
    axes["queue"].set(title="Leaving a queue at green", xlabel="Place in the queue")
    axes["queue"].set(ylabel="Headway (s)", ylim=(0, None), xticks=range(1, QUEUE.stop + 1, 2))
    axes[DRIVERS[0]].set_ylabel("Position on the ring (m)")
    figure.colorbar(dots, ax=axes[DRIVERS[-1]], label="Speed (m/s)", extend="max")
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "traffic.png")


if __name__ == "__main__":
    main()
