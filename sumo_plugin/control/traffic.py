"""Every vehicle on the road, as records that follow SUMO's list from step to step."""

import math
from collections.abc import Iterable
from dataclasses import astuple
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from fhmm_core.model.driver_parameters import DriverParameters
from fhmm_core.support.arrays import (
    Flags,
    Floats,
    Integers,
    Records,
    new_records,
    with_quick_columns,
)
from fhmm_core.support.compiled import inlined, uncounted
from sumo_plugin.connection.input_files import has_two_way_lanes
from sumo_plugin.connection.link import Link
from sumo_plugin.connection.options import is_on
from sumo_plugin.control.cars import NOBODY, SELDOM_S, Car, Cars, Lane, Step, in_turn
from sumo_plugin.control.roster import Roster

_REFRESH_S = 1.0
_SAME_M, _NEAR_MPS = 1e-9, 0.01


class Traffic:
    """Row `i` of `cars` is vehicle `ids[i]`. A car's `lane` is a row of `lanes` and `lane_ids`."""

    def __init__(self, link: Link, parameters: DriverParameters) -> None:
        self.link, self.parameters = link, parameters
        self.step_s: float = link.sumo.simulation.getDeltaT()
        steps = new_records(Step, 1, length_s=self.step_s, parameters=astuple(parameters))
        steps.ballistic = is_on(link.sumo, "step-method.ballistic")  # until the cars show otherwise
        # A `Step`, as a plain NumPy scalar: numba takes that several times as fast as a record.
        self.step: Any = np.asarray(steps).view((np.void, steps.dtype))[0]
        self.has_sublanes = float(link.sumo.simulation.getOption("lateral-resolution")) > 0
        self.has_two_way_lanes = has_two_way_lanes(link.sumo)
        self.ids: tuple[str, ...] = ()
        self.row_of: dict[str, int] = {}
        self.id_array = np.empty(0, object)
        self._cars_and_new = with_quick_columns(new_records(Car, 1))  # the row NOBODY is a new one
        self.cars: Cars = self._cars_and_new[:-1]
        self.lanes, self.lane_ids = with_quick_columns(new_records(Lane, 1)), list[str]()
        self._lane_number = cache(self._add_lane)
        self._lane_number("")  # so 0 is off the road
        self.events = link.events()  # of the last step
        self.roster, self._serials = Roster(link), 0

    def names(self, which: Flags | Integers) -> list[str]:
        names: list[str] = self.id_array[which].tolist()
        return names

    def rows(self, names: Iterable[str]) -> Integers:
        return np.fromiter(map(self.row_of.get, names, repeat(NOBODY)), np.int64)

    def driven_row(self, name: str) -> int | None:
        row = self.row_of.get(name)
        return None if row is None or self.cars.pool[row] == NOBODY else row

    def read_body(self, name: str) -> None:
        """Read what the vehicle's followers must know, after a script has changed it."""
        if (row := self.row_of.get(name)) is not None:
            self.cars.emergency_braking_mps2[row] = self.link.sumo.vehicle.getEmergencyDecel(name)
            self._read_sizes(np.array([row]))

    def look_again(self, row: int) -> None:
        """Make all that changes slowly `due`, as on a new lane."""
        self.cars.lane[row] = NOBODY

    def last_lane(self, name: str) -> str:
        """Where `look` last saw the vehicle; empty if nowhere."""
        lane = self.cars.lane[self.row_of[name]] if name in self.row_of else NOBODY
        return self.lane_ids[max(lane, 0)]

    def forget(self, row: int) -> None:
        """Forget all of a vehicle that the next `look` will not tell again."""
        car = self.cars[row]
        kept = car.serial, car.emergency_braking_mps2
        self.cars[row] = self._cars_and_new[NOBODY]
        car.serial, car.emergency_braking_mps2 = kept

    def note_step(self) -> None:
        """Call it first, after each of SUMO's steps."""
        before, self.events = self.events, self.link.events()
        self.roster.follow(before, self.events)

    def take_stock(self) -> tuple[Integers, list[tuple[str, int, int]]]:
        """Return the rows of new vehicles, and the id, pool and slot of each that has gone."""
        if not self.roster.changed:
            return np.empty(0, np.int64), []
        ids, before = self.roster.take(self.row_of, self.events)
        before = np.concatenate([before, [NOBODY]])
        left = np.ones(len(self._cars_and_new), bool)
        left[before] = False
        pool, slot = self.cars.pool, self.cars.slot
        gone = [(self.ids[row], int(pool[row]), int(slot[row])) for row in left.nonzero()[0]]
        self._cars_and_new = self._cars_and_new.take(before)
        self.cars, new = self._cars_and_new[:-1], (before[:-1] == NOBODY).nonzero()[0]
        self.ids, self.id_array = ids, np.fromiter(ids, object, len(ids))
        self.row_of = dict(zip(ids, range(len(ids)), strict=True))
        if len(new):
            self.cars.serial[new] = range(self._serials, self._serials + len(new))
            self._serials += len(new)
            braking_mps2 = self.link.numbers("getEmergencyDecel", self.names(new))
            self.cars.emergency_braking_mps2[new] = braking_mps2
        return new, gone

    def look(self, after_one_step: bool = True) -> None:
        """Find every vehicle's place and speed, with few questions to SUMO.

        A car that has come as far as its command takes it has that speed. One that has come as far
        as its speed takes it, and has the same index among its edge's lanes, is on the same lane.
        """
        link, cars, step = self.link, self.cars, self.step
        (position_m, index), speed_mps = link.places(self.ids), np.empty(len(cars))
        _reckon_speeds(cars, step, position_m, speed_mps, unknown := np.empty(len(cars), bool))
        speed_mps[unknown] = link.numbers("getSpeed", self.names(unknown))
        _note_motion(cars, step, position_m, speed_mps, index, unknown)
        rows = unknown.nonzero()[0] if after_one_step else np.arange(len(cars))
        lane_ids = link.read("getLaneID", self.names(rows))
        lane = np.fromiter(map(self._lane_number, lane_ids), np.int64, len(rows))
        _note_lanes(cars, step, self.lanes, rows, lane)
        self._read_sizes(cars.seldom_due.nonzero()[0])
        if self.has_two_way_lanes:
            self._find_overtakers()

    def _add_lane(self, name: str) -> int:
        sumo, number = self.link.sumo, len(self.lane_ids)
        if number == len(self.lanes):
            self.lanes = self.lanes.take(range(2 * number), mode="wrap")
        lanes_of_edge = sumo.edge.getLaneNumber(sumo.lane.getEdgeID(name)) if name else 0
        length_m = sumo.lane.getLength(name) if name else 0.0
        self.lanes[number] = length_m, lanes_of_edge, name.startswith(":")
        self.lane_ids.append(name)
        return number

    def _read_sizes(self, rows: Integers) -> None:
        self.cars.length_m[rows] = self.link.numbers("getLength", names := self.names(rows))
        if self.has_sublanes:
            self.cars.width_m[rows] = self.link.numbers("getWidth", names)

    def _find_overtakers(self) -> None:
        """Overtakers head against their lane. So may a car in a U-turn, so look again."""
        cars = self.cars
        cars.heading_rad = np.radians(self.link.numbers("getAngle", self.ids))
        rows = np.flatnonzero(cars.on_road & (cars.on_new_lane | cars.overtaking))
        lanes, places_m = map(self.lane_ids.__getitem__, cars.lane[rows]), cars.position_m[rows]
        lane_rad = np.radians(list(map(self.link.sumo.lane.getAngle, lanes, places_m.tolist())))
        cars.overtaking[rows] = np.cos(cars.heading_rad[rows] - lane_rad) < 0


