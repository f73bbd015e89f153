"""The presets: the components that each one's model is made of, and its priors.

This is the only list of the components. Other code asks a model's components, never its preset.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from fhmm_core.model.idm import PARAMETERS
from fhmm_core.model.observations.averages import Averages
from fhmm_core.model.observations.interface import ObservationModel
from fhmm_core.model.observations.rows import SingleRows
from fhmm_core.model.observations.windows import Windows
from fhmm_core.model.priors import (
    STEP_MEMORY_S,
    Noise,
    PerParameter,
    Priors,
    ScenarioPrior,
    ThetaPrior,
    TransitionPrior,
    VariancePrior,
)
from fhmm_core.model.regime_priors.broad import Broad
from fhmm_core.model.regime_priors.exchangeable import Exchangeable
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.model.regime_priors.ladder import Ladder
from fhmm_core.model.transition_priors import DIRICHLET, PRODUCT, TransitionForm
from fhmm_core.model.tuning import BUNDLED_STARTS, Starts
from fhmm_core.support.errors import FhmmError, InputError
from fhmm_core.support.files import StrPath
from fhmm_core.support.settings_files import read_toml, require_known


class DriverVariant(NamedTuple):
    """What a model's regimes mean to its drivers. It is the preset's, whatever the priors are."""

    name: str
    regimes_set_gap: bool  # if not, each driver's gap drifts around the usual one
    starts: Starts | None  # until tuning fits them
    fitted_to_drive: bool = False  # then tuning keeps the regimes' differences as they are


REGIME_GAPS = DriverVariant("regime-gaps", True, BUNDLED_STARTS)
FITTED_REGIMES = DriverVariant("fitted-regimes", True, BUNDLED_STARTS, fitted_to_drive=True)
DRIFTING_GAPS = DriverVariant("drifting-gaps", False, None)


class Components(NamedTuple):
    observation: type[ObservationModel]
    regime_prior: type[RegimePrior]
    transition_prior: TransitionForm
    driver: DriverVariant

    def to_json(self) -> str:
        return json.dumps({kind: component.name for kind, component in self._asdict().items()})

    @classmethod
    def from_json(cls, text: str) -> "Components":
        names = json.loads(text)
        return cls._make(_named(kind, names[kind]) for kind in cls._fields)


class Preset(NamedTuple):
    components: Components
    priors: Priors
    tuning_rounds: int = 0


def _each(*values: float) -> PerParameter:
    return PerParameter(**dict(zip(PARAMETERS, values, strict=True)))


_TEXTBOOK = _each(33, 2, 1.6, 1.5, 1.67)
_UNBOUNDED = ThetaPrior(
    mean=_TEXTBOOK, log_sd=_each(*[0.1] * 5), lower=_each(*[1e-9] * 5), upper=_each(*[1e9] * 5)
)
_BOUNDED = ThetaPrior(
    mean=_TEXTBOOK,
    log_sd=_each(0.03, 0.5, 0.5, 0.5, 0.5),
    lower=_each(20, 0.5, 0.3, 0.5, 0.7),
    upper=_each(45, 8, 3.5, 4, 5),
)
_LAGGING = Noise(distribution="student-t", memory_s=STEP_MEMORY_S, floored=True, standstill_mps=0.3)
DEFAULT_PRESET = "trajectory"
_PLAIN = Components(SingleRows, Exchangeable, DIRICHLET, DRIFTING_GAPS)
PRESETS = {
    "trajectory": Preset(
        Components(Windows, Broad, PRODUCT, FITTED_REGIMES),
        Priors(
            theta=ThetaPrior(
                mean=_each(35, 2, 1.3, 1.1, 1.3),
                log_sd=_each(0.08, 0.25, 0.5, 0.35, 0.3),
                lower=_each(20, 0.1, 0.1, 0.1, 0.1),
                upper=_each(70, 20, 6, 8, 12),
            ),
            variance=VariancePrior(shape=1, scale=0.0005, shared=True),
            transition=TransitionPrior(
                initial_concentration=4, mean_stay_s=30, weight_s=1500, further_share=1
            ),
            scenarios=ScenarioPrior(anchor_weight=1.0, sees_gap=False),
            noise=_LAGGING.model_copy(update={"memory_s": 1.0, "interval_s": 4.0}),
        ),
        tuning_rounds=20,
    ),
    "persistent": Preset(
        Components(Averages, Ladder, PRODUCT, REGIME_GAPS),
        Priors(
            theta=ThetaPrior(
                mean=_each(36, 2, 1.35, 1.2, 2.4),
                log_sd=_each(0.02, 0.04, 0.03, 0.02, 0.07),
                lower=_each(20, 0.5, 0.3, 0.3, 0.5),
                upper=_each(50, 8, 4, 4, 6),
                ladder_sd=0.52,
            ),
            variance=VariancePrior(shape=50, scale=2, shared=True),
            transition=TransitionPrior(mean_stay_s=30),
            scenarios=ScenarioPrior(anchor_weight=1.0, sees_gap=False),
            noise=_LAGGING.model_copy(update={"interval_s": 2.0}),
        ),
        tuning_rounds=30,
    ),
    "drive": Preset(
        _PLAIN,
        Priors(
            theta=_BOUNDED,
            variance=VariancePrior(shape=2, scale=0.005),
            transition=TransitionPrior(concentration=0.25, stickiness=10),
            noise=_LAGGING,
        ),
        tuning_rounds=60,
    ),
    "paper": Preset(_PLAIN, Priors(theta=_UNBOUNDED.model_copy(update={"hierarchical": True}))),
    "paper-fixed": Preset(
        _PLAIN,
        Priors(
            theta=_UNBOUNDED,
            transition=TransitionPrior(concentration=1000),
            scenarios=ScenarioPrior(scale=0.01),
        ),
    ),
}
# A key of the priors that chooses between two components: one where it is set, and one where not.
_KEYS: list[tuple[str, str, Any, Any]] = [
    ("observation", "noise.interval_s", Averages, SingleRows),
    ("regime_prior", "theta.ladder_sd", Ladder, Exchangeable),
    ("transition_prior", "transition.mean_stay_s", PRODUCT, DIRICHLET),
]


def find_preset(name: str) -> Preset:
    """A model that was built by hand may name none, and is then like the paper's."""
    return PRESETS.get(name, PRESETS["paper"])


