"""From a played storyboard to the parameters of the manoeuvre `scripted`."""

import math

from fhmm_core.support.errors import InputError
from fhmm_scenarios.definition.manoeuvres import KMH, SPEED_CHANGES
from fhmm_scenarios.openscenario.documents import Unsupported
from fhmm_scenarios.openscenario.scene import RoadUser, Scene
from fhmm_scenarios.openscenario.storyboard import Storyboard

USUAL_BRAKING_MPS2 = 7.6
_SETTLING_S, _LONGEST_S = 20.0, 600.0


def scripted_parameters(scene: Scene, board: Storyboard) -> dict[str, float]:
    ego, (other, obstacle) = scene.ego, _cast(scene)
    if ego.heading_rad or ego.speed_mps <= 0:
        raise Unsupported("an ego that starts standing, or at an angle to its lane,")
    change = other.lane_change
    starts_s = [each.start_s for each in other.speed_changes]
    starts_s += [change.start_s] if change else []
    in_path = _offset_m(ego, other, other.t_m) < _touching_m(ego, other)
    onset_s = min(starts_s, default=board.activation_s)
    if in_path and other.speed_mps < ego.speed_mps:
        onset_s = min(onset_s, board.activation_s)
    if board.ego_watched_s > onset_s + 1e-9:
        raise Unsupported("a condition on the ego's place after it has had something to respond to")
    gap_m = ego.gap_to_m(other, onset_s)
    if in_path and gap_m <= 0:
        raise InputError(f"the ego has reached {other.name} before its driver takes over")

    values = {
        "speed_kmh": ego.speed_mps / KMH,
        "other_speed_kmh": other.speed_mps / KMH,
        "gap_m": gap_m,
        "length_m": ego.length_m,
        "other_length_m": other.length_m,
        "touching_offset_m": _touching_m(ego, other),
        "max_braking_mps2": min(ego.max_braking_mps2, USUAL_BRAKING_MPS2),
        **_sideways(scene, other, onset_s),
    }
    if len(other.speed_changes) > len(SPEED_CHANGES):
        raise Unsupported(f"over {len(SPEED_CHANGES)} SpeedActions of {other.name}")
    for names, (start_s, rate_mps2, target_mps) in zip(
        SPEED_CHANGES, other.speed_changes, strict=False
    ):
        values |= dict(zip(names, (start_s - onset_s, rate_mps2, target_mps / KMH), strict=True))
    if obstacle:
        values["distance_m"] = other.gap_to_m(obstacle, onset_s)
        values["clearing_offset_m"] = _offset_m(ego, obstacle, obstacle.t_m) + _touching_m(
            other, obstacle
        )
    if (end_s := board.stop_s - onset_s) == math.inf:
        closing_mps = ego.speed_mps - other.speed_mps
        end_s = max(starts_s, default=onset_s) - onset_s + _SETTLING_S
        end_s += max(gap_m, 0) / closing_mps if closing_mps > 0 else 0
        end_s += (gap_m + values["distance_m"]) / ego.speed_mps if obstacle else 0
    if end_s > _LONGEST_S:
        scene.ignored[f"what happens over {_LONGEST_S:g} s after the onset"] = None
    return values | {"end_s": min(max(end_s, 1), _LONGEST_S)}


def _cast(scene: Scene) -> tuple[RoadUser, RoadUser | None]:
    """The one road user whom the ego meets, and one that stands in the way beyond it."""
    ego, others = scene.ego, [user for user in scene.users.values() if user is not scene.ego]
    for user in scene.users.values():
        if math.isnan(user.s_m):
            raise InputError(f"{user.name} is given no place, or one from another who has none yet")
        if user.road != ego.road or (user.heading_rad and not user.stands):
            raise Unsupported(f"{user.name}, who is on another road or crosses the ego's,")

    def meets(user: RoadUser) -> bool:
        places_m = [user.t_m, *([user.lane_change.target_t_m] if user.lane_change else [])]
        offsets_m = [place_m + user.centre_t_m - ego.t_m - ego.centre_t_m for place_m in places_m]
        return min(offsets_m) < _touching_m(ego, user) and max(offsets_m) > -_touching_m(ego, user)

    met = sorted(filter(meets, others), key=lambda user: ego.gap_to_m(user, 0))
    moving, standing = ([user for user in met if user.stands == kind] for kind in (False, True))
    standing = [user for user in standing if user.s_m > ego.s_m]
    if len(moving) > 1:
        raise Unsupported(f"{moving[1].name}, a second moving road user in the ego's path,")
    if not (cast := moving + standing[:1] or [user for user in others if not meets(user)][:1]):
        raise InputError("the ego meets nobody, so there is nothing to study")
    if len(cast) < len(others):
        scene.ignored["road users that stay out of the ego's path, or stand behind another"] = None
    leaves = cast[0].lane_change and _offset_m(ego, cast[0], cast[0].t_m) < _touching_m(
        ego, cast[0]
    )
    if len(cast) > 1 and not (leaves and cast[0].s_m < cast[1].s_m):
        raise Unsupported(
            f"{cast[1].name}, which stands in the path and is not uncovered by a cut-out,"
        )
    return cast[0], cast[1] if cast[1:] else None


def _sideways(scene: Scene, other: RoadUser, onset_s: float) -> dict[str, float]:
    """Offsets are from the ego's middle, towards the side where the other car is clear."""
    ego, change, touching_m = scene.ego, other.lane_change, _touching_m(scene.ego, other)
    if change is None:
        return {"offset_m": _offset_m(ego, other, other.t_m)}
    start_m, end_m = (
        t_m + other.centre_t_m - ego.t_m - ego.centre_t_m for t_m in (other.t_m, change.target_t_m)
    )
    side = math.copysign(1, max(start_m, end_m, key=abs))
    if min(side * start_m, side * end_m) <= -touching_m:
        raise Unsupported(f"{other.name} changing lanes right across the ego's")
    to_line_m = (scene.lane(other, other.lane)[1] - other.width_m) / 2
    return {
        "offset_m": side * start_m,
        "final_offset_m": side * end_m,
        "lane_change_start_s": change.start_s - onset_s,
        "lane_change_s": change.duration_s,
        "sinusoidal": float(change.sinusoidal),
        "notice_after_m": min(max(to_line_m, 0), abs(end_m - start_m) / 2, 3),
    }


def _offset_m(ego: RoadUser, other: RoadUser, t_m: float) -> float:
    return abs(t_m + other.centre_t_m - ego.t_m - ego.centre_t_m)


def _touching_m(first: RoadUser, second: RoadUser) -> float:
    return (first.width_m + second.width_m) / 2
