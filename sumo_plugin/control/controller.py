"""One step of control: look at SUMO's traffic, let the drivers decide, and set their speeds."""

import secrets
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.driving.drivers import SIMULATION_STEP_RANGE_S
from fhmm_core.driving.stages.guard import BALLISTIC, EULER, Braking, guard_all
from fhmm_core.driving.state import Road
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.errors import InputError, require_between
from fhmm_core.support.records import from_columns
from sumo_plugin.colours import regime_rgba
from sumo_plugin.connection.batched_link import fastest_link
from sumo_plugin.control.braking import bound_braking
from sumo_plugin.control.incidents import Incidents
from sumo_plugin.control.leaders import Leaders, find_leaders, ignore_leaders
from sumo_plugin.control.lending import lend
from sumo_plugin.control.registry import DriverRegistry
from sumo_plugin.control.saved_states import SavedStates
from sumo_plugin.control.settings import DriverSettings, History
from sumo_plugin.control.signals import stop_lines
from sumo_plugin.control.tally import OVERRIDE_MPS2
from sumo_plugin.control.traffic import NOBODY, Traffic

PLAIN_FOLLOWING_M = 100.0
_MIN_GAP_STIFFNESS = 3.0


class Driven(NamedTuple):
    """The controlled cars on the road at one step."""

    rows: Integers
    names: list[str]
    leaders: Leaders


