"""One step of control: look at SUMO's traffic, let the drivers decide, and set their speeds."""

from itertools import repeat

import numpy as np

from fhmm_core.driving.state import Road
from fhmm_core.support.arrays import Flags, Floats, Integers, from_columns
from sumo_plugin.control.by_model.delegation import delegate
from sumo_plugin.control.by_model.guarding import guarded_mps
from sumo_plugin.control.by_model.handover import SpeedHandover
from sumo_plugin.control.by_model.keeping_right import not_passing_mps
from sumo_plugin.control.by_model.signals import Signals
from sumo_plugin.control.controller import Controller, Driven
from sumo_plugin.control.leaders import Leaders, find_leaders, ignore_leaders
from sumo_plugin.control.tally import OVERRIDE_MPS2
from sumo_plugin.control.traffic import NOBODY

PLAIN_FOLLOWING_M = 100.0


class ModelControl(Controller[SpeedHandover]):
    _HANDOVER = SpeedHandover

    def _prepare(self, loaded: bool) -> None:
        self._rules, self._signals = self._settings.rules, Signals(self.traffic)
        self._driven: Driven | None = None

    def driven(self) -> Driven | None:
        return self._driven

    def take_stock(self) -> None:
        """`command` does that at every step."""

    def command(self) -> None:
        traffic, self._driven = self.traffic, None
        self.registry.update()
        traffic.look()
        cars = traffic.cars
        self._note_overrides()
        self.registry.handover.find_lent()
        rows = np.flatnonzero((cars.pool != NOBODY) & traffic.on_road)
        if not len(rows):
            return
        due = rows[traffic.due[rows]]
        cars.limit_mps[due] = traffic.link.numbers("getAllowedSpeed", traffic.names(due))
        cars.min_gap_m[due] = traffic.link.numbers("getMinGap", traffic.names(due))

        names = traffic.names(rows)
        leaders = find_leaders(traffic, rows, names)
        wished_mps, at_signal, outside = self._decide(rows, leaders)
        later_mps = wished_mps
        if self._rules.guard:
            later_mps = guarded_mps(traffic, rows, leaders, later_mps, self._rules)
            self.tally.guarded += int(np.count_nonzero(later_mps < wished_mps))
        if self._settings.keep_right:
            later_mps = np.minimum(later_mps, not_passing_mps(traffic, rows))
        delegated, later_mps = delegate(traffic, rows, leaders, later_mps)
        ignore_leaders(traffic, rows, leaders.row, np.isfinite(leaders.gap_m) & ~delegated)
        self.registry.handover.bound_braking(rows, later_mps, delegated)
        ours, commands_mps = ~cars.lent[rows], np.where(delegated, -1.0, later_mps)
        commanded = names if ours.all() else traffic.names(rows[ours])
        traffic.link.write("setSpeed", commanded, commands_mps[ours].tolist())
        # Between its action points SUMO would override the command. A length of 0 brings one on.
        seldom = traffic.names(cars.acts_seldom & ~cars.lent)
        traffic.link.write("setActionStepLength", seldom, repeat(0.0))

        cars.commanded_mps[rows] = np.where(delegated, np.nan, later_mps)
        near = (leaders.gap_m < PLAIN_FOLLOWING_M) & leaders.same_lane
        cars.plain[rows] = near & ~(delegated | at_signal | traffic.in_junction[rows])
        cars.learned[rows] = ~(outside | delegated) & (later_mps == wished_mps)
        self.tally.steps += len(rows)
        self.tally.outside += int(np.count_nonzero(outside))
        self.tally.merging += int(np.count_nonzero(delegated))
        self.tally.speed_sum_mps += float(traffic.speed_mps[rows].sum())
        self._driven = Driven(rows, names, leaders)

    def _decide(self, rows: Integers, leaders: Leaders) -> tuple[Floats, Flags, Flags]:
        """Each driver's next speed, whether it stops for a signal, and whether it falls back."""
        parameters = self.traffic.parameters
        traffic, cars = self.traffic, self.traffic.cars
        speed_mps, leader_mps = traffic.speed_mps[rows], leaders.speed_mps
        # The last metres shrink, so that the driver's gap is 0 where SUMO would see a collision.
        spare_m = leaders.gap_m - cars.min_gap_factor[rows] * cars.min_gap_m[rows]
        gap_m = np.minimum(leaders.gap_m, parameters.min_gap_stiffness * spare_m)
        at_signal, line_m = np.zeros(len(rows), bool), np.full(len(rows), np.inf)
        if self._signals.names:
            at_signal, distance_m = self._signals.stop_lines(rows, leaders)
            line_m[at_signal] = distance_m[at_signal]
        # Drivers see the places that go with these speeds, and so drive alike under either update.
        gap_m = gap_m + (speed_mps - leader_mps) * traffic.lead_s
        line_m += speed_mps * traffic.lead_s

        later_mps, outside = np.empty_like(speed_mps), np.empty(len(rows), bool)
        roads = from_columns(Road, speed_mps, leader_mps, gap_m, cars.limit_mps[rows], line_m)
        for number, pool in enumerate(self.registry.pools):
            own = cars.pool[rows] == number
            chosen = rows[own]
            slots = cars.slot[chosen]
            later_mps[own] = pool.step(slots, roads[own], traffic.step_s)
            if (ready := cars.held[chosen] & (later_mps[own] > 0)).any():
                # SUMO judges a gap in other traffic by this speed, and would let usable ones pass.
                most_mps2 = pool.drivers.vehicle.acceleration_mps2[slots]
                most_mps2 = most_mps2.clip(max=parameters.taking_a_gap_mps2)
                later_mps[own] = np.maximum(later_mps[own], ready * most_mps2 * traffic.step_s)
            self._label(number, chosen)
            outside[own] = pool.drivers.outside[slots]
        return later_mps, at_signal, outside

    def _note_overrides(self) -> None:
        traffic, cars = self.traffic, self.traffic.cars
        missed = np.abs(traffic.speed_mps - cars.commanded_mps) > OVERRIDE_MPS2 * traffic.step_s
        self.tally.overridden += int(np.count_nonzero(missed))
        self.tally.learned += int(np.count_nonzero(cars.learned & ~(missed | cars.lent)))
        self.tally.plain += int(np.count_nonzero(cars.plain))
        self.tally.plain_overridden += int(np.count_nonzero(missed & cars.plain))
        for number, pool in enumerate(self.registry.pools if missed.any() else ()):
            pool.note_giving_way(cars.slot[missed & (cars.pool == number)])
        cars.held[:] = (cars.held | missed) & (traffic.speed_mps == 0)
        cars.commanded_mps[:], cars.plain[:], cars.learned[:] = np.nan, False, False
