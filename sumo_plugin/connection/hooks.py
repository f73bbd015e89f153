"""A user's script: finding the SUMO that it means, and hearing of its calls to that SUMO."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import traci
import traci.constants as tc

from fhmm_core.support.errors import InputError

_MOST_WRAPPERS = 100
# It is given the id that the call is about, or else its first argument, and encloses the call.
Hook = Callable[[Any], AbstractContextManager[None]]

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
    "setType": tc.VAR_TYPE,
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

        def send_enclosed(command: int, variable: Any, name: Any, *values: Any) -> Any:
            hook = None if isinstance(variable, tuple) else by_code.get((command, variable))
            if hook is None:
                return send(command, variable, name, *values)
            with hook(name or values[-1]):
                return send(command, variable, name, *values)

        self.replace(connection, "_sendCmd", send_enclosed)


def _code(call: str) -> tuple[int, int | None]:
    domain, _, name = call.partition(".")
    return (tc.CMD_LOAD, None) if call == "load" else (_DOMAINS[domain], _VARIABLES[name])


def _enclosed(function: Callable[..., Any], hook: Hook) -> Callable[..., Any]:
    def enclosed(*arguments: Any, **named: Any) -> Any:
        ids = (value for key, value in named.items() if key in ("vehID", "typeID"))
        with hook(arguments[0] if arguments else next(ids, None)):
            return function(*arguments, **named)

    return enclosed
