"""A user's own controller: at the wheel of a car, or over a driver, as an assistant is."""

import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fhmm_core.support.errors import InputError
from fhmm_scenarios.engines.seats import Seats
from fhmm_scenarios.engines.trace import Run


@dataclass(frozen=True, slots=True, kw_only=True)
class View:
    """What a controller is told at each step. It answers with an acceleration in m/s².

    Attributes:
        time_s: The time since the onset, which is negative in the warm-up.
        step_s: The length of a step.
        speed_mps: The car's speed.
        acceleration_mps2: Its acceleration over the last step.
        gap_m: The gap to the car ahead; infinite with none, or if an assistant's sensor misses it.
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


@dataclass(frozen=True, slots=True, kw_only=True)
class Intervention:
    """An assistant's answer. It may also answer with an acceleration, or with None.

    Attributes:
        acceleration_mps2: The car accelerates no more than this.
        warning: Warn the driver. Only `human` and those of a `mixture` who respond hear it.
    """

    acceleration_mps2: float | None = None
    warning: bool = False


class SeatedController:
    """It passes a seat's view to the user's function, and the answer back."""

    def __init__(self, name: str, controller: Controller, seats: Seats, number: int) -> None:
        self._name, self._controller, self._number = name, controller, number
        self._seat, self._assisting = seats.item, bool(seats[number].assisting)
        self._asked_mps2, self._warning = seats.asked_mps2, seats.warning

    def begin(self, run: Run) -> None:
        self._step_s, self._onset = float(run.step_s), int(run.onset)
        self._cruise_mps, self._memory = float(run.speed_mps), dict[Any, Any]()

    def ask(self, step: int) -> None:
        speed_mps, acceleration_mps2, gap_m, closing_mps = self._seat(self._number)[:4]
        view = View(
            time_s=round((step - self._onset) * self._step_s, 6),
            step_s=self._step_s,
            speed_mps=speed_mps,
            acceleration_mps2=acceleration_mps2,
            gap_m=gap_m,
            relative_speed_mps=closing_mps,
            cruise_speed_mps=self._cruise_mps,
            memory=self._memory,
        )
        answer, warning = self._answer(view), False
        if self._assisting and isinstance(answer, Intervention):
            warning, answer = bool(answer.warning), answer.acceleration_mps2
        idle = self._assisting and answer is None
        self._asked_mps2[self._number] = math.inf if idle else self._as_number(answer, view)
        self._warning[self._number] = warning

    def _answer(self, view: View) -> Any:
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
