"""Giving drivers to vehicles as they come, and freeing them as they go."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import repeat

import numpy as np

from fhmm_core.driving.pool import Pool
from sumo_plugin.control import saved_drivers
from sumo_plugin.control.braking import set_bound
from sumo_plugin.control.handover import (
    BRAKING_BOUND,
    IGNORED_IDS,
    Original,
    base_type,
    give_back,
    let_go,
    take_over,
)
from sumo_plugin.control.settings import DriverSettings, History
from sumo_plugin.control.traffic import NOBODY, Traffic
from sumo_plugin.control.vehicle_types import LEAST_DECEL_MPS2, VehicleTypes

HEAVY_CLASSES = frozenset({"truck", "trailer", "bus", "coach"})
HEAVY_GAP_FACTOR = 1.4  # assumed; docs/sumo.md compares it with recorded trucks
_USUAL_DECEL_MPS2 = 4.5  # of SUMO's cars. Drivers pass it only in need, as SUMO's own do


class DriverRegistry:
    def __init__(
        self, traffic: Traffic, settings: DriverSettings, seed: int, history: History
    ) -> None:
        # The controller guards, since it knows the leaders' brakes, and SUMO spreads the speeds.
        rules = replace(settings.rules, guard=False, speed_factor_sd=0)
        self.pools = [Pool(model, seed, rules) for model in settings.selection.models]
        self.models = list(map(saved_drivers.fingerprint, settings.selection.models))
        self.waiting: list[str] = []  # to be considered at the next step
        self._traffic, self._settings, self._seed, self._history = traffic, settings, seed, history
        self._sumo = traffic.link.sumo
        self._types = VehicleTypes(self._sumo, history.attributes_warned_of)
        # It also holds vehicles that are being teleported, which come back still in our hands.
        self._originals: dict[str, Original] = {}
        self._saved = self._take_saved_drivers()

    def update(self) -> None:
        traffic, departed = self._traffic, self._sumo.simulation.getDepartedIDList()
        new, pools_left, slots_left = traffic.take_stock(departed)
        for number, pool in enumerate(self.pools if len(slots_left) else ()):
            pool.remove(slots_left[pools_left == number].tolist())
        for name in departed:
            self._originals.pop(name, None)
        if len(slots_left) and len(self._originals) > sum(map(len, self.pools)):
            away = self._originals.keys() - traffic.row_of.keys()
            for name in away.difference(self._sumo.vehicle.getTeleportingIDList()):
                del self._originals[name]
        for name in [*traffic.names(new), *filter(traffic.row_of.__contains__, self.waiting)]:
            self._consider(name)
        self.waiting.clear()

    def read_limits(self, names: Iterable[str]) -> None:
        """Of vehicles that a script has just changed."""
        traffic, cars, vehicle = self._traffic, self._traffic.cars, self._sumo.vehicle
        for name in filter(traffic.row_of.__contains__, names):
            row = traffic.row_of[name]
            cars.emergency_braking_mps2[row] = vehicle.getEmergencyDecel(name)
            if cars.pool[row] == NOBODY:
                continue
            self._limit(name, row)
            if traffic.speed_mps[row] > cars.max_speed_mps[row]:  # a command would cut it at once
                let_go(vehicle, name)
                cars.ignored[row], cars.commanded_mps[row] = NOBODY, np.nan
                set_bound(traffic, np.array([row]), np.array([True]))

    def clear_saved_leaders(self) -> None:
        """A state of the first release holds no drivers, and tells cars to ignore their leaders."""
        if not self._saved:
            names = self._sumo.vehicle.getIDList()
            self._traffic.link.write("setParameter", names, repeat(IGNORED_IDS), repeat(""))

    def _take_saved_drivers(self) -> dict[str, str]:
        vehicle, link = self._sumo.vehicle, self._traffic.link
        names = vehicle.getIDList()
        texts = link.read("getParameter", names, saved_drivers.PARAMETER)
        saved = {name: text for name, text in zip(names, texts, strict=True) if text}
        for name in saved:
            vehicle.setParameter(name, saved_drivers.PARAMETER, "")
        return saved

    def _consider(self, name: str) -> None:
        """Give a vehicle on the road a driver, if it is to have one."""
        vehicle, settings, traffic = self._sumo.vehicle, self._settings, self._traffic
        cars, row = traffic.cars, traffic.row_of[name]
        if name in settings.excluded or cars.pool[row] != NOBODY:
            return
        type_id = base_type(vehicle.getTypeID(name), name)
        self._history.types_seen.add(type_id)
        vehicle_class = vehicle.getVehicleClass(name)
        chosen = settings.selection.chooses(name, type_id, vehicle_class, self._seed)
        if not chosen and name not in settings.included:
            return
        if name in self._originals:
            let_go(vehicle, name)
            vehicle.setSpeedMode(name, vehicle.getSpeedMode(name) & ~BRAKING_BOUND)
        else:
            self._originals[name] = take_over(vehicle, name, settings.coloured)
            self._history.cars_taken += 1
        cars.pool[row] = number = settings.selection.model_number(type_id)
        pool = self.pools[number]
        cars.slot[row] = slot = pool.add([name])[0]
        cars.heavy[row] = vehicle_class in HEAVY_CLASSES
        if cars.heavy[row] and number == 0:  # a type's own model has such vehicles' gaps already
            pool.lengthen_gaps(slot, HEAVY_GAP_FACTOR)
        cars.acts_seldom[row] = vehicle.getActionStepLength(name) > traffic.step_s * 1.001
        own = self._types.driven(type_id, cars.acts_seldom[row])
        pool.lengthen_wait(slot, own.startup_delay_s)
        cars.starts_late[row], cars.passes_signals[row] = (
            own.startup_delay_s > 0,
            own.passes_signals,
        )
        cars.min_gap_factor[row] = own.min_gap_factor
        cars.lane[row] = NOBODY  # which makes all the rest due
        self._limit(name, row)
        if name in self._saved:
            text = self._saved.pop(name)
            saved_drivers.resume(pool, slot, self.models[number], text, traffic.step_s)

    def _limit(self, name: str, row: int) -> None:
        vehicle, cars = self._sumo.vehicle, self._traffic.cars
        braking_mps2, decel_mps2 = cars.emergency_braking_mps2[row], vehicle.getDecel(name)
        if cars.heavy[row] or decel_mps2 < _USUAL_DECEL_MPS2:
            braking_mps2 = min(braking_mps2, max(decel_mps2, LEAST_DECEL_MPS2))
        self.pools[cars.pool[row]].limit(cars.slot[row], vehicle.getAccel(name), braking_mps2)
        cars.max_speed_mps[row] = vehicle.getMaxSpeed(name)
        if vehicle.getImperfection(name) < 0:  # only the Krauss models have one
            cars.bounded_braking_mps2[row] = decel_mps2

    def dismiss(self, names: Iterable[str] | None = None) -> None:
        """Give these vehicles, or all, back to SUMO."""
        traffic, vehicle, originals = self._traffic, self._sumo.vehicle, self._originals
        held = list(originals if names is None else originals.keys() & set(names))
        present = {*vehicle.getIDList(), *vehicle.getTeleportingIDList()} if held else set()
        for name in held:
            original, row = originals.pop(name), traffic.row_of.get(name)
            if name in present:
                give_back(vehicle, name, original)
            if row is not None and (pool := traffic.cars.pool[row]) != NOBODY:
                self.pools[pool].remove([int(traffic.cars.slot[row])])
                traffic.forget(row)
