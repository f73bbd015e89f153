"""What a script's calls mean for the driven cars. docs/sumo.md lists them all.

A call that is not named here holds with no help from the plugin.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fhmm_core.support.errors import warn
from sumo_plugin.control.by_model.handover import SpeedHandover
from sumo_plugin.control.controller import Controller
from sumo_plugin.control.tally import History

_FOR_A_WHILE = ("slowDown", "setAcceleration")  # their last value is its duration
_MOVING = ("moveTo", "moveToXY", "setPreviousSpeed")
_ROUTING = ("setRoute", "setRouteID", "changeTarget", "rerouteTraveltime", "rerouteEffort")
_OF_A_TYPE = (
    *("setAccel", "setDecel", "setEmergencyDecel", "setMaxSpeed", "setLength", "setWidth"),
    *("setTau", "setMinGap", "setImperfection", "setApparentDecel", "setActionStepLength"),
    "setVehicleClass",
)
_OTHERS = ("setSpeed", "setSpeedMode", "setType", "setParameter", "setColor", "remove")
CALLS = (
    *(f"vehicle.{setter}" for setter in _FOR_A_WHILE + _MOVING + _ROUTING + _OTHERS),
    *(f"{domain}.{setter}" for domain in ("vehicle", "vehicletype") for setter in _OF_A_TYPE),
)


def hear(
    controller: Controller[Any], history: History, call: str, name: str, values: Sequence[Any]
) -> None:
    """SUMO has accepted this call about the vehicle or the type `name`."""
    (domain, _, setter), registry = call.partition("."), controller.registry
    if setter == "setParameter":
        setter = f"setParameter of {values[0]}"
    lost = setter in registry.handover.OVERRULED or (setter == "setColor" and controller.paints)
    of_a_type = domain == "vehicletype"
    names = registry.of_type(name) if of_a_type else [name]
    if isinstance(registry.handover, SpeedHandover):  # under SUMO's control, these hold anyway
        _share_speed(registry.handover, setter, name, values)
    elif of_a_type and not lost and registry.has_cars_of(name) and history.is_news(domain):
        warn(
            f"{call} does not reach the driven cars of {name} that are on the road: under SUMO's "
            "control each has a copy of its type. Set the value on those vehicles too."
        )
    if setter == "remove":
        registry.note_removal(name)
    elif setter in ("setType", "setVehicleClass"):
        for each in names:
            registry.choose_anew(each)
    elif setter in _MOVING and name in controller.traffic.row_of:
        controller.traffic.look_again(controller.traffic.row_of[name])
    elif setter in _OF_A_TYPE + _ROUTING:
        registry.read_limits(names)

    is_driven = registry.drives_type if of_a_type else registry.is_to_drive
    if lost and is_driven(name) and history.is_news(setter):
        warn(
            f"{domain}.{setter} does not hold for {name}: the model's drivers set that themselves. "
            "To command such a car, `release` it first, or `exclude` it."
        )


def reading_speed_mode(controller: Controller[Any], name: str) -> AbstractContextManager[None]:
    handover = controller.registry.handover
    is_ours = isinstance(handover, SpeedHandover)
    return handover.showing_speed_mode(name) if is_ours else nullcontext()


def end_commands(controller: Controller[Any], name: str) -> None:
    if isinstance(controller.registry.handover, SpeedHandover):
        controller.registry.handover.reclaim(name)


def _share_speed(handover: SpeedHandover, setter: str, name: str, values: Sequence[Any]) -> None:
    if setter == "setSpeed" and float(values[0]) < 0:
        handover.end_command(name)
    elif setter == "setSpeed":
        handover.lend(name, math.inf)
    elif setter in _FOR_A_WHILE:
        handover.lend(name, float(values[-1]))
    elif setter in _MOVING:
        handover.leave_for_a_step(name)
    elif setter == "setSpeedMode":
        handover.keep_speed_mode(name, int(values[0]))
    elif setter == "remove":
        handover.reclaim(name)
