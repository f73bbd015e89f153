"""A user's script: finding the SUMO that it means, and hearing of its calls to that SUMO."""

import inspect
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import traci
import traci.constants as tc

from fhmm_core.support.errors import InputError
from sumo_plugin.connection.link import WRITING
from sumo_plugin.connection.process import SumoError

OLDEST_SUMO = (1, 24)
_MOST_WRAPPERS = 100
# It is given the call's arguments, beginning with the id that it is about, and encloses the call.
Hook = Callable[[Sequence[Any]], AbstractContextManager[None]]

_DOMAINS = {
    "simulation": tc.CMD_SET_SIM_VARIABLE,
    "vehicle": tc.CMD_SET_VEHICLE_VARIABLE,
    "vehicletype": tc.CMD_SET_VEHICLETYPE_VARIABLE,
}
_VARIABLES = {
    "saveState": tc.CMD_SAVE_SIMSTATE,
    "loadState": tc.CMD_LOAD_SIMSTATE,
    "setAccel": tc.VAR_ACCEL,
    "setDecel": tc.VAR_DECEL,
    "setEmergencyDecel": tc.VAR_EMERGENCY_DECEL,
    "setMaxSpeed": tc.VAR_MAXSPEED,
    "setLength": tc.VAR_LENGTH,
    "setWidth": tc.VAR_WIDTH,
    "setTau": tc.VAR_TAU,
    "setMinGap": tc.VAR_MINGAP,
    "setImperfection": tc.VAR_IMPERFECTION,
    "setApparentDecel": tc.VAR_APPARENT_DECEL,
    "setActionStepLength": tc.VAR_ACTIONSTEPLENGTH,
    "setType": tc.VAR_TYPE,
    "setVehicleClass": tc.VAR_VEHICLECLASS,
    "setSpeed": tc.VAR_SPEED,
    "slowDown": tc.CMD_SLOWDOWN,
    "setAcceleration": tc.VAR_ACCELERATION,
    "setSpeedMode": tc.VAR_SPEEDSETMODE,
    "getSpeedMode": tc.VAR_SPEEDSETMODE,
    "setPreviousSpeed": tc.VAR_PREV_SPEED,
    "moveTo": tc.VAR_MOVE_TO,
    "moveToXY": tc.MOVE_TO_XY,
    "setRoute": tc.VAR_ROUTE,
    "setRouteID": tc.VAR_ROUTE_ID,
    "changeTarget": tc.CMD_CHANGETARGET,
    "rerouteTraveltime": tc.CMD_REROUTE_TRAVELTIME,
    "rerouteEffort": tc.CMD_REROUTE_EFFORT,
    "setParameter": tc.VAR_PARAMETER,
    "setColor": tc.VAR_COLOR,
    "remove": tc.REMOVE,
}


def find_connection(connection: Any) -> Any:
    """The libsumo module or a traci connection, with SUMO running."""
    if isinstance(connection, str) or getattr(connection, "__name__", "") == "traci":
        label = connection if isinstance(connection, str) else ""  # the current one
        if traci.isLibsumo():  # LIBSUMO_AS_TRACI is set
            import libsumo

            return find_connection(libsumo)
        if not traci.connection.has(label):
            named = f" with the label {label!r}" if label else ""
            raise InputError(f"traci has no connection{named}; call traci.start first.")
        return traci.connection.get(label)
    if not hasattr(connection, "addStepListener"):
        raise InputError(
            "connection must be traci, libsumo, a traci connection, its label or a sumo-rl "
            "environment."
        )
    if hasattr(connection, "isLoaded") and not connection.isLoaded():
        raise InputError("SUMO is not running; start it before you attach.")
    return connection


def require_recent(sumo: Any) -> None:
    if (found := release_of(sumo)) < OLDEST_SUMO:
        raise SumoError(
            "The drivers need SUMO {}.{} or later, and this is {}.{}; start the `sumo` that was "
            "installed with fhmm-idm.".format(*OLDEST_SUMO, *found)
        )