@inlined
def _came_at(car: Car, step: Step, position_m: float, speed_mps: float, ballistic: bool) -> bool:
    """Whether a step that ends at this speed takes the car to this position."""
    mean_mps = (car.speed_mps + speed_mps) / 2 if ballistic else speed_mps
    return abs(position_m - car.position_m - mean_mps * step.length_s) < _SAME_M


@uncounted
def _reckon_speeds(
    cars: Cars, step: Step, position_m: Floats, speed_mps: Floats, unknown: Flags
) -> None:
    for row in range(len(cars)):
        car = cars[row]
        speed_mps[row] = command_mps = car.commanded_mps
        obeyed = _came_at(car, step, position_m[row], command_mps, step.ballistic)
        # Near the ends of a car's reach, SUMO changes a command by less than a position shows.
        most_mps = min(car.limit_mps, car.speed_mps + car.max_acceleration_mps2 * step.length_s)
        as_given = command_mps == 0 or _NEAR_MPS < command_mps < most_mps - _NEAR_MPS
        unknown[row] = math.isnan(car.speed_mps) or not (obeyed and as_given)


@uncounted
def _note_motion(
    cars: Cars, step: Step, position_m: Floats, speed_mps: Floats, index: Integers, moved_off: Flags
) -> None:
    """Find who may have `moved_off` its lane, and tell the ballistic update from Euler's.

    SUMO turns that on, and leaves the option false, when it meets a long action step in any type.
    """
    votes = 0
    for row in range(len(cars)):
        car = cars[row]
        euler = _came_at(car, step, position_m[row], speed_mps[row], False)
        ballistic = _came_at(car, step, position_m[row], speed_mps[row], True)
        votes += int(ballistic) - int(euler) if speed_mps[row] > 0 else 0
        car.acceleration_mps2 = (speed_mps[row] - car.speed_mps) / step.length_s
        unseen = car.lane == NOBODY or math.isnan(car.speed_mps)
        moved_off[row] = unseen or index[row] != car.lane_index or not (euler or ballistic)
        car.speed_mps, car.position_m, car.lane_index = speed_mps[row], position_m[row], index[row]
        car.on_new_lane = False
    step.ballistic = votes > 0 if votes else step.ballistic
    step.number += 1


@uncounted
def _note_lanes(
    cars: Cars, step: Step, lanes: Records[Lane], rows: Integers, lane: Integers
) -> None:
    """These rows are on these lanes. A car is `due` once a second, and on a new lane."""
    for number in range(len(rows)):
        car = cars[rows[number]]
        car.on_new_lane, car.lane = lane[number] != car.lane, lane[number]
        car.on_road, car.in_junction = car.lane > 0, lanes[car.lane].in_junction
    for car in cars:
        car.due = car.on_road and (car.on_new_lane or in_turn(car, step, _REFRESH_S))
        car.seldom_due = car.on_road and (car.on_new_lane or in_turn(car, step, SELDOM_S))
        car.driven = car.on_road and car.pool != NOBODY
