"""Control by SUMO's own model, whose cars take their drivers' gaps and regimes.

Every other second the drivers choose regimes, and every second their cars' tau follows. Krauss
makes up any lack of room in a single step, so tau changes slowly, as people's gaps do.

TraCI cannot give a car another car-following model, but it can give it values of its own. SUMO
then makes it a copy of its type, `type@vehicle`, which detectors still know by the first name.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fhmm_core.driving.pool import Pool
from fhmm_core.driving.state import Road
from fhmm_core.support.arrays import Flags, Floats, Integers, Records, from_columns
from fhmm_core.support.compiled import clipped, uncounted
from fhmm_core.support.errors import warn
from sumo_plugin.connection.input_files import option_paths
from sumo_plugin.control.by_sumo.gaps import KraussGaps
from sumo_plugin.control.cars import NOBODY, Cars, Step
from sumo_plugin.control.controller import Controller
from sumo_plugin.control.leaders import ask_for_leaders, find_leaders
from sumo_plugin.control.registry import Handover
from sumo_plugin.control.traffic import Traffic
from sumo_plugin.control.vehicle_types import VehicleTypes

# If a script has given the car one of these, going back to its type would lose that.
_OWN_VALUES = (
    *("getLength", "getWidth", "getHeight", "getMass", "getVehicleClass", "getShapeClass"),
    *("getEmissionClass", "getActionStepLength", "getApparentDecel", "getBoardingDuration"),
    *("getMaxSpeedLat", "getMinGapLat", "getLateralAlignment"),
    *("getMaxSpeed", "getAccel", "getDecel", "getEmergencyDecel"),
)
_ADJUSTING_INTERVAL_S = 1.0
_ADJUSTMENTS_A_LOOK = 2
_TAU_TOLERANCE_S = 0.03
_NAMING_TYPES = ("tripinfo-output", "fcd-output", "vehroute-output", "emission-output")


class Values(NamedTuple):
    """The driver replaces these values of a vehicle's type."""

    type_id: str
    tau_s: float
    min_gap_m: float
    sigma: float  # negative where the model has none


class GapHandover(Handover):
    def __init__(self, traffic: Traffic, pools: Sequence[Pool], types: VehicleTypes) -> None:
        super().__init__(traffic, pools, types)
        self._originals: dict[str, Values] = {}

    def take_over(self, name: str, type_id: str, again: bool) -> None:
        cars, row, values = self._traffic.cars, self._traffic.row_of[name], self._read(name)
        if not (again and values.type_id.endswith(f"@{name}")):  # a new type has none of ours
            self._originals[name] = values
        cars.min_gap_factor[row] = self._types.switched(type_id).min_gap_factor
        cars.min_gap_m[row], cars.tau_s[row] = values.min_gap_m, values.tau_s
        cars.action_step_s[row], cars.new[row] = self._vehicle.getActionStepLength(name), True
        # SUMO's dawdling has many times the jerk of people's driving.
        self._write(name, values._replace(sigma=min(values.sigma, 0.0)))

    def read_limits(self, name: str) -> None:
        """SUMO keeps to the limits itself. But the gaps stay the driver's."""
        cars, row = self._traffic.cars, self._traffic.row_of[name]
        cars.action_step_s[row] = self._vehicle.getActionStepLength(name)
        sigma = min(self._originals[name].sigma, 0.0)
        self._write(name, Values("", float(cars.tau_s[row]), float(cars.min_gap_m[row]), sigma))

    def give_back(self, name: str) -> None:
        vehicle, original = self._vehicle, self._originals[name]
        kind = self._traffic.link.sumo.vehicletype
        if not vehicle.getTypeID(name).endswith(f"@{name}"):  # a script has given it a new type
            return
        if not original.type_id.endswith(f"@{name}") and all(
            getattr(vehicle, getter)(name) == getattr(kind, getter)(original.type_id)
            for getter in _OWN_VALUES
        ):
            self._link.retype(name, original.type_id)
        else:
            self._write(name, original)

    def forget(self, name: str) -> None:
        del self._originals[name]

    @contextmanager
    def released(self, rows: Integers) -> Iterator[None]:
        """A state would keep the copies of the types, which detectors then no longer know."""
        names = self._traffic.names(rows)
        ours = list(map(self._read, names))
        for name in names:
            self.give_back(name)
        try:
            yield
        finally:
            for name, values in zip(names, ours, strict=True):
                self._write(name, values)

    def _read(self, name: str) -> Values:
        vehicle = self._vehicle
        getters = vehicle.getTypeID, vehicle.getTau, vehicle.getMinGap, vehicle.getImperfection
        return Values._make(getter(name) for getter in getters)

    def _write(self, name: str, values: Values) -> None:
        with self._link.keeping_speed_factor(name):  # the first value makes a copy of the type
            self._link.set("setTau", name, values.tau_s)
        self._link.set("setMinGap", name, values.min_gap_m)
        if values.sigma >= 0:
            self._link.set("setImperfection", name, values.sigma)


