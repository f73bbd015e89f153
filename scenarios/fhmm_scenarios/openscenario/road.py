"""An OpenDRIVE road, taken as a straight one with the lanes that it has at one place."""

import functools
import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

from fhmm_core.support.errors import InputError
from fhmm_scenarios.openscenario.documents import Node

SAME_M = 1e-6


class Lane(NamedTuple):
    middle_t_m: float
    width_m: float
    oncoming: bool  # whether its traffic drives towards a smaller s


class CrossSection(NamedTuple):
    lanes: dict[int, Lane]
    heading_rad: float
    ignored: list[str]  # of the whole road


@functools.lru_cache(1024)
def cross_section(network: Element, name: str, s_m: float) -> CrossSection:
    road = next((each for each in Node(network, {}).all("road") if each.text("id") == name), None)
    if road is None:
        raise InputError(f"the road network has no road {name!r:.40}")
    if (section := _in_force(road.all("lanes/laneSection"), "s", s_m)) is None:
        raise InputError(f"road {name} has no lanes at s = {s_m:g}")
    lanes = {}
    for side, sign in (("left", 1), ("right", -1)):
        edge_m = _polynomial(road.all("lanes/laneOffset"), "s", s_m)
        oncoming = (side == "left") != (road.text("rule", "RHT") == "LHT")
        for lane in sorted(section.all(f"{side}/lane"), key=lambda each: abs(each.number("id"))):
            widths = lane.all("width") or [lane.one("width")]
            width_m = _polynomial(widths, "sOffset", s_m - section.number("s"))
            lanes[round(lane.number("id"))] = Lane(edge_m + sign * width_m / 2, width_m, oncoming)
            edge_m += sign * width_m
    heading_rad = 0.0
    if piece := _in_force(road.all("planView/geometry"), "s", s_m):
        curvature = arc.number("curvature") if (arc := piece.optional("arc")) else 0.0
        heading_rad = piece.number("hdg", 0) + curvature * (s_m - piece.number("s", 0))
    return CrossSection(lanes, heading_rad, _ignored(road.element))


def on_straight_road(network: Element, x_m: float, y_m: float) -> tuple[str, float, float] | None:
    """The road, s and t of a point that lies in the lanes of a straight piece."""
    found = []
    for road in Node(network, {}).all("road"):
        for piece in road.all("planView/geometry[line]"):
            east_m, north_m = x_m - piece.number("x", 0), y_m - piece.number("y", 0)
            along_m, t_m = turned(east_m, north_m, -piece.number("hdg", 0))
            if -SAME_M <= along_m <= piece.number("length", 1e9) + SAME_M:
                name, s_m = road.text("id"), piece.number("s", 0) + along_m
                lanes = cross_section(network, name, s_m).lanes.values()
                if any(abs(t_m - lane.middle_t_m) <= lane.width_m / 2 for lane in lanes):
                    found.append((name, s_m, t_m))
    return min(found, key=lambda place: abs(place[2]), default=None)


def turned(x_m: float, y_m: float, angle_rad: float) -> tuple[float, float]:
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return x_m * cos - y_m * sin, x_m * sin + y_m * cos


def _in_force(records: list[Node], start: str, s_m: float) -> Node | None:
    return next((each for each in records[::-1] if each.number(start, 0) <= s_m + SAME_M), None)


def _polynomial(records: list[Node], start: str, s_m: float) -> float:
    if (record := _in_force(records, start, s_m)) is None:
        return 0.0
    along_m = s_m - record.number(start, 0)
    return sum(record.number(term, 0) * along_m**power for power, term in enumerate("abcd"))


@functools.lru_cache(64)
def _ignored(element: Element) -> list[str]:
    def varies(records: list[Node]) -> bool:
        bent = any(record.number(term, 0) for record in records for term in "bcd")
        return bent or len({record.number("a", 0) for record in records}) > 1

    road = Node(element, {})
    widths = [lane.all("width") for lane in road.all("lanes/laneSection/*/lane")]
    present = {
        "the road's curves": any(each.tag != "line" for each in road.all("planView/geometry/*")),
        "the road's slopes": varies(road.all("elevationProfile/elevation")),
        "changes of the lanes along the road": len(road.all("lanes/laneSection")) > 1
        or any(map(varies, [*widths, road.all("lanes/laneOffset")])),
        "the road's objects, signs and signals": road.all("objects/*") + road.all("signals/*"),
        "the road's speed limits": road.all(".//speed"),
    }
    return [what for what, found in present.items() if found]
