"""Conditions on road users: when they hold in closed form, and how a run is to check them."""

import functools
import math
from collections.abc import Callable
from typing import Any

from fhmm_scenarios.openscenario.documents import Node, Unforeseeable, Unsupported
from fhmm_scenarios.openscenario.periods import ALWAYS, Periods, both, either, where_positive
from fhmm_scenarios.openscenario.scene import RoadUser, Scene

_BOUNDS = ("greaterThan", "greaterOrEqual", "lessThan", "lessOrEqual")
_DISTANCES = ("RelativeDistanceCondition", "DistanceCondition", "ReachPositionCondition")
_SPANS = (*_DISTANCES, "TimeHeadwayCondition", "TimeToCollisionCondition")
_HAIR = 1e-6
_STEP_M = 7.0  # a car may cover this in a step, so a place that is narrower is widened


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
    if test.tag == "CollisionCondition":  # a collision ends the run
        return []
    if (direction := test.text("direction", "longitudinal")) != "longitudinal":
        raise Unsupported(f"a {direction:.40} {test.tag}")
    bends_s = user.bends_s()
    if test.tag == "StandStillCondition":
        still = _standing(user)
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


def _standing(user: RoadUser) -> Periods:
    return where_positive(lambda time_s: -user.at(time_s)[1], user.bends_s(), strict=False)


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


def _span(test: Node) -> tuple[str, float, bool, str]:
    """Its rule and bound, whether it counts from the bumpers, and its relativeDistanceType."""
    reaching = test.tag == "ReachPositionCondition"
    rule = "lessOrEqual" if reaching else test.text("rule")
    usual = "longitudinal" if test.flag("alongRoute", False) else "euclidianDistance"
    kind = test.text("relativeDistanceType", usual)
    if kind == "lateral" or rule == "equalTo":
        raise Unsupported(f"a {test.tag} that is no bound on the distance along the road")
    bound = test.number("tolerance" if reaching else "value")
    return rule, bound, test.flag("freespace", False), kind


def _span_periods(scene: Scene, test: Node, user: RoadUser, other: RoadUser) -> Periods:
    """Of a condition on the distance between two, or on the time that it takes."""
    rule, bound, freespace, kind = _span(test)
    bends_s, nearer = sorted({*user.bends_s(), *other.bends_s()}), rule.startswith("less")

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
            raise Unforeseeable(f"a {test.tag} in a straight line after a lane change has begun")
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


def played_condition(
    scene: Scene, condition: Node, other: RoadUser, onset_s: float
) -> dict[str, Any] | None:
    """A ByEntityCondition as a trigger's, or None if neither the ego nor the other bears on it."""
    test, cars = condition.one("EntityCondition/*"), (scene.ego, other)
    named = [scene.user(each) for each in condition.all(".//EntityRef")]
    named += [scene.user(test)] if test.tag.startswith(("Relative", "TimeHeadway")) else []
    if test.tag == "CollisionCondition":
        return None
    if not any(each in cars for each in named):
        for user in (u for u in named if any(c.start_s > onset_s for c in u.speed_changes)):
            raise Unsupported(f"a {test.tag} on {user.name}, a third car that is yet to act,")
        return None
    user, *more = map(scene.user, condition.all("TriggeringEntities/*"))
    target = _target(scene, test) if test.tag in _SPANS else None
    target = scene.user(test) if test.tag == "RelativeSpeedCondition" else target
    if user not in cars and target and test.tag in (*_DISTANCES, "TimeToCollisionCondition"):
        user, target = target, user
    if more or user not in cars or not (target is None or target in cars or target.stands):
        raise Unsupported(f"a {test.tag} on a third moving road user, or on several,")
    found: dict[str, Any] = {"of": "other" if user is other else "follower"}
    if target and target not in cars:
        found["place_m"] = target.s_m - scene.ego.at(onset_s)[0] - scene.ego.front_m
    if test.tag == "StandStillCondition":
        still = both(_standing(user), [(0.0, onset_s)])
        found["stood_s"] = sum(end_s - start_s for start_s, end_s in still if end_s == onset_s)
        return found | {"quantity": "standing_s", "at_least": test.number("duration") - _HAIR}
    if test.tag == "TraveledDistanceCondition":
        left_m = user.s_m + test.number("value") - user.at(onset_s)[0]
        return found | {"quantity": "travelled_m", "at_least": left_m}
    if target is None or test.tag not in _SPANS:
        quantity = "relative_speed_mps" if target else "speed_mps"
        return found | {"quantity": quantity} | _bounds(test.text("rule"), test.number("value"))
    return found | _played_span(test, user, target, scene.ego, other)


def _played_span(
    test: Node, user: RoadUser, target: RoadUser, ego: RoadUser, other: RoadUser
) -> dict[str, Any]:
    """A run measures between bumpers, and from a place by its point."""
    (rule, bound, freespace, kind), is_car = _span(test), target in (ego, other)
    rear_m, its_rear_m = user.length_m - user.front_m, target.length_m - target.front_m
    found: dict[str, Any] = {
        "added_ahead_m": user.front_m * (not freespace) + its_rear_m * (is_car - freespace),
        "added_behind_m": rear_m * (not freespace) + target.front_m * (is_car - freespace),
        "quantity": "gap_m",
    }
    if test.tag not in _DISTANCES:
        found["quantity"] = "headway_s" if test.tag == "TimeHeadwayCondition" else "ttc_s"
    elif kind != "longitudinal" and other in (user, target):
        found["added_aside_m"] = -user.touching_m(target) * freespace
        if not is_car:
            abreast_m = target.t_m + (target.centre_t_m - other.centre_t_m) * freespace
            found["place_aside_m"] = ego.side_of(other) * ego.offset_to_m(other, abreast_m)
    elif kind != "longitudinal" and (aside_m := _aside_m(user, target, freespace)):
        bound = math.sqrt(bound**2 - aside_m**2) if bound > aside_m else -1e5
    if (
        test.tag in _DISTANCES
        and not is_car
        and rule.startswith("less")
        and 0 <= bound < _STEP_M / 2
    ):
        found["added_behind_m"] -= _STEP_M
    return found | _bounds(rule, bound)


def _bounds(rule: str, bound: float) -> dict[str, float]:
    margin = _HAIR if rule.endswith("Than") else -_HAIR
    least = {} if rule.startswith("less") else {"at_least": bound + margin}
    return least | ({} if rule.startswith("greater") else {"at_most": bound - margin})