class SumoControl(Controller[GapHandover]):
    _HANDOVER = GapHandover

    def _prepare(self, loaded: bool) -> None:
        settings, sumo = self._settings, self.traffic.link.sumo
        step_s, models = self.traffic.step_s, settings.selection.models
        fitted = zip(models, settings.flow_factors or (), strict=True)
        self._gaps = [KraussGaps(model, factors, step_s) for model, factors in fitted]
        self._stride = max(round(_ADJUSTING_INTERVAL_S / step_s), 1)
        self._look_stride = self._stride * _ADJUSTMENTS_A_LOOK
        self._steps, self._in_stock = 0, False
        outputs = (p for option in _NAMING_TYPES for p in option_paths(sumo, option))
        users_own = any(not path.name.startswith("fhmm-") for path in outputs)
        if users_own and settings.selection.share and not loaded:
            warn(
                "Under SUMO's control each driven car has a copy of its type, so SUMO's outputs "
                "call that type@vehicle. Cut the name at the @ before you group by it."
            )

    def command(self) -> None:
        traffic, adjusting = self.traffic, self._steps % self._stride == 0
        looking = self._steps % self._look_stride == 0
        self._steps, self._in_stock = self._steps + 1, False
        if not (adjusting or traffic.events.departed or self.registry.waiting):
            return
        self.take_stock()
        new = traffic.cars.new.copy()
        self._look(new.nonzero()[0], 0)
        if looking:
            self._look(((traffic.cars.pool != NOBODY) & ~new).nonzero()[0], self._look_stride)
        if adjusting:
            most_s = traffic.parameters.tau_rate * self._stride * traffic.step_s
            _ease_taus(traffic.cars, most_s, changed := np.empty(len(new), bool))
            self._send("setTau", changed, traffic.cars.tau_s)

    def take_stock(self) -> None:
        if not self._in_stock:
            self._in_stock = True
            self.registry.update()

    def observe(self) -> None:
        traffic = self.traffic
        self.take_stock()
        traffic.look(after_one_step=False)
        cars = traffic.cars
        cars.driven &= cars.regime > 0
        if len(rows := cars.driven.nonzero()[0]):
            cars.acceleration_mps2 = traffic.link.numbers("getAcceleration", traffic.ids)
            find_leaders(traffic)
            followed = np.isfinite(cars.gap_m[rows])
            cars.ignored[rows] = np.where(followed, cars.serial[cars.leader[rows]], NOBODY)

    def _look(self, rows: Integers, steps: int) -> None:
        """So many steps have passed for these cars' drivers; none for new ones."""
        if len(rows):
            roads = self._roads(rows, of_all=steps > 0)
            for number in range(len(self._gaps)):
                own = self.traffic.cars.pool[rows] == number
                self._choose(number, rows[own], roads[own], steps)

    def _roads(self, rows: Integers, of_all: bool) -> Records[Road]:
        """A foe in a junction may pass for the leader here; it only bears on the regime."""
        traffic, names = self.traffic, self.traffic.names(rows)
        leader, distance_m = ask_for_leaders(traffic, names, traffic.parameters.regime_look_ahead_m)
        if of_all:
            speeds_mps = traffic.link.numbers("getSpeed", traffic.ids)
        else:
            speeds_mps, asked = np.zeros(len(traffic.ids)), np.concatenate([rows, leader])
            speeds_mps[asked] = traffic.link.numbers("getSpeed", traffic.names(asked))
        gap_m = np.where(leader == NOBODY, np.inf, distance_m + traffic.cars.min_gap_m[rows])
        return from_columns(Road, speeds_mps[rows], speeds_mps[leader], gap_m, np.inf, np.inf)

    def _choose(self, number: int, rows: Integers, roads: Records[Road], steps: int) -> None:
        cars, pool, gaps = self.traffic.cars, self.registry.pools[number], self._gaps[number]
        slots = cars.slot[rows]
        gap_factor = pool.choose_regimes(slots, roads, steps * self.traffic.step_s)
        self._label(number, rows)
        tau_s = gaps.tau_s(cars.regime[rows], gap_factor, roads.speed_mps)
        cars.wanted_tau_s[rows] = np.maximum(tau_s, cars.action_step_s[rows])
        if steps:
            self.tally.steps += steps * len(rows)
            self.tally.speed_sum_mps += steps * float(roads.speed_mps.sum())
            self.tally.outside += steps * int(np.count_nonzero(pool.drivers.outside[slots]))
        else:
            _begin(cars, self.traffic.step, rows, roads, gaps.min_gap_m(gap_factor))
            self._send("setMinGap", rows, cars.min_gap_m)
            self._send("setTau", rows, cars.tau_s)

    def _send(self, setter: str, which: Flags | Integers, column: Floats) -> None:
        self.traffic.link.write(setter, self.traffic.names(which), column[which].tolist())


@uncounted
def _ease_taus(cars: Cars, most_s: float, changed: Flags) -> None:
    for row in range(len(cars)):
        car = cars[row]
        change_s = clipped(car.wanted_tau_s - car.tau_s, -most_s, most_s)
        changed[row] = car.pool != NOBODY and abs(change_s) > _TAU_TOLERANCE_S
        if changed[row]:
            car.tau_s += change_s


@uncounted
def _begin(cars: Cars, step: Step, rows: Integers, roads: Records[Road], min_gap_m: Floats) -> None:
    """Give new drivers as much of their own minGap and tau as there is room for."""
    for number in range(len(rows)):
        car, road = cars[rows[number]], roads[number]
        faster_m2ps2 = max(road.speed_mps**2 - road.leader_speed_mps**2, 0.0)
        room_m = road.gap_m - faster_m2ps2 / (2 * step.parameters.entry_braking_mps2)
        spare_m = room_m - road.speed_mps * car.action_step_s
        if car.min_gap_factor > 0:  # SUMO would call a cut-in a collision
            spare_m = 0.0
        car.min_gap_m = min(min_gap_m[number], max(spare_m, car.min_gap_m))
        room_s = (room_m - car.min_gap_m) / max(road.speed_mps, 1.0)
        car.tau_s = min(car.wanted_tau_s, max(room_s, car.tau_s, car.action_step_s))
        car.new = False
