"""The model's drivers in a user's own traci or libsumo script, or in a sumo-rl environment."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from types import TracebackType
from typing import Any, Literal, Self

from traci.step import StepListener

from fhmm_core.support.errors import InputError, warn
from sumo_plugin.connection.hooks import (
    Hook,
    Hooks,
    find_connection,
    find_environment,
    require_recent,
)
from sumo_plugin.control import commands
from sumo_plugin.control.controller import Controller
from sumo_plugin.control.modes import CONTROLS
from sumo_plugin.control.settings import DriverSettings
from sumo_plugin.control.tally import History, warn_of_absent_types

MARK = "_fhmm_idm_attachment"
_MIN_GAP_OPTION = "--collision.mingap-factor"


class Attachment:
    """The drivers in a running SUMO. Get one from `attach`.

    As a context manager, it detaches at the end.
    """

    def __init__(self, settings: DriverSettings, target: Any) -> None:
        """`target` is a connection or a sumo-rl environment."""
        self._settings, self._history = settings, History()
        self._hooks, self._environment_hooks = Hooks(), Hooks()
        self._controller: Controller[Any]
        self._environment: Any = None
        self._listener: int | None = None  # while a SUMO runs
        if find_environment(target) is None:
            self._connect(target)
        else:
            self._follow(target)

    @property
    def summary(self) -> dict[str, float]:
        """The drivers' figures so far, as in the summary of `simulate`."""
        return self._history.figures()

    def regime(self, vehicle_id: str) -> int | None:
        """Return a vehicle's regime, from 1, or None if the model is not driving it.

        Args:
            vehicle_id: The vehicle's id in SUMO.
        """
        return self._label("regime", vehicle_id)

    def scenario(self, vehicle_id: str) -> int | None:
        """Return a vehicle's scenario, from 1, or None if the model is not driving it.

        Args:
            vehicle_id: The vehicle's id in SUMO.
        """
        return self._label("scenario", vehicle_id)

    def release(self, vehicle_id: str) -> None:
        """Leave a vehicle to SUMO and the script, now or when it comes.

        Args:
            vehicle_id: The vehicle's id in SUMO.
        """
        self._settings.excluded.add(vehicle_id)
        if self._listener is not None:
            self._controller.registry.dismiss([vehicle_id])

    def control(self, vehicle_id: str) -> None:
        """Let the model drive a vehicle from the next step, whatever its type or its commands.

        Args:
            vehicle_id: The vehicle's id in SUMO.
        """
        if self._listener is None and self._environment is None:
            raise InputError("These drivers are detached; attach new ones.")
        self._settings.excluded.discard(vehicle_id)
        self._settings.included.add(vehicle_id)
        if self._listener is not None:
            self._controller.registry.waiting.append(vehicle_id)
            commands.end_commands(self._controller, vehicle_id)

    def detach(self) -> None:
        """Give every vehicle back as it was. It is safe to call twice, or after SUMO has closed."""
        self._environment_hooks.remove()
        if self._environment is not None:
            delattr(self._environment, MARK)
            self._environment = None
        if self._listener is not None:
            try:
                if getattr(self._sumo, "_socket", True) is not None:
                    self._controller.registry.dismiss()
            finally:
                self._sumo.removeStepListener(self._listener)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.detach()

    def _label(self, kind: Literal["regime", "scenario"], vehicle_id: str) -> int | None:
        if self._listener is None:
            return None
        self._controller.take_stock()
        traffic = self._controller.traffic
        row = traffic.row_of.get(vehicle_id)
        return None if row is None else int(getattr(traffic.cars, kind)[row]) or None

    def _follow(self, environment: Any) -> None:
        """sumo-rl starts a new SUMO at every reset."""
        start, options = environment._start_simulation, environment.additional_sumo_cmd or ""

        def start_with_drivers() -> None:
            start()
            self._connect(find_connection(environment.sumo))

        if environment.sumo is not None:
            self._connect(find_connection(environment.sumo))
        if _MIN_GAP_OPTION not in options:
            options = f"{options} {_MIN_GAP_OPTION} 0"
            self._environment_hooks.replace(environment, "additional_sumo_cmd", options)
        self._environment_hooks.replace(environment, "_start_simulation", start_with_drivers)
        self._environment = environment
        setattr(environment, MARK, self)

    def _connect(self, sumo: Any) -> None:
        require_recent(sumo)
        self._sumo, self._step_once = sumo, sumo.simulationStep
        self._start(loaded=False)
        self._listener = sumo.addStepListener(_Listener(self))
        self._hooks.replace_everywhere(sumo, "simulationStep", self._step_to, "step")
        if hasattr(sumo.simulation, "close"):  # libsumo
            self._close_sumo = sumo.simulation.close
            self._hooks.replace(sumo.simulation, "close", self._close)
        hooks: dict[str, Hook] = {
            "load": self._loading,
            "simulation.loadState": self._loading,
            "simulation.saveState": lambda _: self._controller.states.saving(),
            "vehicle.getSpeedMode": lambda ids: commands.reading_speed_mode(
                self._controller, ids[0]
            ),
        }
        hooks |= {call: partial(self._commanding, call) for call in commands.CALLS}
        self._hooks.enclose(sumo, hooks)
        setattr(sumo, MARK, self)
        if float(sumo.simulation.getOption(_MIN_GAP_OPTION[2:])):
            warn(
                "This SUMO calls any gap under minGap a collision, so the drivers keep that much "
                f"room, which lengthens queues; start it with {_MIN_GAP_OPTION} 0 to avoid that."
            )

    def _start(self, loaded: bool) -> None:
        if loaded:
            self._controller.warn_of_incidents()
        kind = CONTROLS[self._settings.control]
        self._controller = kind(self._sumo, self._settings, self._history, loaded)

    @contextmanager
    def _loading(self, _: object) -> Iterator[None]:
        """SUMO makes every vehicle afresh, and may have another seed, step or network."""
        yield
        self._start(loaded=True)

    @contextmanager
    def _commanding(self, call: str, arguments: Sequence[Any]) -> Iterator[None]:
        yield
        commands.hear(self._controller, self._history, call, arguments[0], arguments[1:])

    def _close(self, *reason: str) -> None:
        """libsumo would keep the listener, and call it in its next simulation."""
        self._sumo.removeStepListener(self._listener)
        self._close_sumo(*reason)

    def _step_to(self, step: float = 0.0, *, time: float = 0.0) -> Any:
        """A command holds for one step, so a leap to a later time is taken in single steps."""
        until_s, step_s = step or time, self._controller.traffic.step_s
        if until_s and until_s < self._sumo.simulation.getTime() + 1e-6:
            return self._step_once(until_s)  # which takes no step
        while True:
            with self._controller.states.replacing_sumos():
                result = self._step_once()
            if not until_s or self._sumo.simulation.getTime() > until_s - min(1e-6, step_s):
                return result

    def _after_step(self) -> None:
        elapsed_s = self._sumo.simulation.getTime() - self._controller.time_s
        if (steps := round(elapsed_s / self._controller.traffic.step_s)) == 1:
            self._controller.step()
        elif steps:  # a load or a leap that we did not hear of
            self._controller.registry.dismiss()
            self._start(loaded=True)

    def _disconnect(self) -> None:
        if self._listener is not None:
            self._listener = None
            with suppress(Exception):  # SUMO may be dead, or have been cut off in mid-message
                self._controller.registry.dismiss()  # another client may run on without us
            self._hooks.remove()
            delattr(self._sumo, MARK)
            self._controller.warn_of_incidents()
            warn_of_absent_types(self._settings.selection.named_types, self._history.types_seen)


class _Listener(StepListener):  # type: ignore[misc]
    def __init__(self, attachment: Attachment) -> None:
        self._attachment = attachment

    def step(self, t: float = 0) -> bool:
        self._attachment._after_step()
        return self._attachment._listener is not None

    def cleanUp(self) -> None:  # also when SUMO is closed
        self._attachment._disconnect()
