"""The drivers of one model, in numbered slots. Nothing here checks its input."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from fhmm_core.driving.behaviour import Behaviours, build_behaviours
from fhmm_core.driving.random_numbers import random_streams
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.driving.state import DriverState, Road, finite_road
from fhmm_core.driving.step import new_driver, next_speed_mps, only_choose
from fhmm_core.model.fingerprint import driving_fingerprint
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats, Integers, Records, new_records
from fhmm_core.support.compiled import uncounted


class Pool:
    """`drivers` holds each slot's state after its last step."""

    def __init__(self, model: Model, seed: int, rules: DrivingRules) -> None:
        self.model, self._seed, self._behaviours = model, seed, build_behaviours(model, rules)
        self.drivers, self.scenarios = new_records(DriverState, 0), model.scenarios
        self.draws, self.states = len(self._behaviours), model.regimes * model.scenarios
        self._free_slots: list[int] = []

    def __len__(self) -> int:
        return len(self.drivers) - len(self._free_slots)

    @cached_property
    def fingerprint(self) -> str:
        return driving_fingerprint(self.model)

    def add(self, names: Sequence[str]) -> Integers:
        """The slots of new drivers. The same seed and name make the same person."""
        if len(names) > len(self._free_slots):
            before = self.drivers
            self.drivers = new_records(DriverState, 2 * len(self.drivers) + len(names))
            self.drivers[: len(before)] = before
            self._free_slots += range(len(self.drivers) - 1, len(before) - 1, -1)
        slots = np.array([self._free_slots.pop() for _ in names], np.int64)
        _renew(self.drivers, self._behaviours, slots, random_streams(self._seed, names))
        return slots

    def limit(self, slot: int, acceleration_mps2: float, braking_mps2: float) -> None:
        """Give a driver a vehicle that can do no more than this."""
        self.drivers.vehicle[slot] = acceleration_mps2, braking_mps2

    def lengthen_gaps(self, slot: int, factor: float) -> None:
        self.drivers.driver_effect[slot] += np.log(factor)

    def lengthen_wait(self, slot: int, delay_s: float) -> None:
        self.drivers.wait_s[slot] += delay_s

    def note_giving_way(self, slots: Integers) -> None:
        """These drivers were held back, as at a merge, and go on as keenly as after a start."""
        self.drivers.situation.discharge_weight[slots] = (
            self._behaviours.parameters.discharge_weight[0]
        )

    def remove(self, slots: Iterable[int]) -> None:
        self._free_slots += slots

    def step(self, slots: Integers, roads: Records[Road], step_s: float) -> Floats:
        """Each car's next speed."""
        later_mps = np.empty(len(slots))
        _step(self.drivers, self._behaviours, slots, roads, float(step_s), later_mps)
        return later_mps

    def choose_regimes(self, slots: Integers, roads: Records[Road], span_s: float) -> Floats:
        """Let this much time pass for drivers whose cars another model moves: their gap factors."""
        gap_factor = np.empty(len(slots))
        _choose(self.drivers, self._behaviours, slots, roads, float(span_s), gap_factor)
        return gap_factor

    def labels(self, slots: Integers) -> tuple[Integers, Integers]:
        """The regimes and the scenarios, which count from 1."""
        regime, scenario = np.divmod(self.drivers.state[slots], self.scenarios)
        return regime + 1, scenario + 1


@uncounted
def _renew(
    drivers: Records[DriverState], behaviours: Behaviours, slots: Integers, streams: np.ndarray
) -> None:
    for number in range(len(slots)):
        new_driver(drivers[slots[number]], behaviours, streams[number])


@uncounted
def _step(
    drivers: Records[DriverState],
    behaviours: Behaviours,
    slots: Integers,
    roads: Records[Road],
    step_s: float,
    later_mps: Floats,
) -> None:
    for car in range(len(slots)):
        driver = drivers[slots[car]]
        road = finite_road(roads[car])  # a tuple, as from all other callers, so it compiles once
        later_mps[car] = next_speed_mps(driver, behaviours[driver.behaviour], road, step_s)


@uncounted
def _choose(
    drivers: Records[DriverState],
    behaviours: Behaviours,
    slots: Integers,
    roads: Records[Road],
    span_s: float,
    gap_factor: Floats,
) -> None:
    for car in range(len(slots)):
        driver = drivers[slots[car]]
        gap_factor[car] = only_choose(driver, behaviours[driver.behaviour], roads[car], span_s)