class Controller:
    """It lasts until SUMO loads a simulation or a state."""

    def __init__(
        self, connection: Any, settings: DriverSettings, history: History, loaded: bool = False
    ) -> None:
        """`loaded` says that SUMO has just loaded something, which may be a state."""
        option, seed = connection.simulation.getOption, settings.seed
        if option("mesosim") == "true":
            raise InputError("A mesoscopic simulation has no car-following; leave out --mesosim.")
        if seed is None:
            seed = (
                secrets.randbits(31) if option("random") == "true" else int(option("seed")) % 2**32
            )
        self.seed = int(seed)
        self.traffic = Traffic(fastest_link(connection))
        require_between("SUMO's step length in s", self.traffic.step_s, *SIMULATION_STEP_RANGE_S)
        self.registry = DriverRegistry(self.traffic, settings, self.seed, history)
        if loaded or option("load-state"):
            self.registry.clear_saved_leaders()
        self.states = SavedStates(self.traffic, self.registry)
        self.incidents, self.tally = Incidents(), history.tally
        self.time_s: float = connection.simulation.getTime()
        self._rules, self._coloured = settings.rules, settings.coloured
        self._history, self._cars_before = history, history.cars_taken
        self._has_signals = connection.trafficlight.getIDCount() > 0

    def warn_of_incidents(self) -> None:
        self.incidents.warn(self._history.cars_taken - self._cars_before, self._rules.guard)

    def step(self) -> Driven | None:
        """Call it after each of SUMO's steps. None if there is no car to drive."""
        self.incidents.note_collisions_and_teleports(self.traffic, self.time_s)
        driven = self.command()
        self.incidents.note_brakings(self.traffic, self.time_s)
        self.time_s = self.traffic.link.sumo.simulation.getTime()
        return driven

    def command(self) -> Driven | None:
        """Set the speeds for the next step."""
        traffic = self.traffic
        self.registry.update()
        traffic.look()
        cars = traffic.cars
        self._note_overrides()
        rows = np.flatnonzero((cars.pool != NOBODY) & traffic.on_road)
        if not len(rows):
            return None
        due = rows[traffic.due[rows]]
        cars.limit_mps[due] = traffic.link.numbers("getAllowedSpeed", traffic.names(due))
        cars.min_gap_m[due] = traffic.link.numbers("getMinGap", traffic.names(due))

        names = traffic.names(rows)
        leaders = find_leaders(traffic, rows, names)
        later_mps, at_signal = self._decide(rows, leaders)
        lent, later_mps = lend(traffic, rows, leaders, later_mps)
        ignore_leaders(traffic, rows, leaders.row, np.isfinite(leaders.gap_m) & ~lent)
        bound_braking(traffic, rows, later_mps, lent)
        traffic.link.write("setSpeed", names, np.where(lent, -1.0, later_mps).tolist())
        # Between its action points SUMO would override the command. A length of 0 brings one on.
        traffic.link.write("setActionStepLength", traffic.names(cars.acts_seldom), repeat(0.0))

        cars.commanded_mps[rows] = np.where(lent, np.nan, later_mps)
        near = (leaders.gap_m < PLAIN_FOLLOWING_M) & leaders.same_lane
        cars.plain[rows] = near & ~(lent | at_signal | traffic.in_junction[rows])
        self.tally.steps += len(rows)
        self.tally.merging += int(np.count_nonzero(lent))
        self.tally.speed_sum_mps += float(traffic.speed_mps[rows].sum())
        return Driven(rows, names, leaders)

    def _decide(self, rows: Integers, leaders: Leaders) -> tuple[Floats, Flags]:
        """Each car's next speed, and whether it is stopping for a signal."""
        traffic, cars = self.traffic, self.traffic.cars
        speed_mps, leader_mps = traffic.speed_mps[rows], leaders.speed_mps
        # The last metres shrink, so that the driver's gap is 0 where SUMO would see a collision.
        spare_m = leaders.gap_m - cars.min_gap_factor[rows] * cars.min_gap_m[rows]
        gap_m = np.minimum(leaders.gap_m, _MIN_GAP_STIFFNESS * spare_m)
        at_signal, line_m = np.zeros(len(rows), bool), np.full(len(rows), np.inf)
        if self._has_signals:
            at_signal, distance_m = stop_lines(traffic, rows, leaders)
            line_m[at_signal] = distance_m[at_signal]
        # Drivers see the places that go with these speeds, and so drive alike under either update.
        gap_m = gap_m + (speed_mps - leader_mps) * traffic.lead_s
        line_m += speed_mps * traffic.lead_s

        later_mps, regime_before = np.empty_like(speed_mps), cars.regime[rows]
        roads = from_columns(Road, speed_mps, leader_mps, gap_m, cars.limit_mps[rows], line_m)
        for number, pool in enumerate(self.registry.pools):
            own = cars.pool[rows] == number
            chosen = rows[own]
            slots = cars.slot[chosen]
            later_mps[own] = pool.step(slots, roads[own], traffic.step_s)
            cars.regime[chosen], cars.scenario[chosen] = pool.labels(slots)
            self.tally.outside += int(np.count_nonzero(pool.drivers.outside[slots]))
        if self._rules.guard:  # it watches the car ahead as it is, whatever the driver was shown
            roads.gap_m, braking_mps2 = spare_m, cars.emergency_braking_mps2
            own_mps2 = np.minimum(braking_mps2[rows], self._rules.max_braking_mps2)
            brakings = from_columns(Braking, own_mps2, braking_mps2[leaders.row])
            update = BALLISTIC if traffic.ballistic else EULER
            safe_mps = guard_all(roads, later_mps, brakings, traffic.step_s, update)
            self.tally.guarded += int(np.count_nonzero(safe_mps < later_mps))
            later_mps = safe_mps
        if self._coloured:
            changed = rows[cars.regime[rows] != regime_before]
            colours = map(regime_rgba, cars.regime[changed])
            traffic.link.write("setColor", traffic.names(changed), colours)
        return later_mps, at_signal

    def _note_overrides(self) -> None:
        traffic, cars = self.traffic, self.traffic.cars
        missed = np.abs(traffic.speed_mps - cars.commanded_mps) > OVERRIDE_MPS2 * traffic.step_s
        self.tally.overridden += int(np.count_nonzero(missed))
        self.tally.plain += int(np.count_nonzero(cars.plain))
        self.tally.plain_overridden += int(np.count_nonzero(missed & cars.plain))
        for number, pool in enumerate(self.registry.pools if missed.any() else ()):
            pool.note_giving_way(cars.slot[missed & (cars.pool == number)])
        cars.held[:] = (cars.held | missed) & (traffic.speed_mps == 0)
        cars.commanded_mps[:], cars.plain[:] = np.nan, False
