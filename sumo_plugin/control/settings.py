"""What outlasts a reload of SUMO: what the user asked for, and the figures so far."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fhmm_core.driving.rules import DrivingRules
from sumo_plugin.control.selection import VehicleSelection
from sumo_plugin.control.tally import Tally


class FlowFactors(NamedTuple):
    """On the time gaps under SUMO's control, so that each flow is as under the model's."""

    queue: float  # at town speeds, with steps of 0.2 s
    coarse_queue: float  # the same with steps of 1 s
    motorway: float


@dataclass(frozen=True)
class DriverSettings:
    selection: VehicleSelection
    seed: int | None  # None for SUMO's
    rules: DrivingRules
    coloured: bool
    flow_factors: tuple[FlowFactors, ...] | None = None  # of each model, if SUMO is to drive
    excluded: set[str] = field(default_factory=set)
    included: set[str] = field(default_factory=set)  # whatever their type and the share

    @property
    def control(self) -> str:
        return "model" if self.flow_factors is None else "sumo"


@dataclass
class History:
    tally: Tally = field(default_factory=Tally)
    cars_taken: int = 0
    types_seen: set[str] = field(default_factory=set)
    attributes_warned_of: set[str] = field(default_factory=set)

    def figures(self) -> dict[str, float]:
        return {"controlled_cars": self.cars_taken, **self.tally.figures()}
