"""The two kinds of control, and the choice between them."""

from typing import Any

from sumo_plugin.control.by_model.controller import ModelControl
from sumo_plugin.control.by_sumo.controller import SumoControl
from sumo_plugin.control.controller import Controller
from sumo_plugin.control.settings import DriverSettings
from sumo_plugin.control.tally import History


def start_control(
    connection: Any, settings: DriverSettings, history: History, loaded: bool = False
) -> Controller:
    kind = ModelControl if settings.control == "model" else SumoControl
    controller = kind(connection, settings, history, loaded)
    controller.command()  # there may be cars already
    return controller