def release_of(sumo: Any) -> tuple[int, int]:
    """SUMO says `1.24.0`, or between releases `v1_24_0+0123`. One that says neither is new."""
    found = re.search(r"(\d+)[._](\d+)", sumo.getVersion()[1])
    return (int(found[1]), int(found[2])) if found else (sys.maxsize, 0)


def find_environment(wrapped: Any) -> Any:
    """sumo-rl's `SumoEnvironment`, under any wrappers of Gymnasium or PettingZoo; or else None."""
    for _ in range(_MOST_WRAPPERS):
        if wrapped is None or hasattr(type(wrapped), "_start_simulation"):
            return wrapped
        inside = getattr(wrapped, "__dict__", {})
        wrapped = inside.get("env", inside.get("aec_env"))
    return None


class Hooks:
    """Replacements for functions, which `remove` takes back."""

    def __init__(self) -> None:
        self._replaced: list[tuple[Any, str, Any]] = []

    def replace(self, owner: Any, name: str, function: Any) -> None:
        self._replaced.append((owner, name, getattr(owner, name)))
        setattr(owner, name, function)

    def replace_everywhere(self, sumo: Any, name: str, function: Any, alias: str) -> None:
        """libsumo also has it as `simulation.<alias>`, and LIBSUMO_AS_TRACI copies it to traci."""
        original = getattr(sumo, name)
        for owner, own_name in (sumo.simulation, alias), (sys.modules["traci"], name):
            if getattr(owner, own_name, None) is original:
                self.replace(owner, own_name, function)
        self.replace(sumo, name, function)

    def enclose(self, sumo: Any, hooks: dict[str, Hook]) -> None:
        """The keys are `load`, or such as `vehicle.setMaxSpeed`."""
        if hasattr(sumo, "_sendCmd"):
            self._enclose_commands(sumo, hooks)
            return
        for call, hook in hooks.items():
            if call == "load":
                self.replace_everywhere(sumo, call, _enclosed(sumo.load, hook), call)
            else:
                owner, name = getattr(sumo, call.partition(".")[0]), call.partition(".")[2]
                self.replace(owner, name, _enclosed(getattr(owner, name), hook))

    def remove(self) -> None:
        while self._replaced:
            setattr(*self._replaced.pop())

    def _enclose_commands(self, connection: Any, hooks: dict[str, Hook]) -> None:
        """traci has two copies of each domain, but every command passes through this function."""
        by_code, send = {_code(call): hook for call, hook in hooks.items()}, connection._sendCmd

        def send_enclosed(
            command: int, variable: Any, name: Any, form: str = "", *values: Any
        ) -> Any:
            hook = None if isinstance(variable, tuple) else by_code.get((command, variable))
            if hook is None or WRITING.get():
                return send(command, variable, name, form, *values)
            with hook([str(name), *values[form.startswith("t") :]]):  # t counts those after it
                return send(command, variable, name, form, *values)

        self.replace(connection, "_sendCmd", send_enclosed)


def _code(call: str) -> tuple[int, int | None]:
    domain, _, name = call.partition(".")
    if name.startswith("get"):
        return tc.CMD_GET_VEHICLE_VARIABLE, _VARIABLES[name]
    return (tc.CMD_LOAD, None) if call == "load" else (_DOMAINS[domain], _VARIABLES[name])


def _enclosed(function: Callable[..., Any], hook: Hook) -> Callable[..., Any]:
    def enclosed(*arguments: Any, **named: Any) -> Any:
        if WRITING.get():
            return function(*arguments, **named)
        given = arguments
        if named:  # some of libsumo's functions have no signature, and of those the id is enough
            given = inspect.signature(function).bind(*arguments, **named).args or (
                named.get("vehID"),
            )
        with hook(given):
            return function(*arguments, **named)

    return enclosed
