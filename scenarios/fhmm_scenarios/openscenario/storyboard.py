"""Playing a storyboard once, in closed form, with an ego that keeps its speed.

A condition counts from the first time at which it holds. One that depends on the ego can be played
only as long as the ego has had nothing to respond to.
"""

import math
from typing import NamedTuple

from fhmm_scenarios.openscenario import actions
from fhmm_scenarios.openscenario.documents import Node, Unsupported, holds
from fhmm_scenarios.openscenario.scene import RoadUser, Scene

MAX_EVENTS = 100
_STARTED, _ENDED = ("startTransition", "runningState"), ("endTransition", "completeState")
_Key = tuple[str, str]  # a storyboard element's type and name


class _Event(NamedTuple):
    node: Node
    act: Node
    users: list[RoadUser]
    actions: list[tuple[str, Node]]  # with their names
    keys: list[_Key]  # its own, and those of the elements that it lies in


class Storyboard:
    def __init__(self, scene: Scene) -> None:
        self._scene, board = scene, scene.scenario.one("Storyboard")
        self._spans: dict[_Key, tuple[float, float]] = {}
        self._idle: set[_Key] = set()
        self.activation_s = 0.0  # of the ego's controller
        self.ego_watched_s = 0.0  # the last start that depended on where the ego was
        self._waiting = self._events(board)
        self._initialise(board)
        while self._waiting:
            starts_s = list(map(self._start_s, self._waiting))
            if (time_s := min(starts_s)) == math.inf:
                break
            self._play(self._waiting.pop(starts_s.index(time_s)), time_s)
        self.stop_s = self._stop_s(board.all("StopTrigger/ConditionGroup"))

    def _initialise(self, board: Node) -> None:
        scene = self._scene
        for part in board.all("Init/Actions/*"):
            users = [scene.user(part)] if part.tag == "Private" else []
            for action in map(actions.unwrapped, part.all("*") if users else [part]):
                if not actions.is_harmless(scene, action):
                    actions.require_supported(scene, action, users)
                    actions.perform(scene, action, users[0], 0.0)

    def _events(self, board: Node) -> list[_Event]:
        scene, found = self._scene, []
        for story in (each.declared({}) for each in board.all("Story")):
            for act, group in ((a, g) for a in story.all("Act") for g in a.all("ManeuverGroup")):
                users = list(map(scene.user, group.all("Actors/EntityRef")))
                for given in group.all("CatalogReference") + group.all("Maneuver"):
                    manoeuvre = scene.library.entry(scene.scenario, given)
                    for event in manoeuvre.all("Event"):
                        nodes = event, manoeuvre, group, act, story
                        keys = [(node.tag.lower(), node.text("name")) for node in nodes]
                        named = [
                            (a.text("name"), actions.unwrapped(a)) for a in event.all("Action")
                        ]
                        effective = [
                            each for each in named if not actions.is_harmless(scene, each[1])
                        ]
                        self._idle |= {
                            ("action", each[0]) for each in named if each not in effective
                        }
                        if effective:
                            found.append(_Event(event, act, users, effective, keys))
                            self._require_supported(found[-1], group)
                        else:
                            self._idle.add(keys[0])
        if len(found) > MAX_EVENTS:
            raise Unsupported(f"over {MAX_EVENTS} events")
        return found

    def _require_supported(self, event: _Event, group: Node) -> None:
        for _, action in event.actions:
            actions.require_supported(self._scene, action, event.users)
        name = event.keys[0][1]
        if max(each.number("maximumExecutionCount", 1) for each in (event.node, group)) > 1:
            raise Unsupported(f"the maximumExecutionCount of the event {name}")
        if event.act.optional("StopTrigger/ConditionGroup"):
            raise Unsupported(f"the StopTrigger of the act of the event {name}")

    def _play(self, event: _Event, time_s: float) -> None:
        if event.node.optional(".//ByEntityCondition") or event.act.optional(
            "StartTrigger//ByEntityCondition"
        ):
            triggers = event.node.all("StartTrigger//*") + event.act.all("StartTrigger//*")
            if any(n.has("entityRef") and self._scene.user(n) is self._scene.ego for n in triggers):
                self.ego_watched_s = time_s
        if (
            self._spans.get(event.keys[1], (0, 0))[1] > time_s
            and event.node.text("priority") != "parallel"
        ):
            for (
                user
            ) in event.users:  # it would stop or wait for the event before, not only replace it
                changing_lane = user.lane_change and sum(user.lane_change[:2]) > time_s
                if changing_lane or any(a.tag != "SpeedAction" for _, a in event.actions):
                    raise Unsupported(f"the priority of the event {event.keys[0][1]}")
        for name, action in event.actions:
            if action.tag == "ActivateControllerAction":
                self.activation_s = time_s
            lasts_s = max(
                actions.perform(self._scene, action, user, time_s) for user in event.users
            )
            for key in (("action", name), *event.keys):
                start_s, end_s = self._spans.get(key, (time_s, time_s))
                self._spans[key] = start_s, max(end_s, time_s + lasts_s)

    def _start_s(self, event: _Event) -> float:
        start_s = 0.0
        for node in (event.act, event.node):
            if start_s < math.inf and (groups := node.all("StartTrigger/ConditionGroup")):
                start_s = max(start_s, min(map(self._group_s, groups)))
        return start_s

    def _stop_s(self, groups: list[Node]) -> float:
        stop_s = math.inf
        for group in groups:
            try:
                stop_s = min(stop_s, self._group_s(group))
            except Unsupported:
                self._scene.ignored[
                    "conditions for the end that depend on the ego or on variables"
                ] = None
        return stop_s

    def _group_s(self, group: Node) -> float:
        times_s = (self._condition_s(each) + each.number("delay", 0) for each in group.all("*"))
        return max(times_s, default=math.inf)

    def _condition_s(self, condition: Node) -> float:
        kind, edge = condition.one(), condition.text("conditionEdge", "none")
        test = kind.one("EntityCondition/*" if kind.tag == "ByEntityCondition" else "*")
        if edge not in ("none", "rising"):
            raise Unsupported(f"the {edge} edge of a {test.tag}")
        if test.tag == "ParameterCondition":
            value = test.parameters.get(test.text("parameterRef"), "")
            return 0.0 if holds(value, test) else math.inf
        if test.tag == "SimulationTimeCondition" and not test.text("rule").startswith(
            ("less", "not")
        ):
            return max(test.number("value"), 0.0)
        if test.tag == "StoryboardElementStateCondition":
            return self._state_s(test)
        if test.tag in ("RelativeDistanceCondition", "TimeHeadwayCondition"):
            triggering = kind.one("TriggeringEntities")
            times_s = [
                self._distance_s(user, test, edge)
                for user in map(self._scene.user, triggering.all("*"))
            ]
            return (max if triggering.text("triggeringEntitiesRule") == "all" else min)(
                times_s, default=math.inf
            )
        raise Unsupported(f"a {test.tag}")

    def _state_s(self, test: Node) -> float:
        name, state = test.text("storyboardElementRef").rpartition("::")[2], test.text("state")
        key = test.text("storyboardElementType").lower(), name
        if key in self._idle or state not in _STARTED + _ENDED:
            raise Unsupported(f"a condition on the {state} of {name}")
        start_s, end_s = self._spans.get(key, (math.inf, math.inf))
        unfinished = any(key in event.keys for event in self._waiting)
        return start_s if state in _STARTED else math.inf if unfinished else end_s

    def _distance_s(self, user: RoadUser, test: Node, edge: str) -> float:
        other, rule = self._scene.user(test), test.text("rule")
        along = test.text("relativeDistanceType", "longitudinal") == "longitudinal"
        steady = not (user.speed_changes or other.speed_changes)
        if not rule.startswith(("less", "greater")) or not (
            along or math.isclose(user.t_m, other.t_m)
        ):
            raise Unsupported(f"a {test.tag} that is no bound on the distance along the road")
        behind, ahead = sorted((user, other), key=lambda each: each.s_m)
        distance_m = behind.gap_to_m(ahead, 0) if test.flag("freespace") else ahead.s_m - behind.s_m
        bound_m = test.number("value") * (
            user.speed_mps if test.tag == "TimeHeadwayCondition" else 1
        )
        sign = 1 if rule.startswith("less") else -1
        left_m, closing_mps = (
            sign * (distance_m - bound_m),
            sign * (behind.speed_mps - ahead.speed_mps),
        )
        if left_m < 0:
            return 0.0 if edge == "none" else math.inf
        time_s = left_m / closing_mps if closing_mps > 0 else math.inf
        if not steady and time_s > min(c.start_s for c in user.speed_changes + other.speed_changes):
            raise Unsupported(f"a {test.tag} after a change of speed")
        return time_s
