"""What is left of a storyboard at the onset, as the triggers that each run plays.

Every action of a road user becomes a trigger, and so do the start and the stop of each act. Those
that bear on nothing that the other car does are then left out.
"""

import math
from contextlib import suppress
from typing import Any

from fhmm_scenarios.definition.manoeuvres import KMH, STEP_RATE_MPS2
from fhmm_scenarios.engines.triggers import MAX_TRIGGERS
from fhmm_scenarios.openscenario import actions
from fhmm_scenarios.openscenario.conditions import played_condition
from fhmm_scenarios.openscenario.documents import Node, Unsupported
from fhmm_scenarios.openscenario.periods import SAME_S, both
from fhmm_scenarios.openscenario.scene import RoadUser, Scene
from fhmm_scenarios.openscenario.storyboard import (
    ACT,
    EVENT,
    MANOEUVRE,
    ActionRun,
    Path,
    Storyboard,
)

Table = dict[str, Any]
Groups = list[list[Table]]

_FOR_EVER_S = 1e6
_LATER_S = 1e-4
_SIDEWAYS = ("LaneChangeAction", "LaneOffsetAction")
_EFFECTS = {"speed_kmh", "changes_lane", "ends_run"}
_STATES: dict[str, Table] = {
    "standbyState": {"quantity": "started", "at_most": 0},
    "startTransition": {"quantity": "started", "edge": "rising"},
    "runningState": {"quantity": "running"},
    "endTransition": {"quantity": "finished", "edge": "rising"},
    "completeState": {"quantity": "ended"},
}


