from fhmm_core.calibration.fit import calibrate as calibrate
from fhmm_core.data.conversion import Conversion as Conversion, convert as convert
from fhmm_core.diagnostics.summary import Summary as Summary, summarise as summarise
from fhmm_core.driving.adjusting import adjust as adjust
from fhmm_core.driving.drivers import Drivers as Drivers
from fhmm_core.driving.rules import DrivingRules as DrivingRules
from fhmm_core.evaluation.selection import select as select
from fhmm_core.evaluation.validation import validate as validate
from fhmm_core.inference.labelling import (
    filter_states as filter_states,
    label as label,
    most_likely_path as most_likely_path,
    predict_states as predict_states,
    smooth_states as smooth_states,
)
from fhmm_core.model.file import load_model as load_model, save_model as save_model
from fhmm_core.model.records import Model as Model
from fhmm_core.rollout.forecast import forecast as forecast
from fhmm_core.rollout.replay import replay as replay
from fhmm_core.support.errors import (
    FhmmError as FhmmError,
    FhmmWarning as FhmmWarning,
    InputError as InputError,
)
from fhmm_idm import figures as figures
from fhmm_idm.demonstration import demo as demo
from fhmm_idm.matching import match as match
from fhmm_idm.report.writing import write_report as write_report
from fhmm_idm.simulation import simulate as simulate
from fhmm_idm.traffic_studies import compare as compare, replicate as replicate
from fhmm_scenarios.engines.controllers import Intervention as Intervention, View as View
from fhmm_scenarios.results import StudyResults as StudyResults, load_study as load_study
from fhmm_scenarios.runner import study as study
from fhmm_service.client.connection import Client as Client, connect as connect
from fhmm_service.client.errors import ServiceError as ServiceError
from fhmm_service.client.stream import Stream as Stream
from fhmm_service.limits import ServiceLimits as ServiceLimits
from fhmm_service.server import Server as Server, serve as serve
from fhmm_service.tracker import Tracker as Tracker
from sumo_plugin.attaching import attach as attach
from sumo_plugin.attachment import Attachment as Attachment
from sumo_plugin.connection.process import SumoError as SumoError
from sumo_plugin.export import export_vtypes as export_vtypes
from sumo_plugin.replication.results import (
    Comparison as Comparison,
    Replications as Replications,
    load_comparison as load_comparison,
    load_replications as load_replications,
)
from sumo_plugin.runner.results import Simulation as Simulation
