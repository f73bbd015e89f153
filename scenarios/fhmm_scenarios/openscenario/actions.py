"""What each action does to the scene. Each returns how long it lasts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from fhmm_core.support.errors import InputError
from fhmm_scenarios.definition.manoeuvres import STEP_RATE_MPS2
from fhmm_scenarios.openscenario.documents import Node, Unsupported
from fhmm_scenarios.openscenario.scene import LaneChange, RoadUser, Scene, SpeedChange

_WRAPPERS: tuple[str, ...] = (
    "Action",
    "Private",
    "PrivateAction",
    "GlobalAction",
    "ControllerAction",
)
_WRAPPERS += ("LongitudinalAction", "LateralAction")
_PEAK_RATES = {"linear": 1.0, "sinusoidal": math.pi / 2, "cubic": 1.5}  # over the mean rate
_IN_LINE_M = 0.3
_FIRST = ("TeleportAction", "SpeedAction")
_HARMLESS = {
    "EnvironmentAction": "the weather and the light",
    "VariableAction": "variables",
    "SetMonitorAction": "monitors",
    "AppearanceAction": "lights and animations",
}


def unwrapped(action: Node) -> list[Node]:
    if action.tag not in _WRAPPERS:
        return [action]
    return [each for inner in action.all("*") for each in unwrapped(inner)]


def has_effect(scene: Scene, action: Node, users: list[RoadUser]) -> bool:
    """It refuses before anything is played, so that a refusal names the action, not its trigger."""
    if action.tag == "EnvironmentAction":
        road = scene.library.entry(scene.scenario, action.one()).optional("RoadCondition")
        if road and road.number("frictionScaleFactor", 1) != 1:
            raise Unsupported("a frictionScaleFactor other than 1")
    if action.tag in _HARMLESS:
        scene.ignore(_HARMLESS[action.tag])
        return False
    if action.tag == "ActivateControllerAction":
        for user in (user for user in users if user in scene.controlled):
            raise Unsupported(f"the ObjectController of {user.name}")
        if scene.ego in users and not activates(action):
            scene.ignore("an ActivateControllerAction that leaves the ego's speed to the scenario")
        return scene.ego in users and activates(action)
    if action.tag == "AssignControllerAction" and users == [scene.ego]:
        return activates(action)
    overriding = action.tag == "OverrideControllerValueAction"
    if overriding and not any(each.flag("active") for each in action.all("*")):
        return False
    kind = action.one() if action.tag == "RoutingAction" else None
    if not users or action.tag not in _ACTIONS or (kind and users != [scene.ego]):
        whose = f" of {users[0].name}" if users else ""
        raise Unsupported(f"the {action.tag}{f' ({kind.tag})' if kind else ''}{whose}")
    return True


def activates(action: Node) -> bool:
    """Whether it hands the speed to a controller."""
    if action.tag == "AssignControllerAction":
        return action.flag("activateLongitudinal", False)
    return action.tag == "ActivateControllerAction" and action.flag("longitudinal", True)


def in_workable_order(
    scene: Scene, pending: list[tuple[Node, RoadUser]]
) -> Iterator[tuple[Node, RoadUser]]:
    """The first actions all begin at once, so each waits for the places and speeds that it uses."""

    def waits(action: Node, user: RoadUser) -> bool:
        used = [scene.user(each) for each in [action, *action.all(".//*")] if each.has("entityRef")]
        used, tags = (used, [action.tag]) if action.tag in _FIRST else ([*used, user], [*_FIRST])
        return any(each is not action and each.tag in tags and who in used for each, who in pending)

    while pending:
        ready = next((number for number, each in enumerate(pending) if not waits(*each)), 0)
        yield pending.pop(ready)


def perform(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    return _ACTIONS[action.tag](scene, action, user, time_s) if action.tag in _ACTIONS else 0.0


def _teleport(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    if time_s:
        raise Unsupported(f"a TeleportAction of {user.name} after the start")
    scene.teleport(user, action.one("Position/*"))
    return 0.0


def _set_distance(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    if time_s or action.flag("continuous") or action.optional("DynamicConstraints"):
        raise Unsupported(
            f"a LongitudinalDistanceAction of {user.name} that is not a jump at the start"
        )
    header = scene.scenario.optional("FileHeader")
    usual = "trailingReferencedEntity" if header and header.number("revMinor", 0) else "any"
    other, side = scene.user(action), action.text("displacement", usual)
    leads = side == "leadingReferencedEntity" or (side == "any" and user.s_m > other.s_m)
    behind, ahead = (other, user) if leads else (user, other)
    wanted_m = (
        action.number("distance")
        if action.has("distance")
        else action.number("timeGap") * behind.speed_mps
    )
    now_m = behind.gap_to_m(ahead, 0) if action.flag("freespace") else ahead.s_m - behind.s_m
    user.s_m += (wanted_m - now_m) * (1 if leads else -1)
    return 0.0


class SpeedAction(NamedTuple):
    """Its target is `speed_mps` plus a share of another's. One of the last three is its pace."""

    speed_mps: float
    reference: RoadUser | None
    share: float
    continuous: bool
    rate_mps2: float = STEP_RATE_MPS2
    lasts_s: float = 0.0
    over_m: float = 0.0


