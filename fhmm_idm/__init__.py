"""Learn regime-switching car-following from recorded trajectories, and drive with it.

The names in `__all__` are the whole public interface. They load on first use, so importing this
package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_NAMES_BY_MODULE = {
    "fhmm_core.calibration.fit": ["calibrate"],
    "fhmm_core.data.conversion": ["Conversion", "convert"],
    "fhmm_core.driving.drivers": ["Drivers"],
    "fhmm_core.driving.rules": ["DrivingRules"],
    "fhmm_core.support.errors": ["FhmmError", "FhmmWarning", "InputError"],
    "fhmm_core.evaluation.selection": ["select"],
    "fhmm_core.evaluation.validation": ["validate"],
    "fhmm_core.rollout.forecast": ["forecast"],
    "fhmm_core.inference.labelling": [
        "filter_states", "label", "most_likely_path", "predict_states", "smooth_states",
    ],
    "fhmm_core.model.records": ["Model"],
    "fhmm_core.model.file": ["load_model", "save_model"],
    "fhmm_core.rollout.replay": ["replay"],
    "fhmm_core.diagnostics.summary": ["Summary", "summarise"],
    "fhmm_idm.demonstration": ["demo"],
    "fhmm_idm.report.writing": ["write_report"],
    "fhmm_idm.simulation": ["simulate"],
    "fhmm_scenarios.engines.controllers": ["View"],
    "fhmm_scenarios.results": ["StudyResults", "load_study"],
    "fhmm_scenarios.runner": ["study"],
    "fhmm_service.client.connection": ["Client", "connect"],
    "fhmm_service.client.errors": ["ServiceError"],
    "fhmm_service.client.stream": ["Stream"],
    "fhmm_service.limits": ["ServiceLimits"],
    "fhmm_service.server": ["Server", "serve"],
    "sumo_plugin.attachment": ["Attachment", "attach"],
    "sumo_plugin.export": ["export_vtypes"],
    "sumo_plugin.connection.binaries": ["SumoError"],
    "sumo_plugin.runner.results": ["Simulation"],
}  # fmt: skip
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if TYPE_CHECKING:
    from fhmm_core.calibration.fit import calibrate as calibrate
    from fhmm_core.data.conversion import Conversion as Conversion
    from fhmm_core.data.conversion import convert as convert
    from fhmm_core.diagnostics.summary import Summary as Summary
    from fhmm_core.diagnostics.summary import summarise as summarise
    from fhmm_core.driving.drivers import Drivers as Drivers
    from fhmm_core.driving.rules import DrivingRules as DrivingRules
    from fhmm_core.evaluation.selection import select as select
    from fhmm_core.evaluation.validation import validate as validate
    from fhmm_core.inference.labelling import filter_states as filter_states
    from fhmm_core.inference.labelling import label as label
    from fhmm_core.inference.labelling import most_likely_path as most_likely_path
    from fhmm_core.inference.labelling import predict_states as predict_states
    from fhmm_core.inference.labelling import smooth_states as smooth_states
    from fhmm_core.model.file import load_model as load_model
    from fhmm_core.model.file import save_model as save_model
    from fhmm_core.model.records import Model as Model
    from fhmm_core.rollout.forecast import forecast as forecast
    from fhmm_core.rollout.replay import replay as replay
    from fhmm_core.support.errors import FhmmError as FhmmError
    from fhmm_core.support.errors import FhmmWarning as FhmmWarning
    from fhmm_core.support.errors import InputError as InputError
    from fhmm_idm import figures as figures
    from fhmm_idm.demonstration import demo as demo
    from fhmm_idm.report.writing import write_report as write_report
    from fhmm_idm.simulation import simulate as simulate
    from fhmm_scenarios.engines.controllers import View as View
    from fhmm_scenarios.results import StudyResults as StudyResults
    from fhmm_scenarios.results import load_study as load_study
    from fhmm_scenarios.runner import study as study
    from fhmm_service.client.connection import Client as Client
    from fhmm_service.client.connection import connect as connect
    from fhmm_service.client.errors import ServiceError as ServiceError
    from fhmm_service.client.stream import Stream as Stream
    from fhmm_service.limits import ServiceLimits as ServiceLimits
    from fhmm_service.server import Server as Server
    from fhmm_service.server import serve as serve
    from sumo_plugin.attachment import Attachment as Attachment
    from sumo_plugin.attachment import attach as attach
    from sumo_plugin.connection.binaries import SumoError as SumoError
    from sumo_plugin.export import export_vtypes as export_vtypes
    from sumo_plugin.runner.results import Simulation as Simulation
else:
    __all__ = sorted([*_MODULE_OF, "figures"])

    def __getattr__(name: str) -> Any:
        if name == "figures":
            return import_module("fhmm_idm.figures")
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)

    def __dir__() -> list[str]:
        return __all__
