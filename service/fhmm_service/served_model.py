"""The model in the forms that the calls need, shared by all of them and never changed."""

import functools
from dataclasses import asdict

from fhmm_core.inference.live.track import live_model
from fhmm_core.model.file import load_model
from fhmm_core.model.fingerprint import filter_id
from fhmm_core.model.names import regime_names, scenario_names
from fhmm_core.model.records import Model
from fhmm_core.rollout.forecast import Forecaster
from fhmm_core.support.arrays import Floats
from fhmm_service.limits import ServiceLimits
from fhmm_service.v1 import regime_service_pb2 as contract

_EARLIER_DEFAULTS = ("default-0.1", "default-0.2")


class ServedModel:
    def __init__(self, model: Model, limits: ServiceLimits) -> None:
        self.model, self.limits = model, limits
        self.id, self.live = filter_id(model), live_model(model)
        self.forecaster = Forecaster(model)

    @property
    def earlier_ids(self) -> list[str]:
        """Those of the models that this one replaced."""
        is_default = self.id == _bundled_id("default")
        return [_bundled_id(name) for name in _EARLIER_DEFAULTS if is_default]

    def description(self) -> contract.DescribeModelResponse:
        model, mean = self.model, self.model.mean
        description = contract.DescribeModelResponse(
            model_id=self.id,
            step_s=model.step_s,
            lowest=_situation(model.training.lowest),
            highest=_situation(model.training.highest),
            limits=contract.Limits(**asdict(self.limits), message_bytes=self.limits.message_bytes),
        )
        for number, name in enumerate(regime_names(model)):
            v_f, s0, headway_s, a_max, b = mean.theta[number]
            description.regimes.add(
                name=name,
                share=model.regime_share[number],
                free_speed_mps=v_f,
                standing_gap_m=s0,
                headway_s=headway_s,
                max_acceleration_mps2=a_max,
                comfortable_braking_mps2=b,
                noise_mps2=mean.sigma[number],
            )
        for number, name in enumerate(scenario_names(model)):
            typical = _situation(mean.scenario_mean[number])
            description.scenarios.add(name=name, share=model.scenario_share[number], mean=typical)
        return description


@functools.cache
def _bundled_id(name: str) -> str:
    return filter_id(load_model(name))


def _situation(values: Floats) -> contract.Situation:
    return contract.Situation(speed_mps=values[0], relative_speed_mps=values[1], gap_m=values[2])
