"""`attach`: what a user's script calls."""

from collections.abc import Iterable, Mapping
from typing import Any

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath
from sumo_plugin.attachment import MARK, Attachment
from sumo_plugin.connection.hooks import find_connection, find_environment
from sumo_plugin.control.settings import VehicleSelection, id_set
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
    keep_right: bool = False,
) -> Attachment:
    """Drive the cars of a running SUMO from now on, at each of the script's own steps.

    Args:
        connection: The `traci` or `libsumo` module, a traci connection, its label, or a sumo-rl
            environment, whose every episode then has the drivers.
        model: A `Model`, the path of a model file, or `"default"`.
        types: The ids of the vehicle types to drive; by default all passenger cars that are not
            automated.
        share: The share of those vehicles to drive, from 0 to 1.
        type_models: For a vehicle type, a model of its own.
        exclude: The ids of vehicles that the script commands itself.
        seed: The drivers' seed; by default SUMO's.
        rules: The drivers' limits, reaction time and collision guard.
        colours: Paint the cars by regime, for sumo-gui.
        control: With `"model"`, the drivers set their cars' speeds. With `"sumo"`, SUMO's own model
            drives with their gaps and regimes, which is faster.
        keep_right: In free flow, nobody passes on the inside, as the law has it in Europe.

    Returns:
        The `Attachment`, which tells regimes and gives cars back.
    """
    environment = find_environment(connection)
    target = find_connection(connection) if environment is None else environment
    if getattr(target, MARK, None):
        raise InputError("Drivers are already attached to this SUMO; detach them first.")
    selection = VehicleSelection.checked(model, types, share, type_models)
    settings = driver_settings(selection, control, seed, rules, colours, keep_right)
    settings.excluded.update(id_set(exclude))
    return Attachment(settings, target)
