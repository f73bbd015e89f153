"""The SUMO engine: each run is a simulation of its own, on a straight road with two lanes.

SUMO moves every car and makes the lane change. It checks nothing for the cars that we command, and
does nothing about a collision, so it rescues nobody.
"""

import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fhmm_core.model.driver_parameters import DEFAULT_PARAMETERS
from fhmm_scenarios.engines.cars import (
    CAR_LENGTH_M,
    CAR_WIDTH_M,
    FIRST_DRIVEN,
    LANE_WIDTH_M,
    OTHER,
    STANDING,
)
from fhmm_scenarios.engines.start import is_held, starts_beside
from fhmm_scenarios.engines.trace import Run, Trace
from sumo_plugin.colours import regime_rgba
from sumo_plugin.connection.process import (
    explain_failure,
    running_sumo,
    sumo_binary,
    sumo_environment,
)

_ROAD_M = 500_000  # more than any study can need
_TOP_SPEED_MPS = 200
_MOTORWAY_MPS = 120 / 3.6
_KRAUSS_BRAKING_MPS2 = 4.5
_NO_CHECKS, _ALL_CHECKS = 32, 31
_OPTIONS = (
    "--step-method.ballistic --collision.action none --time-to-teleport -1 --no-step-log "
    "--no-warnings --xml-validation never"
)
_LIBSUMO = threading.Lock()  # a process has one, and a Dask worker may have several threads


@contextmanager
def straight_road() -> Iterator[Path]:
    """A temporary folder with the network."""
    with tempfile.TemporaryDirectory(prefix="fhmm-idm-") as name:
        folder = Path(name)
        (folder / "nodes.xml").write_text(
            f'<nodes><node id="a" x="0" y="0"/><node id="b" x="{_ROAD_M}" y="0"/></nodes>'
        )
        (folder / "edges.xml").write_text(
            f'<edges><edge id="road" from="a" to="b" numLanes="2" speed="{_TOP_SPEED_MPS}" '
            f'width="{LANE_WIDTH_M}"/></edges>'
        )
        command = [str(sumo_binary("netconvert")), "-n", "nodes.xml", "-e", "edges.xml"]
        made = subprocess.run(
            [*command, "-o", "road.xml"],
            cwd=folder,
            env=sumo_environment(),
            capture_output=True,
            check=False,
        )
        if made.returncode:
            raise explain_failure(made.stderr.decode(errors="replace"), made.returncode)
        yield folder


@contextmanager
def sumo_run(
    road: Path,
    trace: Trace,
    run: Run,
    own_model: str | None,
    gui: bool = False,
    options: Sequence[str] = (),
) -> Iterator["SumoRun"]:
    """SUMO with the cars of a trace that has begun. With `own_model`, it drives the followers."""
    cars = range(STANDING if run.obstacle_m < float("inf") else OTHER, run.cars)
    origin_m = 2 * CAR_LENGTH_M - trace[0, cars].position_m.min()
    (road / "cars.xml").write_text(_routes(trace, run, cars, origin_m, own_model))
    arguments = ["-n", str(road / "road.xml"), "-r", str(road / "cars.xml"), *_OPTIONS.split()]
    arguments += ["--step-length", str(run.step_s), "--seed", str(int(run.stream) % 2**31)]
    if run.lane_change_m:
        arguments += ["--lanechange.duration", str(run.lane_change_s)]
    if gui:
        arguments += ["--start", "--quit-on-end", "--delay", str(1000 * run.step_s)]
    with _LIBSUMO, running_sumo([*arguments, *options], "traci" if gui else "libsumo", gui) as sumo:
        yield SumoRun(sumo, trace, run, cars, origin_m, own_model is not None, gui)


