"""What a user's script means by its SUMO."""

from typing import Any

from fhmm_core.support.errors import InputError

_MOST_WRAPPERS = 100


def find_connection(connection: Any) -> Any:
    """The libsumo module or a traci connection, with SUMO running."""
    import traci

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
