"""Priors and noise settings, the presets that fill them in, and the file that overrides them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fhmm_core.model.idm import PARAMETERS
from fhmm_core.model.lag import Lag, lag_weights
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath
from fhmm_core.support.settings_files import Section, read_toml, require_known

Positive = Annotated[float, Field(ge=1e-9, le=1e9)]


class PerParameter(Section):
    v_f: Positive
    s0: Positive
    T: Positive
    a_max: Positive
    b: Positive

    def array(self) -> Floats:
        return np.array([getattr(self, name) for name in PARAMETERS])


class ThetaPrior(Section):
    """Log-normal between bounds. If hierarchical, its mean and covariance are sampled too."""

    mean: PerParameter
    log_sd: PerParameter
    lower: PerParameter
    upper: PerParameter
    hierarchical: bool = False
    kappa: Positive = 0.01
    nu: float = Field(default=7.0, ge=5)
    scale: Positive = 0.1

    @model_validator(mode="after")
    def _mean_lies_between_bounds(self) -> Self:
        for name in PARAMETERS:
            lower, mean, upper = (getattr(p, name) for p in (self.lower, self.mean, self.upper))
            if not lower < mean < upper:
                raise ValueError(f"{name} needs lower < mean < upper, not {lower}, {mean}, {upper}")
        return self


class VariancePrior(Section):
    """Inverse gamma on sigma squared."""

    shape: float = Field(default=100.0, ge=0.5)
    scale: Positive = 1.0


class TransitionPrior(Section):
    """Dirichlet rows: `concentration / regimes` a cell, plus `stickiness` on the diagonal."""

    concentration: Positive = 1.0
    stickiness: float = Field(default=0.0, ge=0)
    initial_concentration: Positive = 1.0


class ScenarioPrior(Section):
    """Normal-inverse-Wishart on the standardised speed, relative speed and gap."""

    kappa: Positive = 0.01
    nu: float = Field(default=5.0, ge=3)
    scale: Positive = 0.1


class Noise(Section):
    """How a recorded acceleration relates to the IDM's. These are fixed, not sampled."""

    distribution: Literal["gaussian", "student-t"] = "gaussian"
    degrees_of_freedom: float = Field(default=4.0, gt=2, le=1000)
    memory_s: float = Field(default=0.0, ge=0, le=60)
    immediate_share: float = Field(default=0.5, gt=0, le=1)
    floored: bool = False
    standstill_mps: float = Field(default=0.0, ge=0)

    @property
    def heavy_tailed(self) -> bool:
        return self.distribution == "student-t"

    def lag(self, step_s: float) -> Lag:
        return lag_weights(self.memory_s, self.immediate_share, step_s)


class Priors(Section):
    theta: ThetaPrior
    variance: VariancePrior = VariancePrior()
    transition: TransitionPrior = TransitionPrior()
    scenarios: ScenarioPrior = ScenarioPrior()
    noise: Noise = Noise()


def _each(*values: float) -> PerParameter:
    return PerParameter(**dict(zip(PARAMETERS, values, strict=True)))


_TEXTBOOK = _each(33, 2, 1.6, 1.5, 1.67)
_UNBOUNDED = ThetaPrior(
    mean=_TEXTBOOK, log_sd=_each(*[0.1] * 5), lower=_each(*[1e-9] * 5), upper=_each(*[1e9] * 5)
)

PRESETS = {
    "drive": Priors(
        theta=ThetaPrior(
            mean=_TEXTBOOK,
            log_sd=_each(0.03, 0.5, 0.5, 0.5, 0.5),
            lower=_each(20, 0.5, 0.3, 0.5, 0.7),
            upper=_each(45, 8, 3.5, 4, 5),
        ),
        variance=VariancePrior(shape=2, scale=0.005),
        transition=TransitionPrior(concentration=0.25, stickiness=10),
        noise=Noise(distribution="student-t", memory_s=1.9, floored=True, standstill_mps=0.3),
    ),
    "paper": Priors(theta=_UNBOUNDED.model_copy(update={"hierarchical": True})),
    "paper-fixed": Priors(
        theta=_UNBOUNDED,
        transition=TransitionPrior(concentration=1000),
        scenarios=ScenarioPrior(scale=0.01),
    ),
}


def load_priors(preset: str, overrides: StrPath | Mapping[str, Any] | None = None) -> Priors:
    """A preset, with the keys of a TOML file or a nested mapping laid over it."""
    if preset not in PRESETS:
        raise InputError(f"There is no preset {preset!r}; choose from {', '.join(PRESETS)}.")
    if overrides is None:
        return PRESETS[preset]
    source = "priors" if isinstance(overrides, Mapping) else str(overrides)
    changes = (
        overrides if isinstance(overrides, Mapping) else read_toml(Path(overrides), "prior file")
    )
    return Priors.checked(
        _merge(PRESETS[preset].model_dump(), changes, f"{source}: "), f"{source}: "
    )


def _merge(base: dict[str, Any], changes: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    merged = dict(base)
    require_known(changes, base, prefix)
    for key, value in changes.items():
        nested = isinstance(base[key], dict) and isinstance(value, Mapping)
        merged[key] = _merge(base[key], value, f"{prefix}{key}.") if nested else value
    return merged