def read_speed_action(scene: Scene, action: Node, user: RoadUser) -> SpeedAction:
    dynamics, target = action.one("SpeedActionDynamics"), action.one("SpeedActionTarget/*")
    found = SpeedAction(value := target.number("value"), None, 0.0, False)
    if target.tag == "RelativeTargetSpeed":
        speed_mps, share = (
            (0.0, value) if target.text("speedTargetValueType") == "factor" else (value, 1.0)
        )
        found = SpeedAction(speed_mps, scene.user(target), share, target.flag("continuous"))
        if found.continuous and scene.ego not in (user, found.reference):
            raise Unsupported(f"a continuous RelativeTargetSpeed of {user.name} to another car")
    elif value < 0:
        raise Unsupported(f"{user.name} driving backwards")
    if (shape := dynamics.text("dynamicsShape")) == "step":
        return found
    if shape != "linear" and user is not scene.ego:
        raise Unsupported(f"the {shape} SpeedAction of {user.name}")
    if shape != "linear":
        scene.ignore("the shape of the ego's SpeedActions, which are played as linear ones")
    if (pace := dynamics.number("value")) < 0:
        scene.ignore("the sign of a negative rate, as the target speed sets the direction")
    if (dimension := _dimension(dynamics)) == "rate":
        return found._replace(rate_mps2=min(abs(pace), STEP_RATE_MPS2))
    return (
        found._replace(lasts_s=abs(pace))
        if dimension == "time"
        else found._replace(over_m=abs(pace))
    )


