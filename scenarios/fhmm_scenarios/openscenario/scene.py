"""A scenario's road users, and how they move if the ego only does as the file says."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

from fhmm_core.support.errors import InputError
from fhmm_scenarios.openscenario.documents import Library, Node, Unsupported
from fhmm_scenarios.openscenario.road import (
    SAME_M,
    CrossSection,
    Lane,
    cross_section,
    on_straight_road,
    turned,
)

_EGO_NAMES = ("ego", "vut", "hero", "egovehicle", "ego_vehicle")
_SAME_RAD = 0.005
_POSITIONS = ("LanePosition", "RoadPosition")
_RELATIVE_POSITIONS = ("RelativeLanePosition", "RelativeRoadPosition", "RelativeObjectPosition")


class SpeedChange(NamedTuple):
    start_s: float
    rate_mps2: float
    target_mps: float


class LaneChange(NamedTuple):
    start_s: float
    duration_s: float
    sinusoidal: bool
    target_t_m: float
    by_distance: bool

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(eq=False)
class RoadUser:
    name: str
    front_m: float = 0.0  # ahead of the reference point
    length_m: float = 0.0
    width_m: float = 0.0
    centre_t_m: float = 0.0
    max_braking_mps2: float = math.inf
    s_m: float = math.nan  # with the next two, at the start
    t_m: float = 0.0
    speed_mps: float = 0.0
    road: str = ""
    lane: int = 0  # that its place was given in
    heading_rad: float = 0.0
    speed_changes: list[SpeedChange] = field(default_factory=list)
    lane_change: LaneChange | None = None

    @property
    def stands(self) -> bool:
        return not (self.speed_mps or self.speed_changes or self.lane_change)

    def at(self, time_s: float) -> tuple[float, float]:
        """Its s and its speed."""
        s_m, speed_mps, now_s = self.s_m, self.speed_mps, 0.0
        if not self.speed_changes:
            return s_m + speed_mps * time_s, speed_mps
        changes = [SpeedChange(0, 1, speed_mps), *(c for c in self.speed_changes if c[0] < time_s)]
        for change, until_s in zip(changes, [*(c[0] for c in changes[1:]), time_s], strict=True):
            needed_mps = change.target_mps - speed_mps
            ramp_s = min(abs(needed_mps) / change.rate_mps2, until_s - now_s)
            later_mps = speed_mps + math.copysign(change.rate_mps2 * ramp_s, needed_mps)
            s_m += later_mps * (until_s - now_s) - (later_mps - speed_mps) / 2 * ramp_s
            speed_mps, now_s = later_mps, until_s
        return s_m, speed_mps

    def ramp_end_s(self, change: SpeedChange) -> float:
        needed_mps = abs(change.target_mps - self.at(change.start_s)[1])
        return change.start_s + needed_mps / change.rate_mps2

    def bends_s(self) -> list[float]:
        """The start, and the times at which its acceleration changes."""
        ramps_s = ((each.start_s, self.ramp_end_s(each)) for each in self.speed_changes)
        return sorted({0.0, *(time_s for ramp_s in ramps_s for time_s in ramp_s)})

    def hold_speed(self, time_s: float) -> None:
        """End its last change of speed there."""
        if self.speed_changes:
            self.speed_changes[-1] = self.speed_changes[-1]._replace(target_mps=self.at(time_s)[1])

    def offset_to_m(self, other: "RoadUser", t_m: float) -> float:
        """From its middle to the other's, if the other is at that t."""
        return t_m + other.centre_t_m - self.t_m - self.centre_t_m

    def offsets_to_m(self, other: "RoadUser") -> list[float]:
        """At the start, and after the other's lane change if it has one."""
        places_m = [other.t_m, *([other.lane_change.target_t_m] if other.lane_change else [])]
        return [self.offset_to_m(other, t_m) for t_m in places_m]

    def side_of(self, other: "RoadUser") -> float:
        """1 if the other is furthest from it to the left, and -1 if to the right."""
        return math.copysign(1, max(self.offsets_to_m(other), key=abs))

    def touching_m(self, other: "RoadUser") -> float:
        return (self.width_m + other.width_m) / 2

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
        self.scenario, self.library, self._ignored = scenario, library, ignored
        self.users: dict[str, RoadUser] = {}
        self._sections: dict[str, CrossSection] = {}  # where each road is first used
        controlled = []
        for each in scenario.all("Entities/ScenarioObject"):
            name = each.text("name")
            self.users[name] = _road_user(name, library.entry(scenario, each.one()))
            controlled += [name] * bool(each.optional("ObjectController"))
        named = [name for name in self.users if name.lower() in _EGO_NAMES] or controlled
        if len(named) != 1:
            raise InputError("it is not clear who the ego is; name that ScenarioObject Ego")
        self.ego = self.users[named[0]]
        self.controlled = [self.users[name] for name in controlled if name != named[0]]
        if self.controlled:
            self.ignore("the controllers of other road users, which are never activated")
        if scenario.optional("RoadNetwork/TrafficSignals/*"):
            self.ignore("the road's objects, signs and signals")

    def ignore(self, what: str) -> None:
        self._ignored[what] = None

    def user(self, node: Node) -> RoadUser:
        if (name := node.text("entityRef")) not in self.users:
            raise InputError(f"there is no ScenarioObject {name!r:.60}")
        return self.users[name]

    def teleport(self, user: RoadUser, position: Node) -> None:
        if position.tag in _POSITIONS:
            user.road, user.s_m = position.text("roadId"), position.number("s")
            user.lane, user.t_m = round(position.number("laneId", 0)), position.number("t", 0)
        elif position.tag == "WorldPosition":
            place = on_straight_road(self._network(), position.number("x"), position.number("y"))
            if place is None:
                raise Unsupported(
                    f"the WorldPosition of {user.name}, which is on no straight road,"
                )
            user.road, user.s_m, user.t_m = place
        elif position.tag == "RelativeWorldPosition":
            other = self._placed(user, position)
            east_m, north_m = position.number("dx"), position.number("dy")
            along_m, aside_m = turned(east_m, north_m, -self._section_under(other).heading_rad)
            user.road, user.s_m, user.t_m = other.road, other.s_m + along_m, other.t_m + aside_m
        elif position.tag in _RELATIVE_POSITIONS:
            if (other := self._placed(user, position)).heading_rad and not position.has("ds"):
                raise Unsupported(f"a place measured along {other.name}, who is turned,")
            along = next(filter(position.has, ("dx", "dsLane")), "ds")
            user.road, user.s_m = other.road, other.s_m + position.number(along)
            user.lane = self.lane_beside(other, round(position.number("dLane", 0)), 0.0)
            user.t_m = other.t_m + position.number("dt", position.number("dy", 0))
        else:
            raise Unsupported(f"the {position.tag} of {user.name}")
        here, heading_rad = self._section_under(user), 0.0
        if position.tag.endswith("LanePosition"):
            lane = self.lane(user, user.lane)
            user.t_m = lane.middle_t_m + position.number("offset", 0)
            heading_rad = math.pi * lane.oncoming
        if position.tag == "WorldPosition":
            heading_rad = position.number("h", 0) - here.heading_rad
        if orientation := position.optional("Orientation"):
            absolute = orientation.text("type", "relative") == "absolute"
            given_rad = orientation.number("h", 0)
            heading_rad = given_rad - here.heading_rad if absolute else given_rad or heading_rad
        if abs(heading_rad := math.remainder(heading_rad, math.tau)) > _SAME_RAD:
            user.turn(heading_rad)

    def _placed(self, user: RoadUser, position: Node) -> RoadUser:
        """The one from whom a relative position counts."""
        if math.isnan((other := self.user(position)).s_m):
            raise InputError(f"{user.name} is placed from {other.name}, who has no place")
        return other

    def _network(self) -> Element:
        return self.library.roads(self.scenario.one("RoadNetwork/LogicFile").text("filepath"))

    def _section_under(self, user: RoadUser) -> CrossSection:
        here = cross_section(self._network(), user.road, user.s_m)
        if here.lanes.keys() != self._sections.setdefault(user.road, here).lanes.keys():
            raise Unsupported(f"a lane that begins or ends between {user.name} and the others")
        self._ignored.update(dict.fromkeys(here.ignored))
        return here

    def lane(self, user: RoadUser, number: int) -> Lane:
        if (found := self._sections[user.road].lanes.get(number)) is None:
            raise InputError(f"road {user.road} has no lane {number} for {user.name}")
        return found

    def lane_beside(self, user: RoadUser, lanes_left: int, time_s: float) -> int:
        """The number of the lane so many to the left of the user's. There is no lane 0."""
        change, lanes = user.lane_change, self._sections[user.road].lanes
        crossed = change and time_s > change.start_s + change.duration_s / 2
        t_m = change.target_t_m if change and crossed else user.t_m

        def outside_m(number: int) -> float:
            favour_m = SAME_M * (number == user.lane)
            return abs(t_m - lanes[number].middle_t_m) - lanes[number].width_m / 2 - favour_m

        own = min(lanes, key=outside_m, default=user.lane)
        if own * (own + lanes_left) > 0:
            return own + lanes_left
        return own + lanes_left + (1 if lanes_left > 0 else -1)


def _road_user(name: str, entry: Node) -> RoadUser:
    if any(each.tag != "TrailerRef" or each.text("entityRef") for each in entry.all("Trailer/*")):
        raise Unsupported(f"the Trailer of {name}")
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
