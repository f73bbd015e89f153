"""A user's controller that acts over a driver, as emergency braking or a warning does."""

import math
from dataclasses import dataclass
from typing import Any

from fhmm_core.driving.stages.human import hear_warning
from fhmm_core.driving.state import DriverState
from fhmm_scenarios.engines.controllers import ControlledCar, Controller, View
from fhmm_scenarios.engines.trace import Kind, Run, Trace

_NEGLIGIBLE_MPS2 = 0.05


@dataclass(frozen=True, slots=True, kw_only=True)
class Intervention:
    """An assistant's answer. It may also answer with an acceleration, or with None.

    Attributes:
        acceleration_mps2: The car accelerates no more than this.
        warning: Warn the driver. Only `human` hears it.
    """

    acceleration_mps2: float | None = None
    warning: bool = False


class AssistedCar(ControlledCar):
    """Its assistant sees the road with the sensor's delay, and its brakes follow with a lag."""

    def __init__(
        self,
        name: str,
        assistant: Controller,
        trace: Trace,
        run: Run,
        car: int,
        driver: DriverState,
    ) -> None:
        super().__init__(name, assistant, trace, run, car)
        self._human = driver.human if run.kind == Kind.MODEL else None
        self._delay_steps = run.sensor_delay_s / run.step_s
        self._kept = math.exp(-run.step_s / run.brake_lag_s) if run.brake_lag_s else 0.0
        self._intervening, self._reached_mps2 = trace.intervening, math.inf

    def decide(self, step: int) -> None:
        """Call it once the driver has decided."""
        car, step_s, speeds_mps = self._car, self._step_s, self._speeds_mps
        view = self._view(step, self._delay_steps)
        asked_mps2, warning = self._understood(self._ask(view), view)
        if warning and self._human is not None:
            hear_warning(self._human)
        drivers_mps2 = (speeds_mps.item(step + 1, car) - view.speed_mps) / step_s
        braking = asked_mps2 < drivers_mps2 and view.speed_mps > 0
        self._intervening[step, car] = warning or braking

        wanted_mps2 = max(min(asked_mps2, drivers_mps2), -self._braking_mps2)
        before_mps2 = view.acceleration_mps2 if braking else self._reached_mps2
        reached_mps2 = math.inf
        if before_mps2 < math.inf:
            reached_mps2 = wanted_mps2 + self._kept * (before_mps2 - wanted_mps2)
        if reached_mps2 < drivers_mps2:
            speeds_mps[step + 1, car] = max(view.speed_mps + reached_mps2 * step_s, 0.0)
        released = reached_mps2 > drivers_mps2 - _NEGLIGIBLE_MPS2
        self._reached_mps2 = math.inf if released else reached_mps2

    def _understood(self, answer: Any, view: View) -> tuple[float, bool]:
        if not isinstance(answer, Intervention):
            answer = Intervention(acceleration_mps2=answer)
        asked = answer.acceleration_mps2
        return math.inf if asked is None else self._as_number(asked, view), bool(answer.warning)
