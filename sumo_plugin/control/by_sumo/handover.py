"""Taking over a car that SUMO will go on driving.

TraCI cannot give a car another car-following model, but it can give it values of its own. SUMO
then makes it a copy of its type, `type@vehicle`, which detectors still know by the first name.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from fhmm_core.driving.pool import Pool
from fhmm_core.support.arrays import Integers
from sumo_plugin.control.handover import Handover
from sumo_plugin.control.traffic import Traffic
from sumo_plugin.control.vehicle_types import VehicleTypes

# If a script has given the car one of these, going back to its type would lose that.
_OWN_VALUES = ("getLength", "getWidth", "getMaxSpeed", "getAccel", "getDecel", "getEmergencyDecel")


class Values(NamedTuple):
    """Of a vehicle's type, which the driver replaces."""

    type_id: str
    tau_s: float
    min_gap_m: float
    sigma: float  # negative where the model has none


class GapHandover(Handover):
    def __init__(self, traffic: Traffic, pools: Sequence[Pool], types: VehicleTypes) -> None:
        super().__init__(traffic, pools, types)
        self._originals: dict[str, Values] = {}
        self._giving_back = False  # `read_limits` also hears of our own calls

    def take_over(self, name: str, type_id: str, again: bool) -> None:
        cars, row, values = self._traffic.cars, self._traffic.row_of[name], self._read(name)
        if not again:
            self._originals[name] = values
        cars.min_gap_factor[row] = self._types.switched(type_id).min_gap_factor
        cars.min_gap_m[row], cars.tau_s[row] = values.min_gap_m, values.tau_s
        cars.action_step_s[row], cars.new[row] = self._vehicle.getActionStepLength(name), True
        if values.sigma > 0:  # SUMO's dawdling has many times the jerk of people's driving
            self._vehicle.setImperfection(name, 0.0)

    def read_limits(self, name: str) -> None:
        """SUMO keeps to the limits itself. But a new type has none of the driver's values."""
        type_id = self._vehicle.getTypeID(name)
        if not (self._giving_back or type_id.endswith(f"@{name}")):
            self.take_over(name, type_id, again=False)

    def give_back(self, name: str) -> None:
        vehicle, original = self._vehicle, self._originals[name]
        kind = self._traffic.link.sumo.vehicletype
        if not original.type_id.endswith(f"@{name}") and all(
            getattr(vehicle, getter)(name) == getattr(kind, getter)(original.type_id)
            for getter in _OWN_VALUES
        ):
            self._giving_back = True
            vehicle.setType(name, original.type_id)
            self._giving_back = False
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
        self._vehicle.setTau(name, values.tau_s)
        self._vehicle.setMinGap(name, values.min_gap_m)
        if values.sigma >= 0:
            self._vehicle.setImperfection(name, values.sigma)
