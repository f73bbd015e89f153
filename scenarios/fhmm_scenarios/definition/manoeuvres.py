"""What a study's `scenario` names: each manoeuvre's parameters, and what the other cars do."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fhmm_core.driving.rules import HUMAN_FACTORS, MAX_EYES_OFF_SHARE, MAX_REACTION_TIME_S
from fhmm_core.model.driver_parameters import MAX_ACCELERATION_MPS2
from fhmm_core.support.arrays import Floats
from fhmm_scenarios.definition.values import UNSET, Parameter
from fhmm_scenarios.engines.cars import CAR_LENGTH_M, CAR_WIDTH_M, LANE_WIDTH_M
from fhmm_scenarios.engines.trace import (
    BRAKE_LAG_S,
    DROPOUT_S,
    FALSE_TARGET_S,
    MASS_KG,
    SENSOR_DELAY_S,
)

KMH = 1 / 3.6

STEP_RATE_MPS2 = 1000.0  # of a change of speed that is made at once
SPEED_CHANGES = [(f"change_{n}_s", f"change_{n}_mps2", f"change_{n}_kmh") for n in (1, 2, 3, 4)]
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
        "lane_change_m": -LANE_WIDTH_M,
        "lane_change_s": LANE_WIDTH_M / values["lateral_speed_mps"],
        "notice_after_m": values["notice_after_m"],
    }
    return Script(other_mps, fields)


def _cut_out(values: Values, time_s: Floats) -> Script:
    speed_mps, lateral_mps = values["speed_kmh"] * KMH, values["lateral_speed_mps"]
    fields = _cruising(speed_mps, values["headway_s"] * speed_mps) | {
        "obstacle_m": values["distance_m"],
        "lane_change_m": LANE_WIDTH_M,
        "lane_change_s": LANE_WIDTH_M / lateral_mps,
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


def _scripted(values: Values, time_s: Floats) -> Script:
    speed_mps, first_mps = values["speed_kmh"] * KMH, values["other_speed_kmh"] * KMH
    other_mps = np.tile(first_mps[:, None], len(time_s))
    changes = np.array([[values[name][:, None] for name in names] for names in SPEED_CHANGES])
    changes = np.take_along_axis(changes, changes[:, :1].argsort(axis=0, kind="stable"), axis=0)
    from_mps = first_mps[:, None]
    for number, (start_s, rate_mps2, target_kmh) in enumerate(changes):
        if np.isnan(start_s).all():
            break
        next_s = changes[min(number + 1, len(changes) - 1)][0]
        reach_mps = rate_mps2 * (np.c_[np.broadcast_to(time_s, other_mps.shape), next_s] - start_s)
        speeds_mps = from_mps + np.clip(target_kmh * KMH - from_mps, -reach_mps, reach_mps)
        other_mps = np.where(time_s > start_s, speeds_mps[:, :-1], other_mps)
        from_mps = speeds_mps[:, -1:]

    same: tuple[str, ...] = ("lane_change_start_s", "lane_change_s", "sinusoidal", "notice_after_m")
    same += ("touching_offset_m", "clearing_offset_m", "length_m", "other_length_m")
    offset_m, touching_m = values["offset_m"], values["touching_offset_m"]
    fields = _cruising(speed_mps, values["gap_m"]) | {name: values[name] for name in same}
    fields |= {
        "lane_offset_m": offset_m,
        "lane_change_m": np.nan_to_num(values["final_offset_m"] - offset_m),
        "obstacle_m": np.nan_to_num(values["distance_m"], nan=np.inf),
        "hidden": speed_mps > first_mps,
        "last": np.searchsorted(time_s, values["end_s"] - 1e-9).clip(max=len(time_s) - 1),
    }
    after = time_s > 0
    travelled_m = np.cumsum(other_mps[:, after] * np.diff(time_s[-1 - after.sum() :]), axis=1)
    arriving = travelled_m >= fields["obstacle_m"][:, None]
    arrival_s = np.where(arriving.any(axis=1), time_s[after][arriving.argmax(axis=1)], np.inf)
    share = ((arrival_s - values["lane_change_start_s"]) / values["lane_change_s"]).clip(0, 1)
    share = np.where(values["sinusoidal"] > 0, (1 - np.cos(np.pi * share)) / 2, share)
    gets_clear = offset_m + share * fields["lane_change_m"] >= values["clearing_offset_m"]
    starts_apart = (values["gap_m"] > 0) | (offset_m >= touching_m)
    feasible = (
        starts_apart & (gets_clear | (arrival_s == np.inf)) & np.isfinite(other_mps).all(axis=1)
    )
    return Script(other_mps, fields, feasible)


def _braking(speed_mps: Floats, braking_mps2: Floats, time_s: Floats) -> Floats:
    return np.maximum(speed_mps[:, None] - braking_mps2[:, None] * np.maximum(time_s, 0), 0)


def _cruising(speed_mps: Floats, gap_m: Floats) -> dict[str, Any]:
    """A follower that starts standing has no speed to keep to."""
    limit_mps = np.where(speed_mps > 0, speed_mps, np.inf)
    return {"speed_mps": speed_mps, "gap_m": gap_m, "limit_mps": limit_mps}


ASSUMPTIONS = {
    "reaction_time_s": Parameter(0, MAX_REACTION_TIME_S),
    "max_braking_mps2": Parameter(0.5, 15),
}
SENSOR_ERRORS = {
    "sensor_range_m": Parameter(0, 10_000, 10_000),
    "gap_noise_m": Parameter(0, 20, 0),
    "relative_speed_noise_mps": Parameter(0, 20, 0),
    "dropout_share": Parameter(0, 1, 0),
    "dropout_s": Parameter(0.01, 60, DROPOUT_S),
    "false_targets_per_hour": Parameter(0, 36_000, 0),
    "false_target_s": Parameter(0.01, 10, FALSE_TARGET_S),
}
# Any manoeuvre takes these too. They are fields of `Run`, and columns only where they are set.
EXTRAS = {
    "eyes_off_share": Parameter(0, MAX_EYES_OFF_SHARE, HUMAN_FACTORS.eyes_off_share),
    "glance_s": Parameter(0, 30, 0),
    "sensor_delay_s": Parameter(0, 2, SENSOR_DELAY_S),
    "brake_lag_s": Parameter(0, 2, BRAKE_LAG_S),
    **SENSOR_ERRORS,
    "mass_kg": Parameter(10, 100_000, MASS_KG),
    "other_mass_kg": Parameter(10, 100_000, MASS_KG),
    "restitution": Parameter(0, 1, 0),
    "follower_acceleration_mps2": Parameter(-15, MAX_ACCELERATION_MPS2, 0),
    "in_view": Parameter(0, 1, 0),
}
_SPEED = {"speed_kmh": Parameter(1, 250)}
_SPEEDS = dict.fromkeys(("speed_kmh", "other_speed_kmh"), Parameter(0, 250))
_OTHER = {"braking_mps2": Parameter(0, 15, 0)}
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

_CHANGE = Parameter(0, 600, UNSET), Parameter(1e-6, STEP_RATE_MPS2, UNSET), Parameter(0, 250, UNSET)
_SCRIPTED = {
    "gap_m": Parameter(-1000, 10_000),
    **{name: each for names in SPEED_CHANGES for name, each in zip(names, _CHANGE, strict=True)},
    "offset_m": Parameter(-10, 100, 0),
    "final_offset_m": Parameter(-10, 100, UNSET),
    "lane_change_start_s": Parameter(0, 600, 0),
    "lane_change_s": Parameter(0.1, 600, 4),
    "sinusoidal": Parameter(0, 1, 0),
    "notice_after_m": _LANE_CHANGE["notice_after_m"],
    "distance_m": Parameter(0, 10_000, UNSET),
    "clearing_offset_m": Parameter(0, 20, CAR_WIDTH_M),
    "touching_offset_m": Parameter(0.1, 20, CAR_WIDTH_M),
    "length_m": Parameter(0.1, 100, CAR_LENGTH_M),
    "other_length_m": Parameter(0.01, 100, CAR_LENGTH_M),
    "end_s": Parameter(1, 600, 600),
}
MANOEUVRES = {
    "lead-braking": Manoeuvre(
        _SPEED | {"braking_mps2": Parameter(0, 15)} | _FOLLOWING, _lead_braking
    ),
    "cut-in": Manoeuvre(_SPEEDS | _OTHER | {"gap_m": _AHEAD} | _LANE_CHANGE | _FOLLOWING, _cut_in),
    "cut-out": Manoeuvre(
        _SPEED
        | {"distance_m": _AHEAD, "headway_s": _HEADWAY._replace(default=2)}
        | _LANE_CHANGE
        | ASSUMPTIONS,
        _cut_out,
    ),
    "ccr": Manoeuvre(
        _SPEEDS
        | _OTHER
        | {"gap_m": _AHEAD._replace(default=UNSET), "ttc_s": Parameter(0.1, 20, 4)}
        | _FOLLOWING,
        _car_to_car_rear,
    ),
    "platoon": Manoeuvre(_SPEED | _PULSE | _FOLLOWING, _platoon),
    "scripted": Manoeuvre(_SPEEDS | _SCRIPTED | _FOLLOWING, _scripted),
    "recorded": Manoeuvre(
        {"braking_factor": Parameter(0, 20, 1)} | ASSUMPTIONS, None
    ),  # see events
}
