"""Compiling every kernel before the port opens, so that no client waits for it."""

from copy import copy

from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.saving import NEWEST_VERSION
from fhmm_core.inference.live.tracker import Tracker
from fhmm_service.episodes import EpisodeJob
from fhmm_service.forecasts import ForecastJob
from fhmm_service.limits import ServiceLimits
from fhmm_service.messages import read_samples
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract


def warm_up(served: ServedModel) -> None:
    served, ids = copy(served), ["car"] * 2
    served.limits = ServiceLimits()
    samples = contract.Samples(
        time_s=[0, served.model.step_s], speed_mps=[9, 9], relative_speed_mps=[0, 0], gap_m=[15, 15]
    )
    tracker = Tracker(served.live)
    tracker.observe(ids, read_samples(samples, len(ids)), [], StatedNoise())
    names, values = tracker.saved(NEWEST_VERSION)
    Tracker(served.live).restore(NEWEST_VERSION, names, values.ravel())
    request = contract.ForecastRequest(vehicle_ids=ids, leader_unknown=True)
    ForecastJob(served, request).run(tracker.tracks(ids))
    for method in (contract.METHOD_SMOOTH, contract.METHOD_PATH):
        EpisodeJob(served, contract.LabelEpisodeRequest(samples=samples, method=method)).run()
