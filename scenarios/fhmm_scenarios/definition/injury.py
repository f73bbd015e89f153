"""The risk of an injury, from a car's delta-v.

    P(MAIS 2+) = 1 / (1 + exp(-(intercept + slope delta-v)))

The default curves are those of NHTSA's report DOT HS 813 219 for frontal and rear impacts.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import expit

from fhmm_core.support.arrays import Floats
from fhmm_core.support.settings_files import Section

_PER_MPS = {"mps": 1.0, "kmh": 3.6, "mph": 3.6 / 1.609344}


class InjuryCurve(Section):
    intercept: Annotated[float, Field(strict=True, ge=-100, le=100)]
    slope: Annotated[float, Field(strict=True, gt=0, le=100)]
    unit: Literal["mps", "kmh", "mph"]  # of delta-v

    def risk(self, delta_v_mps: Floats) -> Floats:
        """It is 0 with no collision, where delta-v is NaN."""
        odds = self.intercept + self.slope * _PER_MPS[self.unit] * delta_v_mps
        return np.where(np.isnan(odds), 0, expit(odds))

    def __str__(self) -> str:
        return f"{self.intercept:g} + {self.slope:g} per {self.unit}"


class InjuryCurves(Section):
    striking: InjuryCurve = InjuryCurve(intercept=-4.9429, slope=0.1425, unit="mph")
    struck: InjuryCurve = InjuryCurve(intercept=-6.1818, slope=0.1482, unit="mph")
