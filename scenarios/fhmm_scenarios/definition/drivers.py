"""The drivers that a study compares."""

from collections.abc import Container, Mapping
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
# These came after users could name their controllers so, and a controller keeps its name.
YIELDING = {"unresponsive": Kind.MIXTURE, "mixture": Kind.MIXTURE}
BUILT_IN |= YIELDING
WARNED_REACTION_S = 1.25  # Green (2000), for an unexpected signal
_OPTIONS = {
    Kind.MODEL: ("regime", *ASSUMPTIONS),
    Kind.IDM: ("theta", *ASSUMPTIONS),
    **dict.fromkeys(_REFERENCES.values(), tuple(ASSUMPTIONS)),
    Kind.MIXTURE: ("shares", "late_ttc_s", "weak_ttc_s", "weak_braking_mps2", *ASSUMPTIONS),
    Kind.SUMO: ("max_braking_mps2",),
    Kind.CONTROLLER: ("max_braking_mps2",),
}

Name = Annotated[str, Field(min_length=1, max_length=100)]


_Share = Annotated[float, Field(strict=True, ge=0, le=1)]
_Threshold = Annotated[float, Field(strict=True, gt=0, le=15)]


class Shares(Section):
    """Of the responses in a mixture."""

    none: _Share = 0.0
    late: _Share = 0.0
    weak: _Share = 0.0


# Of 170 striking drivers, a third never braked, and almost three quarters did so for a second at
# most (Elsegood et al. 2020). The rest began earlier, and yet crashed.
USUAL_SHARES = Shares(none=0.33, late=0.40, weak=0.27)


class DriverChoice(Section):
    """An entry of a study's `drivers`."""

    name: Name
    driver: Name
    regime: Annotated[int, Field(strict=True, ge=1)] | None = None
    theta: PerParameter | None = None
    reaction_time_s: float | None = None
    max_braking_mps2: float | None = None
    shares: Shares = USUAL_SHARES
    late_ttc_s: _Threshold = 0.5
    weak_ttc_s: _Threshold = 2.0
    weak_braking_mps2: _Threshold = 2.5
    controller: bool = False  # whatever its name
    _assisted: bool = False

    @classmethod
    def parse(cls, given: Any, prefix: str) -> "DriverChoice":
        table = {"driver": given} if isinstance(given, str) else given
        if isinstance(table, dict):
            table = {"name": table.get("driver", "model"), "driver": "model"} | table
        choice = cls.checked(table, prefix)
        options = _OPTIONS[Kind.CONTROLLER if choice.driver == "unresponsive" else choice.kind]
        given = choice.model_dump(exclude_unset=True, exclude_none=True)
        for key in (key for key in given if key not in ("name", "driver", "controller")):
            if key not in options:
                raise InputError(
                    f"{prefix}{key} is not a setting of {choice.driver}; choose from "
                    f"{', '.join(options)}."
                )
            if key in ASSUMPTIONS:
                require_between(prefix + key, getattr(choice, key), *ASSUMPTIONS[key][:2])
        if abs((total := sum(choice.responses.values())) - 1) > 0.011:
            raise InputError(f"{prefix}shares must add up to 1, not {total:g}.")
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
        return Kind.CONTROLLER if self.controller else BUILT_IN.get(self.driver, Kind.CONTROLLER)

    @property
    def is_mixture(self) -> bool:
        """`unresponsive` is of that kind too, but has none of its settings."""
        return self.kind == Kind.MIXTURE and self.driver == "mixture"

    @property
    def responses(self) -> dict[str, float]:
        """The share of each, for a mixture."""
        return (Shares(none=1.0) if self.driver == "unresponsive" else self.shares).model_dump()

    @property
    def assumptions(self) -> dict[str, float]:
        """Those that it does not take from the study's parameters."""
        own = self.model_dump(include=set(ASSUMPTIONS), exclude_none=True)
        if self.driver in _REFERENCES:
            usual = careful.REACTION_TIME_S, careful.MAX_BRAKING_MPS2
            return dict(zip(ASSUMPTIONS, usual, strict=True)) | own
        reacts = self.driver in ("model", "idm") or self.is_mixture
        return own if reacts else {"reaction_time_s": 0.0} | own


def chosen_among(own: list[Any], chosen: list[Any], controllers: Container[str]) -> list[Any]:
    """A chosen name that is no driver's or controller's may be that of a study's own entry."""

    def entry(name: Any) -> Any:
        if not isinstance(name, str) or name in BUILT_IN or name in controllers:
            return name
        return next((one for one in own if isinstance(one, dict) and one.get("name") == name), name)

    return list(map(entry, chosen))


def keeping_their_names(drivers: list[Any], controllers: Container[str]) -> list[Any]:
    """Mark the entries of `drivers` that name a user's controller, and also a built-in driver."""

    def marked(given: Any) -> Any:
        table = {"driver": given} if isinstance(given, str) else given
        name = table.get("driver") if isinstance(table, dict) else None
        own = isinstance(name, str) and name in YIELDING and name in controllers
        return table | {"controller": True} if own else given

    return list(map(marked, drivers))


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
        own = controllers.get(choice.driver) if choice.kind == Kind.CONTROLLER else None
        return Driver(choice, behaviours, own)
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
