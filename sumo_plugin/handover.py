"""Taking a vehicle from SUMO, and giving it back as it was."""

from typing import Any, NamedTuple

# Safe speeds, right of way and red lights stay SUMO's; its bounds on acceleration and braking go.
_BOUNDS_ON_ACCELERATION = 0b00110


class Original(NamedTuple):
    speed_mode: int
    colour: tuple[int, ...] | None  # None if it is left alone
    type_id: str | None


def take_over(vehicle: Any, name: str, step_s: float, coloured: bool) -> Original:
    speed_mode, type_id = vehicle.getSpeedMode(name), None
    vehicle.setSpeedMode(name, speed_mode & ~_BOUNDS_ON_ACCELERATION)
    if vehicle.getActionStepLength(name) > step_s * 1.001:
        # Between its action points SUMO would override every command. This renames the type.
        type_id = vehicle.getTypeID(name)
        vehicle.setActionStepLength(name, step_s)
    return Original(speed_mode, vehicle.getColor(name) if coloured else None, type_id)


def give_back(vehicle: Any, name: str, original: Original) -> None:
    vehicle.setSpeed(name, -1)
    vehicle.setSpeedMode(name, original.speed_mode)
    vehicle.setParameter(name, "carFollowModel.ignoreIDs", "")
    if original.colour is not None:
        vehicle.setColor(name, original.colour)
    if original.type_id is not None:
        vehicle.setType(name, base_type(original.type_id, name))


def base_type(type_id: str, name: str) -> str:
    """SUMO renames the type of a vehicle whose own values were changed."""
    return type_id.removesuffix(f"@{name}")
