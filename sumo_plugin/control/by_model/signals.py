"""Where drivers must stop for a signal, so that they come up to it in their own way.

SUMO enforces signals too, and alone decides for a type that may run a red or yellow light.
"""

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.by_model.handover import runs_red_lights
from sumo_plugin.control.leaders import Leaders
from sumo_plugin.control.traffic import NOBODY, Traffic

_IS_RED, _IS_YELLOW = (np.isin(np.arange(256), list(letters)) for letters in (b"ru", b"yY"))
_NO_SIGNAL = ("", 0, np.inf, "G")
_REFRESH_S = 8.0  # only a new route changes the next signal of a car that keeps its lane


class Signals:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self.names = traffic, traffic.link.sumo.trafficlight.getIDList()
        self._number_of = {name: number for number, name in enumerate(self.names)}

    def stop_lines(self, rows: Integers, leaders: Leaders) -> tuple[Flags, Floats]:
        """Which cars must stop at a signal before they would behind their leader, and how far."""
        parameters = self._traffic.parameters
        traffic, cars = self._traffic, self._traffic.cars
        unconcerned = traffic.in_junction[rows] | runs_red_lights(traffic, rows)
        cars.signal_m[rows] = np.where(unconcerned, np.inf, (cars.signal_m - traffic.moved_m)[rows])
        stale = traffic.on_new_lane | traffic.in_turn(_REFRESH_S) | np.isnan(cars.signal_m)
        self._find_next(rows[stale[rows] & ~unconcerned])

        speed_mps, distance_m = traffic.speed_mps[rows], cars.signal_m[rows]
        leader_stops_m = leaders.gap_m + leaders.speed_mps**2 / (2 * parameters.yellow_braking_mps2)
        near = distance_m < np.minimum(leader_stops_m, parameters.look_ahead_m)
        can_stop = speed_mps**2 < 2 * parameters.yellow_braking_mps2 * distance_m
        stopping, light = np.zeros(len(rows), bool), self._lights(rows[near])
        stopping[near] = _IS_RED[light] | (
            _IS_YELLOW[light] & (can_stop | cars.stopping[rows])[near]
        )
        cars.stopping[rows] = stopping
        return stopping, distance_m

    def _find_next(self, rows: Integers) -> None:
        """This is slow, as SUMO lists every signal on the route."""
        cars, names = self._traffic.cars, self._traffic.names(rows)
        for row, ahead in zip(rows, self._traffic.link.read("getNextTLS", names), strict=True):
            name, cars.signal_link[row], cars.signal_m[row], _ = ahead[0] if ahead else _NO_SIGNAL
            cars.signal[row] = self._number_of.get(name, NOBODY)

    def _lights(self, rows: Integers) -> Integers:
        """The letter that each car's signal shows it, as a byte."""
        cars = self._traffic.cars
        signals, which = np.unique(cars.signal[rows], return_inverse=True)
        states = self._traffic.link.signal_states([self.names[each] for each in signals.tolist()])
        starts = np.cumsum([0, *map(len, states)])
        letters = np.frombuffer("".join(states).encode(), np.uint8)
        return np.asarray(letters[starts[which] + cars.signal_link[rows]])