def _named(kind: str, name: str) -> Any:
    of_kind = {getattr(preset.components, kind) for preset in PRESETS.values()}
    if len(found := [each for each in of_kind if each.name == name]) > 1:
        raise FhmmError(f"Two components are called {name!r}; give each a name of its own.")
    if not found:
        raise InputError(
            f"The model has the component {name!r:.40}, which this release lacks; upgrade fhmm-idm."
        )
    return found[0]


def choose_components(preset: str, priors: Priors) -> Components:
    """Take the preset's, unless a priors file has set or cleared a key that switches one."""
    components, own, _ = find_preset(preset)
    for kind, key, with_it, without in _KEYS:
        is_set, was_set = (bool(attrgetter(key)(each)) for each in (priors, own))
        if is_set != was_set and getattr(components, kind) in (with_it, without):
            components = components._replace(**{kind: with_it if is_set else without})
    return components


def load_priors(preset: str, overrides: StrPath | Mapping[str, Any] | None = None) -> Priors:
    """A preset, with the keys of a TOML file or a nested mapping laid over it."""
    if preset not in PRESETS:
        names = ", ".join(sorted(PRESETS))
        raise InputError(f"There is no preset {preset!r}; choose from {names}.")
    components, own, _ = PRESETS[preset]
    if overrides is None:
        return own
    prefix = "priors: "
    if not isinstance(overrides, Mapping):
        prefix, overrides = f"{overrides}: ", read_toml(Path(overrides), "prior file")
    merged = _merge(own.model_dump(), overrides, prefix)
    if components.regime_prior.leaves_spares_empty:
        _move_mean_within_bounds(merged["theta"], own.theta.mean)
    return Priors.checked(merged, prefix)


def _move_mean_within_bounds(theta: Any, own: PerParameter) -> None:
    """Bounds that were written around another preset's mean take this one's with them."""
    with suppress(TypeError):  # which the check of the whole explains
        for name, mean in own:
            lower, upper = theta["lower"][name], theta["upper"][name]
            if theta["mean"][name] == mean and lower < upper:
                margin = (upper - lower) / 100
                theta["mean"][name] = min(max(mean, lower + margin), upper - margin)


def _merge(base: dict[str, Any], changes: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    merged = dict(base)
    require_known(changes, base, prefix)
    for key, value in changes.items():
        nested = isinstance(base[key], dict) and isinstance(value, Mapping)
        merged[key] = _merge(base[key], value, f"{prefix}{key}.") if nested else value
    return merged
