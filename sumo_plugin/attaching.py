"""`attach`: what a user's script calls."""

from collections.abc import Iterable, Mapping
from typing import Any

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath
from sumo_plugin.attachment import MARK, Attachment
from sumo_plugin.connection.finding import find_connection, find_environment
from sumo_plugin.control.selection import VehicleSelection, id_set
from sumo_plugin.flows.krauss_fit import driver_settings


def attach(
    connection: Any,
    model: Model | StrPath = "default",
    *,
    types: Iterable[str] | None = None,
    share: float = 1.0,
    type_models: Mapping[str, Model | StrPath] | None = None,
    exclude: Iterable[str] = (),
    seed: int | None = None,
    rules: DrivingRules | None = None,
    colours: bool = False,
    control: str = "model",
) -> Attachment:
    """Drive the cars of a running SUMO from now on, at each of the script's own steps.

    `connection` is the `traci` or `libsumo` module, a traci connection, its label, or a sumo-rl
    environment, whose every episode then has the drivers. `exclude` names vehicles that the script
    commands itself, and `colours` paints cars by regime, for sumo-gui. The other arguments are
    those of `simulate`.
    """
    environment = find_environment(connection)
    target = find_connection(connection) if environment is None else environment
    if getattr(target, MARK, None):
        raise InputError("Drivers are already attached to this SUMO; detach them first.")
    selection = VehicleSelection.checked(model, types, share, type_models)
    settings = driver_settings(selection, control, seed, rules, colours)
    settings.excluded.update(id_set(exclude))
    return Attachment(settings, target)