def _change_speed(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    wanted, now_mps = read_speed_action(scene, action, user), user.at(time_s)[1]
    target_mps = wanted.speed_mps + wanted.share * (wanted.reference or user).at(time_s)[1]
    if target_mps < 0:
        scene.ignore("relative target speeds below zero, where the car stops and stays")
    target_mps, rate_mps2, lasts_s = max(target_mps, 0.0), wanted.rate_mps2, wanted.lasts_s
    if wanted.over_m and now_mps + target_mps:
        lasts_s = 2 * wanted.over_m / (now_mps + target_mps)
    if lasts_s:
        rate_mps2 = min(abs(target_mps - now_mps) / lasts_s, STEP_RATE_MPS2)
    if rate_mps2 == STEP_RATE_MPS2 and not time_s:
        user.speed_mps, user.speed_changes = target_mps, []
    elif math.isclose(target_mps, now_mps):
        lasts_s = wanted.lasts_s
    elif rate_mps2:
        user.speed_changes.append(SpeedChange(time_s, rate_mps2, target_mps))
        lasts_s = abs(target_mps - now_mps) / rate_mps2
    else:
        lasts_s = math.inf
    return math.inf if wanted.continuous else lasts_s


def _follow_route(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    """Only the ego's, and only along its lane, since the driver then takes its place."""
    holders = ("Polyline/Vertex", "Waypoint", "AcquirePositionAction")
    places = [place for holder in holders for place in action.all(f".//{holder}/Position/*")]
    for position in places:
        scene.teleport(vertex := RoadUser(f"a point of {user.name}'s route"), position)
        in_line = vertex.road == user.road and abs(vertex.t_m - user.t_m) < _IN_LINE_M
        places = places if in_line else []
    if not places:
        raise Unsupported(f"a {action.one().tag} of {user.name} with no points along its lane")
    scene.ignore("the ego's route or trajectory, whose place each driver takes")
    return 0.0


def _change_lane(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    dynamics, target = action.one("LaneChangeActionDynamics"), action.one("LaneChangeTarget/*")
    lane = round(target.number("value"))
    if target.tag == "RelativeTargetLane":
        lane = scene.lane_beside(scene.user(target), lane, time_s)
    target_t_m = scene.lane(user, lane).middle_t_m + action.number("targetLaneOffset", 0)
    shape, dimension = _sideways_shape(scene, action, dynamics, user), _dimension(dynamics)
    if (value := dynamics.number("value")) <= 0:
        raise InputError(f"the LaneChangeAction of {user.name} has a value of {value:g}")
    if dimension == "distance" and not user.at(time_s)[1]:
        raise Unsupported(f"a lane change over a distance, by {user.name} from a standstill,")
    duration_s = {
        "time": value,
        "distance": value / max(user.at(time_s)[1], 1e-3),
        "rate": abs(target_t_m - user.t_m) / value * _PEAK_RATES[shape],
    }[dimension]
    if not math.isclose(target_t_m, user.t_m):
        curved, by_distance = shape != "linear", dimension == "distance"
        user.lane_change = LaneChange(time_s, duration_s, curved, target_t_m, by_distance)
    return duration_s


def _change_offset(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    dynamics, target = action.one("LaneOffsetActionDynamics"), action.one("LaneOffsetTarget/*")
    if (shape := _sideways_shape(scene, action, dynamics, user)) == "linear":
        raise Unsupported(f"the linear LaneOffsetAction of {user.name}")
    if target.tag != "RelativeTargetLaneOffset":
        base_t_m = scene.lane(user, scene.lane_beside(user, 0, time_s)).middle_t_m
    elif (other := scene.user(target)).lane_change:
        raise Unsupported(f"a LaneOffsetAction relative to {other.name}, who moves sideways,")
    else:
        base_t_m = other.t_m
    if (peak_mps2 := dynamics.number("maxLateralAcc")) <= 0:
        raise InputError(
            f"the LaneOffsetAction of {user.name} has a maxLateralAcc of {peak_mps2:g}"
        )
    target_t_m, peak = base_t_m + target.number("value"), 6 if shape == "cubic" else math.pi**2 / 2
    duration_s = math.sqrt(peak * abs(target_t_m - user.t_m) / peak_mps2)
    if not math.isclose(target_t_m, user.t_m):
        user.lane_change = LaneChange(time_s, duration_s, True, target_t_m, False)
    return math.inf if action.flag("continuous") else duration_s


def _sideways_shape(scene: Scene, action: Node, dynamics: Node, user: RoadUser) -> str:
    if user is scene.ego or user.lane_change:
        raise Unsupported(f"a {'second ' * bool(user.lane_change)}{action.tag} of {user.name}")
    if (shape := dynamics.text("dynamicsShape")) not in _PEAK_RATES:
        raise Unsupported(f"the {shape} {action.tag} of {user.name}")
    if shape == "cubic":
        scene.ignore("the 1% by which a cubic move sideways differs from a sinusoidal one")
    scene.ignore("the turning of a car that moves sideways, whose whole speed stays along the road")
    return shape


def _dimension(dynamics: Node) -> str:
    if (dimension := dynamics.text("dynamicsDimension")) not in ("rate", "time", "distance"):
        raise InputError(f"there is no dynamicsDimension {dimension!r:.40}")
    return dimension


_ACTIONS = {
    "TeleportAction": _teleport,
    "LongitudinalDistanceAction": _set_distance,
    "SpeedAction": _change_speed,
    "LaneChangeAction": _change_lane,
    "LaneOffsetAction": _change_offset,
    "RoutingAction": _follow_route,
}
