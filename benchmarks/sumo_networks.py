"""Safety and throughput on real networks, beside SUMO's own drivers.

A network is one of the usual ones, or the path of any .sumocfg file. SUMO is started as `simulate`
starts it. Each network also runs with its types of road vehicle set to the IDM and to the EIDM.
"""

import argparse
import math
import multiprocessing
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

import fhmm_idm
from fhmm_core.support.errors import collected_warnings
from fhmm_scenarios.networks import find_configuration
from sumo_plugin.connection.process import running_sumo, sumo_binary, sumo_home
from sumo_plugin.control.settings import VehicleSelection
from sumo_plugin.runner.krauss_types import with_krauss_types

NETWORKS = ("grid", "A10KW", "ramp", "fokr_bs_demo", "motorway", "junction")
DRIVERS = ("own", "model", "sumo")  # the types' own, and the two controls of `default`
TYPES = ("Krauss", "IDM", "EIDM")
SEEDS = (1, 2, 3)
LONGEST_S = {"fokr_bs_demo": 900}
ENDLESS_S = 1800  # of a configuration that has no end
STATISTICS = {
    "collisions": "safety.collisions",
    "teleports": "teleports.total",
    "emergency_brakings": "safety.emergencyBraking",
}


def configuration(network: str, folder: Path) -> Path:
    """Published networks write beside themselves, so they run from a copy."""
    if network not in NETWORKS:
        return Path(shutil.copytree(Path(network).parent, folder / "town"), Path(network).name)
    if network in ("motorway", "junction"):
        return configuration(str(find_configuration(network)), folder)
    if network != "grid":
        return Path(
            shutil.copytree(sumo_home() / "tools/game", folder / "game"), f"{network}.sumocfg"
        )
    grid = "--grid --grid.number 4 --grid.length 200 -L 2 --tls.guess --tls.guess.threshold 0"
    trips = [sys.executable, sumo_home() / "tools/randomTrips.py", "-n", "grid.net.xml"]
    for command in (
        [sumo_binary("netgenerate"), *grid.split(), "-o", "grid.net.xml"],
        [*trips, "-e", "900", "-p", "1", "--seed", "1", "-o", "grid.rou.xml", "--no-validate"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (path := folder / "grid.sumocfg").write_text(
        '<configuration><net-file value="grid.net.xml"/><route-files value="grid.rou.xml"/>'
        '<end value="900"/><step-length value="0.2"/></configuration>'
    )
    return path


def set_models(folder: Path, model: str) -> None:
    for path in folder.rglob("*.xml"):
        if b"<vType " in (text := path.read_bytes()):
            road_vehicle = rb"<vType (?![^>]*(rail|tram|pedestrian|carFollowModel))"
            path.chmod(0o644)
            path.write_bytes(
                re.sub(road_vehicle, f'<vType carFollowModel="{model}" '.encode(), text)
            )


class RedLightCamera:
    """It counts vehicles that leave an approach in a step in which their signal is red."""

    def __init__(self, sumo: Any) -> None:
        lights = sumo.trafficlight
        self._sumo, self._waiting = sumo, {}
        self._lanes = {
            lane for name in lights.getIDList() for lane in lights.getControlledLanes(name)
        }

    def look(self) -> int:
        sumo, vehicle, waiting = self._sumo, self._sumo.vehicle, {}
        for lane in self._lanes:
            for name in sumo.lane.getLastStepVehicleIDs(lane)[-2:]:
                if signals := vehicle.getNextTLS(name):
                    waiting[name] = (vehicle.getRoadID(name), *signals[0][:2])
        moved = {*sumo.simulation.getArrivedIDList(), *sumo.simulation.getStartingTeleportIDList()}
        runs = sum(
            vehicle.getRoadID(name) != road
            and sumo.trafficlight.getRedYellowGreenState(light)[link] == "r"
            for name, (road, light, link) in self._waiting.items()
            if name not in moved
        )
        self._waiting = waiting
        return runs


def run(
    network: str,
    step_s: float | None,
    driver: str,
    seed: int,
    model: fhmm_idm.Model | str = "default",
    longest_s: float = math.inf,
    types: str = "Krauss",
) -> dict[str, Any]:
    counts = Counter[str]()
    with tempfile.TemporaryDirectory() as folder, collected_warnings():
        arguments = ["-c", str(configuration(network, Path(folder))), "--seed", str(seed)]
        arguments += ["--collision.mingap-factor", "0", "--no-warnings", "--verbose", "false"]
        arguments += ["--duration-log.statistics", "false"]
        arguments += ["--step-length", str(step_s)] if step_s else []
        if types != "Krauss":
            set_models(Path(folder), types)
            arguments += ["--default.carfollowmodel", types]
        selection = VehicleSelection.checked(model, None, driver != "own", None)
        with (
            with_krauss_types(arguments, selection) as changed,
            running_sumo(changed, "libsumo") as sumo,
        ):
            drivers = None if driver == "own" else fhmm_idm.attach(sumo, model, control=driver)
            camera, simulation = RedLightCamera(sumo), sumo.simulation
            step_s = simulation.getDeltaT()
            end_s = simulation.getEndTime()
            if end_s < 0 or network in LONGEST_S:
                end_s = simulation.getTime() + LONGEST_S.get(network, ENDLESS_S)
            end_s = min(end_s, simulation.getTime() + longest_s)
            while simulation.getTime() < end_s:
                sumo.simulationStep()
                counts["arrived"] += simulation.getArrivedNumber()
                counts["red_lights"] += camera.look()
            for name, key in STATISTICS.items():
                counts[name] = int(simulation.getParameter("", f"stats.{key}"))
    shares = ("plain_following_overridden", "merging", "guard")
    percents = {f"{name}_%": 100 * drivers.summary[f"{name}_share"] for name in shares if drivers}
    return {"step_s": step_s, "types": types, "driver": driver, "seed": seed, **counts, **percents}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=NETWORKS)
    parser.add_argument("--steps", nargs="+", type=float, default=[None], help="by default its own")
    parser.add_argument("--drivers", nargs="+", choices=DRIVERS, default=DRIVERS)
    parser.add_argument("--types", nargs="+", default=TYPES)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    asked = parser.parse_args()
    if unknown := [n for n in asked.networks if n not in NETWORKS and not Path(n).is_file()]:
        parser.error(f"{unknown[0]} is neither a .sumocfg file nor one of {', '.join(NETWORKS)}")
    with ProcessPoolExecutor(None, multiprocessing.get_context("spawn")) as pool:
        for network in asked.networks:
            cases = product(asked.steps, asked.types, asked.drivers, asked.seeds)
            runs = [
                pool.submit(run, network, step_s, driver, seed, types=types)
                for step_s, types, driver, seed in cases
                if driver != "sumo" or types == asked.types[0]
            ]
            table = pd.DataFrame(each.result() for each in runs)
            print(network, table.round(2).to_string(index=False, na_rep=""), sep="\n", flush=True)


if __name__ == "__main__":
    main()
