"""Priors and noise settings, the presets that fill them in, and the file that overrides them."""

from collections.abc import Mapping
from contextlib import suppress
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

POSITIVE_RANGE = (1e-9, 1e9)
Positive = Annotated[float, Field(ge=POSITIVE_RANGE[0], le=POSITIVE_RANGE[1])]


class PerParameter(Section):
    v_f: Positive
    s0: Positive
    T: Positive
    a_max: Positive
    b: Positive

    def array(self) -> Floats:
        return np.array([getattr(self, name) for name in PARAMETERS])


class ThetaPrior(Section):
    """Log-normal between bounds. If hierarchical, its mean and covariance are sampled too.

    With a `ladder_sd`, each regime has a centre of its own: s0 and T are the mean's times
    exp(ladder_sd z), where z runs through evenly spaced quantiles of the normal distribution.
    """

    mean: PerParameter
    log_sd: PerParameter
    lower: PerParameter
    upper: PerParameter
    hierarchical: bool = False
    kappa: Positive = 0.01
    nu: float = Field(default=7.0, ge=5)
    scale: Positive = 0.1
    ladder_sd: float = Field(default=0.0, ge=0, le=2)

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
    shared: bool = False  # one sigma for all regimes


class TransitionPrior(Section):
    """Dirichlet rows: `concentration / regimes` a cell, plus `stickiness` on the diagonal.

    With a `mean_stay_s` the matrix is a product, P(scenario | last scenario) P(regime | last
    regime, scenario). The second factor's prior then counts like `weight_s` of driving in each
    regime, with such stays and with moves mostly to a neighbour.
    """

    concentration: Positive = 1.0
    stickiness: float = Field(default=0.0, ge=0)
    initial_concentration: Positive = 1.0
    mean_stay_s: float = Field(default=0.0, ge=0, le=1e6)
    weight_s: Positive = 1000.0


class ScenarioPrior(Section):
    """Normal-inverse-Wishart on the standardised speed, relative speed and gap.

    With an `anchor_weight`, each scenario's prior also holds one band of the recorded speeds, whose
    rows count that much. Unless scenarios see the gap, they describe it but are not told by it.
    """

    kappa: Positive = 0.01
    nu: float = Field(default=5.0, ge=3)
    scale: Positive = 0.1
    anchor_weight: float = Field(default=0.0, ge=0, le=1000)
    sees_gap: bool = True


class Noise(Section):
    """How a recorded acceleration relates to the IDM's. These are fixed, not sampled.

    With an `interval_s`, the model explains running averages, of which one counts in each interval.
    They have no lag, so the memory is then the driver's alone.
    """

    distribution: Literal["gaussian", "student-t"] = "gaussian"
    degrees_of_freedom: float = Field(default=4.0, gt=2, le=1000)
    memory_s: float = Field(default=0.0, ge=0, le=60)
    immediate_share: float = Field(default=0.5, gt=0, le=1)
    floored: bool = False
    standstill_mps: float = Field(default=0.0, ge=0)
    interval_s: float = Field(default=0.0, ge=0, le=10)

    @property
    def heavy_tailed(self) -> bool:
        return self.distribution == "student-t"

    def interval_steps(self, step_s: float) -> int:
        return max(round(self.interval_s / step_s), 1)

    def of_averages(self) -> "Noise":
        return (
            self.model_copy(update={"memory_s": 0.0, "interval_s": 0.0})
            if self.interval_s
            else self
        )

    def lag(self, step_s: float) -> Lag:
        return lag_weights(self.memory_s, self.immediate_share, step_s)


class Priors(Section):
    theta: ThetaPrior
    variance: VariancePrior = VariancePrior()
    transition: TransitionPrior = TransitionPrior()
    scenarios: ScenarioPrior = ScenarioPrior()
    noise: Noise = Noise()

    @property
    def has_ladder(self) -> bool:
        return self.theta.ladder_sd > 0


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
_LAGGING = Noise(distribution="student-t", memory_s=1.9, floored=True, standstill_mps=0.3)

DEFAULT_PRESET = "persistent"
TUNING_ROUNDS = {"persistent": 30, "drive": 60}  # the paper's presets are not tuned
PRESETS = {
    "persistent": Priors(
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
    "drive": Priors(
        theta=_BOUNDED,
        variance=VariancePrior(shape=2, scale=0.005),
        transition=TransitionPrior(concentration=0.25, stickiness=10),
        noise=_LAGGING,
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
        names = ", ".join(sorted(PRESETS))
        raise InputError(f"There is no preset {preset!r}; choose from {names}.")
    if overrides is None:
        return PRESETS[preset]
    source = "priors" if isinstance(overrides, Mapping) else str(overrides)
    changes = (
        overrides if isinstance(overrides, Mapping) else read_toml(Path(overrides), "prior file")
    )
    merged = _merge(PRESETS[preset].model_dump(), changes, f"{source}: ")
    if PRESETS[preset].has_ladder:
        _move_mean_within_bounds(merged["theta"], PRESETS[preset].theta.mean)
    return Priors.checked(merged, f"{source}: ")


def _move_mean_within_bounds(theta: Any, own: PerParameter) -> None:
    """Bounds that were written around another preset's mean take this one's with them."""
    with suppress(TypeError):  # which the check of the whole explains
        for name, mean in own:
            if theta["mean"][name] == mean and theta["lower"][name] < theta["upper"][name]:
                margin = (theta["upper"][name] - theta["lower"][name]) / 100
                within = min(
                    max(mean, theta["lower"][name] + margin), theta["upper"][name] - margin
                )
                theta["mean"][name] = within


def _merge(base: dict[str, Any], changes: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    merged = dict(base)
    require_known(changes, base, prefix)
    for key, value in changes.items():
        nested = isinstance(base[key], dict) and isinstance(value, Mapping)
        merged[key] = _merge(base[key], value, f"{prefix}{key}.") if nested else value
    return merged
