"""The drivers that a study compares."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from fhmm_core.driving.behaviour import (
    Behaviours,
    build_behaviours,
    keep_in_regime,
    plain_behaviours,
)
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.priors import PerParameter
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError, require_between
from fhmm_core.support.settings_files import Section
from fhmm_scenarios.definition.manoeuvres import ASSUMPTIONS
from fhmm_scenarios.engines import careful
from fhmm_scenarios.engines.controllers import Controller
from fhmm_scenarios.engines.trace import Kind

SUMO_MODELS = {"sumo-krauss": "Krauss", "sumo-idm": "IDM", "sumo-eidm": "EIDM", "sumo-w99": "W99"}
BUILT_IN = {"human": Kind.MODEL, "model": Kind.MODEL, "idm": Kind.IDM}
_REFERENCES = {"careful": Kind.CAREFUL, "fsm": Kind.FSM, "rss": Kind.RSS}
BUILT_IN |= _REFERENCES
BUILT_IN |= dict.fromkeys(SUMO_MODELS, Kind.SUMO)
_OPTIONS = {
    Kind.MODEL: ("regime", *ASSUMPTIONS),
    Kind.IDM: ("theta", *ASSUMPTIONS),
    **dict.fromkeys(_REFERENCES.values(), tuple(ASSUMPTIONS)),
    Kind.SUMO: ("max_braking_mps2",),
    Kind.CONTROLLER: ("max_braking_mps2",),
}

Name = Annotated[str, Field(min_length=1, max_length=100)]


class DriverChoice(Section):
    """An entry of a study's `drivers`."""

    name: Name
    driver: Name
    regime: Annotated[int, Field(strict=True, ge=1)] | None = None
    theta: PerParameter | None = None
    reaction_time_s: float | None = None
    max_braking_mps2: float | None = None
    _assisted: bool = False

    @classmethod
    def parse(cls, given: Any, prefix: str) -> "DriverChoice":
        table = {"driver": given} if isinstance(given, str) else given
        if isinstance(table, dict):
            table = {"name": table.get("driver", "model"), "driver": "model"} | table
        choice = cls.checked(table, prefix)
        for key in choice.model_dump(exclude={"name", "driver"}, exclude_none=True):
            if key not in _OPTIONS[choice.kind]:
                raise InputError(
                    f"{prefix}{key} is not a setting of {choice.driver}; choose from "
                    f"{', '.join(_OPTIONS[choice.kind])}."
                )
            if key in ASSUMPTIONS:
                require_between(prefix + key, getattr(choice, key), *ASSUMPTIONS[key][:2])
        return choice

    def with_assistant(self, assistant: str) -> "DriverChoice":
        twin = self.model_copy(update={"name": f"{self.name} + {assistant}"})
        twin._assisted = True
        return twin

    @property
    def assisted(self) -> bool:
        return self._assisted

    @property
    def kind(self) -> Kind:
        return BUILT_IN.get(self.driver, Kind.CONTROLLER)

    @property
    def assumptions(self) -> dict[str, float]:
        """Those that it does not take from the study's parameters."""
        own = self.model_dump(include=set(ASSUMPTIONS), exclude_none=True)
        if self.driver in _REFERENCES:
            usual = careful.REACTION_TIME_S, careful.MAX_BRAKING_MPS2
            return dict(zip(ASSUMPTIONS, usual, strict=True)) | own
        return own if self.driver in ("model", "idm") else {"reaction_time_s": 0.0} | own


class Driver(NamedTuple):
    """A choice, ready to drive."""

    choice: DriverChoice
    behaviours: Behaviours
    controller: Controller | None


def build_driver(
    choice: DriverChoice, model: Model, controllers: Mapping[str, Controller]
) -> Driver:
    if choice.kind != Kind.MODEL:  # only the IDM reads them
        fitted = model.single_idm.theta if model.single_idm else model.typical_theta
        theta = choice.theta.array() if choice.theta else fitted
        behaviours = plain_behaviours(np.array([theta]), model.step_s)
        return Driver(choice, behaviours, controllers.get(choice.driver))
    rules = DrivingRules(guard=False, speed_factor_sd=0, driver=choice.driver)
    behaviours = build_behaviours(model, rules)
    if choice.regime:
        used = (np.flatnonzero(model.regime_share >= EMPTY_SHARE) + 1).tolist()
        if choice.regime not in used:
            raise InputError(
                f"The driver {choice.name} has regime = {choice.regime}; choose from the model's "
                f"{', '.join(map(str, used))}."
            )
        keep_in_regime(behaviours, choice.regime - 1)
    return Driver(choice, behaviours, None)
