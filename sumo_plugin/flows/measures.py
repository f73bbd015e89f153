"""The saturation flow at a signal and the capacity of a motorway lane, with SUMO's default cars.

Many like lanes run side by side, since a step costs the plugin little more for more cars. These
functions start libsumo, and so belong in a process of their own.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import collected_warnings
from sumo_plugin.attachment import Attachment
from sumo_plugin.connection.process import (
    SumoError,
    explain_failure,
    running_sumo,
    sumo_binary,
    sumo_environment,
)
from sumo_plugin.control.settings import DriverSettings, FlowFactors, VehicleSelection

SATURATED_PLACES = range(4, 15)  # the 5th to the 15th car of a queue, after the start-up loss
_APPROACH_M, _EXIT_M, _ARRIVAL_INTERVAL_S = 240, 250, 2.0
_SETTLING_S = 15  # after the last car has come
_MOTORWAY_M, _COUNTED_S = 3000, 900
_EXCESS_DEMAND_VEH_H = 3000
_LANES_APART_M = 20


class Trial(NamedTuple):
    drivers: Model | str  # or the name of one of SUMO's own car-following models
    limit_kmh: float
    step_s: float
    seed: int
    lanes: int
    flow_factors: FlowFactors | None = None  # for a model under SUMO's control


def queue_headways_s(trial: Trial) -> Floats:
    """Measure the times between cars that cross the line, by (lane, place in the queue)."""
    cars, limit_mps = SATURATED_PLACES.stop, trial.limit_kmh / 3.6
    nodes = edges = routes = ""
    for lane in range(trial.lanes):
        y = f'y="{lane * _LANES_APART_M}"'
        nodes += f'<node id="a{lane}" x="0" {y}/>'
        nodes += f'<node id="b{lane}" x="{_APPROACH_M}" {y} type="traffic_light"/>'
        nodes += f'<node id="c{lane}" x="{_APPROACH_M + _EXIT_M}" {y}/>'
        edges += f'<edge id="in{lane}" from="a{lane}" to="b{lane}" speed="{limit_mps}"/>'
        edges += f'<edge id="out{lane}" from="b{lane}" to="c{lane}" speed="{limit_mps}"/>'
        routes += (
            f'<flow id="{lane}" from="in{lane}" to="out{lane}" number="{cars}" '
            f'period="{_ARRIVAL_INTERVAL_S}" departSpeed="avg"/>'
        )
    crossed_s = np.zeros((trial.lanes, cars + 1))
    with _running(trial, nodes, edges, routes) as sumo:
        _show(sumo, trial.lanes, "r")
        last_arrives_s = cars * _ARRIVAL_INTERVAL_S + _APPROACH_M / 2 / limit_mps
        sumo.simulationStep(float(round(last_arrives_s + _SETTLING_S)))
        _show(sumo, trial.lanes, "G")
        sumo.simulationStep()
        green_s = sumo.simulation.getTime() - trial.step_s
        next_car = dict.fromkeys(range(trial.lanes), 0)
        while next_car:
            for lane, car in list(next_car.items()):
                name = f"{lane}.{car}"
                if sumo.vehicle.getRoadID(name) == f"out{lane}":
                    since_s = sumo.vehicle.getLanePosition(name) / sumo.vehicle.getSpeed(name)
                    crossed_s[lane, car + 1] = sumo.simulation.getTime() - since_s - green_s
                    next_car[lane] += 1
                    if car + 1 == cars:
                        del next_car[lane]
            sumo.simulationStep()
    return np.diff(crossed_s)


def _show(sumo: Any, signals: int, state: str) -> None:
    for signal in range(signals):
        sumo.trafficlight.setRedYellowGreenState(f"b{signal}", state)


def saturation_flow_veh_h(trial: Trial) -> float:
    return 3600 / float(queue_headways_s(trial)[:, SATURATED_PLACES].mean())


def capacity_veh_h(trial: Trial) -> float:
    return served_veh_h(trial, _EXCESS_DEMAND_VEH_H)


def served_veh_h(trial: Trial, demand_veh_h: float) -> float:
    """The cars an hour that leave a lane of 3 km, in a quarter of an hour."""
    limit_mps = trial.limit_kmh / 3.6
    nodes = edges = routes = ""
    for lane in range(trial.lanes):
        y = f'y="{lane * _LANES_APART_M}"'
        nodes += f'<node id="a{lane}" x="0" {y}/><node id="b{lane}" x="{_MOTORWAY_M}" {y}/>'
        edges += f'<edge id="e{lane}" from="a{lane}" to="b{lane}" speed="{limit_mps}"/>'
        routes += (
            f'<flow id="{lane}" from="e{lane}" to="e{lane}" vehsPerHour="{demand_veh_h}" '
            'departSpeed="avg"/>'
        )
    # A long queue of cars that wait to enter would only slow SUMO down.
    with _running(trial, nodes, edges, routes, "--max-depart-delay", "30") as sumo:
        sumo.simulationStep(float(round(2.8 * _MOTORWAY_M / limit_mps)))
        arrived = 0
        for _ in range(round(_COUNTED_S / trial.step_s)):
            sumo.simulationStep()
            arrived += sumo.simulation.getArrivedNumber()
    return arrived * 3600 / _COUNTED_S / trial.lanes


@contextmanager
def running(
    configuration: Path,
    drivers: Model | str,
    seed: int,
    *more: str,
    factors: FlowFactors | None = None,
) -> Iterator[Any]:
    options = ["-c", str(configuration), "--seed", str(seed), "--no-warnings", "--no-step-log"]
    if isinstance(drivers, str):
        options += ["--default.carfollowmodel", drivers]
    # Warnings about these roads of our own would only puzzle the user.
    with collected_warnings(), running_sumo([*options, *more], "libsumo") as sumo:
        if isinstance(drivers, Model):
            selection = VehicleSelection.checked(drivers, None, 1.0, None)
            fitted = None if factors is None else (factors,)
            Attachment(DriverSettings(selection, None, DrivingRules(), False, fitted), sumo)
        try:
            yield sumo
        except (sumo.TraCIException, sumo.FatalTraCIError) as error:  # which cannot leave a process
            raise SumoError(f"SUMO could not measure the flow: {error}") from None


@contextmanager
def _running(trial: Trial, nodes: str, edges: str, routes: str, *more: str) -> Iterator[Any]:
    with tempfile.TemporaryDirectory() as folder:
        configuration = write_scenario(Path(folder), nodes, edges, routes)
        options = "--step-length", str(trial.step_s), *more
        with running(
            configuration, trial.drivers, trial.seed, *options, factors=trial.flow_factors
        ) as sumo:
            yield sumo


def write_scenario(folder: Path, nodes: str, edges: str, routes: str, *options: str) -> Path:
    """A configuration with steps of 0.2 s, from XML elements. The `options` go to netconvert."""
    folder.mkdir(parents=True, exist_ok=True)
    for tag, content in (("nodes", nodes), ("edges", edges), ("routes", routes)):
        (folder / f"{tag}.xml").write_text(f"<{tag}>{content}</{tag}>")
    files = ("-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml")
    command = [str(sumo_binary("netconvert")), *files, "--no-turnarounds", *options]
    result = subprocess.run(
        command, cwd=folder, capture_output=True, env=sumo_environment(), check=False
    )
    if result.returncode:
        raise explain_failure(result.stderr.decode(errors="replace"), result.returncode)
    (path := folder / "road.sumocfg").write_text(
        '<configuration><net-file value="net.xml"/><route-files value="routes.xml"/>'
        '<step-length value="0.2"/><collision.mingap-factor value="0"/></configuration>'
    )
    return path
