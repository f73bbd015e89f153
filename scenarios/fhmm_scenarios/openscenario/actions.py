"""What each action does to the scene. Each returns how long it lasts."""

import math

from fhmm_core.support.errors import InputError
from fhmm_scenarios.definition.manoeuvres import STEP_RATE_MPS2
from fhmm_scenarios.openscenario.documents import Node, Unsupported
from fhmm_scenarios.openscenario.scene import LaneChange, RoadUser, Scene, SpeedChange

_WRAPPERS = ("Action", "PrivateAction", "GlobalAction", "LongitudinalAction", "LateralAction")
_HARMLESS = {
    "EnvironmentAction": "the weather and the light",
    "VariableAction": "variables",
    "SetMonitorAction": "monitors",
    "AppearanceAction": "lights and animations",
}


def unwrapped(action: Node) -> Node:
    while action.tag in _WRAPPERS:
        action = action.one()
    if action.tag == "ControllerAction" and len(action.all("*")) == 1:
        return action.one()
    return action


def is_harmless(scene: Scene, action: Node) -> bool:
    if action.tag == "EnvironmentAction":
        road = scene.library.entry(scene.scenario, action.one()).optional("RoadCondition")
        if road and road.number("frictionScaleFactor", 1) != 1:
            raise Unsupported("a frictionScaleFactor other than 1")
    if action.tag in _HARMLESS:
        scene.ignored[_HARMLESS[action.tag]] = None
    return action.tag in _HARMLESS


def require_supported(scene: Scene, action: Node, users: list[RoadUser]) -> None:
    """Before anything is played, so that a refusal names the action and not its trigger."""
    activating = action.tag == "ActivateControllerAction"
    if not users or not (action.tag in _ACTIONS or (activating and users == [scene.ego])):
        raise Unsupported(f"the {action.tag}{f' of {users[0].name}' if users else ''}")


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
    other, side = scene.user(action), action.text("displacement", "any")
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


def _change_speed(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    dynamics, target = action.one("SpeedActionDynamics"), action.one("SpeedActionTarget/*")
    shape, target_mps = dynamics.text("dynamicsShape"), target.number("value")
    if target.tag == "RelativeTargetSpeed":
        if target.flag("continuous"):
            raise Unsupported(f"the continuous RelativeTargetSpeed of {user.name}")
        others_mps = (other := scene.user(target)).at(time_s)[1]
        factor = target.text("speedTargetValueType") == "factor"
        target_mps = others_mps * target_mps if factor else others_mps + target_mps
        if time_s and other is scene.ego:
            scene.ignored[
                "changes of the ego's speed, in target speeds that are relative to it"
            ] = None
    target_mps = max(target_mps, 0.0)
    if shape == "step" and not time_s:
        user.speed_mps = target_mps
        return 0.0
    if user is scene.ego:
        raise Unsupported("a SpeedAction of the ego that is not a step at the start")
    if shape not in ("step", "linear"):
        raise Unsupported(f"the {shape} SpeedAction of {user.name}")
    now_mps, rate_mps2 = user.at(time_s)[1], STEP_RATE_MPS2
    if shape == "linear":
        value, dimension = dynamics.number("value"), dynamics.text("dynamicsDimension")
        if value < 0:
            scene.ignored["the sign of a negative rate, as the target speed sets the direction"] = (
                None
            )
        if dimension == "rate":
            rate_mps2 = abs(value)
        elif value:
            mean_mps = (now_mps + target_mps) / 2 if dimension == "distance" else 1
            rate_mps2 = abs((target_mps - now_mps) * mean_mps / value)
    if not rate_mps2:
        return 0.0 if math.isclose(target_mps, now_mps) else math.inf
    user.speed_changes.append(SpeedChange(time_s, min(rate_mps2, STEP_RATE_MPS2), target_mps))
    return abs(target_mps - now_mps) / rate_mps2


def _change_lane(scene: Scene, action: Node, user: RoadUser, time_s: float) -> float:
    dynamics, target = action.one("LaneChangeActionDynamics"), action.one("LaneChangeTarget/*")
    if user is scene.ego or user.lane_change:
        raise Unsupported(f"a {'second ' * bool(user.lane_change)}LaneChangeAction of {user.name}")
    if (shape := dynamics.text("dynamicsShape")) not in ("sinusoidal", "linear"):
        raise Unsupported(f"the {shape} LaneChangeAction of {user.name}")
    lane = round(target.number("value"))
    if target.tag == "RelativeTargetLane":
        lane += scene.user(target).lane
    target_t_m = scene.lane(user, lane)[0] + action.number("targetLaneOffset", 0)
    if (value := dynamics.number("value")) <= 0:
        raise InputError(f"the LaneChangeAction of {user.name} has a value of {value:g}")
    durations_s = {
        "time": value,
        "distance": value / max(user.at(time_s)[1], 1e-3),
        "rate": abs(target_t_m - user.t_m) / value * (math.pi / 2 if shape == "sinusoidal" else 1),
    }
    if (duration_s := durations_s.get(dynamics.text("dynamicsDimension"))) is None:
        raise InputError(
            f"there is no dynamicsDimension {dynamics.text('dynamicsDimension')!r:.40}"
        )
    if not math.isclose(target_t_m, user.t_m):
        user.lane_change = LaneChange(time_s, duration_s, shape == "sinusoidal", target_t_m)
    return duration_s


_ACTIONS = {
    "TeleportAction": _teleport,
    "LongitudinalDistanceAction": _set_distance,
    "SpeedAction": _change_speed,
    "LaneChangeAction": _change_lane,
}
