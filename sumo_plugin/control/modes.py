"""The two kinds of control, by the names that users give them."""

from typing import Any

from sumo_plugin.control.by_model.controller import ModelControl
from sumo_plugin.control.by_sumo.controller import SumoControl
from sumo_plugin.control.controller import Controller

CONTROLS: dict[str, type[Controller[Any]]] = {"model": ModelControl, "sumo": SumoControl}
