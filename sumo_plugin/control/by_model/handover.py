"""Taking over a car whose speed the driver will set, and SUMO's bound on its braking.

That bound is off for a driven car. Without it a car takes SUMO's safe speed at once, however hard
that brakes, so it is on while SUMO drives. The safe speed of a model other than Krauss, such as the
IDM, can drop to 0 in a step. So such cars also keep it, except where the driver wants more.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import repeat

import numpy as np

from fhmm_core.driving.pool import Pool
from fhmm_core.support.arrays import Flags, Floats, Integers
from sumo_plugin.control.leaders import IGNORED_IDS
from sumo_plugin.control.registry import Handover
from sumo_plugin.control.traffic import NOBODY, Traffic
from sumo_plugin.control.vehicle_types import VehicleTypes

_ACCELERATION_BOUND = 0b010
BRAKING_BOUND = 0b100  # its bit in the speed mode


class SpeedHandover(Handover):
    """Safe speeds, right of way and red lights stay SUMO's; its bounds on acceleration go."""

    def __init__(self, traffic: Traffic, pools: Sequence[Pool], types: VehicleTypes) -> None:
        super().__init__(traffic, pools, types)
        self._speed_modes: dict[str, int] = {}

    def take_over(self, name: str, type_id: str, again: bool) -> None:
        vehicle, traffic, cars = self._vehicle, self._traffic, self._traffic.cars
        row, speed_mode = traffic.row_of[name], vehicle.getSpeedMode(name)
        if again:
            self._let_go(name)
        else:
            self._speed_modes[name] = speed_mode
        vehicle.setSpeedMode(name, speed_mode & ~(_ACCELERATION_BOUND | BRAKING_BOUND))
        cars.acts_seldom[row] = vehicle.getActionStepLength(name) > traffic.step_s * 1.001
        own = self._types.driven(type_id, cars.acts_seldom[row])
        self._pools[cars.pool[row]].lengthen_wait(cars.slot[row], own.startup_delay_s)
        cars.starts_late[row] = own.startup_delay_s > 0
        cars.passes_signals[row], cars.min_gap_factor[row] = own.passes_signals, own.min_gap_factor
        cars.lane[row] = NOBODY  # which makes all the rest due
        self._limit(name, row)

    def read_limits(self, name: str) -> None:
        traffic, cars, row = self._traffic, self._traffic.cars, self._traffic.row_of[name]
        self._limit(name, row)
        if traffic.speed_mps[row] > cars.max_speed_mps[row]:  # a command would cut it at once
            self._let_go(name)
            cars.ignored[row], cars.commanded_mps[row] = NOBODY, np.nan
            set_bound(traffic, np.array([row]), np.array([True]))

    def give_back(self, name: str) -> None:
        self._let_go(name)
        self._vehicle.setSpeedMode(name, self._speed_modes[name])

    def forget(self, name: str) -> None:
        del self._speed_modes[name]

    @contextmanager
    def released(self, rows: Integers) -> Iterator[None]:
        """A state would keep SUMO's order to ignore the leader."""
        traffic, cars, names = self._traffic, self._traffic.cars, self._traffic.names(rows)
        name_of = dict(zip(cars.serial.tolist(), traffic.ids, strict=True))
        ignored = [name_of.get(serial, "") for serial in cars.ignored[rows].tolist()]
        traffic.link.write("setParameter", names, repeat(IGNORED_IDS), repeat(""))
        try:
            yield
        finally:
            traffic.link.write("setParameter", names, repeat(IGNORED_IDS), ignored)

    def _let_go(self, name: str) -> None:
        self._vehicle.setSpeed(name, -1)
        self._vehicle.setParameter(name, IGNORED_IDS, "")

    def _limit(self, name: str, row: int) -> None:
        parameters = self._traffic.parameters
        vehicle, cars = self._vehicle, self._traffic.cars
        braking_mps2, decel_mps2 = cars.emergency_braking_mps2[row], vehicle.getDecel(name)
        if cars.heavy[row] or decel_mps2 < parameters.usual_decel_mps2:
            braking_mps2 = min(braking_mps2, max(decel_mps2, parameters.least_decel_mps2))
        self._pools[cars.pool[row]].limit(cars.slot[row], vehicle.getAccel(name), braking_mps2)
        cars.max_speed_mps[row] = vehicle.getMaxSpeed(name)
        if vehicle.getImperfection(name) < 0:  # only the Krauss models have one
            cars.bounded_braking_mps2[row] = decel_mps2


def bound_braking(traffic: Traffic, rows: Integers, later_mps: Floats, delegated: Flags) -> None:
    bound_mps2 = traffic.cars.bounded_braking_mps2[rows]
    braking_mps2 = (traffic.speed_mps[rows] - later_mps) / traffic.step_s
    set_bound(traffic, rows, delegated | (np.isfinite(bound_mps2) & (braking_mps2 <= bound_mps2)))


def set_bound(traffic: Traffic, rows: Integers, bounded: Flags) -> None:
    if (changed := bounded != traffic.cars.bounded[rows]).any():
        names = traffic.names(rows[changed])
        modes = traffic.link.read("getSpeedMode", names)
        bits = (BRAKING_BOUND * bounded[changed]).tolist()
        modes = [mode & ~BRAKING_BOUND | bit for mode, bit in zip(modes, bits, strict=True)]
        traffic.link.write("setSpeedMode", names, modes)
        traffic.cars.bounded[rows] = bounded
