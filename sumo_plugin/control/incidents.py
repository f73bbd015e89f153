"""Collisions, teleports and emergency brakings, of all vehicles, and the warnings about them."""

from dataclasses import dataclass, field

import numpy as np

from fhmm_core.support.errors import warn
from sumo_plugin.control.traffic import Traffic

_SHOWN = 3
_MANY_BRAKINGS, _MANY_BRAKINGS_PER_CAR = 10, 0.001  # both must be reached
_ROUNDING_MPS2 = 1e-3


@dataclass
class Occurrences:
    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, who: str, lane: str, time_s: float) -> None:
        self.count += 1
        if len(self.first) < _SHOWN:
            self.first.append(f"{who}{f' on lane {lane}' if lane else ''} at {time_s:.10g} s")

    def text(self, noun: str) -> str:
        counted = f"was 1 {noun}" if self.count == 1 else f"were {self.count:,} {noun}s"
        lead = ", the first being" if self.count > len(self.first) else ":"
        return f"There {counted}{lead} {'; '.join(self.first)}."


class Incidents:
    def __init__(self) -> None:
        self.collisions, self.teleports, self.brakings = Occurrences(), Occurrences(), Occurrences()
        self._colliding: set[frozenset[str]] = set()
        self._after_collisions = 0  # teleports that only cleared one away

    def figures(self) -> dict[str, int]:
        return {
            "collisions": self.collisions.count,
            "teleports": self.teleports.count + self._after_collisions,
            "emergency_brakings": self.brakings.count,
        }

    def note_collisions_and_teleports(self, traffic: Traffic, time_s: float) -> None:
        """Call it while `traffic` still has the lanes from before the step."""
        simulation, colliding = traffic.link.sumo.simulation, set()
        for collision in simulation.getCollisions():
            colliding.add(pair := frozenset((collision.collider, collision.victim)))
            if pair not in self._colliding:  # SUMO repeats one that lasts
                who = f"{collision.collider} into {collision.victim}"
                self.collisions.add(who, collision.lane, time_s)
        self._colliding = colliding
        for name in simulation.getStartingTeleportIDList():
            if (row := traffic.row_of.get(name)) is not None:
                traffic.cars.speed_mps[row] = np.nan  # its next change of speed is no braking
            if any(name in pair for pair in colliding):
                self._after_collisions += 1
            else:
                self.teleports.add(name, "" if row is None else traffic.lanes[row], time_s)

    def note_brakings(self, traffic: Traffic, time_s: float) -> None:
        """As SUMO counts them: each time that a vehicle begins to use all its emergencyDecel."""
        cars = traffic.cars
        braking = traffic.acceleration_mps2 < _ROUNDING_MPS2 - cars.emergency_braking_mps2
        for row in np.flatnonzero(braking & ~cars.in_emergency & traffic.on_road).tolist():
            decel_mps2 = traffic.link.sumo.vehicle.getDecel(traffic.ids[row])
            if -traffic.acceleration_mps2[row] > decel_mps2 + _ROUNDING_MPS2:  # they can be equal
                self.brakings.add(traffic.ids[row], traffic.lanes[row], time_s)
        cars.in_emergency[:] = braking

    def warn(self, driven_cars: int, guard: bool) -> None:
        compare = "To see whether SUMO's own drivers have them too, run with a share of 0."
        if self.collisions.count:
            remedy = "try a step of 0.5 s or less" if guard else "switch the collision guard on"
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
