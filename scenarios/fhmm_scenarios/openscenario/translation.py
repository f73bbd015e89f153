"""From a played storyboard to the parameters of the manoeuvre `scripted`."""

import math
from itertools import product
from typing import Any

from fhmm_core.support.errors import InputError
from fhmm_scenarios.definition.manoeuvres import KMH, SPEED_CHANGES
from fhmm_scenarios.openscenario.documents import Library, Node, Unsupported
from fhmm_scenarios.openscenario.periods import SAME_S
from fhmm_scenarios.openscenario.remainder import Remainder
from fhmm_scenarios.openscenario.scene import RoadUser, Scene, SpeedChange
from fhmm_scenarios.openscenario.storyboard import Storyboard

USUAL_BRAKING_MPS2 = 7.6
_SETTLING_S, _LONGEST_S, _REACTION_S = 20.0, 600.0, 1.0


def scripted_parameters(
    scenario: Node, library: Library, ignored: dict[str, None]
) -> dict[str, Any]:
    """What has no effect is added to `ignored`."""
    scene = Scene(scenario, library, passed_over := dict[str, None]())
    board, (other, obstacle) = Storyboard(scene), _cast(scene)
    onset_s, responds_s = _onset_s(scene, board, other)
    _hand_over(scene, board, onset_s)
    changes, stop_s = _changes_since(other, onset_s), board.stop_s
    settled_s = _settled_s(scene.ego, other, obstacle or other, onset_s)
    values: dict[str, Any] = {}
    if board.watching_s <= responds_s + SAME_S and len(changes) <= len(SPEED_CHANGES):
        for names, (start_s, rate_mps2, target_mps) in zip(SPEED_CHANGES, changes, strict=False):
            values |= dict(zip(names, (start_s, rate_mps2, target_mps / KMH), strict=True))
    else:
        groups = scenario.all("Storyboard/StopTrigger/ConditionGroup")
        timed = [g for g in groups if len(g.all(".//SimulationTimeCondition")) == len(g.all("*"))]
        settled_s = max(settled_s, stop_s + _SETTLING_S if stop_s < math.inf else 0)
        stop_s = board.first_stop_s(timed)
        remainder = Remainder(scene := Scene(scenario, library, passed_over), onset_s)
        other, obstacle = _cast(scene)
        values["triggers"] = remainder.triggers(other)
        if change := other.lane_change:  # its trigger starts it
            other.lane_change = change._replace(start_s=onset_s, by_distance=False)
    values = _at_onset(scene, other, obstacle, onset_s) | values
    if (lasts_s := (stop_s if stop_s < math.inf else settled_s) - onset_s) > _LONGEST_S:
        scene.ignore(f"what happens over {_LONGEST_S:g} s after the onset")
    ignored |= passed_over
    return values | {"end_s": min(max(lasts_s, 1), _LONGEST_S)}


def _at_onset(
    scene: Scene, other: RoadUser, obstacle: RoadUser | None, onset_s: float
) -> dict[str, float]:
    ego = scene.ego
    gap_m = ego.gap_to_m(other, onset_s)
    if _in_path(ego, other, other.t_m) and gap_m <= 0:
        raise InputError(f"the ego has reached {other.name} before its driver takes over")
    return {
        "speed_kmh": ego.at(onset_s)[1] / KMH,
        "other_speed_kmh": other.at(onset_s)[1] / KMH,
        "gap_m": gap_m,
        "length_m": ego.length_m,
        "other_length_m": other.length_m,
        "touching_offset_m": ego.touching_m(other),
        "max_braking_mps2": min(ego.max_braking_mps2, USUAL_BRAKING_MPS2),
        **_sideways(scene, other, obstacle, onset_s),
        **({"distance_m": other.gap_to_m(obstacle, onset_s)} if obstacle else {}),
    }


def _onset_s(scene: Scene, board: Storyboard, other: RoadUser) -> tuple[float, float]:
    """The onset, and when the ego first has something to respond to, which may be never.

    An ego that the file first brings up to speed gets there, unless the other car slows sooner.
    A later rise counts as part of that if it leaves the ego room to stop.
    """
    ego, starts_s = scene.ego, [other.lane_change.start_s] if other.lane_change else []
    ready_s = board.activation_s
    for number, rise in enumerate(ego.speed_changes):
        end_s, opening = ego.ramp_end_s(rise), ego.speed_mps <= other.speed_mps or not rise.start_s
        closing_mps = max(rise.target_mps - other.at(end_s)[1], 0)
        room_m = closing_mps * (_REACTION_S + closing_mps / (2 * USUAL_BRAKING_MPS2))
        counts = (opening and not number) or ego.gap_to_m(other, end_s) > room_m
        if not counts or rise.target_mps <= ego.at(rise.start_s)[1]:
            break
        ready_s = max(ready_s, end_s)
    if _in_path(ego, other, other.t_m):
        for change in other.speed_changes:
            waits = ready_s > board.activation_s and change.target_mps > other.at(change.start_s)[1]
            starts_s.append(max(change.start_s, ready_s) if waits else change.start_s)
        starts_s += [ready_s] * (other.at(ready_s)[1] < ego.at(ready_s)[1] - 1e-9)
    quiet_s = max(min(other.bends_s()[1:], default=ready_s), ready_s * (not ego.speed_mps))
    return min(starts_s, default=quiet_s), min(starts_s, default=math.inf)


