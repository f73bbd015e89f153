"""A scenario's road users, and how they move if the ego keeps its speed.

Places are those of each one's reference point: `s` along the road, and `t` to its left.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

from fhmm_core.support.errors import InputError
from fhmm_scenarios.openscenario.documents import Library, Node, Unsupported

_EGO_NAMES = ("ego", "vut", "hero", "egovehicle", "ego_vehicle")
_SAME_M = 1e-6


class SpeedChange(NamedTuple):
    start_s: float
    rate_mps2: float
    target_mps: float


class LaneChange(NamedTuple):
    start_s: float
    duration_s: float
    sinusoidal: bool
    target_t_m: float


@dataclass
class RoadUser:
    name: str
    front_m: float  # ahead of the reference point
    length_m: float
    width_m: float
    centre_t_m: float
    max_braking_mps2: float
    s_m: float = math.nan  # with the next two, at the start
    t_m: float = 0.0
    speed_mps: float = 0.0
    road: str = ""
    lane: int = 0
    heading_rad: float = 0.0
    speed_changes: list[SpeedChange] = field(default_factory=list)
    lane_change: LaneChange | None = None

    @property
    def stands(self) -> bool:
        return not (self.speed_mps or self.speed_changes or self.lane_change)

    def at(self, time_s: float) -> tuple[float, float]:
        """Its s and its speed."""
        s_m, speed_mps, now_s = self.s_m, self.speed_mps, 0.0
        changes = [SpeedChange(0, 1, speed_mps), *(c for c in self.speed_changes if c[0] < time_s)]
        for change, until_s in zip(changes, [*(c[0] for c in changes[1:]), time_s], strict=True):
            needed_mps = change.target_mps - speed_mps
            ramp_s = min(abs(needed_mps) / change.rate_mps2, until_s - now_s)
            later_mps = speed_mps + math.copysign(change.rate_mps2 * ramp_s, needed_mps)
            s_m += later_mps * (until_s - now_s) - (later_mps - speed_mps) / 2 * ramp_s
            speed_mps, now_s = later_mps, until_s
        return s_m, speed_mps

    def gap_to_m(self, ahead: "RoadUser", time_s: float) -> float:
        """Bumper to bumper."""
        rear_m = ahead.at(time_s)[0] + ahead.front_m - ahead.length_m
        return rear_m - self.at(time_s)[0] - self.front_m

    def turn(self, heading_rad: float) -> None:
        """Its box becomes the one around the turned one."""
        cos, sin, centre_m = (
            math.cos(heading_rad),
            math.sin(heading_rad),
            self.front_m - self.length_m / 2,
        )
        self.length_m, self.width_m = (
            self.length_m * abs(cos) + self.width_m * abs(sin),
            self.length_m * abs(sin) + self.width_m * abs(cos),
        )
        self.front_m = centre_m * cos - self.centre_t_m * sin + self.length_m / 2
        self.centre_t_m, self.heading_rad = centre_m * sin + self.centre_t_m * cos, heading_rad


class Scene:
    def __init__(self, scenario: Node, library: Library, ignored: dict[str, None]) -> None:
        """What has no effect is added to `ignored`."""
        self.scenario, self.library, self.ignored = scenario, library, ignored
        self.users: dict[str, RoadUser] = {}
        controlled = []
        for each in scenario.all("Entities/ScenarioObject"):
            name = each.text("name")
            self.users[name] = _road_user(name, library.entry(scenario, each.one()))
            controlled += [name] * bool(each.optional("ObjectController"))
        named = [name for name in self.users if name.lower() in _EGO_NAMES] or controlled
        if len(named) != 1:
            raise InputError("it is not clear who the ego is; name that ScenarioObject Ego")
        self.ego = self.users[named[0]]
        for name in set(controlled) - set(named):
            raise Unsupported(f"the ObjectController of {name}")

    def user(self, node: Node) -> RoadUser:
        if (name := node.text("entityRef")) not in self.users:
            raise InputError(f"there is no ScenarioObject {name!r:.60}")
        return self.users[name]

    def teleport(self, user: RoadUser, position: Node) -> None:
        if position.tag == "LanePosition":
            user.road, user.s_m = position.text("roadId"), position.number("s")
            user.lane = round(position.number("laneId"))
        elif position.tag in (
            "RelativeLanePosition",
            "RelativeRoadPosition",
            "RelativeObjectPosition",
        ):
            other = self.user(position)
            along = next(filter(position.has, ("dx", "dsLane")), "ds")
            user.road, user.s_m = other.road, other.s_m + position.number(along)
            user.lane = other.lane + round(position.number("dLane", 0))
            user.t_m = other.t_m + position.number("dt", position.number("dy", 0))
        else:
            raise Unsupported(f"the {position.tag} of {user.name}")
        if position.tag.endswith("LanePosition"):
            user.t_m = self.lane(user, user.lane)[0] + position.number("offset", 0)
        if (turned := position.optional("Orientation")) and turned.number("h", 0):
            user.turn(turned.number("h"))

    def lane(self, user: RoadUser, lane: int) -> tuple[float, float]:
        """The t of a lane's middle where the user starts, and its width."""
        if lane >= 0:
            raise Unsupported(
                f"{user.name} in lane {lane}, which is not one of the road's right lanes,"
            )
        roads = self.library.roads(self.scenario.one("RoadNetwork/LogicFile").text("filepath"))
        road = _road(roads, user.road)
        if road is None:
            raise InputError(f"the road network has no road {user.road!r:.40}")
        if road.optional("planView/geometry/arc") or road.optional("planView/geometry/spiral"):
            self.ignored["the road's curves"] = None
        sections = [s for s in road.all("lanes/laneSection") if s.number("s") <= user.s_m + _SAME_M]
        if not sections or (found := _lane(sections[-1].element, lane)) is None:
            raise InputError(f"road {user.road} has no lane {lane} where {user.name} starts")
        return found


@functools.lru_cache(64)
def _road(roads: Element, name: str) -> Node | None:
    return next((road for road in Node(roads, {}).all("road") if road.text("id") == name), None)


@functools.lru_cache(64)
def _lane(section: Element, lane: int) -> tuple[float, float] | None:
    widths = {
        round(each.number("id")): each.one("width") for each in Node(section, {}).all("right/lane")
    }
    if not all(number in widths for number in range(lane, 0)):
        return None
    if any(widths[lane].number(term, 0) for term in "bcd"):
        raise Unsupported(f"the changing width of lane {lane}")
    widths_m = [widths[number].number("a") for number in range(lane, 0)]
    return widths_m[0] / 2 - sum(widths_m), widths_m[0]


def _road_user(name: str, entry: Node) -> RoadUser:
    centre, size = entry.one("BoundingBox/Center"), entry.one("BoundingBox/Dimensions")
    performance, length_m = entry.optional("Performance"), size.number("length")
    return RoadUser(
        name=name,
        front_m=centre.number("x") + length_m / 2,
        length_m=length_m,
        width_m=size.number("width"),
        centre_t_m=centre.number("y"),
        max_braking_mps2=performance.number("maxDeceleration") if performance else math.inf,
    )
