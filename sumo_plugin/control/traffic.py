"""Every vehicle on the road, as arrays that follow SUMO's list from step to step."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import count, islice, repeat
from typing import NamedTuple

import numpy as np

from fhmm_core.model.driver_parameters import DriverParameters
from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.connection.input_files import has_two_way_lanes
from sumo_plugin.connection.link import Link
from sumo_plugin.connection.options import is_on

NOBODY = -1
_REFRESH_S = 1.0
_WITNESSES, _SAME_M = 4, 1e-7


class Cars(NamedTuple):
    """What is remembered of each vehicle. A field's default is its value for a new one."""

    serial: Integers = np.array([0])  # unlike its row, it never changes
    emergency_braking_mps2: Floats = np.array([0.0])
    lane: Integers = np.array([NOBODY])
    speed_mps: Floats = np.array([np.nan])
    overtaking: Flags = np.array([False])  # on the lane of the opposite direction
    width_m: Floats = np.array([0.0])  # these two are read only under the sublane model
    length_m: Floats = np.array([0.0])
    pool: Integers = np.array([NOBODY])  # the model that drives it
    slot: Integers = np.array([NOBODY])
    heavy: Flags = np.array([False])
    acts_seldom: Flags = np.array([False])  # its action step is longer than SUMO's step
    starts_late: Flags = np.array([False])  # its type has a startupDelay
    passes_signals: Flags = np.array([False])
    min_gap_factor: Floats = np.array([0.0])
    max_speed_mps: Floats = np.array([np.inf])
    limit_mps: Floats = np.array([np.inf])
    min_gap_m: Floats = np.array([0.0])
    gap_m: Floats = np.array([np.inf])
    usual_braking_mps2: Floats = np.array([0.0])  # its type's decel
    tau_s: Floats = np.array([0.0])
    speed_mode: Integers = np.array([NOBODY])  # its own
    mode_in_force: Integers = np.array([NOBODY])
    lent: Flags = np.array([False])  # a script's command moves it
    bounded_braking_mps2: Floats = np.array([np.inf])  # see `bound_braking`
    bounded: Flags = np.array([False])
    ignored: Integers = np.array([NOBODY])  # the serial of the leader that SUMO is told to ignore
    commanded_mps: Floats = np.array([np.nan])  # NaN while SUMO drives
    held: Flags = np.array([False])  # SUMO keeps it standing, though its driver would go
    plain: Flags = np.array([False])  # the command was given in plain following
    learned: Flags = np.array([False])  # it was the learned model's, and nothing cut it
    regime: Integers = np.array([0])
    scenario: Integers = np.array([0])
    signal: Integers = np.array([NOBODY])  # the next one ahead
    signal_link: Integers = np.array([0])
    signal_m: Floats = np.array([np.inf])
    stopping: Flags = np.array([False])  # for that signal
    merging: Flags = np.array([False])
    # The rest are for SUMO's control.
    new: Flags = np.array([False])  # its driver has yet to choose its gaps
    wanted_tau_s: Floats = np.array([0.0])
    action_step_s: Floats = np.array([0.0])

    def take(self, rows: Integers) -> "Cars":
        """The row NOBODY is a new vehicle."""
        join = np.concatenate
        return Cars._make([join(both)[rows] for both in zip(self, Cars(), strict=True)])


