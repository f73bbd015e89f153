"""Taking a vehicle from SUMO, and giving it back as it was."""

from typing import Any, NamedTuple

# Safe speeds, right of way and red lights stay SUMO's; its bounds on acceleration and braking go.
ACCELERATION_BOUND, BRAKING_BOUND = 0b010, 0b100

IGNORED_IDS = "carFollowModel.ignoreIDs"
_COPIED = "@fhmm-idm"


class Original(NamedTuple):
    speed_mode: int
    colour: tuple[int, ...] | None  # None if it is left alone
    type_id: str | None


def take_over(sumo: Any, name: str, step_s: float, coloured: bool) -> Original:
    vehicle, type_id = sumo.vehicle, None
    speed_mode = vehicle.getSpeedMode(name)
    vehicle.setSpeedMode(name, speed_mode & ~(ACCELERATION_BOUND | BRAKING_BOUND))
    if vehicle.getActionStepLength(name) > step_s * 1.001:
        # Between its action points SUMO would override every command.
        type_id = vehicle.getTypeID(name)
        if (copy := type_id + _COPIED) not in sumo.vehicletype.getIDList():
            sumo.vehicletype.copy(type_id, copy)
            sumo.vehicletype.setActionStepLength(copy, step_s)
        vehicle.setType(name, copy)
    return Original(speed_mode, vehicle.getColor(name) if coloured else None, type_id)


def give_back(vehicle: Any, name: str, original: Original) -> None:
    let_go(vehicle, name)
    vehicle.setSpeedMode(name, original.speed_mode)
    if original.colour is not None:
        vehicle.setColor(name, original.colour)
    if original.type_id is not None:
        vehicle.setType(name, base_type(original.type_id, name))


def let_go(vehicle: Any, name: str) -> None:
    vehicle.setSpeed(name, -1)
    vehicle.setParameter(name, IGNORED_IDS, "")


def base_type(type_id: str, name: str) -> str:
    """SUMO renames the type of a vehicle whose own values were changed, and so do we."""
    return type_id.removesuffix(f"@{name}").removesuffix(_COPIED).removesuffix(f"@{name}")
