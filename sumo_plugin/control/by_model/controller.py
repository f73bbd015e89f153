"""One step of control: look at SUMO's traffic, let the drivers decide, and set their speeds."""

import math
from itertools import repeat
from typing import Any

import numpy as np

from fhmm_core.driving.state import DriverState, Road
from fhmm_core.support.arrays import Flags, Floats, Integers, Records, layout
from fhmm_core.support.compiled import uncounted
from sumo_plugin.control.by_model.delegation import delegate
from sumo_plugin.control.by_model.guarding import guard_cars, spare_m
from sumo_plugin.control.by_model.handover import SpeedHandover, keeps_bound, speed_mode_for
from sumo_plugin.control.by_model.keeping_right import keep_right
from sumo_plugin.control.by_model.signals import Signals
from sumo_plugin.control.cars import NOBODY, Cars, Step
from sumo_plugin.control.controller import Controller
from sumo_plugin.control.leaders import IGNORED_IDS, find_leaders
from sumo_plugin.control.tally import OVERRIDE_MPS2

PLAIN_FOLLOWING_M = 100.0
_SUMO_DRIVES = -1.0  # as a speed


class ModelControl(Controller[SpeedHandover]):
    _HANDOVER = SpeedHandover

    def _prepare(self, loaded: bool) -> None:
        self._rules, self._signals = self._settings.rules, Signals(self.traffic)

    def observe(self) -> None:
        """`command` does that at every step."""

    def take_stock(self) -> None:
        """`command` does that at every step."""

    def command(self) -> None:
        traffic = self.traffic
        self.registry.update()
        traffic.look()
        self._note_overrides()
        self.registry.handover.find_lent()
        if not len(rows := traffic.cars.driven.nonzero()[0]):
            return
        self._read_limits(rows)
        find_leaders(traffic)
        if self._signals.names:
            self._signals.find_stop_lines()
        self._ask_drivers(rows)
        if self._rules.guard:
            braking_mps2 = float(self._rules.max_braking_mps2)
            self.tally.guarded += guard_cars(traffic.cars, traffic.step, braking_mps2)
        if self._settings.keep_right:
            keep_right(traffic)
        delegate(traffic)
        self._give_orders()
        self.tally.steps += len(rows)
        self.tally.speed_sum_mps += float(traffic.cars.speed_mps[rows].sum())

    def _note_overrides(self) -> None:
        cars, step, tally = self.traffic.cars, self.traffic.step, self.tally
        missed = np.empty(len(cars), bool)
        overridden, learned, plain, plain_overridden = _check_obedience(cars, step, missed)
        tally.overridden += overridden
        tally.learned += learned
        tally.plain += plain
        tally.plain_overridden += plain_overridden
        for number, pool in enumerate(self.registry.pools if overridden else ()):
            pool.note_giving_way(cars.slot[missed & (cars.pool == number)])

    def _read_limits(self, rows: Integers) -> None:
        traffic, cars = self.traffic, self.traffic.cars
        due, seldom_due = rows[cars.due[rows]], rows[cars.seldom_due[rows]]
        cars.limit_mps[due] = traffic.link.numbers("getAllowedSpeed", traffic.names(due))
        cars.min_gap_m[seldom_due] = traffic.link.numbers("getMinGap", traffic.names(seldom_due))

    def _ask_drivers(self, driven: Integers) -> None:
        """Give each car its `wished_mps`, which is also its first `later_mps`."""
        cars, step, pools = self.traffic.cars, self.traffic.step, self.registry.pools
        for number, pool in enumerate(pools):
            rows = driven if len(pools) == 1 else driven[cars.pool[driven] == number]
            roads: Any = np.empty(len(rows), layout(Road))
            _show_roads(cars, step, rows, roads)
            wished_mps = pool.step(cars.slot[rows], roads, self.traffic.step_s)
            _note_wishes(cars, step, rows, pool.drivers, wished_mps)
            self._label(number, rows)

    def _give_orders(self) -> None:
        """Send what has changed, and every speed: with a stop ahead, SUMO lets an old one lapse."""
        traffic, cars, link = self.traffic, self.traffic.cars, self.traffic.link
        to_send, speed_mps = np.zeros((4, len(cars)), bool), np.empty(len(cars))
        outside, delegated = _choose_orders(cars, traffic.step, to_send, speed_mps)
        self.tally.outside += outside
        self.tally.merging += delegated
        of_leader, of_mode, of_speed, asleep = (each.nonzero()[0] for each in to_send)
        if len(of_leader):
            leaders = traffic.id_array[cars.leader[of_leader]]
            leaders[cars.ignored[of_leader] == NOBODY] = ""
            link.write("setParameter", traffic.names(of_leader), repeat(IGNORED_IDS), leaders)
        if len(of_mode):
            link.write("setSpeedMode", traffic.names(of_mode), cars.mode_in_force[of_mode].tolist())
        link.write("setSpeed", traffic.names(of_speed), speed_mps[of_speed].tolist())
        # Between its action points SUMO would override the command. A length of 0 brings one on.
        if len(asleep):
            link.write("setActionStepLength", traffic.names(asleep), repeat(0.0))