class Remainder:
    def __init__(self, scene: Scene, onset_s: float) -> None:
        """It acts out the waiting actions just after the onset, so the scene shows who may move."""
        self._scene, self._onset_s = scene, onset_s
        self._board = board = Storyboard(scene, onset_s)
        self._runs = list(board.runs)
        for event in board.waiting:
            for name, action in event.actions:
                for user in board.actors(event.group) or [scene.ego]:
                    lasts_s = actions.perform(scene, action, user, later_s := onset_s + _LATER_S)
                    run = ActionRun((*event.path, name), action, user, later_s, later_s + lasts_s)
                    self._runs.append(run)
        self._paths: dict[str, Path] = {}
        for path in [*board.acts, *(run.path for run in self._runs)]:
            name = path[min(len(path), EVENT) - 1] if path else "Init"
            self._paths[f"{name} {len(self._paths)}" if name in self._paths else name] = path

    def triggers(self, other: RoadUser) -> list[Table]:
        self._other, board = other, self._board
        names = list(self._paths)
        runs = dict(zip(names[len(board.acts) :], self._runs, strict=True))
        tables = {name: Table() for name in names} | {
            n: self._action(run) for n, run in runs.items()
        }
        kept = [name for name, table in tables.items() if _EFFECTS & table.keys()]
        for path in board.acts.keys() - board.stopped_acts:
            if board.acts[path].all("StopTrigger/*"):
                self._paths[name := f"the stop of {self._act(path)}"] = (*path, "")
                tables[name] = {"cancels": [n for n in runs if self._paths[n][:ACT] == path]}
        if ending := self._ending():
            tables["the end"] = {"when": ending, "ends_run": True}
            kept.append("the end")
        for name in kept:  # it grows, by what these wait for and what may stop them
            if name != "the end" and (when := self._when(name)):
                tables[name]["when"] = when
            conditions = (one for group in tables[name].get("when", ()) for one in group)
            more = [each for one in conditions for each in one.get("triggers", ())]
            if name in runs and runs[name].end_s > self._onset_s + SAME_S:
                more += [each for each, table in tables.items() if name in _stopped_by(table)]
            kept += [each for each in dict.fromkeys(more) if each not in kept]
        if len(kept) > MAX_TRIGGERS:
            raise Unsupported(f"over {MAX_TRIGGERS} actions after the onset")
        for table in tables.values():
            for key in table.keys() & {"interrupts", "cancels"}:
                table[key] = [name for name in table[key] if name in kept]
        return [_tidy({"name": name} | table) for name, table in tables.items() if name in kept]

    def _action(self, run: ActionRun) -> Table:
        waits, table = run.start_s > self._onset_s + SAME_S, Table()
        if (left_s := run.end_s - max(run.start_s, self._onset_s)) <= SAME_S and not waits:
            return table
        table["lasts_s"] = min(left_s, _FOR_EVER_S)
        if run.user is self._other and run.action.tag == "SpeedAction":
            table = self._speed(run, waits)
        elif run.user is self._other and run.action.tag in _SIDEWAYS and run.user.lane_change:
            table["changes_lane"] = True
            if run.user.lane_change.by_distance:
                self._scene.ignore("changes of speed during a lane change over a distance")
                table |= {"lasts_s": 0.0, "over_m": run.action.one("*[@value]").number("value")}
        event = next((each for each in self._board.waiting if each.path == run.path[:EVENT]), None)
        if event and event.node.text("priority") not in ("parallel", "skip"):
            table["interrupts"] = self._rivals(event.path)
        return table

    def _speed(self, run: ActionRun, waits: bool) -> Table:
        other, wanted = self._other, actions.read_speed_action(self._scene, run.action, self._other)
        if not waits:  # its pace is settled, and its target too unless that follows the ego
            begun = [c for c in other.speed_changes if run.start_s <= c.start_s <= self._onset_s]
            settled = begun[-1] if begun else None
            pace = (
                {"lasts_s": 0.0, "over_m": 0.0, "rate_mps2": settled.rate_mps2} if settled else {}
            )
            wanted = wanted._replace(**pace)  # type: ignore[arg-type]
            if not wanted.continuous:
                target_mps = settled.target_mps if settled else other.at(self._onset_s)[1]
                wanted = wanted._replace(speed_mps=target_mps, reference=None, share=0.0)
                if not settled and wanted.lasts_s:
                    wanted = wanted._replace(lasts_s=run.end_s - self._onset_s)
        if wanted.reference not in (None, self._scene.ego):
            raise Unsupported(
                f"a later speed of {other.name} that is relative to any but the ego's"
            )
        if wanted.continuous and (wanted.lasts_s or wanted.over_m):
            raise Unsupported(f"a continuous RelativeTargetSpeed of {other.name} with no rate")
        table = {"speed_kmh": wanted.speed_mps / KMH, "follower_share": wanted.share}
        table |= {"continuous": wanted.continuous, "lasts_s": wanted.lasts_s}
        table |= {"rate_mps2": wanted.rate_mps2} if wanted.rate_mps2 < STEP_RATE_MPS2 else {}
        return table | {"over_m": wanted.over_m}

    def _when(self, name: str) -> Groups:
        """It is empty for what has started by the onset."""
        path, board = self._paths[name], self._board
        event = next((each for each in board.waiting if each.path == path[:EVENT]), None)
        pending = path[:ACT] in board.acts and path[:ACT] not in board.act_starts_s
        since_s = board.act_starts_s.get(path[:ACT], self._onset_s)
        if len(path) == ACT and pending:
            return self._groups(board.acts[path].all("StartTrigger/*"), since_s)
        also: list[Table] = []
        if len(path) == ACT + 1:
            groups = self._groups(board.acts[path[:ACT]].all("StopTrigger/*"), since_s)
        elif event:
            groups = self._groups(event.node.all("StartTrigger/*"), since_s)
            for rival in self._rivals(event.path) * (event.node.text("priority") == "skip"):
                also.append({"quantity": "running", "triggers": [rival], "at_most": 0})
        else:
            return []
        if pending:  # a delay counts from the act's start at the soonest
            started = {"quantity": "started", "triggers": [self._act(path[:ACT])]}
            for group in groups:
                group.append(started | {"delay_s": max(each.get("delay_s", 0.0) for each in group)})
        return [group + also for group in groups]

    def _ending(self) -> Groups:
        """As in closed form, conditions on the ego are left out. So is what `end_s` covers."""
        found = []
        for group in self._scene.scenario.all("Storyboard/StopTrigger/ConditionGroup"):
            with suppress(Unsupported):
                if not self._board.on_ego(group.all("*")):
                    found += self._groups([group], 0.0)
        return [group for group in found if any("quantity" in each for each in group)]

    def _groups(self, groups: list[Node], since_s: float) -> Groups:
        if not groups:
            return [[{"from_s": 0.0}]]
        never = [{"from_s": _FOR_EVER_S}]
        return [[self._condition(c, since_s) for c in group.all("*")] or never for group in groups]

    def _condition(self, condition: Node, since_s: float) -> Table:
        """The closed form says when it holds, while its delay reaches back before the onset."""
        onset_s, delay_s, kind = self._onset_s, condition.number("delay", 0), condition.one()
        periods, played = self._board.condition(condition, since_s), None
        if kind.tag == "ByEntityCondition":
            played = played_condition(self._scene, kind, self._other, onset_s)
        elif (test := kind.one()).tag == "StoryboardElementStateCondition":
            played = self._state(test)
        known_s = math.inf if played is None else delay_s
        table: Table = {} if played else {"from_s": _FOR_EVER_S}
        for from_s, until_s in both(periods, [(onset_s, onset_s + known_s)])[: known_s > 0]:
            table = {"from_s": from_s - onset_s, "until_s": min(until_s - onset_s, _FOR_EVER_S)}
        edge = condition.text("conditionEdge", "none").replace("risingOrFalling", "both")
        return {"delay_s": delay_s} | ({"edge": edge} | played if played else {}) | table

    def _state(self, test: Node) -> Table:
        path, state = self._board.element(test), test.text("state")
        if state not in _STATES:
            raise Unsupported(f"a condition on the {state} of {path[-1]} after the onset")
        names = [name for name, own in self._paths.items() if own[: len(path)] == path]
        names = [name for name in names if len(self._paths[name]) != ACT + 1]
        if len(path) >= EVENT:
            return _STATES[state] | {"triggers": names}
        # These start with their act, and end naturally however their events do.
        if len(path) > ACT:
            names.append(self._act(path[:ACT]))
        quantity = _STATES[state]["quantity"].replace("finished", "ended")
        return _STATES[state] | {"quantity": quantity, "triggers": names}

    def _act(self, path: Path) -> str:
        return next(name for name, own in self._paths.items() if own == path)

    def _rivals(self, event: Path) -> list[str]:
        """The actions of the other events of its maneuver."""
        return [
            name
            for name, path in self._paths.items()
            if path[:MANOEUVRE] == event[:MANOEUVRE] and path[:EVENT] != event
        ]


def _stopped_by(table: Table) -> list[str]:
    return [*table.get("interrupts", ()), *table.get("cancels", ())]


def _tidy(value: Any) -> Any:
    """Rounded, and without what a trigger has by default."""
    if isinstance(value, dict):
        stated = {"speed_kmh", "rate_mps2", "at_least", "at_most", "place_m", "added_aside_m"}
        stated |= {"from_s", "until_s"}
        given = {
            k: v for k, v in value.items() if k in stated or (v and (k, v) != ("edge", "none"))
        }
        return {key: _tidy(each) for key, each in given.items()}
    if isinstance(value, list):
        return list(map(_tidy, value))
    return round(value, 7) + 0.0 if isinstance(value, float) else value
