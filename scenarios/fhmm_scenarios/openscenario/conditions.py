"""When a condition on the road users holds, if the ego keeps its speed."""

import functools
import math
from collections.abc import Callable

from fhmm_scenarios.openscenario.documents import Node, Unsupported
from fhmm_scenarios.openscenario.periods import ALWAYS, Periods, both, either, where_positive
from fhmm_scenarios.openscenario.scene import RoadUser, Scene

_BOUNDS = ("greaterThan", "greaterOrEqual", "lessThan", "lessOrEqual")
_DISTANCES = ("RelativeDistanceCondition", "DistanceCondition", "ReachPositionCondition")
_SPANS = (*_DISTANCES, "TimeHeadwayCondition", "TimeToCollisionCondition")


def entity_periods(scene: Scene, condition: Node) -> Periods:
    """Of a ByEntityCondition."""
    test, triggering = condition.one("EntityCondition/*"), condition.one("TriggeringEntities")
    found = [_periods(scene, test, scene.user(each)) for each in triggering.all("*")]
    if triggering.text("triggeringEntitiesRule") == "all":
        return functools.reduce(both, found, ALWAYS)
    return either(period for each in found for period in each)


def compared(
    excess: Callable[[float], float], rule: str, bends_s: list[float], tag: str
) -> Periods:
    """When a quantity keeps to the rule, from its excess over the rule's value at each time."""
    if rule == "equalTo":
        return both(
            *(compared(excess, f"{way}OrEqual", bends_s, tag) for way in ("less", "greater"))
        )
    if rule not in _BOUNDS:
        raise Unsupported(f"the rule {rule:.40} of a {tag}")
    sign = 1 if rule.startswith("greater") else -1
    return where_positive(lambda time_s: sign * excess(time_s), bends_s, rule.endswith("Than"))


def _periods(scene: Scene, test: Node, user: RoadUser) -> Periods:
    if test.tag in _SPANS:
        return _span_periods(scene, test, user, _target(scene, test))
    if (direction := test.text("direction", "longitudinal")) != "longitudinal":
        raise Unsupported(f"a {direction:.40} {test.tag}")
    bends_s = user.bends_s()
    if test.tag == "StandStillCondition":
        still = where_positive(lambda time_s: -user.at(time_s)[1], bends_s, strict=False)
        later = ((max(start_s, 0) + test.number("duration"), end_s) for start_s, end_s in still)
        return [(start_s, end_s) for start_s, end_s in later if start_s <= end_s]
    if test.tag == "TraveledDistanceCondition":
        goal_m = user.s_m + test.number("value")
        return where_positive(lambda time_s: user.at(time_s)[0] - goal_m, bends_s, strict=True)
    if test.tag not in ("SpeedCondition", "RelativeSpeedCondition"):
        raise Unsupported(f"a {test.tag}")
    other = scene.user(test) if test.has("entityRef") else RoadUser("the road", s_m=0)
    bound_mps = test.number("value")
    return compared(
        lambda time_s: user.at(time_s)[1] - other.at(time_s)[1] - bound_mps,
        test.text("rule"),
        sorted({*bends_s, *other.bends_s()}),
        test.tag,
    )


def _target(scene: Scene, test: Node) -> RoadUser:
    """A place is a standing road user of no size."""
    if (position := test.optional(".//Position/*")) is None:
        return scene.user(test.optional(".//EntityRef") or test)
    if position.has("entityRef"):
        raise Unsupported(f"the {position.tag} in a {test.tag}")
    scene.teleport(place := RoadUser(f"the place in a {test.tag}"), position)
    if place.road != scene.ego.road:
        raise Unsupported(f"{place.name}, which is on another road,")
    return place


def _span_periods(scene: Scene, test: Node, user: RoadUser, other: RoadUser) -> Periods:
    """Of a condition on the distance between two, or on the time that it takes."""
    reaching, freespace = test.tag == "ReachPositionCondition", test.flag("freespace", False)
    rule = "lessOrEqual" if reaching else test.text("rule")
    bound, bends_s = test.number("tolerance" if reaching else "value"), user.bends_s()
    bends_s, nearer = sorted({*bends_s, *other.bends_s()}), rule.startswith("less")
    usual = "longitudinal" if test.flag("alongRoute", False) else "euclidianDistance"
    kind = test.text("relativeDistanceType", usual)
    if kind == "lateral" or rule == "equalTo":
        raise Unsupported(f"a {test.tag} that is no bound on the distance along the road")

    def within(behind: RoadUser, ahead: RoadUser, bound_m: Callable[[float], float]) -> Periods:
        spare_m = behind.gap_to_m(ahead, 0) - ahead.s_m + behind.s_m if freespace else 0.0
        return compared(
            lambda time_s: ahead.at(time_s)[0] - behind.at(time_s)[0] + spare_m - bound_m(time_s),
            rule,
            bends_s,
            test.tag,
        )

    def follows(behind: RoadUser, ahead: RoadUser) -> Periods:
        return where_positive(lambda at_s: ahead.at(at_s)[0] - behind.at(at_s)[0], bends_s, True)

    def closes(behind: RoadUser, ahead: RoadUser) -> Periods:
        soon = within(behind, ahead, lambda at_s: bound * (behind.at(at_s)[1] - ahead.at(at_s)[1]))
        return both(soon, follows(behind, ahead))

    aside_m = 0.0 if kind == "longitudinal" else _aside_m(user, other, freespace)
    changing = kind != "longitudinal" and (user.lane_change or other.lane_change)
    if test.tag in _DISTANCES:
        if changing:
            raise Unsupported(f"a {test.tag} in a straight line after a lane change has begun")
        if aside_m > max(bound, 0):
            return [] if nearer else ALWAYS
        along_m = math.sqrt(bound**2 - aside_m**2) if aside_m else bound
        front, rear = (within(*pair, lambda _: along_m) for pair in ((user, other), (other, user)))
        return both(front, rear) if nearer else either(front + rear)
    if aside_m or changing:
        scene.ignore(f"the sideways part of the distance in a {test.tag}")
    if test.tag == "TimeHeadwayCondition":
        headway = within(user, other, lambda time_s: bound * user.at(time_s)[1])
        return both(headway, follows(user, other))
    if not nearer:
        raise Unsupported(f"the rule {rule:.40} of a {test.tag}")
    return either(closes(user, other) + closes(other, user))


def _aside_m(user: RoadUser, other: RoadUser, freespace: bool) -> float:
    if not freespace:
        return abs(user.t_m - other.t_m)
    return max(abs(user.offset_to_m(other, other.t_m)) - user.touching_m(other), 0.0)
