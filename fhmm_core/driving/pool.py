"""The drivers of one model, in numbered slots. Nothing here checks its input."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fhmm_core.driving.behaviour import Records, build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.driving.step import next_speed_mps
from fhmm_core.driving.vehicle import new_vehicles, random_streams, reset
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import exact


class Stepped(NamedTuple):
    """Each is (car,). Regimes and scenarios count from 1."""

    speed_mps: Floats
    regime: Integers
    scenario: Integers
    guarded: Flags
    outside: Flags


class Pool:
    def __init__(self, model: Model, seed: int, rules: DrivingRules) -> None:
        self._seed, self._behaviours = seed, build_behaviours(model, rules)
        self._vehicles = new_vehicles(0)
        self._free_slots: list[int] = []

    def __len__(self) -> int:
        return len(self._vehicles) - len(self._free_slots)

    def add(self, names: Sequence[str]) -> Integers:
        """The slots of new drivers. The same seed and name make the same person."""
        if len(names) > len(self._free_slots):
            before = len(self._vehicles)
            grown = new_vehicles(2 * before + len(names))
            grown[:before] = self._vehicles
            self._vehicles = grown
            self._free_slots += range(len(grown) - 1, before - 1, -1)
        slots = np.array([self._free_slots.pop() for _ in names], np.int64)
        _reset_all(self._vehicles, self._behaviours, slots, random_streams(self._seed, names))
        return slots

    def remove(self, slots: Iterable[int]) -> None:
        self._free_slots += slots

    def states(self, slots: Integers) -> Integers:
        return np.asarray(self._vehicles["state"][slots])

    def step(
        self,
        slots: Integers,
        speed_mps: Floats,
        leader_speed_mps: Floats,
        gap_m: Floats,
        limit_mps: Floats,
        step_s: float,
    ) -> Stepped:
        seen = speed_mps, leader_speed_mps, gap_m, limit_mps
        return Stepped(*_step_all(self._vehicles, self._behaviours, slots, *seen, float(step_s)))


@exact
def _reset_all(
    vehicles: Records, behaviours: Records, slots: Integers, streams: np.ndarray
) -> None:
    for number in range(len(slots)):
        reset(vehicles[slots[number]], behaviours, streams[number])


@exact
def _step_all(
    vehicles: Records,
    behaviours: Records,
    slots: Integers,
    speed_mps: Floats,
    leader_speed_mps: Floats,
    gap_m: Floats,
    limit_mps: Floats,
    step_s: float,
) -> tuple[Floats, Integers, Integers, Flags, Flags]:
    later_mps, regime, scenario = np.empty(len(slots)), np.empty_like(slots), np.empty_like(slots)
    guarded, outside = np.empty(len(slots), np.bool_), np.empty(len(slots), np.bool_)
    for car in range(len(slots)):
        vehicle = vehicles[slots[car]]
        behaviour = behaviours[vehicle["behaviour"]]
        later_mps[car] = next_speed_mps(
            vehicle, behaviour, speed_mps[car], leader_speed_mps[car], gap_m[car], limit_mps[car],
            step_s,
        )  # fmt: skip
        regime[car] = vehicle["regime"] + 1
        scenario[car] = vehicle["state"] - vehicle["regime"] * behaviour["scenarios"] + 1
        guarded[car], outside[car] = vehicle["guarded"], vehicle["outside"]
    return later_mps, regime, scenario, guarded, outside