class SumoRun:
    def __init__(
        self,
        sumo: Any,
        trace: Trace,
        run: Run,
        cars: range,
        origin_m: float,
        own_model: bool,
        gui: bool,
    ) -> None:
        self.sumo, self._origin_m, self._gui = sumo, origin_m, gui
        self._columns = trace.speed_mps, trace.position_m, trace.lateral_m
        self._names = {car: str(car) for car in cars}
        self._commanded, self._onset = dict(self._names), int(run.onset)
        self._is_to_change = bool(run.lane_change_m)
        # SUMO knows only a change at a steady rate from one lane's middle to the next.
        ends_m = {run.lane_offset_m, run.lane_offset_m + run.lane_change_m}
        self._steers = ends_m == {0, LANE_WIDTH_M} and not (run.sinusoidal or run.triggers)
        self._own = range(run.first_follower, run.cars) if own_model else range(0)
        sumo.simulationStep()  # inserts the cars
        for name in self._names.values():
            sumo.vehicle.setSpeedMode(name, _NO_CHECKS)
            sumo.vehicle.setLaneChangeMode(name, 0)
        self._release([car for car in self._own if not is_held(run, car)])
        self._lane_y_m = sumo.vehicle.getPosition(str(FIRST_DRIVEN))[1]
        if gui:
            sumo.gui.trackVehicle("View #0", str(run.first_follower))
            sumo.gui.setZoom("View #0", 100 * _ROAD_M / 200)

    def move(self, trace: Trace, run: Run, step: int) -> None:
        vehicle, (speeds_mps, positions_m, laterals_m) = self.sumo.vehicle, self._columns
        if step == self._onset:
            self._release(self._own)
        if self._is_to_change and step - self._onset > run.lane_change_start_s / run.step_s - 0.5:
            self._is_to_change = False
            clear = run.lane_offset_m + run.lane_change_m >= run.touching_offset_m
            vehicle.changeLane(str(OTHER), int(clear), 1e6)
        for car, name in self._commanded.items():
            vehicle.setSpeed(name, speeds_mps.item(step + 1, car))
            if self._gui and (regime := int(trace[step, car].regime)):
                vehicle.setColor(name, regime_rgba(regime))
        self.sumo.simulationStep()
        positions_m[step + 1, STANDING] = positions_m[step, STANDING]
        for car, name in self._names.items():
            positions_m[step + 1, car] = vehicle.getLanePosition(name) - self._origin_m
            speeds_mps[step + 1, car] = vehicle.getSpeed(name)
        if self._steers:
            laterals_m[step + 1, OTHER] = vehicle.getPosition(str(OTHER))[1] - self._lane_y_m

    def _release(self, cars: Sequence[int]) -> None:
        for car in cars:
            self._commanded.pop(car, None)
            self.sumo.vehicle.setSpeedMode(str(car), _ALL_CHECKS)
            self.sumo.vehicle.setSpeed(str(car), -1)


def _routes(trace: Trace, run: Run, cars: range, origin_m: float, own_model: str | None) -> str:
    text = '<routes><route id="road" edges="road"/>'
    for car in cars:
        driving = f'maxSpeed="{_TOP_SPEED_MPS}"'
        if own_model and car >= run.first_follower:
            desired_mps = max(DEFAULT_PARAMETERS.catch_up_factor * run.speed_mps, _MOTORWAY_MPS)
            if is_held(run, car):
                desired_mps = min(desired_mps, run.limit_mps)
            braking_mps2 = run.max_braking_mps2
            driving = (
                f'carFollowModel="{own_model}" maxSpeed="{desired_mps}" '
                f'decel="{min(braking_mps2, _KRAUSS_BRAKING_MPS2)}" emergencyDecel="{braking_mps2}"'
            )
        first, lane = trace[0, car], int(car == OTHER and starts_beside(run))
        text += (
            f'<vType id="{car}" length="{CAR_LENGTH_M}" width="{CAR_WIDTH_M}" speedDev="0" '
            f'color="white" {driving}/><vehicle id="{car}" type="{car}" route="road" depart="0" '
            f'departPos="{first.position_m + origin_m}" departLane="{lane}" '
            f'departSpeed="{first.speed_mps}" insertionChecks="none"/>'
        )
    return text + "</routes>"
