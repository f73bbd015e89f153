"""`--keep-right`: in free flow, nobody passes on the inside.

SUMO numbers lanes from the kerb on roads of either hand, and calls the next higher one the left.
A driver stays behind whoever is ahead on that side, and SUMO's lane changes then take it round.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import uncounted
from sumo_plugin.control.by_model.guarding import closing_speed_mps
from sumo_plugin.control.cars import NOBODY, Cars, Step
from sumo_plugin.control.traffic import Traffic

_LEADERS_ON_THE_LEFT = 0b010
_FALLING_BACK_S = 4.0  # a car that is alongside takes about this long to drop behind
Pair = tuple[int, int, float]  # the rows of a car and of one ahead on the outside, and their gap


def keep_right(traffic: Traffic) -> None:
    """Cut `later_mps` where a car would pass. That never takes more than calm braking."""
    cars = traffic.cars
    free = (cars.speed_mps > traffic.parameters.free_flow_mps) & cars.on_road & ~cars.overtaking
    rows = np.flatnonzero(free)
    pairs = [*_next_lane(traffic, rows[cars.driven[rows]]), *_lanes_beyond(traffic, rows)]
    if pairs := [pair for pair in pairs if pair[1] != NOBODY and free[pair[1]]]:
        _stay_behind(cars, traffic.step, *map(np.array, zip(*pairs, strict=True)))


@uncounted
def _stay_behind(cars: Cars, step: Step, own: Integers, other: Integers, gap_m: Floats) -> None:
    braking_mps2, step_s = step.parameters.comfortable_braking_mps2, step.length_s
    for pair in range(len(own)):
        car, ahead = cars[own[pair]], cars[other[pair]]
        # It plans on half of that braking, as the other car may slow down.
        behind_mps = ahead.speed_mps + closing_speed_mps(gap_m[pair], step_s, braking_mps2 / 2)
        behind_mps += min(gap_m[pair], 0.0) / _FALLING_BACK_S
        car.later_mps = min(car.later_mps, max(behind_mps, car.speed_mps - braking_mps2 * step_s))


def _next_lane(traffic: Traffic, rows: Integers) -> Iterator[Pair]:
    """SUMO finds these along the route. It leaves the car's minGap out of their distance."""
    found = traffic.link.neighbours(traffic.names(rows), _LEADERS_ON_THE_LEFT)
    min_gap_m = traffic.cars.min_gap_m
    for row, leaders in zip(rows.tolist(), found, strict=True):
        for name, distance_m in leaders:
            yield row, traffic.row_of.get(name, NOBODY), distance_m + min_gap_m[row]


def _lanes_beyond(traffic: Traffic, rows: Integers) -> Iterator[Pair]:
    """SUMO tells no neighbours that far, so these are found by their places on the same edge."""
    cars, lane = traffic.cars, traffic.cars.lane.tolist()
    places_m, lengths_m = cars.position_m[rows].tolist(), cars.length_m[rows].tolist()
    edges: dict[str, dict[int, list[tuple[float, float, int]]]] = defaultdict(dict)
    for car in sorted(zip(places_m, lengths_m, rows.tolist(), strict=True)):
        edge, _, index = traffic.lane_ids[lane[car[-1]]].rpartition("_")
        edges[edge].setdefault(int(index), []).append(car)
    for lanes in edges.values():
        for inner, outer in ((lanes[i], lanes[j]) for i in lanes for j in lanes if j > i + 1):
            for car in inner:
                if (ahead := bisect(outer, car)) < len(outer):
                    place_m, length_m, row = outer[ahead]
                    yield car[-1], row, place_m - length_m - car[0]
