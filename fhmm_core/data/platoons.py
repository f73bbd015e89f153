"""The stretches of time in which several recorded cars follow each other without a break.

On a motorway, cars join and leave a platoon at different times. So a platoon is covered with
stretches, from the largest down, and no row is in two of them.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import warn

LEAST_CARS, LEAST_S = 3, 10.0
MOST_CARS = 200  # a longer line is judged in parts, and a longer ring as a line
# Two records of one car's speed may differ by this share of the usual relative speed.
_LINK_SHARE, _RING_SHARE = 0.5, 0.25
_ROUNDING_MPS = 0.02
_QUEUE_GAP_M, _LONGEST_TIME_GAP_S = 12.0, 5.0
_UNDER_WAY_SHARE = 0.8  # of a ring's median speed


class Stretch(NamedTuple):
    """Each car follows the one before it. The first follows the head car, or on a ring the last."""

    name: str
    rows: Integers  # (step, car), of the episodes
    ring: bool


def find_stretches(episodes: Episodes) -> list[Stretch]:
    platoons: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    # With its leader far ahead, a car's speed is its own choice. It can still be a head car.
    near = episodes.gap_m < _QUEUE_GAP_M + _LONGEST_TIME_GAP_S * episodes.speed_mps
    follows = np.add.reduceat(near, episodes.offsets[:-1], dtype=int) > episodes.lengths / 2
    for number, name in enumerate(episodes.ids):
        if name in episodes.places and follows[number]:
            platoon, position = episodes.places[name]
            platoons[platoon][position].append(number)
    chains = _Chains(episodes)
    stretches = [each for name, cars in platoons.items() for each in chains.stretches(name, cars)]
    if chains.false_links:
        front, rear = (episodes.ids[number] for number in chains.false_links[0])
        warn(
            f"{len(chains.false_links):,} episodes do not follow the one before them in their "
            f"platoon: the leader of {rear!r}, for one, has other speeds than {front!r}. Those "
            "links are not used. A platoon needs one clock, and its positions count from the front."
        )
    return stretches


class _Chains:
    def __init__(self, episodes: Episodes) -> None:
        self._episodes, self._spans = episodes, list(episodes.spans())
        self._start = np.round(episodes.start_time_s / episodes.step_s).astype(np.int64).tolist()
        self._stop = (self._start + episodes.lengths).tolist()
        self._least_steps = round(LEAST_S / episodes.step_s)
        self.false_links: list[tuple[int, int]] = []

    def stretches(self, name: str, cars: dict[int, list[int]]) -> Iterator[Stretch]:
        cars = {position: self._one_at_a_time(each) for position, each in cars.items()}
        behind = {
            front: [rear for rear in cars.get(position + 1, ()) if self._is_behind(front, rear)]
            for position, fronts in cars.items()
            for front in fronts
        }
        taken: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for line, start, stop in sorted(self._lines(behind), key=_area, reverse=True):
            if any(start < end and begin < stop for car in line for begin, end in taken[car]):
                continue
            for car in line:
                taken[car].append((start, stop))
            firsts = [self._episodes.offsets[car] + start - self._start[car] for car in line]
            rows = np.arange(stop - start)[:, None] + firsts
            closes = len(line) == len(cars) and self._misfit(line[-1], line[0], 0.0) < _RING_SHARE
            yield Stretch(name, self._under_way(rows) if closes else rows, closes)

    def _one_at_a_time(self, cars: list[int]) -> list[int]:
        """Of episodes that claim one position at once, the first keeps it."""
        kept: list[int] = []
        for car in sorted(cars, key=self._start.__getitem__):
            if not kept or self._start[car] + 1 >= self._stop[kept[-1]]:
                kept.append(car)
        return kept

    def _lines(self, behind: dict[int, list[int]]) -> Iterator[tuple[list[int], int, int]]:
        """Lines of episodes, with the steps that they share, which one more would shorten."""
        open_lines = [([car], self._start[car], self._stop[car]) for car in reversed(behind)]
        while open_lines:
            line, start, stop = open_lines.pop()
            shared = {
                car: (max(start, self._start[car]), min(stop, self._stop[car]))
                for car in (behind[line[-1]] if len(line) < MOST_CARS else ())
            }
            if len(line) >= LEAST_CARS and (start, stop) not in shared.values():
                yield line, start, stop
            for car, (begin, end) in shared.items():
                if end - begin >= self._least_steps:
                    open_lines.append(([*line, car], begin, end))

    def _is_behind(self, front: int, rear: int) -> bool:
        start = max(self._start[front], self._start[rear])
        if min(self._stop[front], self._stop[rear]) - start < self._least_steps:
            return False
        if self._misfit(front, rear, _ROUNDING_MPS) < _LINK_SHARE:
            return True
        self.false_links.append((front, rear))
        return False

    def _misfit(self, front: int, rear: int, slack_mps: float) -> float:
        """How far the rear car's leader is from having the front car's speeds."""
        episodes, own, ahead = self._episodes, self._spans[rear], self._spans[front]
        time_s, ahead_s = (
            episodes.start_time_s[car] + episodes.row_in_episode[self._spans[car]] * episodes.step_s
            for car in (rear, front)
        )
        relative_mps = episodes.relative_speed_mps[own]
        front_mps = np.interp(time_s, ahead_s, episodes.speed_mps[ahead], np.nan, np.nan)
        difference_mps = np.nanmean(np.abs(episodes.speed_mps[own] - relative_mps - front_mps))
        usual_mps = np.abs(relative_mps[np.isfinite(front_mps)]).mean() + slack_mps / _LINK_SHARE
        return float(difference_mps / usual_mps) if usual_mps else np.inf

    def _under_way(self, rows: Integers) -> Integers:
        """Nothing of a ring is replayed, so the times when all are told to stand are left out."""
        speed_mps = self._episodes.speed_mps[rows].mean(axis=1).clip(0)
        moving = np.flatnonzero(speed_mps >= _UNDER_WAY_SHARE * np.median(speed_mps))
        return rows[moving[0] : moving[-1] + 1]


def _area(line: tuple[list[int], int, int]) -> int:
    return len(line[0]) * (line[2] - line[1])
