"""Taking over a car whose speed the driver will set, and lending it to a script's commands.

SUMO's bound on braking is off for a driven car. Without it a car takes SUMO's safe speed at once,
however hard that brakes, so it is on while SUMO drives. The safe speed of a model other than
Krauss, such as the IDM, can drop to 0 in a step. So such cars also keep it, except where the
driver wants more.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import repeat

import numpy as np

from fhmm_core.driving.pool import Pool
from fhmm_core.support.arrays import Integers
from fhmm_core.support.compiled import inlined
from sumo_plugin.control.cars import NOBODY, Car, Step
from sumo_plugin.control.leaders import IGNORED_IDS
from sumo_plugin.control.registry import Handover
from sumo_plugin.control.traffic import Traffic
from sumo_plugin.control.vehicle_types import VehicleTypes

# The bits of SUMO's speed mode.
_SAFE_SPEED, _ACCELERATION_BOUND, _BRAKING_BOUND, _RED_LIGHTS = 0b1, 0b10, 0b100, 0b10000
_INSTANT_S = 1e-6


class SpeedHandover(Handover):
    OVERRULED = Handover.OVERRULED | {
        "setApparentDecel",
        "setActionStepLength",
        f"setParameter of {IGNORED_IDS}",
    }

    def __init__(self, traffic: Traffic, pools: Sequence[Pool], types: VehicleTypes) -> None:
        super().__init__(traffic, pools, types)
        self._speed_modes: dict[str, int] = {}  # each car's own
        self._lent_until_s: dict[str, float] = {}  # also of vehicles that have no driver yet

    def take_over(self, name: str, type_id: str, again: bool) -> None:
        traffic, cars, row = self._traffic, self._traffic.cars, self._traffic.row_of[name]
        if not again:
            self._speed_modes[name] = self._vehicle.getSpeedMode(name)
        elif cars.speed_mode[row] == NOBODY:  # it is back from a teleport, with its last orders
            self._let_go(name)
        cars.speed_mode[row] = self._speed_modes[name]
        self._limit(name, row)
        own = self._types.driven(type_id, cars.acts_seldom[row])
        self._pools[cars.pool[row]].lengthen_wait(cars.slot[row], own.startup_delay_s)
        cars.starts_late[row] = own.startup_delay_s > 0
        cars.passes_signals[row], cars.min_gap_factor[row] = own.passes_signals, own.min_gap_factor
        traffic.look_again(row)

    def read_limits(self, name: str) -> None:
        traffic, row = self._traffic, self._traffic.row_of[name]
        self._limit(name, row)
        traffic.look_again(row)
        if traffic.cars.speed_mps[row] > traffic.cars.max_speed_mps[row]:  # a command would cut it
            self.leave_for_a_step(name)

    def lend(self, name: str, duration_s: float) -> None:
        """A script commands this vehicle's speed for so long."""
        self._lent_until_s[name] = self._simulation.getTime() + duration_s + _INSTANT_S
        if (row := self._traffic.driven_row(name)) is not None:
            cars = self._traffic.cars
            cars.lent[row], cars.commanded_mps[row], cars.plain[row] = True, np.nan, False
            self._let_go(name)
            self._set_mode(name, row)

    def leave_for_a_step(self, name: str) -> None:
        """A script has changed the car so that the driver's last command no longer fits it."""
        if name in self._speed_modes and not self._is_lent(name):
            self._link.set("setSpeed", name, -1.0)
            self.lend(name, 0.0)

    def reclaim(self, name: str) -> None:
        """Forget a script's command."""
        self._lent_until_s.pop(name, None)

    def end_command(self, name: str) -> None:
        """A script has handed the vehicle's speed back."""
        self.reclaim(name)
        if (row := self._traffic.driven_row(name)) is not None:
            # Many scripts do this to every car at every step, and it has just undone our command.
            later_mps = np.nan_to_num(self._traffic.cars.commanded_mps[row], nan=-1.0)
            self._link.set("setSpeed", name, float(later_mps))

    def keep_speed_mode(self, name: str, mode: int) -> None:
        """A script has set the vehicle's speed mode."""
        if name in self._speed_modes:
            self._speed_modes[name] = mode
        if (row := self._traffic.driven_row(name)) is not None:
            cars = self._traffic.cars
            cars.speed_mode[row] = cars.mode_in_force[row] = mode
            self._set_mode(name, row)

    @contextmanager
    def showing_speed_mode(self, name: str) -> Iterator[None]:
        """Within it the car has its own, which a script may read, change and set again."""
        row = self._traffic.driven_row(name) if name in self._speed_modes else None
        if row is not None:
            self._link.set("setSpeedMode", name, self._speed_modes[name])
            self._traffic.cars.mode_in_force[row] = self._speed_modes[name]
        yield
        if row is not None:
            self._set_mode(name, row)

    def give_back(self, name: str) -> None:
        self._let_go(name)
        self._link.set("setSpeedMode", name, self._speed_modes[name])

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

    def find_lent(self) -> None:
        """Note which cars a script's command moves in the next step."""
        traffic = self._traffic
        traffic.cars.lent[:] = False
        if self._lent_until_s:
            now_s, lent = self._simulation.getTime(), self._lent_until_s.items()
            gone = {*traffic.events.arrived} - traffic.row_of.keys()
            self._lent_until_s = {name: s for name, s in lent if s > now_s and name not in gone}
            rows = traffic.rows(self._lent_until_s)
            traffic.cars.lent[rows[rows != NOBODY]] = True

    def _set_mode(self, name: str, row: int) -> None:
        car = self._traffic.cars[row]
        if (mode := speed_mode_for(car)) != car.mode_in_force:
            self._link.set("setSpeedMode", name, mode)
            car.mode_in_force = mode

    def _is_lent(self, name: str) -> bool:
        return self._lent_until_s.get(name, -math.inf) > float(self._simulation.getTime())

    def _let_go(self, name: str) -> None:
        if not self._is_lent(name):
            self._link.set("setSpeed", name, -1.0)
        self._link.set("setParameter", name, IGNORED_IDS, "")
        if (row := self._traffic.row_of.get(name)) is not None:
            self._traffic.cars.ignored[row] = NOBODY

    def _limit(self, name: str, row: int) -> None:
        parameters = self._traffic.parameters
        vehicle, cars = self._vehicle, self._traffic.cars
        braking_mps2, decel_mps2 = cars.emergency_braking_mps2[row], vehicle.getDecel(name)
        cars.usual_braking_mps2[row] = min(braking_mps2, decel_mps2)
        if cars.heavy[row] or decel_mps2 < parameters.usual_decel_mps2:
            braking_mps2 = min(braking_mps2, max(decel_mps2, parameters.least_decel_mps2))
        cars.max_acceleration_mps2[row] = acceleration_mps2 = vehicle.getAccel(name)
        self._pools[cars.pool[row]].limit(cars.slot[row], acceleration_mps2, braking_mps2)
        cars.max_speed_mps[row], cars.tau_s[row] = vehicle.getMaxSpeed(name), vehicle.getTau(name)
        cars.acts_seldom[row] = vehicle.getActionStepLength(name) > self._traffic.step_s * 1.001
        is_krauss = vehicle.getImperfection(name) >= 0  # no other model has one
        cars.bounded_braking_mps2[row] = np.inf if is_krauss else decel_mps2


@inlined
def keeps_bound(car: Car, step: Step) -> bool:
    """Whether SUMO's bound on braking is to be on in the next step."""
    braking_mps2 = (car.speed_mps - car.later_mps) / step.length_s
    return car.delegated or braking_mps2 <= car.bounded_braking_mps2 < math.inf


@inlined
def speed_mode_for(car: Car) -> int:
    """Safe speeds, right of way and red lights stay SUMO's; its bounds on acceleration go."""
    mode = car.speed_mode & ~(_ACCELERATION_BOUND | _BRAKING_BOUND) | _SAFE_SPEED
    return car.speed_mode if car.lent else mode | _BRAKING_BOUND * car.bounded


@inlined
def runs_red_lights(car: Car) -> bool:
    """Whether its type or its speed mode lets it."""
    return car.passes_signals or car.speed_mode & _RED_LIGHTS == 0
