"""What both kinds of control share: the traffic, its drivers, and what goes wrong on the road."""

import secrets
from abc import ABC, abstractmethod
from typing import Any, Generic

from fhmm_core.driving.drivers import SIMULATION_STEP_RANGE_S
from fhmm_core.model.records import parameters_of
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import InputError, require_between, warn
from sumo_plugin.colours import regime_rgba
from sumo_plugin.connection.link import fastest_link
from sumo_plugin.connection.options import is_on
from sumo_plugin.control.incidents import Incidents
from sumo_plugin.control.registry import DriverRegistry, HandoverT
from sumo_plugin.control.saved_states import SavedStates
from sumo_plugin.control.settings import DriverSettings
from sumo_plugin.control.tally import History
from sumo_plugin.control.traffic import Traffic


class Controller(ABC, Generic[HandoverT]):
    """A controller lasts until SUMO loads a simulation or a state."""

    _HANDOVER: type[HandoverT]

    def __init__(
        self, connection: Any, settings: DriverSettings, history: History, loaded: bool = False
    ) -> None:
        """`loaded` says that SUMO has just loaded something, which may be a state."""
        option, seed = connection.simulation.getOption, settings.seed
        if is_on(connection, "mesosim"):
            raise InputError("A mesoscopic simulation has no car-following; leave out --mesosim.")
        if seed is None:
            seed = (
                secrets.randbits(31) if is_on(connection, "random") else int(option("seed")) % 2**32
            )
        if settings.keep_right and is_on(connection, "lanechange.overtake-right") and not loaded:
            warn(
                "SUMO's option lanechange.overtake-right lets the cars that SUMO moves pass on the "
                "inside in spite of --keep-right; switch it off."
            )
        self.seed, self.paints = int(seed), settings.coloured
        parameters = parameters_of(settings.selection.models[0])
        self.traffic = Traffic(fastest_link(connection), parameters)
        require_between("SUMO's step length in s", self.traffic.step_s, *SIMULATION_STEP_RANGE_S)
        self.registry = DriverRegistry(self.traffic, settings, self.seed, history, self._HANDOVER)
        if loaded or option("load-state"):
            self.registry.clear_saved_leaders()
        self.states = SavedStates(self.traffic, self.registry.pools, self.registry.released)
        self.incidents, self.tally = Incidents(self.traffic), history.tally
        self.time_s = self.traffic.events.time_s
        self._settings, self._history, self._cars_before = settings, history, history.cars_taken
        self._prepare(loaded)
        self.command()  # there may be cars already

    def warn_of_incidents(self) -> None:
        cars = self._history.cars_taken - self._cars_before
        self.incidents.warn(cars, self._settings.rules.guard)

    def step(self) -> None:
        """Call it after each of SUMO's steps."""
        self.traffic.note_step()
        self.incidents.note(self.time_s)
        self.command()
        self.time_s = self.traffic.events.time_s

    @abstractmethod
    def _prepare(self, loaded: bool) -> None: ...

    @abstractmethod
    def command(self) -> None:
        """Prepare the cars for the next step."""

    @abstractmethod
    def observe(self) -> None:
        """Bring all of `traffic` up to date, with the leaders of the cars that are `driven`."""

    @abstractmethod
    def take_stock(self) -> None:
        """Bring the list of cars in `traffic` up to date."""

    def _label(self, number: int, rows: Integers) -> None:
        """Note the regimes and scenarios of these cars of one pool."""
        cars = self.traffic.cars
        regime, cars.scenario[rows] = self.registry.pools[number].labels(cars.slot[rows])
        if self.paints:
            changed = regime != cars.regime[rows]
            colours = map(regime_rgba, regime[changed])
            self.traffic.link.write("setColor", self.traffic.names(rows[changed]), colours)
        cars.regime[rows] = regime
