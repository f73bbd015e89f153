"""The model's drivers in a user's own traci or libsumo script."""

from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import Any, Self

from traci.step import StepListener

from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import InputError, warn
from fhmm_core.support.files import StrPath
from sumo_plugin.control.controller import Controller
from sumo_plugin.control.selection import VehicleSelection, id_set

_MARK = "_fhmm_idm_attachment"


def attach(
    connection: Any,
    model: Model | StrPath = "default",
    *,
    types: Iterable[str] | None = None,
    share: float = 1.0,
    type_models: Mapping[str, Model | StrPath] | None = None,
    exclude: Iterable[str] = (),
    seed: int | None = None,
    rules: DrivingRules | None = None,
    colours: bool = False,
) -> "Attachment":
    """Drive the cars of a running SUMO from now on, at each of the script's own steps.

    `connection` is the `traci` or `libsumo` module, a traci connection, or its label. `exclude`
    names vehicles that the script commands itself, and `colours` paints cars by regime, for
    sumo-gui. The other arguments are those of `simulate`.
    """
    connection = _resolve(connection)
    if getattr(connection, _MARK, None):
        raise InputError("Drivers are already attached to this SUMO; detach them first.")
    selection = VehicleSelection.checked(model, types, share, type_models)
    controller = Controller(connection, selection, seed, rules or DrivingRules(), colours)
    controller.registry.excluded |= id_set(exclude)
    if controller.min_gap_factor:
        warn(
            "This SUMO calls any gap under minGap a collision, so the drivers keep that much room, "
            "which lengthens queues; start it with --collision.mingap-factor 0 to avoid that."
        )
    return Attachment(connection, controller, selection)


class Attachment:
    """Get one from `attach`. As a context manager, it detaches at the end."""

    def __init__(
        self, connection: Any, controller: Controller, selection: VehicleSelection
    ) -> None:
        self._sumo, self._controller, self._selection = connection, controller, selection
        self._time_s = connection.simulation.getTime()
        controller.step()
        self._listener: int | None = connection.addStepListener(_Listener(self))
        self._step_once = connection.simulationStep
        self._replaced: list[tuple[Any, str, Any]] = []
        self._replace(connection, "simulationStep", self._step_to)
        if connection.simulation.step is self._step_once:  # libsumo
            self._replace(connection.simulation, "step", self._step_to)
            self._close_sumo = connection.simulation.close
            self._replace(connection.simulation, "close", self._close)
        setattr(connection, _MARK, self)

    @property
    def summary(self) -> dict[str, float]:
        """The drivers' figures so far, as in the summary of `simulate`."""
        return self._controller.figures()

    def regime(self, vehicle_id: str) -> int | None:
        """Its regime, numbered from 1; None if the model is not driving it."""
        return self._label(self._controller.traffic.cars.regime, vehicle_id)

    def scenario(self, vehicle_id: str) -> int | None:
        return self._label(self._controller.traffic.cars.scenario, vehicle_id)

    def release(self, vehicle_id: str) -> None:
        """Leave a vehicle to SUMO and the script, now or when it comes. Command it afterwards."""
        self._controller.registry.excluded.add(vehicle_id)
        self._controller.registry.dismiss([vehicle_id])

    def control(self, vehicle_id: str) -> None:
        """Let the model drive a vehicle from the next step, whatever its type."""
        if self._listener is None:
            raise InputError("These drivers are detached; attach new ones.")
        registry = self._controller.registry
        registry.excluded.discard(vehicle_id)
        registry.included.add(vehicle_id)
        registry.waiting.append(vehicle_id)

    def detach(self) -> None:
        """Give every vehicle back as it was. It is safe to call twice, or after SUMO has closed."""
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

    def _label(self, labels: Integers, vehicle_id: str) -> int | None:
        row = self._controller.traffic.row_of.get(vehicle_id)
        return None if row is None or self._listener is None else int(labels[row]) or None

    def _replace(self, owner: Any, name: str, function: Any) -> None:
        self._replaced.append((owner, name, getattr(owner, name)))
        setattr(owner, name, function)

    def _close(self, *reason: str) -> None:
        """libsumo would keep the listener, and call it in its next simulation."""
        self._sumo.removeStepListener(self._listener)
        self._close_sumo(*reason)

    def _step_to(self, step: float = 0.0, *, time: float = 0.0) -> Any:
        """A command holds for one step, so a leap to a later time is taken in single steps."""
        until_s, step_s = step or time, self._controller.traffic.step_s
        while until_s and self._sumo.simulation.getTime() + step_s < until_s - 1e-6:
            self._step_once()
        return self._step_once(until_s)

    def _after_step(self) -> None:
        time_s = self._sumo.simulation.getTime()
        elapsed_steps = round((time_s - self._time_s) / self._controller.traffic.step_s)
        self._time_s = time_s
        if elapsed_steps not in (0, 1) or self._controller.registry.lost_hold():  # after a load
            if self._sumo.simulation.getDeltaT() != self._controller.traffic.step_s:
                raise InputError("SUMO's step length has changed; detach before such a load.")
            self._controller.registry.start_again()
        elif not elapsed_steps:
            return
        self._controller.step()

    def _forget(self) -> None:
        if self._listener is not None:
            self._listener = None
            for owner, name, original in self._replaced:
                setattr(owner, name, original)
            delattr(self._sumo, _MARK)
            self._selection.warn_of_absent_types(self._controller.registry.types_seen)


class _Listener(StepListener):  # type: ignore[misc]
    def __init__(self, attachment: Attachment) -> None:
        self._attachment = attachment

    def step(self, t: float = 0) -> bool:
        self._attachment._after_step()
        return self._attachment._listener is not None

    def cleanUp(self) -> None:  # also when SUMO is closed
        self._attachment._forget()


def _resolve(connection: Any) -> Any:
    import traci

    if isinstance(connection, str) or getattr(connection, "__name__", "") == "traci":
        label = connection if isinstance(connection, str) else ""  # the current one
        if traci.isLibsumo():  # LIBSUMO_AS_TRACI is set
            import libsumo

            return _resolve(libsumo)
        if not traci.connection.has(label):
            named = f" with the label {label!r}" if label else ""
            raise InputError(f"traci has no connection{named}; call traci.start first.")
        return traci.connection.get(label)
    if not hasattr(connection, "addStepListener"):
        raise InputError("connection must be traci, libsumo, a traci connection or its label.")
    if hasattr(connection, "isLoaded") and not connection.isLoaded():
        raise InputError("SUMO is not running; start it before you attach.")
    return connection
