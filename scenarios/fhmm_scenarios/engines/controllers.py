"""A user's own controller: at the wheel of a car, or over a driver, as an assistant is."""

import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fhmm_core.driving.stages.human import hear_warning
from fhmm_core.driving.state import DriverState
from fhmm_core.model.driver_parameters import MAX_ACCELERATION_MPS2
from fhmm_core.support.errors import InputError
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, NOBODY
from fhmm_scenarios.engines.motion import watched
from fhmm_scenarios.engines.trace import Kind, Run, Trace

_NEGLIGIBLE_MPS2 = 0.05


@dataclass(frozen=True, slots=True, kw_only=True)
class View:
    """What a controller is told at each step. It answers with an acceleration in m/s².

    Attributes:
        time_s: The time since the onset, which is negative in the warm-up.
        step_s: The length of a step.
        speed_mps: The car's speed.
        acceleration_mps2: Its acceleration over the last step.
        gap_m: The gap to the car ahead; infinite with none.
        relative_speed_mps: Its speed minus that car's, so positive when closing.
        cruise_speed_mps: The speed at which the run began.
        memory: A dict of this car's own, which is empty at the start of each run.
    """

    time_s: float
    step_s: float
    speed_mps: float
    acceleration_mps2: float
    gap_m: float
    relative_speed_mps: float
    cruise_speed_mps: float
    memory: dict[Any, Any]


Controller = Callable[[View], Any]


class ControlledCar:
    def __init__(self, name: str, controller: Controller, trace: Trace, run: Run, car: int) -> None:
        self._name, self._controller, self._car = name, controller, car
        self._watched = partial(watched, trace, run)
        self._speeds_mps, self._positions_m = trace.speed_mps, trace.position_m
        self._step_s, self._onset = float(run.step_s), int(run.onset)
        leading = car < run.first_follower
        self._braking_mps2 = float(run.leader_braking_mps2 if leading else run.max_braking_mps2)
        self._memory: dict[Any, Any] = {}

    def decide(self, step: int) -> None:
        view = self._view(step)
        asked_mps2 = self._as_number(self._ask(view), view)
        reached_mps2 = min(max(asked_mps2, -self._braking_mps2), MAX_ACCELERATION_MPS2)
        self._speeds_mps[step + 1, self._car] = max(
            view.speed_mps + reached_mps2 * view.step_s, 0.0
        )

    def _view(self, step: int, delay_steps: float = 0.0) -> View:
        """The delay is on what it sees of the car ahead."""
        car, step_s, speeds_mps = self._car, self._step_s, self._speeds_mps
        whole, share = divmod(round(min(delay_steps, step), 9), 1)
        gap_m, closing_mps, ahead = self._sensed(step - int(whole))
        if share:
            older_m, older_mps, older = self._sensed(step - int(whole) - 1)
            if older != ahead or ahead == NOBODY:
                gap_m, closing_mps = older_m, older_mps
            else:
                gap_m += share * (older_m - gap_m)
                closing_mps += share * (older_mps - closing_mps)
        speed_mps = speeds_mps.item(step, car)
        return View(
            time_s=round((step - self._onset) * step_s, 6),
            step_s=step_s,
            speed_mps=speed_mps,
            acceleration_mps2=(speed_mps - speeds_mps.item(max(step - 1, 0), car)) / step_s,
            gap_m=gap_m,
            relative_speed_mps=closing_mps,
            cruise_speed_mps=speeds_mps.item(0, car),
            memory=self._memory,
        )

    def _sensed(self, step: int) -> tuple[float, float, int]:
        """The gap, the closing speed and the car."""
        car, speeds_mps, positions_m = self._car, self._speeds_mps, self._positions_m
        if (ahead := self._watched(step, car)) == NOBODY:
            return math.inf, 0.0, ahead
        gap_m = positions_m.item(step, ahead) - positions_m.item(step, car) - CAR_LENGTH_M
        return gap_m, speeds_mps.item(step, car) - speeds_mps.item(step, ahead), ahead

    def _ask(self, view: View) -> Any:
        try:
            return self._controller(view)
        except Exception as error:
            *_, (frame, line) = traceback.walk_tb(error.__traceback__)
            # Code that was sent to a worker has lost its own file name, but its module has not.
            file = Path(frame.f_globals.get("__file__") or frame.f_code.co_filename)
            what = f"raised {error!r} in line {line} of {file.name},"
            raise self._failure(what, view) from error

    def _as_number(self, answer: Any, view: View) -> float:
        try:
            if not math.isnan(answer):
                return float(answer)
        except (TypeError, ValueError):
            pass
        raise self._failure(f"returned {answer!r:.40}, not an acceleration,", view)

    def _failure(self, what: str, view: View) -> InputError:
        return InputError(
            f"The controller {self._name} {what} at time_s = {view.time_s:g}, speed_mps = "
            f"{view.speed_mps:.3g} and gap_m = {view.gap_m:.3g}."
        )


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
