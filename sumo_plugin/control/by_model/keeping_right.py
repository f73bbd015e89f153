"""`--keep-right`: in free flow, nobody passes on the inside.

SUMO numbers lanes from the kerb on roads of either hand, and calls the next higher one the left.
A driver stays behind whoever is ahead on that side, and SUMO's lane changes then take it round.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fhmm_core.support.arrays import Floats, Integers
from sumo_plugin.control.by_model.guarding import closing_speed_mps
from sumo_plugin.control.traffic import NOBODY, Traffic

_LEADERS_ON_THE_LEFT = 0b010
_FALLING_BACK_S = 4.0  # a car that is alongside takes about this long to drop behind
Pair = tuple[int, int, float]  # the rows of a car and of one ahead on the outside, and their gap


def not_passing_mps(traffic: Traffic, rows: Integers) -> Floats:
    """The highest next speed of each car. It never takes more than calm braking."""
    parameters, speed_mps, step_s = traffic.parameters, traffic.speed_mps, traffic.step_s
    free = (speed_mps > parameters.free_flow_mps) & traffic.on_road & ~traffic.cars.overtaking
    pairs = [*_next_lane(traffic, rows[free[rows]]), *_lanes_beyond(traffic, np.flatnonzero(free))]
    pairs = [pair for pair in pairs if pair[1] != NOBODY and free[pair[1]]]
    most_mps = np.full(len(traffic.ids), np.inf)
    if pairs:
        own, other, gap_m = map(np.array, zip(*pairs, strict=True))
        braking_mps2 = parameters.comfortable_braking_mps2
        # It plans on half of that, as the other car may slow down.
        behind_mps = speed_mps[other] + closing_speed_mps(gap_m, step_s, braking_mps2 / 2)
        behind_mps += np.minimum(gap_m, 0) / _FALLING_BACK_S
        np.minimum.at(most_mps, own, np.maximum(behind_mps, speed_mps[own] - braking_mps2 * step_s))
    return np.asarray(most_mps[rows])


def _next_lane(traffic: Traffic, rows: Integers) -> Iterator[Pair]:
    """SUMO finds these along the route. It leaves the car's minGap out of their distance."""
    found = traffic.link.read("getNeighbors", traffic.names(rows), _LEADERS_ON_THE_LEFT)
    for row, leaders in zip(rows.tolist(), found, strict=True):
        for name, distance_m in leaders:
            yield row, traffic.row_of.get(name, NOBODY), distance_m + traffic.cars.min_gap_m[row]


def _lanes_beyond(traffic: Traffic, rows: Integers) -> Iterator[Pair]:
    """SUMO tells no neighbours that far, so these are found by their places on the same edge."""
    names = traffic.names(rows)
    places_m, lengths_m = (traffic.link.read(g, names) for g in ("getLanePosition", "getLength"))
    edges: dict[str, dict[int, list[tuple[float, float, int]]]] = defaultdict(dict)
    for car in sorted(zip(places_m, lengths_m, rows.tolist(), strict=True)):
        edge, _, index = traffic.lanes[car[-1]].rpartition("_")
        edges[edge].setdefault(int(index), []).append(car)
    for lanes in edges.values():
        for inner, outer in ((lanes[i], lanes[j]) for i in lanes for j in lanes if j > i + 1):
            for car in inner:
                if (ahead := bisect(outer, car)) < len(outer):
                    place_m, length_m, row = outer[ahead]
                    yield car[-1], row, place_m - length_m - car[0]
