"""A run as its worker process sees it: the job, stepping SUMO to its end, and the reports."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.support.errors import collected_warnings
from sumo_plugin.control.controller import Controller, Driven
from sumo_plugin.control.modes import CONTROLS
from sumo_plugin.control.settings import DriverSettings
from sumo_plugin.control.tally import History
from sumo_plugin.control.traffic import Traffic

_SAMPLE_INTERVAL_S = 10.0
_REPORT_ROWS = 30_000
_REPORT_INTERVAL_S = 0.5


class Survey(NamedTuple):
    """What replications need of a run, beyond SUMO's own outputs. It starts after the warm-up."""

    begin_s: float
    end_s: float
    incidents: dict[str, int]
    given_up: int  # vehicles that waited to enter until SUMO dropped them
    regimes: dict[str, dict[int, int]]  # how often a car was seen in each, on each edge


class Surveyor:
    def __init__(self, controller: Controller[Any], from_s: float) -> None:
        self._controller, self._simulation = controller, controller.traffic.link.sumo.simulation
        self._begin_s, self._from_s, self._due_s = controller.time_s, from_s, from_s
        self._before, self._seen = controller.incidents.figures(), Counter[tuple[str, int]]()
        self._drops = self._simulation.getOption("max-depart-delay") != "-1"
        self._waiting, self._given_up = set[str](), 0

    def note_step(self) -> None:
        controller, traffic = self._controller, self._controller.traffic
        if controller.time_s <= self._from_s:
            self._before = controller.incidents.figures()
            return
        if self._drops:
            before, self._waiting = self._waiting, set(self._simulation.getPendingVehicles())
            self._given_up += len(before - self._waiting - {*self._simulation.getDepartedIDList()})
        if controller.time_s >= self._due_s:
            self._due_s += _SAMPLE_INTERVAL_S
            controller.take_stock()
            rows = np.flatnonzero(traffic.cars.regime)
            edges = traffic.link.read("getRoadID", traffic.names(rows))
            self._seen.update(zip(edges, traffic.cars.regime[rows].tolist(), strict=True))

    def result(self) -> Survey:
        regimes: dict[str, dict[int, int]] = {}
        for (edge, regime), count in self._seen.items():
            regimes.setdefault(edge, {})[regime] = count
        incidents = self._controller.incidents.figures()
        incidents = {name: count - self._before[name] for name, count in incidents.items()}
        return Survey(self._begin_s, self._controller.time_s, incidents, self._given_up, regimes)


@dataclass(frozen=True)
class Job:
    configuration: str  # its name
    arguments: tuple[str, ...]  # SUMO's
    backend: str
    gui: bool
    drivers: DriverSettings
    record_every_s: float | None  # 0 for every step, None for no trajectories
    measured_from_s: float | None = None  # with it, the last report has a survey


class Report(NamedTuple):
    """The worker sends a report every so often, with the figures of the run so far."""

    figures: dict[str, float]
    planned_s: float  # 0 if the run ends with its last vehicle
    columns: dict[str, Any]  # of the trajectories since the last report
    types_seen: frozenset[str]
    types_driven: frozenset[str]
    warnings: tuple[str, ...]  # all so far
    finished: bool
    survey: Survey | None


def drive(sumo: Any, job: Job, stopped: Callable[[], bool]) -> Iterator[Report]:
    """If SUMO fails, what was recorded is reported before the error is raised."""
    with collected_warnings() as warnings:
        yield from _drive(sumo, job, stopped, warnings)


def _drive(
    sumo: Any, job: Job, stopped: Callable[[], bool], warnings: list[str]
) -> Iterator[Report]:
    history = History()
    controller = CONTROLS[job.drivers.control](sumo, job.drivers, history)
    surveyor = None if job.measured_from_s is None else Surveyor(controller, job.measured_from_s)
    simulation = sumo.simulation
    step_s = controller.traffic.step_s
    begin_s = simulation.getTime()
    end_s = simulation.getEndTime()
    stride = max(round((job.record_every_s or 0) / step_s), 1)
    time_s, steps, rows, arrived, report_due_s = begin_s, 0, 0, 0, 0.0
    frames: list[dict[str, Any]] = []

    def report(finished: bool = False) -> Report:
        figures = {"seed": controller.seed, "simulated_s": round(time_s - begin_s, 3)}
        figures |= {"arrived": arrived} | controller.incidents.figures() | history.figures()
        names = frames[0] if frames else {}
        columns = {name: _joined([frame[name] for frame in frames]) for name in names}
        frames.clear()
        types = frozenset(history.types_seen), frozenset(history.types_driven)
        survey = surveyor.result() if surveyor and finished else None
        said = tuple(dict.fromkeys(warnings))
        return Report(figures, max(end_s - begin_s, 0), columns, *types, said, finished, survey)

    try:
        while (
            running := time_s < end_s if end_s >= 0 else simulation.getMinExpectedNumber()
        ) and not stopped():
            with controller.states.replacing_sumos():
                sumo.simulationStep()
            controller.step()
            if surveyor:
                surveyor.note_step()
            recording = job.record_every_s is not None and steps % stride == 0
            if recording and (driven := controller.driven()):
                frames.append(_frame(controller.traffic, driven, time_s))
                rows += len(driven.rows)
            arrived += simulation.getArrivedNumber()
            time_s, steps = controller.time_s, steps + 1
            if rows >= _REPORT_ROWS or time.monotonic() > report_due_s:
                yield report()
                rows, report_due_s = 0, time.monotonic() + _REPORT_INTERVAL_S
    except Exception:
        yield report()
        raise
    controller.warn_of_incidents()
    yield report(finished=not running)


def _frame(traffic: Traffic, driven: Driven, time_s: float) -> dict[str, Any]:
    rows, names, leaders = driven
    speed_mps, led = traffic.speed_mps[rows], np.isfinite(leaders.gap_m)
    return {
        "time_s": np.full(len(rows), time_s),
        "vehicle_id": names,
        "lane_id": np.array(traffic.lanes, object)[rows].tolist(),
        "lane_position_m": traffic.link.numbers("getLanePosition", names),
        "speed_mps": speed_mps,
        "acceleration_mps2": traffic.acceleration_mps2[rows],
        "leader_id": np.where(led, traffic.id_array[leaders.row], None).tolist(),  # type: ignore[call-overload]
        "gap_m": np.where(led, leaders.gap_m, np.nan),
        "relative_speed_mps": np.where(led, speed_mps - leaders.speed_mps, np.nan),
        "regime": traffic.cars.regime[rows].astype(np.int8),
        "scenario": traffic.cars.scenario[rows].astype(np.int8),
    }


def _joined(parts: list[Any]) -> Any:
    return list(chain.from_iterable(parts)) if isinstance(parts[0], list) else np.concatenate(parts)
