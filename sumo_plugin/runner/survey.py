"""What replications need of a run, beyond SUMO's own outputs. It starts after the warm-up."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sumo_plugin.control.controller import Controller

_SAMPLE_INTERVAL_S = 10.0


class Survey(NamedTuple):
    begin_s: float
    end_s: float
    incidents: dict[str, int]
    given_up: int  # vehicles that waited to enter until SUMO dropped them
    regimes: dict[str, dict[int, int]]  # how often a car was seen in each, on each edge


class Surveyor:
    def __init__(self, controller: Controller, from_s: float) -> None:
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
