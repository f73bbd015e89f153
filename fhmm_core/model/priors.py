"""Priors and noise settings, in the form that a priors file gives them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fhmm_core.model.idm import PARAMETERS, Lag, lag_weights
from fhmm_core.support.arrays import Floats
from fhmm_core.support.settings_files import Section

STEP_MEMORY_S = 1.9  # the lag that predicts the next step of recorded driving well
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

    With a `ladder_sd`, each regime has a centre of its own. Where the data decide how many regimes
    are in use, `regimes_in_use` overrules them.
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
    regimes_in_use: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _mean_lies_between_bounds(self) -> Self:
        for name in PARAMETERS:
            lower, mean, upper = (getattr(p, name) for p in (self.lower, self.mean, self.upper))
            if not lower < mean < upper:
                raise ValueError(f"{name} needs lower < mean < upper, not {lower}, {mean}, {upper}")
        return self


class VariancePrior(Section):
    """Sigma squared is inverse gamma."""

    shape: float = Field(default=100.0, ge=0.5)
    scale: Positive = 1.0
    shared: bool = False  # one sigma for all regimes


class TransitionPrior(Section):
    """With a `mean_stay_s`, the matrix is a product. `transition_priors` has both forms."""

    concentration: Positive = 1.0
    stickiness: float = Field(default=0.0, ge=0)
    initial_concentration: Positive = 1.0
    mean_stay_s: float = Field(default=0.0, ge=0, le=1e6)
    weight_s: Positive = 1000.0
    further_share: float = Field(default=0.15, gt=0, le=1)  # a move over one more regime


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
    A model of windows reads one of `window_s` in each interval, and samples the immediate share.
    """

    distribution: Literal["gaussian", "student-t"] = "gaussian"
    degrees_of_freedom: float = Field(default=4.0, gt=2, le=1000)
    memory_s: float = Field(default=0.0, ge=0, le=60)
    immediate_share: float = Field(default=0.5, gt=0, le=1)
    floored: bool = False
    standstill_mps: float = Field(default=0.0, ge=0)
    interval_s: float = Field(default=0.0, ge=0, le=10)
    window_s: float = Field(default=8.0, ge=1, le=30)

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
