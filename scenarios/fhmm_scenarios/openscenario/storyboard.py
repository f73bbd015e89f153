"""Playing a storyboard once, in closed form, with an ego that only does as the file says.

Each condition is the set of times at which it holds, and the event that is due first is played
next. A trigger that watches the ego is right only while the ego has had nothing to respond to. If
one matters later, the storyboard is played up to the onset, and each run plays the `remainder`.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fhmm_core.support.errors import InputError
from fhmm_scenarios.openscenario import actions
from fhmm_scenarios.openscenario.conditions import entity_periods
from fhmm_scenarios.openscenario.documents import Node, Unforeseeable, Unsupported, holds
from fhmm_scenarios.openscenario.periods import ALWAYS, SAME_S, Periods, both, either, first_s
from fhmm_scenarios.openscenario.scene import RoadUser, Scene

MAX_EVENTS = 100
_LEVELS = ("story", "act", "maneuvergroup", "maneuver", "event", "action")
ACT, MANOEUVRE, EVENT = 2, 4, 5  # the lengths of their paths
_EDGES = {"rising": [0], "falling": [1], "risingOrFalling": [0, 1]}  # which ends of a period
Path = tuple[str, ...]  # the names from a story down to one of its elements


class Event(NamedTuple):
    path: Path
    node: Node
    group: Node
    act: Node
    actions: list[tuple[str, Node]]  # with their names
    effective: bool


@dataclass
class ActionRun:
    """An action of one road user."""

    path: Path
    action: Node
    user: RoadUser | None
    start_s: float
    end_s: float
    stopped: bool = False
    follows_ego: bool = False  # its target speed does, all the while


def _below(path: Path, nodes: list[Node]) -> Iterator[tuple[Path, Node]]:
    """Each with its path. Where a name is repeated, it refers to the first."""
    seen: Counter[str] = Counter()
    for node in nodes:
        seen[name := node.text("name", "")] += 1
        yield (*path, f"{name} ({seen[name]})" if seen[name] > 1 else name), node


def _names(node: Node, name: str) -> bool:
    """A time to collision names its target in a child, whatever else its attributes say."""
    return node.tag != "TimeToCollisionCondition" and node.text("entityRef") == name


class Storyboard:
    def __init__(self, scene: Scene, until_s: float = math.inf) -> None:
        self._scene, board = scene, scene.scenario.one("Storyboard")
        self.runs: list[ActionRun] = []
        self.act_starts_s: dict[Path, float] = {}
        self.stopped_acts: set[Path] = set()
        self._foreseen: dict[object, Periods] = {}  # of the conditions on road users
        self._activations_s: list[float] = []
        self._now_s, self.stop_s = 0.0, math.inf
        self._until_s = until_s
        self.watching_s = -math.inf  # the last time at which the ego bears on what another does
        self._events = list(self._read(board))
        self._awaited = self._awaited_names()
        self.needed = self._needed()
        self.waiting = list(self.needed)
        self._idle = [event for event in self._events if event not in self.waiting]
        self.acts = {event.path[:ACT]: event.act for event in self.waiting}
        self._initialise(board)
        while self._step(board):
            pass
        if until_s == math.inf:
            for event in self.waiting:
                self._note_unplayed(event)
            for path in self.act_starts_s:
                self._note_act_stop(path)
            for run in (run for run in self.runs if run.follows_ego):
                self.watching_s = max(self.watching_s, run.end_s)

    @property
    def activation_s(self) -> float:
        """Of the ego's controller."""
        return min(self._activations_s, default=0.0)

    def _read(self, board: Node) -> Iterator[Event]:
        scene = self._scene
        stories = _below((), [each.declared({}) for each in board.all("Story")])
        for act_path, act in (each for p, story in stories for each in _below(p, story.all("Act"))):
            for group_path, group in _below(act_path, act.all("ManeuverGroup")):
                given = group.all("CatalogReference") + group.all("Maneuver")
                manoeuvres = [scene.library.entry(scene.scenario, each) for each in given]
                for above, manoeuvre in _below(group_path, manoeuvres):
                    for path, event in _below(above, manoeuvre.all("Event")):
                        named = [
                            (action.text("name"), each)
                            for action in event.all("Action")
                            for each in actions.unwrapped(action)
                        ]
                        checked = [
                            actions.has_effect(scene, each, self.actors(group)) for _, each in named
                        ]
                        yield Event(path, event, group, act, named, any(checked))

    def actors(self, group: Node) -> list[RoadUser]:
        return list(map(self._scene.user, group.all("Actors/EntityRef")))

    def _awaited_names(self) -> set[str]:
        if len(self._events) > MAX_EVENTS:
            raise Unsupported(f"over {MAX_EVENTS} events")
        return {
            test.text("storyboardElementRef").rpartition("::")[2]
            for event in self._events
            for node in (event.node, event.act)
            for test in node.all("*/ConditionGroup//StoryboardElementStateCondition")
        }

    def _is_awaited(self, event: Event) -> bool:
        return bool(self._awaited & {*event.path, *(name for name, _ in event.actions)})

    def _needed(self) -> list[Event]:
        """The events with an effect, and those that these may wait for or be stopped by."""
        busy = {event.path[:MANOEUVRE] for event in self._events if event.effective}
        needed = [
            event
            for event in self._events
            if event.effective
            or self._is_awaited(event)
            or (event.path[:MANOEUVRE] in busy and event.node.text("priority") != "parallel")
        ]
        for event in needed:
            name = event.path[-1]
            if (
                max(node.number("maximumExecutionCount", 1) for node in (event.node, event.group))
                > 1
            ):
                raise Unsupported(f"the maximumExecutionCount of the event {name}")
            selecting = event.group.one("Actors").flag("selectTriggeringEntities", False)
            if selecting and event.act.optional("StartTrigger//ByEntityCondition"):
                raise Unsupported(f"selectTriggeringEntities for the event {name}")
        return needed

    def _initialise(self, board: Node) -> None:
        scene, pending = self._scene, []
        for part in board.all("Init/Actions/*"):
            users = [scene.user(part)] if part.tag == "Private" else []
            for action in actions.unwrapped(part):
                if actions.has_effect(scene, action, users):
                    pending.append((action, users[0]))
        for action, user in actions.in_workable_order(scene, pending):
            self._perform((), action, user)
        for user in scene.users.values():
            if math.isnan(user.s_m):
                raise InputError(f"{user.name} is given no place at the start")

    def _step(self, board: Node) -> bool:
        """Do what is due next, unless the scenario ends before that."""
        due = []
        for path, act in self.acts.items():
            if path not in self.act_starts_s:
                due.append((self._start_s(act, 0.0), functools.partial(self._start_act, path)))
            elif path not in self.stopped_acts and (groups := act.all("StopTrigger/*")):
                stop_s = first_s(self._trigger(groups, self.act_starts_s[path]), self._now_s)
                due.append((stop_s, functools.partial(self._stop_act, path)))
        due += [(self._due_s(each), functools.partial(self._play, each)) for each in self.waiting]
        time_s = min((each[0] for each in due), default=math.inf)
        if time_s > self._now_s:
            self.stop_s = self.first_stop_s(board.all("StopTrigger/ConditionGroup"))
            if time_s >= self.stop_s or time_s > self._until_s + SAME_S:
                return False
        self._now_s = time_s
        next(happen for due_s, happen in due if due_s == time_s)()
        return True

    def _start_s(self, node: Node, since_s: float, free_s: float = 0.0) -> float:
        groups = node.all("StartTrigger/ConditionGroup")
        periods = self._trigger(groups, since_s) if groups else ALWAYS
        return first_s(periods, max(self._now_s, free_s))

    def _due_s(self, event: Event) -> float:
        if (since_s := self.act_starts_s.get(event.path[:ACT])) is None:
            return math.inf
        skips = event.node.text("priority") == "skip"
        rivals = self.within(event.path[:MANOEUVRE]) if skips else []
        return self._start_s(event.node, since_s, max((run.end_s for run in rivals), default=0.0))

    def first_stop_s(self, groups: list[Node]) -> float:
        """A run that goes on for longer hides no collision, so it may leave conditions out."""
        stop_s = math.inf
        for group in groups:
            try:
                if not self.on_ego(group.all("*")):
                    stop_s = min(stop_s, first_s(self._trigger([group], 0.0), 0.0))
                    continue
            except Unsupported:
                pass
            self._scene.ignore("conditions for the end that depend on the ego or on variables")
        return stop_s

    def _start_act(self, path: Path) -> None:
        self.act_starts_s[path] = self._now_s
        self._note_watching(path, self.acts[path].all("StartTrigger/*/*"), self._now_s)

    def _stop_act(self, path: Path) -> None:
        self.stopped_acts.add(path)
        self._interrupt(self.within(path), f"the StopTrigger of the act {path[-1]}")
        for event in [each for each in self.waiting if each.path[:ACT] == path]:
            self._note_unplayed(event)
            self.waiting.remove(event)
            for name, action in event.actions:
                path = *event.path, name
                self.runs.append(ActionRun(path, action, None, math.inf, self._now_s, True))

    def _play(self, event: Event) -> None:
        self.waiting.remove(event)
        self._note_watching(event.path, event.node.all("StartTrigger/*/*"), self._now_s)
        if event.node.text("priority") != "parallel":
            rivals = self.within(event.path[:MANOEUVRE])
            self._interrupt(rivals, f"the priority of the event {event.path[-1]}")
        for name, action in event.actions:
            for user in self.actors(event.group) or [self._scene.ego]:
                self._perform((*event.path, name), action, user)

    def _perform(self, path: Path, action: Node, user: RoadUser) -> None:
        follows_ego = False
        if action.tag == "SpeedAction":
            same = [run for run in self.runs if run.user is user and run.action.tag == action.tag]
            self._interrupt(same, "")
            wanted = actions.read_speed_action(self._scene, action, user)
            if wanted.reference is self._scene.ego and user is not self._scene.ego:
                self.watching_s, follows_ego = max(self.watching_s, self._now_s), wanted.continuous
        if user is self._scene.ego and actions.activates(action):
            self._activations_s.append(self._now_s)
        lasts_s = actions.perform(self._scene, action, user, self._now_s)
        self.runs.append(
            ActionRun(path, action, user, self._now_s, self._now_s + lasts_s, False, follows_ego)
        )

    def _interrupt(self, runs: list[ActionRun], cause: str) -> None:
        for run in (each for each in runs if each.end_s > self._now_s + SAME_S):
            if run.user and run.action.tag == "SpeedAction":
                run.user.hold_speed(self._now_s)
            elif run.user and (change := run.user.lane_change) and change.end_s > self._now_s:
                if self._until_s < math.inf:
                    what = f"{run.action.tag} of {run.user.name}"
                    raise Unsupported(f"{cause}, which stops the {what} midway,")
                self.watching_s = math.inf  # each run can play that
            run.end_s, run.stopped = self._now_s, True

    def within(self, path: Path) -> list[ActionRun]:
        return [run for run in self.runs if run.path[: len(path)] == path]

    def on_ego(self, conditions: list[Node]) -> list[Node]:
        name = self._scene.ego.name
        return [
            condition
            for condition in conditions
            if any(_names(each, name) for each in condition.all(".//*[@entityRef]"))
            and not condition.optional(".//CollisionCondition")
        ]

    def _note_watching(self, path: Path, conditions: list[Node], time_s: float) -> None:
        """What only the ego does is replaced by the driver, whenever it would start."""
        events = [event for event in self.needed if event.path[: len(path)] == path]
        if any(self.actors(e.group) != [self._scene.ego] or self._is_awaited(e) for e in events):
            for condition in self.on_ego(conditions):
                self.watching_s = max(self.watching_s, time_s - condition.number("delay", 0))

    def _note_act_stop(self, path: Path) -> None:
        """No driver covers a distance sooner than a steady ego, so such a stop may be harmless."""
        conditions, runs = self.acts[path].all("StopTrigger/*/*"), self.within(path)
        by_distance = all(
            c.optional(".//TraveledDistanceCondition") for c in self.on_ego(conditions)
        )
        if not by_distance or any(run.stopped for run in runs):
            waits = any(event.path[:ACT] == path for event in self.waiting)
            busy_s = math.inf if waits else max((run.end_s for run in runs), default=0.0)
            self._note_watching(path, conditions, busy_s)

    def _note_unplayed(self, event: Event) -> None:
        """An ego that responds might set off what a steady one does not."""
        self._scene.ignore(f"the event {event.path[-1]}, wherever its trigger does not start it")
        node = event.node if event.path[:ACT] in self.act_starts_s else event.act
        for group in node.all("StartTrigger/ConditionGroup"):
            on_ego = self.on_ego(group.all("*"))
            if on_ego and all(self._holding(c) for c in group.all("*") if c not in on_ego):
                self._note_watching(event.path, on_ego, math.inf)

    def _trigger(self, groups: list[Node], since_s: float) -> Periods:
        """Its conditions are checked from `since_s` on."""
        found: Periods = []
        for group in groups:
            periods = ALWAYS if group.all("*") else []
            for condition in group.all("*"):
                periods = periods and both(periods, self.condition(condition, since_s))
            found += periods
        return either(found)

    def condition(self, condition: Node, since_s: float) -> Periods:
        periods, edge = self._holding(condition), condition.text("conditionEdge", "none")
        if edge in _EDGES:
            periods = [(period[end], period[end]) for period in periods for end in _EDGES[edge]]
        elif edge != "none":
            raise InputError(f"there is no conditionEdge {edge!r:.40}")
        delay_s = condition.number("delay", 0)
        checked = both(periods, [(since_s, math.inf)])
        return [(start_s + delay_s, end_s + delay_s) for start_s, end_s in checked]

    def _holding(self, condition: Node) -> Periods:
        if (kind := condition.one()).tag == "ByEntityCondition":
            # What held up to now still has, even if an action has just put an end to it.
            key = kind.element, id(kind.parameters)
            past = both(self._foreseen.get(key, []), [(-math.inf, self._now_s)])
            try:
                self._foreseen[key] = either(past + entity_periods(self._scene, kind))
            except Unforeseeable:
                self._foreseen[key], self.watching_s = past, math.inf
            return self._foreseen[key]
        if (test := kind.one()).tag == "StoryboardElementStateCondition":
            return self._in_state(test)
        if test.tag == "ParameterCondition" and test.element.get("parameterRef") != "":
            return [(0.0, math.inf)] if holds(test.parameter("parameterRef"), test) else []
        if test.tag != "SimulationTimeCondition":
            raise Unsupported(f"a {test.tag}")
        time_s, rule = max(test.number("value"), 0.0), test.text("rule")
        if not rule.startswith(("less", "greater", "equal")):
            raise Unsupported(f"the rule {rule:.40} of a {test.tag}")
        start_s = -math.inf if rule.startswith("less") else time_s
        return [(start_s, math.inf if rule.startswith("greater") else time_s)]

    def _in_state(self, test: Node) -> Periods:
        path, state = self.element(test), test.text("state")
        runs, depth = self.within(path), len(path)
        unknown = any(event.path[:depth] == path[:EVENT] for event in self._idle)
        waits = any(event.path[:depth] == path[:EVENT] for event in self.waiting)
        start_s = min((run.start_s for run in runs), default=math.inf)
        if depth < EVENT:  # it starts with its act, or as a story with the scenario
            start_s = self.act_starts_s.get(path[:ACT], math.inf) if depth >= ACT else 0.0
        last = None if waits else max(runs, key=lambda run: run.end_s, default=None)
        end_s = last.end_s if last else math.inf
        stopped = last and last.stopped and (depth >= EVENT or path[:ACT] in self.stopped_acts)
        periods = {
            "standbyState": [(-math.inf, min(start_s, end_s))],
            "startTransition": [(start_s, start_s)],
            "runningState": [(start_s, end_s)],
            "endTransition": [] if stopped else [(end_s, end_s)],
            "stopTransition": [(end_s, end_s)] if stopped else [],
            "completeState": [(end_s, math.inf)],
        }
        if unknown or state not in periods:
            raise Unsupported(f"a condition on the {state} of {path[-1]}")
        return either(periods[state])

    def element(self, test: Node) -> Path:
        kind, reference = test.text("storyboardElementType"), test.text("storyboardElementRef")
        *above, name = reference.split("::")
        depth = _LEVELS.index(kind.lower()) + 1 if kind.lower() in _LEVELS else 0
        paths = {(*event.path, each[0])[:depth] for event in self._events for each in event.actions}
        found = [path for path in paths if path[-1:] == (name,) and set(above) <= set(path)]
        if len(found) != 1:
            count = "more than one" if found else "no"
            raise InputError(
                f"a condition names {reference!r:.60}, but {count} {kind:.40} has that name"
            )
        return found[0]
