"""What a script's calls mean for the driven cars. docs/sumo.md lists them all.

A call that is not named here holds with no help from the plugin.
"""

import math
from collections.abc import Sequence
from typing import Any

from fhmm_core.support.errors import warn
from sumo_plugin.control.by_model.handover import SpeedHandover
from sumo_plugin.control.controller import Controller
from sumo_plugin.control.tally import History

_FOR_A_WHILE = ("slowDown", "setAcceleration")  # their last value is its duration
_MOVING = ("moveTo", "moveToXY", "setPreviousSpeed")
_RETYPING = ("setType", "setVehicleClass")
_ROUTING = ("setRoute", "setRouteID", "changeTarget", "rerouteTraveltime", "rerouteEffort")
_OF_A_TYPE = (
    *("setAccel", "setDecel", "setEmergencyDecel", "setMaxSpeed", "setLength", "setWidth"),
    *("setTau", "setMinGap", "setImperfection", "setApparentDecel", "setActionStepLength"),
)
_OTHERS = ("setSpeed", "setSpeedMode", "setParameter", "setColor", "remove")
CALLS = (
    *(f"vehicle.{setter}" for setter in _FOR_A_WHILE + _MOVING + _RETYPING + _ROUTING + _OTHERS),
    *(f"{domain}.{setter}" for domain in ("vehicle", "vehicletype") for setter in _OF_A_TYPE),
)


def hear(
    controller: Controller[Any], history: History, call: str, name: str, values: Sequence[Any]
) -> None:
    """SUMO has accepted this call about the vehicle or the type `name`."""
    (domain, _, setter), registry = call.partition("."), controller.registry
    if isinstance(registry.handover, SpeedHandover):  # under SUMO's control, these hold anyway
        _share_speed(registry.handover, setter, name, values)
    if setter == "remove":
        registry.note_removal(name)
    elif setter in _RETYPING:
        registry.choose_anew(name)
    elif setter in _OF_A_TYPE + _ROUTING:
        registry.read_limits([name] if domain == "vehicle" else registry.of_type(name))
    elif setter == "setParameter":
        setter = f"setParameter of {values[0]}"

    lost = setter in registry.handover.OVERRULED or (setter == "setColor" and controller.paints)
    is_driven = registry.is_to_drive if domain == "vehicle" else registry.drives_type
    if lost and setter not in history.warned_of and is_driven(name):
        history.warned_of.add(setter)
        warn(
            f"{domain}.{setter} does not hold for {name}: the model's drivers set that themselves. "
            "To command such a car, `release` it first, or `exclude` it."
        )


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
