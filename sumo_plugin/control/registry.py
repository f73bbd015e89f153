"""Giving drivers to vehicles as they come, and freeing them as they go."""

from collections.abc import Iterable
from dataclasses import replace

from fhmm_core.driving.pool import Pool
from fhmm_core.driving.rules import DrivingRules
from sumo_plugin.control.handover import (
    ACCELERATION_BOUND,
    BRAKING_BOUND,
    IGNORED_IDS,
    Original,
    base_type,
    give_back,
    let_go,
    take_over,
)
from sumo_plugin.control.selection import VehicleSelection
from sumo_plugin.control.traffic import NOBODY, Traffic

HEAVY_CLASSES = frozenset({"truck", "trailer", "bus", "coach"})
HEAVY_GAP_FACTOR = 1.4  # assumed; docs/sumo.md compares it with recorded trucks


class DriverRegistry:
    def __init__(
        self,
        traffic: Traffic,
        selection: VehicleSelection,
        seed: int,
        rules: DrivingRules,
        coloured: bool,
    ) -> None:
        # The controller guards, since it knows the leaders' brakes, and SUMO spreads the speeds.
        rules = replace(rules, guard=False, speed_factor_sd=0)
        self.pools = [Pool(model, seed, rules) for model in selection.models]
        self.excluded: set[str] = set()
        self.included: set[str] = set()  # whatever their type and the share
        self.waiting: list[str] = []  # to be considered at the next step
        self.types_seen: set[str] = set()
        self.cars_taken = 0
        self._traffic = traffic
        self._selection = selection
        self._seed = seed
        self._coloured = coloured
        self._sumo = traffic.link.sumo
        # It also holds vehicles that are being teleported, which come back still in our hands.
        self._originals: dict[str, Original] = {}
        if self._sumo.simulation.getOption("load-state"):
            self._clear_saved_leaders()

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

    def start_again(self) -> None:
        """Treat every vehicle as new, since SUMO may have made them all afresh."""
        self.dismiss()
        self._traffic.row_of.clear()
        self._clear_saved_leaders()

    def lost_hold(self) -> bool:
        """Whether a driven car has SUMO's bounds again, as it does after a state is loaded."""
        vehicle, name = self._sumo.vehicle, next(reversed(self._originals), None)
        if name is None or name not in vehicle.getIDList():
            return False
        return bool(vehicle.getSpeedMode(name) & ACCELERATION_BOUND)

    def _clear_saved_leaders(self) -> None:
        """A state saved under the plugin still tells each car to ignore its leader."""
        for name in self._sumo.vehicle.getIDList():
            self._sumo.vehicle.setParameter(name, IGNORED_IDS, "")

    def _consider(self, name: str) -> None:
        """Give a vehicle on the road a driver, if it is to have one."""
        vehicle, cars, row = self._sumo.vehicle, self._traffic.cars, self._traffic.row_of[name]
        if name in self.excluded or cars.pool[row] != NOBODY:
            return
        type_id = base_type(vehicle.getTypeID(name), name)
        self.types_seen.add(type_id)
        vehicle_class = vehicle.getVehicleClass(name)
        chosen = self._selection.chooses(name, type_id, vehicle_class, self._seed)
        if not chosen and name not in self.included:
            return
        if name in self._originals:
            let_go(vehicle, name)
            vehicle.setSpeedMode(name, vehicle.getSpeedMode(name) & ~BRAKING_BOUND)
        else:
            self._originals[name] = take_over(
                self._sumo, name, self._traffic.step_s, self._coloured
            )
            self.cars_taken += 1
        cars.pool[row] = number = self._selection.model_number(type_id)
        cars.slot[row] = self.pools[number].add([name])[0]
        heavy, braking_mps2 = vehicle_class in HEAVY_CLASSES, cars.emergency_braking_mps2[row]
        if heavy:
            braking_mps2 = min(braking_mps2, vehicle.getDecel(name))
        self.pools[number].limit(cars.slot[row], vehicle.getAccel(name), braking_mps2)
        if heavy and number == 0:  # a type's own model has the gaps of such vehicles already
            self.pools[number].lengthen_gaps(cars.slot[row], HEAVY_GAP_FACTOR)
        if vehicle.getImperfection(name) < 0:  # only the Krauss models have one
            cars.bounded_braking_mps2[row] = vehicle.getDecel(name)
        cars.lane[row] = NOBODY  # which makes all the rest due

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
