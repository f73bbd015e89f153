"""Collisions, teleports and emergency brakings, of all vehicles, and the warnings about them."""

from dataclasses import dataclass, field

import numpy as np

from fhmm_core.support.errors import warn
from sumo_plugin.control.traffic import Traffic

_SHOWN = 3
_MANY_BRAKINGS, _MANY_BRAKINGS_PER_CAR = 10, 0.001  # both must be reached
_ROUNDING_MPS2 = 1e-3
_FINE_STEP_S = 0.5


@dataclass
class Occurrences:
    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, who: str, place: str, time_s: float) -> None:
        self.count += 1
        if len(self.first) < _SHOWN:
            self.first.append(f"{who}{place} at {time_s:.10g} s")

    def text(self, noun: str) -> str:
        counted = f"was 1 {noun}" if self.count == 1 else f"were {self.count:,} {noun}s"
        if not self.first:
            return f"There {counted}."
        lead = ", the first being" if self.count > len(self.first) else ":"
        return f"There {counted}{lead} {'; '.join(self.first)}."


class Incidents:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._simulation = traffic, traffic.link.sumo.simulation
        self._brakings_before = traffic.events.emergency_brakings
        self.collisions, self.teleports, self.brakings = Occurrences(), Occurrences(), Occurrences()
        self._colliding: set[frozenset[str]] = set()
        self._after_collisions = 0  # teleports that only cleared one away

    def figures(self) -> dict[str, int]:
        return {
            "collisions": self.collisions.count,
            "teleports": self.teleports.count + self._after_collisions,
            "emergency_brakings": self.brakings.count,
        }

    def note(self, time_s: float) -> None:
        """Call it after a step, while the traffic still has the lanes from before it."""
        traffic, colliding = self._traffic, set()
        for collision in self._simulation.getCollisions() if traffic.events.collided else ():
            colliding.add(pair := frozenset((collision.collider, collision.victim)))
            if pair not in self._colliding:  # SUMO repeats one that lasts
                who = f"{collision.collider} into {collision.victim}"
                self.collisions.add(who, f" on lane {collision.lane}", time_s)
        self._colliding = colliding
        for name in traffic.events.teleported:
            if (row := traffic.row_of.get(name)) is not None:
                traffic.cars.speed_mps[row] = np.nan  # its next change of speed is no acceleration
            if any(name in pair for pair in colliding):
                self._after_collisions += 1
            elif name not in self._simulation.getStopEndingVehiclesIDList():  # a stop's own jump
                self.teleports.add(name, self._last_place(name), time_s)
        brakings = traffic.events.emergency_brakings - self._brakings_before
        if brakings > self.brakings.count:
            if len(self.brakings.first) < _SHOWN:
                self._find_who_brakes(time_s)
            self.brakings.count = brakings

    def _last_place(self, name: str) -> str:
        """Under SUMO's control the lanes are not read, but the route tells the edge."""
        traffic, sumo = self._traffic, self._traffic.link.sumo
        if lane := traffic.last_lane(name):
            return f" on lane {lane}"
        if name in traffic.events.arrived:
            return ""
        edge = sumo.vehicle.getRoute(name)[max(sumo.vehicle.getRouteIndex(name) - 1, 0)]
        return f" near edge {edge}"

    def _find_who_brakes(self, time_s: float) -> None:
        """SUMO has only counted that a vehicle began to use all its emergencyDecel."""
        link = self._traffic.link
        names = link.sumo.vehicle.getIDList()
        braking_mps2 = -link.numbers("getAcceleration", names)
        excess_mps2 = braking_mps2 - link.numbers("getEmergencyDecel", names)
        if names and excess_mps2.max() > -_ROUNDING_MPS2:
            name = names[int(excess_mps2.argmax())]
            self.brakings.add(name, f" on lane {link.sumo.vehicle.getLaneID(name)}", time_s)

    def warn(self, driven_cars: int, guard: bool) -> None:
        compare = "To see whether SUMO's own drivers have them too, run with a share of 0."
        if self.collisions.count:
            remedy = "look there for a tight merge, or for a type with a low emergencyDecel"
            if not guard:
                remedy = "switch the collision guard on"
            elif self._traffic.step_s > _FINE_STEP_S:
                remedy = f"try a step of {_FINE_STEP_S:g} s or less"
            warn(f"{self.collisions.text('collision')} {compare} If not, {remedy}.")
        if self.teleports.count:
            warn(
                f"{self.teleports.text('teleport')} SUMO moves a vehicle on when it has been stuck "
                f"for long, so travel times come out too short. {compare} If not, these drivers "
                "pass fewer cars than the demand was set for; try `fhmm-idm match`."
            )
        if self.brakings.count >= max(_MANY_BRAKINGS, _MANY_BRAKINGS_PER_CAR * driven_cars):
            warn(
                f"{self.brakings.text('emergency braking')} {compare} Look there for a short "
                "yellow or a tight merge, or try a shorter step or reaction time."
            )
