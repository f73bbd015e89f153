"""Giving drivers to vehicles as they come, and giving the vehicles back as they were."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import repeat

from fhmm_core.driving.pool import Pool
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import warn
from sumo_plugin.control import saved_states
from sumo_plugin.control.leaders import IGNORED_IDS
from sumo_plugin.control.settings import DriverSettings
from sumo_plugin.control.tally import History
from sumo_plugin.control.traffic import NOBODY, Traffic
from sumo_plugin.control.vehicle_types import VehicleTypes

HEAVY_CLASSES = frozenset({"truck", "trailer", "bus", "coach"})


class Handover(ABC):
    """How one kind of control takes a vehicle from SUMO."""

    def __init__(self, traffic: Traffic, pools: Sequence[Pool], types: VehicleTypes) -> None:
        self._traffic, self._pools, self._types = traffic, pools, types
        self._vehicle = traffic.link.sumo.vehicle

    @abstractmethod
    def take_over(self, name: str, type_id: str, again: bool) -> None:
        """The vehicle has just got its driver. `again` says that it is back from a teleport."""

    @abstractmethod
    def read_limits(self, name: str) -> None:
        """A script has changed this driven vehicle, or its type."""

    @abstractmethod
    def give_back(self, name: str) -> None: ...

    @abstractmethod
    def forget(self, name: str) -> None:
        """The vehicle has left, or has been given back."""

    @abstractmethod
    def released(self, rows: Integers) -> AbstractContextManager[None]:
        """Within it these cars are as plain SUMO can use them. It does not change the run."""


def _base_type(type_id: str, name: str) -> str:
    """SUMO renames the type of a vehicle whose own values were changed.

    A state saved by the first release may also hold that release's copy of a type.
    """
    return type_id.removesuffix(f"@{name}").removesuffix("@fhmm-idm").removesuffix(f"@{name}")


class DriverRegistry:
    def __init__(
        self,
        traffic: Traffic,
        settings: DriverSettings,
        seed: int,
        history: History,
        handover: type[Handover],
    ) -> None:
        # The controller guards, since it knows the leaders' brakes, and SUMO spreads the speeds.
        rules = replace(settings.rules, guard=False, speed_factor_sd=0)
        self.pools = [Pool(model, seed, rules) for model in settings.selection.models]
        self.waiting: list[str] = []  # to be considered at the next step
        self._traffic, self._settings, self._seed, self._history = traffic, settings, seed, history
        self._sumo = traffic.link.sumo
        types = VehicleTypes(traffic, history.attributes_warned_of)
        self.handover = handover(traffic, self.pools, types)
        # The cars in our hands, teleporting ones too, with the colours to give back to them.
        self._held: dict[str, tuple[int, ...] | None] = {}
        self._saved = self._take_saved_drivers()

    def update(self) -> None:
        traffic, departed = self._traffic, self._sumo.simulation.getDepartedIDList()
        new, pools_left, slots_left = traffic.take_stock(departed)
        for number, pool in enumerate(self.pools if len(slots_left) else ()):
            pool.remove(slots_left[pools_left == number].tolist())
        for name in filter(self._held.__contains__, departed):
            self._forget(name)
        if len(slots_left) and len(self._held) > sum(map(len, self.pools)):
            away = self._held.keys() - traffic.row_of.keys()
            for name in away.difference(self._sumo.vehicle.getTeleportingIDList()):
                self._forget(name)
        for name in [*traffic.names(new), *filter(traffic.row_of.__contains__, self.waiting)]:
            self._consider(name)
        self.waiting.clear()

    def read_limits(self, names: Iterable[str]) -> None:
        """Read the limits of vehicles that a script has just changed."""
        traffic, cars, vehicle = self._traffic, self._traffic.cars, self._sumo.vehicle
        for name in filter(traffic.row_of.__contains__, names):
            row = traffic.row_of[name]
            cars.emergency_braking_mps2[row] = vehicle.getEmergencyDecel(name)
            if cars.pool[row] != NOBODY:
                self.handover.read_limits(name)

    def clear_saved_leaders(self) -> None:
        """A state of the first release holds no drivers, and tells cars to ignore their leaders."""
        if not self._saved:
            names = self._sumo.vehicle.getIDList()
            self._traffic.link.write("setParameter", names, repeat(IGNORED_IDS), repeat(""))

    def _take_saved_drivers(self) -> dict[str, str]:
        vehicle, link = self._sumo.vehicle, self._traffic.link
        names = vehicle.getIDList()
        texts = link.read("getParameter", names, saved_states.PARAMETER)
        saved = {name: text for name, text in zip(names, texts, strict=True) if text}
        for name in saved:
            vehicle.setParameter(name, saved_states.PARAMETER, "")
        return saved

    def _consider(self, name: str) -> None:
        """Give a vehicle on the road a driver, if it is to have one."""
        vehicle, settings, traffic = self._sumo.vehicle, self._settings, self._traffic
        cars, row = traffic.cars, traffic.row_of[name]
        if name in settings.excluded or cars.pool[row] != NOBODY:
            return
        type_id = _base_type(vehicle.getTypeID(name), name)
        self._history.types_seen.add(type_id)
        vehicle_class = vehicle.getVehicleClass(name)
        chosen = settings.selection.chooses(name, type_id, vehicle_class, self._seed)
        if not chosen and name not in settings.included:
            return
        if not (again := name in self._held):
            self._held[name] = vehicle.getColor(name) if settings.coloured else None
            self._history.cars_taken += 1
        cars.pool[row] = number = settings.selection.model_number(type_id)
        pool = self.pools[number]
        cars.slot[row] = slot = pool.add([name])[0]
        cars.heavy[row] = vehicle_class in HEAVY_CLASSES
        if cars.heavy[row] and number == 0:  # a type's own model has such vehicles' gaps already
            pool.lengthen_gaps(slot, self._traffic.parameters.heavy_gap_factor)
        self.handover.take_over(name, type_id, again)
        text = self._saved.pop(name, "")
        if text and not saved_states.resume(pool, slot, text, traffic.step_s):
            warn(
                "The loaded state holds drivers of another model, or damaged ones, so their cars "
                "get new drivers; give the model that it was saved with to resume them."
            )

    def _forget(self, name: str) -> None:
        del self._held[name]
        self.handover.forget(name)

    def dismiss(self, names: Iterable[str] | None = None) -> None:
        """Give these vehicles, or all, back to SUMO."""
        traffic, vehicle = self._traffic, self._sumo.vehicle
        held = list(self._held if names is None else self._held.keys() & set(names))
        present = {*vehicle.getIDList(), *vehicle.getTeleportingIDList()} if held else set()
        for name in held:
            if name in present:
                self.handover.give_back(name)
                if (colour := self._held[name]) is not None:
                    vehicle.setColor(name, colour)
            self._forget(name)
            row = traffic.row_of.get(name)
            if row is not None and (pool := traffic.cars.pool[row]) != NOBODY:
                self.pools[pool].remove([int(traffic.cars.slot[row])])
                traffic.forget(row)