class Traffic:
    """Row `i` of `cars`, `speed_mps`, `lanes` and the flags is vehicle `ids[i]`."""

    def __init__(self, link: Link, parameters: DriverParameters) -> None:
        self.link, self.parameters = link, parameters
        self.step_s: float = link.sumo.simulation.getDeltaT()
        self.ballistic = is_on(link.sumo, "step-method.ballistic")  # until the cars show otherwise
        self.has_sublanes = float(link.sumo.simulation.getOption("lateral-resolution")) > 0
        self.has_two_way_lanes = has_two_way_lanes(link.sumo)
        self.heading_rad: Floats = np.empty(0)  # read only where there are such lanes
        self.ids: tuple[str, ...] = ()
        self.row_of: dict[str, int] = {}
        self.cars = Cars().take(np.empty(0, np.int64))
        self.lanes: list[str] = []
        self.speed_mps: Floats = np.empty(0)
        self.acceleration_mps2: Floats = np.empty(0)
        self.on_road = self.in_junction = self.on_new_lane = self.due = np.empty(0, bool)
        self.id_array = np.empty(0, object)
        self._lane_numbers: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
        self._is_junction = np.zeros(1, bool)
        self._serials = self._steps = self._update_known_until = 0
        self._witnesses: list[tuple[str, float, float]] = []  # with their odometers and speeds

    @property
    def lead_s(self) -> float:
        """Euler's update moves a car at its new speed, so its position runs this far ahead."""
        return 0.0 if self.ballistic else self.step_s / 2

    @property
    def moved_m(self) -> Floats:
        """Each vehicle moved this far in the last step."""
        slower_mps = self.acceleration_mps2 * self.step_s / 2 if self.ballistic else 0
        return (self.speed_mps - slower_mps) * self.step_s

    def names(self, which: Flags | Integers) -> list[str]:
        names: list[str] = self.id_array[which].tolist()
        return names

    def rows(self, names: Iterable[str]) -> Integers:
        return np.fromiter(map(self.row_of.get, names, repeat(NOBODY)), np.int64)

    def driven_row(self, name: str) -> int | None:
        row = self.row_of.get(name)
        return None if row is None or self.cars.pool[row] == NOBODY else row

    def read_brakes(self, name: str) -> None:
        if (row := self.row_of.get(name)) is not None:
            self.cars.emergency_braking_mps2[row] = self.link.sumo.vehicle.getEmergencyDecel(name)

    def look_again(self, row: int) -> None:
        """Make all that changes slowly `due`, as on a new lane."""
        self.cars.lane[row] = NOBODY

    def last_lane(self, name: str) -> str:
        """Where `look` last saw the vehicle; empty if nowhere."""
        lane = self.cars.lane[self.row_of[name]] if name in self.row_of else NOBODY
        return next(islice(self._lane_numbers, max(lane, 0), None))

    def forget(self, row: int) -> None:
        for own, new in zip(self.cars[2:], Cars()[2:], strict=True):  # all that is the driver's
            own[row] = new[0]

    def take_stock(self, departed: Iterable[str]) -> tuple[Integers, Integers, Integers]:
        """Return the rows of new vehicles, and the pools and slots of those that have gone.

        Going by SUMO's list covers arrival, teleports and removal alike. `departed` tells a new
        vehicle from one of the same id that has just gone.
        """
        ids = tuple(self.link.sumo.vehicle.getIDList())
        for name in departed:
            self.row_of.pop(name, None)
        if ids == self.ids and len(self.row_of) == len(self.id_array):
            return (none := np.empty(0, np.int64)), none, none
        before = self.rows(ids)
        new = np.flatnonzero(before == NOBODY)
        gone = np.ones(len(self.id_array) + 1, bool)
        gone[before] = False
        pools, slots = self.cars.pool[gone[:-1]], self.cars.slot[gone[:-1]]
        self.cars = self.cars.take(before)
        self.cars.serial[new] = self._serials + np.arange(len(new))
        self._serials += len(new)
        self.ids, self.id_array = ids, np.array(ids, object)
        self.row_of = dict(zip(ids, range(len(ids)), strict=True))
        braking_mps2 = self.link.numbers("getEmergencyDecel", self.names(new))
        self.cars.emergency_braking_mps2[new] = braking_mps2
        return new, pools, slots

    def look(self) -> None:
        """Read speeds and lanes. What changes slowly is `due` once a second, and on a new lane."""
        self.speed_mps = self.link.numbers("getSpeed", self.ids)
        self.acceleration_mps2 = (self.speed_mps - self.cars.speed_mps) / self.step_s
        self.cars.speed_mps[:] = self.speed_mps
        self.lanes = self.link.read("getLaneID", self.ids)
        lane = np.fromiter(map(self._lane_numbers.__getitem__, self.lanes), np.int64)
        if len(self._lane_numbers) > len(self._is_junction):
            found = islice(self._lane_numbers, len(self._is_junction), None)
            self._is_junction = np.append(self._is_junction, [name[0] == ":" for name in found])
        self._steps += 1
        if self._steps >= self._update_known_until:
            self._watch_update()
        self.on_road, self.in_junction = lane > 0, self._is_junction[lane]  # parked cars have none
        self.on_new_lane = lane != self.cars.lane
        self.due = self.on_road & (self.in_turn(_REFRESH_S) | self.on_new_lane)
        self.cars.lane[:] = lane
        if self.has_sublanes:
            names = self.names(self.on_new_lane)
            self.cars.width_m[self.on_new_lane] = self.link.numbers("getWidth", names)
            self.cars.length_m[self.on_new_lane] = self.link.numbers("getLength", names)
        if self.has_two_way_lanes:
            self._find_overtakers()

    def in_turn(self, interval_s: float) -> Flags:
        """Choose each car once in this time, and few at once."""
        steps = max(round(interval_s / self.step_s), 1)
        return np.asarray((self.cars.serial + self._steps) % steps == 0)

    def _watch_update(self) -> None:
        """Tell the ballistic update from Euler's, by how far a few cars have moved in the step.

        SUMO turns it on, and leaves the option false, when it meets a long action step in any type.
        """
        witnesses = [each for each in self._witnesses if each[0] in self.row_of]
        odometers_m = self.link.read("getDistance", [name for name, _, _ in witnesses])
        for (name, before_m, before_mps), now_m in zip(witnesses, odometers_m, strict=True):
            now_mps = self.speed_mps[self.row_of[name]]
            euler, ballistic = (
                abs(now_m - before_m - speed_mps * self.step_s) < _SAME_M
                for speed_mps in (now_mps, (before_mps + now_mps) / 2)
            )
            if now_mps > 0 and euler != ballistic:
                self.ballistic = bool(ballistic)
                self._update_known_until = self._steps + round(_REFRESH_S / self.step_s) - 1
        self._witnesses = []
        if self._steps >= self._update_known_until:
            rows = np.argsort(np.abs(self.acceleration_mps2) + (self.speed_mps > 0))[-_WITNESSES:]
            odometers_m = self.link.read("getDistance", names := self.names(rows))
            self._witnesses = list(zip(names, odometers_m, self.speed_mps[rows], strict=True))

    def _find_overtakers(self) -> None:
        """Overtakers head against their lane. So may a car in a U-turn, so look again."""
        self.heading_rad = np.radians(self.link.numbers("getAngle", self.ids))
        rows = np.flatnonzero(self.on_road & (self.on_new_lane | self.cars.overtaking))
        places_m = self.link.numbers("getLanePosition", self.names(rows)).tolist()
        lanes = map(self.lanes.__getitem__, rows.tolist())
        lane_rad = np.radians(list(map(self.link.sumo.lane.getAngle, lanes, places_m)))
        self.cars.overtaking[rows] = np.cos(self.heading_rad[rows] - lane_rad) < 0
