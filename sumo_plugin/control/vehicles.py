"""What a driver takes from its vehicle's type."""

from typing import Any

from fhmm_core.driving.pool import Pool

HEAVY_CLASSES = frozenset({"truck", "trailer", "bus", "coach"})
HEAVY_GAP_FACTOR = 1.4  # assumed; docs/sumo.md compares it with recorded trucks


def fit_to_vehicle(pool: Pool, slot: int, vehicle: Any, name: str, own_model: bool) -> None:
    """A type with its `own_model` was calibrated on such vehicles, and has their gaps already."""
    heavy = vehicle.getVehicleClass(name) in HEAVY_CLASSES
    braking_mps2 = vehicle.getEmergencyDecel(name)
    if heavy:
        braking_mps2 = min(braking_mps2, vehicle.getDecel(name))
    pool.limit(slot, vehicle.getAccel(name), braking_mps2)
    if heavy and not own_model:
        pool.lengthen_gaps(slot, HEAVY_GAP_FACTOR)
