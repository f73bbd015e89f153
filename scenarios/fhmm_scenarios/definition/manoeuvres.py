"""What a study's `scenario` names: each manoeuvre's parameters, and what the other cars do."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.driving.rules import MAX_REACTION_TIME_S
from fhmm_core.support.arrays import Floats
from fhmm_scenarios.definition.values import UNSET, Parameter
from fhmm_scenarios.engines.cars import CAR_WIDTH_M, LANE_WIDTH_M

KMH = 1 / 3.6

Values = Mapping[str, Floats]  # each (run,)


class Script(NamedTuple):
    other_speed_mps: Floats  # (run, step)
    fields: dict[str, Any]  # those of `Run` that the manoeuvre sets
    feasible: Any = True  # (run,)


class Manoeuvre(NamedTuple):
    parameters: dict[str, Parameter]
    script: Callable[[Values, Floats], Script] | None  # of the times since the onset


def _lead_braking(values: Values, time_s: Floats) -> Script:
    speed_mps = values["speed_kmh"] * KMH
    other_mps = _braking(speed_mps, values["braking_mps2"], time_s)
    return Script(other_mps, _cruising(speed_mps, values["headway_s"] * speed_mps))


def _platoon(values: Values, time_s: Floats) -> Script:
    speed_mps, braking_mps2 = values["speed_kmh"] * KMH, values["braking_mps2"]
    drop_mps = np.minimum(values["speed_drop_kmh"] * KMH, speed_mps)
    since_lowest_s = time_s - (drop_mps / braking_mps2)[:, None]
    regained_mps = (speed_mps - drop_mps)[:, None] + values["recovery_mps2"][
        :, None
    ] * since_lowest_s
    other_mps = np.clip(regained_mps, _braking(speed_mps, braking_mps2, time_s), speed_mps[:, None])
    return Script(other_mps, _cruising(speed_mps, values["headway_s"] * speed_mps))


def _cut_in(values: Values, time_s: Floats) -> Script:
    other_mps = _braking(values["other_speed_kmh"] * KMH, values["braking_mps2"], time_s)
    fields = _cruising(values["speed_kmh"] * KMH, values["gap_m"]) | {
        "lane_offset_m": LANE_WIDTH_M,
        "lateral_speed_mps": -values["lateral_speed_mps"],
        "notice_after_m": values["notice_after_m"],
    }
    return Script(other_mps, fields)


def _cut_out(values: Values, time_s: Floats) -> Script:
    speed_mps, lateral_mps = values["speed_kmh"] * KMH, values["lateral_speed_mps"]
    fields = _cruising(speed_mps, values["headway_s"] * speed_mps) | {
        "obstacle_m": values["distance_m"],
        "lateral_speed_mps": lateral_mps,
        "notice_after_m": values["notice_after_m"],
    }
    leader_gets_clear = speed_mps * CAR_WIDTH_M / lateral_mps < values["distance_m"]
    return Script(speed_mps[:, None] + 0 * time_s, fields, leader_gets_clear)


def _car_to_car_rear(values: Values, time_s: Floats) -> Script:
    speed_mps, other_mps = values["speed_kmh"] * KMH, values["other_speed_kmh"] * KMH
    closing_mps = speed_mps - other_mps
    gap_m = np.where(np.isnan(values["gap_m"]), values["ttc_s"] * closing_mps, values["gap_m"])
    fields = _cruising(speed_mps, gap_m) | {"hidden": closing_mps > 0}
    feasible = (closing_mps >= 0) & (gap_m > 0)
    return Script(_braking(other_mps, values["braking_mps2"], time_s), fields, feasible)


def _braking(speed_mps: Floats, braking_mps2: Floats, time_s: Floats) -> Floats:
    return np.maximum(speed_mps[:, None] - braking_mps2[:, None] * np.maximum(time_s, 0), 0)


def _cruising(speed_mps: Floats, gap_m: Floats) -> dict[str, Any]:
    return {"speed_mps": speed_mps, "gap_m": gap_m, "limit_mps": speed_mps}


ASSUMPTIONS = {
    "reaction_time_s": Parameter(0, MAX_REACTION_TIME_S),
    "max_braking_mps2": Parameter(0.5, 15),
}
_SPEED = {"speed_kmh": Parameter(1, 250)}
_OTHER = {"other_speed_kmh": Parameter(0, 250), "braking_mps2": Parameter(0, 15, 0)}
_LANE_CHANGE = {
    "lateral_speed_mps": Parameter(0.05, 5),
    "notice_after_m": Parameter(0, 3, round((LANE_WIDTH_M - CAR_WIDTH_M) / 2, 9)),
}
_HEADWAY = Parameter(0.1, 10, UNSET)
_FOLLOWING = {"headway_s": _HEADWAY} | ASSUMPTIONS
_PULSE = {
    "braking_mps2": Parameter(0.1, 15),
    "speed_drop_kmh": Parameter(1, 250),
    "recovery_mps2": Parameter(0.1, 5, 1),
}
_AHEAD = Parameter(0.1, 500)

MANOEUVRES = {
    "lead-braking": Manoeuvre(
        _SPEED | {"braking_mps2": Parameter(0, 15)} | _FOLLOWING, _lead_braking
    ),
    "cut-in": Manoeuvre(_SPEED | _OTHER | {"gap_m": _AHEAD} | _LANE_CHANGE | _FOLLOWING, _cut_in),
    "cut-out": Manoeuvre(
        _SPEED
        | {"distance_m": _AHEAD, "headway_s": _HEADWAY._replace(default=2)}
        | _LANE_CHANGE
        | ASSUMPTIONS,
        _cut_out,
    ),
    "ccr": Manoeuvre(
        _SPEED
        | _OTHER
        | {"gap_m": _AHEAD._replace(default=UNSET), "ttc_s": Parameter(0.1, 20, 4)}
        | _FOLLOWING,
        _car_to_car_rear,
    ),
    "platoon": Manoeuvre(_SPEED | _PULSE | _FOLLOWING, _platoon),
    "recorded": Manoeuvre(
        {"braking_factor": Parameter(0, 20, 1)} | ASSUMPTIONS, None
    ),  # see events
}