def _hand_over(scene: Scene, board: Storyboard, onset_s: float) -> None:
    """From the onset on, the ego is taken to keep its speed."""
    ego = scene.ego
    if ego.at(onset_s)[1] <= 0:
        raise InputError("the ego stands when its driver takes over; give it a SpeedAction")
    late = [each for each in ego.speed_changes if ego.ramp_end_s(each) > onset_s + SAME_S]
    waiting = (a.tag for e in board.waiting if ego in board.actors(e.group) for _, a in e.actions)
    if late or "SpeedAction" in waiting:
        scene.ignore("the ego's SpeedActions after the onset, whose place each driver takes")
    ego.speed_changes = [each for each in ego.speed_changes if each.start_s < onset_s]
    if ego.speed_changes and ego.speed_changes[-1] in late:
        ego.hold_speed(onset_s)
    for run, change in product(board.runs, ego.speed_changes):
        if run.follows_ego and change.start_s < run.end_s and run.start_s < ego.ramp_end_s(change):
            raise Unsupported(
                "a continuous RelativeTargetSpeed while the file changes the ego's speed"
            )


def _changes_since(other: RoadUser, onset_s: float) -> list[SpeedChange]:
    """With times from the onset. One that is under way then starts there."""
    return [
        change._replace(start_s=max(change.start_s - onset_s, 0.0))
        for change in other.speed_changes
        if change.start_s >= onset_s or other.ramp_end_s(change) > onset_s + SAME_S
    ]


def _settled_s(ego: RoadUser, other: RoadUser, last: RoadUser, onset_s: float) -> float:
    """A while after the other has done everything, and a steady ego would have reached the last."""
    done_s = max(onset_s, *other.bends_s(), other.lane_change.end_s if other.lane_change else 0)
    closing_mps = ego.at(done_s)[1] - last.at(done_s)[1]
    reaching_s = max(ego.gap_to_m(last, done_s), 0) / closing_mps if closing_mps > 1e-9 else 0
    return done_s + reaching_s + _SETTLING_S


def _cast(scene: Scene) -> tuple[RoadUser, RoadUser | None]:
    """The one road user whom the ego meets, and one that stands in the way beyond it."""
    ego, others = scene.ego, [user for user in scene.users.values() if user is not scene.ego]
    if ego.heading_rad:
        raise Unsupported("an ego that does not face along the road's s")
    for user in others:
        if user.road != ego.road:
            raise Unsupported(f"{user.name}, who is on another road,")
        if user.heading_rad and not user.stands:
            way = (
                "comes towards the ego" if math.cos(user.heading_rad) < -0.9 else "crosses the road"
            )
            raise Unsupported(f"{user.name}, who {way},")
    behind = [user for user in others if user.s_m < ego.s_m and _in_path(ego, user, user.t_m)]
    if behind:
        scene.ignore("road users that start behind the ego in its path")
    others = [user for user in others if user not in behind]

    def clearance_m(user: RoadUser) -> float:
        offsets_m = ego.offsets_to_m(user)
        return max(min(offsets_m), -max(offsets_m)) - ego.touching_m(user)

    met = sorted((u for u in others if clearance_m(u) < 0), key=lambda u: ego.gap_to_m(u, 0))
    moving, standing = ([user for user in met if user.stands == kind] for kind in (False, True))
    if len(moving) > 1:
        raise Unsupported(f"{moving[1].name}, a second moving road user in the ego's path,")
    if not others:
        raise InputError("the ego meets nobody, so there is nothing to study")
    if not met:
        scene.ignore(
            "the risk from road users that never overlap the ego's path, as it passes them"
        )
    first, *rest = moving + standing[:1] or [min(others, key=clearance_m)]
    if 1 + len(rest) < len(others):
        scene.ignore("road users that stay out of the ego's path, or stand behind another")
    leaves = first.lane_change and not _in_path(ego, first, first.lane_change.target_t_m)
    if rest and not (leaves and first.s_m < rest[0].s_m):
        raise Unsupported(
            f"{rest[0].name}, which stands in the path and is not uncovered by a cut-out,"
        )
    return first, rest[0] if rest else None


def _sideways(
    scene: Scene, other: RoadUser, obstacle: RoadUser | None, onset_s: float
) -> dict[str, float]:
    """Offsets are from the ego's middle, towards the side where the other car is clear."""
    ego, change = scene.ego, other.lane_change
    if change is None:
        return {"offset_m": abs(ego.offset_to_m(other, other.t_m))}
    start_m, end_m = ego.offsets_to_m(other)
    side = ego.side_of(other)
    if min(side * start_m, side * end_m) <= -ego.touching_m(other):
        raise Unsupported(f"{other.name} changing lanes right across the ego's")
    if change.by_distance:
        times_s = [t for t in other.bends_s() if change.start_s < t < change.end_s] + [change.end_s]
        if not all(math.isclose(other.at(t)[1], other.at(change.start_s)[1]) for t in times_s):
            raise Unsupported(f"a lane change over a distance while {other.name} changes speed")
    to_line_m = (scene.lane(other, scene.lane_beside(other, 0, 0)).width_m - other.width_m) / 2
    values = {
        "offset_m": side * start_m,
        "final_offset_m": side * end_m,
        "lane_change_start_s": change.start_s - onset_s,
        "lane_change_s": change.duration_s,
        "sinusoidal": float(change.sinusoidal),
        "notice_after_m": min(max(to_line_m, 0), abs(end_m - start_m) / 2, 3),
    }
    if obstacle:
        clearing_m = side * ego.offset_to_m(obstacle, obstacle.t_m) + other.touching_m(obstacle)
        values["clearing_offset_m"] = max(clearing_m, 0.0)
    return values


def _in_path(ego: RoadUser, other: RoadUser, t_m: float) -> bool:
    return abs(ego.offset_to_m(other, t_m)) < ego.touching_m(other)