@uncounted
def _check_obedience(cars: Cars, step: Step, missed: Flags) -> tuple[int, int, int, int]:
    """Find the cars that `missed` their commanded speeds, and return the counts of the tally."""
    overridden = learned = plain = plain_overridden = 0
    for row in range(len(cars)):
        car = cars[row]
        missed[row] = abs(car.speed_mps - car.commanded_mps) > OVERRIDE_MPS2 * step.length_s
        overridden += missed[row]
        learned += car.learned and not (missed[row] or car.lent)
        plain += car.plain
        plain_overridden += car.plain and missed[row]
        car.held = (car.held or missed[row]) and car.speed_mps == 0
        car.commanded_mps, car.plain, car.learned = math.nan, False, False
    return overridden, learned, plain, plain_overridden


@uncounted
def _show_roads(cars: Cars, step: Step, rows: Integers, roads: Records[Road]) -> None:
    # Euler's update moves a car at its new speed, so its position runs half a step ahead. Drivers
    # see the places that go with the speeds, and so drive alike under either update.
    lead_s = 0.0 if step.ballistic else step.length_s / 2
    for number in range(len(rows)):
        car = cars[rows[number]]
        speed_mps, leader_mps = car.speed_mps, cars[car.leader].speed_mps
        # The last metres shrink, so that the driver's gap is 0 where SUMO would see a collision.
        gap_m = min(car.gap_m, step.parameters.min_gap_stiffness * spare_m(car))
        road: Any = roads[number]
        road.speed_mps, road.leader_speed_mps, road.limit_mps = speed_mps, leader_mps, car.limit_mps
        road.gap_m = gap_m + (speed_mps - leader_mps) * lead_s
        road.stop_line_m = car.signal_m + speed_mps * lead_s if car.stopping else math.inf


@uncounted
def _note_wishes(
    cars: Cars, step: Step, rows: Integers, drivers: Records[DriverState], wished_mps: Floats
) -> None:
    for number in range(len(rows)):
        car = cars[rows[number]]
        driver, car.wished_mps = drivers[car.slot], wished_mps[number]
        if car.held and car.wished_mps > 0:
            # SUMO judges a gap in other traffic by this speed, and would let usable ones pass.
            most_mps2 = min(driver.vehicle.acceleration_mps2, step.parameters.taking_a_gap_mps2)
            car.wished_mps = max(car.wished_mps, most_mps2 * step.length_s)
        car.later_mps, car.outside = car.wished_mps, driver.outside


@uncounted
def _choose_orders(cars: Cars, step: Step, to_send: Flags, speed_mps: Floats) -> tuple[int, int]:
    """Note each car's orders and which to send. Count the cars that are outside, and delegated."""
    of_leader, of_mode, of_speed, asleep = to_send[0], to_send[1], to_send[2], to_send[3]
    outside = delegated = 0
    for row in range(len(cars)):
        car = cars[row]
        asleep[row] = car.acts_seldom and not car.lent
        if not car.driven:
            continue
        # SUMO must ignore the leader, or its model would erase every headway under its own.
        ignored = cars[car.leader].serial if car.gap_m < math.inf and not car.delegated else NOBODY
        of_leader[row], car.ignored = ignored != car.ignored, ignored

        car.bounded = keeps_bound(car, step)
        mode = speed_mode_for(car)
        of_mode[row], car.mode_in_force = mode != car.mode_in_force, mode

        car.commanded_mps = math.nan if car.delegated else car.later_mps
        speed_mps[row] = _SUMO_DRIVES if car.delegated else car.later_mps
        of_speed[row] = not car.lent

        near = car.gap_m < PLAIN_FOLLOWING_M and car.same_lane
        car.plain = near and not (car.delegated or car.stopping or car.in_junction)
        car.learned = not (car.outside or car.delegated) and car.later_mps == car.wished_mps
        outside += car.outside
        delegated += car.delegated
    return outside, delegated
