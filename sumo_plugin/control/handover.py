"""Taking vehicles from SUMO, and giving them back as they were."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager

from fhmm_core.driving.pool import Pool
from fhmm_core.support.arrays import Integers
from sumo_plugin.control.traffic import Traffic
from sumo_plugin.control.vehicle_types import VehicleTypes


class Handover(ABC):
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


def base_type(type_id: str, name: str) -> str:
    """SUMO renames the type of a vehicle whose own values were changed.

    A state saved by the first release may also hold that release's copy of a type.
    """
    return type_id.removesuffix(f"@{name}").removesuffix("@fhmm-idm").removesuffix(f"@{name}")
