"""Taking a vehicle from SUMO, and giving it back as it was."""

from typing import Any, NamedTuple

# Safe speeds, right of way and red lights stay SUMO's; its bounds on acceleration and braking go.
ACCELERATION_BOUND, BRAKING_BOUND = 0b010, 0b100

IGNORED_IDS = "carFollowModel.ignoreIDs"


class Original(NamedTuple):
    speed_mode: int
    colour: tuple[int, ...] | None  # None if it is left alone


def take_over(vehicle: Any, name: str, coloured: bool) -> Original:
    speed_mode = vehicle.getSpeedMode(name)
    vehicle.setSpeedMode(name, speed_mode & ~(ACCELERATION_BOUND | BRAKING_BOUND))
    return Original(speed_mode, vehicle.getColor(name) if coloured else None)


def give_back(vehicle: Any, name: str, original: Original) -> None:
    let_go(vehicle, name)
    vehicle.setSpeedMode(name, original.speed_mode)
    if original.colour is not None:
        vehicle.setColor(name, original.colour)


def let_go(vehicle: Any, name: str) -> None:
    vehicle.setSpeed(name, -1)
    vehicle.setParameter(name, IGNORED_IDS, "")


def base_type(type_id: str, name: str) -> str:
    """SUMO renames the type of a vehicle whose own values were changed.

    A state saved by the first release may also hold that release's copy of a type.
    """
    return type_id.removesuffix(f"@{name}").removesuffix("@fhmm-idm").removesuffix(f"@{name}")
