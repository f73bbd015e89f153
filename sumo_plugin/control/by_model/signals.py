"""Where drivers must stop for a signal, so that they come up to it in their own way.

SUMO enforces signals too, and alone decides for a type that may run a red or yellow light.
"""

import math
from itertools import accumulate

import numpy as np

from fhmm_core.support.arrays import Flags, Integers
from fhmm_core.support.compiled import uncounted
from sumo_plugin.connection.codec import Bytes
from sumo_plugin.control.by_model.handover import runs_red_lights
from sumo_plugin.control.cars import NOBODY, Cars, Step, moved_m
from sumo_plugin.control.traffic import Traffic

_RED, _YELLOW = tuple(b"ru"), tuple(b"yY")
_SAME_M = 1e-3


class Signals:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self.names = traffic, traffic.link.sumo.trafficlight.getIDList()
        self._number_of = {name: number for number, name in enumerate(self.names)}
        self._starts = np.zeros(len(self.names), np.int64)  # of each one's lights in `_lights`

    def find_stop_lines(self) -> None:
        """Note which cars are `stopping` at a signal before they would behind their leader."""
        cars, step = self._traffic.cars, self._traffic.step
        _come_nearer(cars, step, stale := np.empty(len(cars), bool))
        self._find_next(stale.nonzero()[0])
        _heed_lights(cars, step, self._lights(), self._starts)

    def _find_next(self, rows: Integers) -> None:
        """Asking is slow, and needless while a car keeps its route and its own lane's signal."""
        traffic, cars = self._traffic, self._traffic.cars
        link, place_m = traffic.link, cars.position_m[rows]
        route = np.fromiter(map(hash, link.read("getRouteID", traffic.names(rows))), np.int64)
        to_end_m = traffic.lanes.length_m[cars.lane[rows]] - place_m
        same = (route == cars.route[rows]) & ~cars.on_new_lane[rows]
        same &= np.abs(cars.signal_m[rows] - to_end_m) < _SAME_M
        cars.route[rows], cars.signal_m[rows] = route, to_end_m
        if len(rows := rows[~same]):
            found = link.next_signals(traffic.names(rows))
            names, cars.signal_link[rows], cars.signal_m[rows] = zip(*found, strict=True)
            cars.signal[rows] = [self._number_of.get(name, NOBODY) for name in names]

    def _lights(self) -> Bytes:
        """The letters that the signals in sight of any car show, one signal after another."""
        cars, look_ahead_m = self._traffic.cars, self._traffic.parameters.look_ahead_m
        seen = np.bincount(cars.signal[cars.signal_m < look_ahead_m]).nonzero()[0]
        states = self._traffic.link.signal_states([self.names[each] for each in seen.tolist()])
        self._starts[seen] = [0, *accumulate(map(len, states))][:-1]
        return np.frombuffer("".join(states).encode(), np.uint8)


@uncounted
def _come_nearer(cars: Cars, step: Step, stale: Flags) -> None:
    """Only a new route changes the next signal of a car that keeps its lane."""
    for row in range(len(cars)):
        car = cars[row]
        concerned = car.driven and not (car.in_junction or runs_red_lights(car))
        car.signal_m = car.signal_m - moved_m(car, step) if concerned else math.inf
        stale[row] = concerned and (car.seldom_due or math.isnan(car.signal_m))


@uncounted
def _heed_lights(cars: Cars, step: Step, lights: Bytes, starts: Integers) -> None:
    braking_mps2 = step.parameters.yellow_braking_mps2
    for car in cars:
        if not car.driven:
            continue
        leader_stops_m = car.gap_m + cars[car.leader].speed_mps ** 2 / (2 * braking_mps2)
        if car.signal_m < min(leader_stops_m, step.parameters.look_ahead_m):
            light = lights[starts[car.signal] + car.signal_link]
            can_stop = car.stopping or car.speed_mps**2 < 2 * braking_mps2 * car.signal_m
            car.stopping = light in _RED or (light in _YELLOW and can_stop)
        else:
            car.stopping = False
