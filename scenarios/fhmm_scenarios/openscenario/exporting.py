"""One run as an OpenSCENARIO 1.2 file, with a straight OpenDRIVE road beside it.

The other car's moves become timed actions, and the driven cars follow their trajectories. So a
player shows the run as it was, and an ego of your own meets the same scene.
"""

import datetime
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, indent

import numpy as np
import pandas as pd

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import atomic_path
from fhmm_scenarios.engines.cars import LANE_WIDTH_M
from fhmm_scenarios.engines.triggers import lateral_m
from fhmm_scenarios.replay import Body, Replay

_ROAD_NAME = "fhmm-idm straight road"
_EGO_LANE, _LANES = -3, 4
_MARGIN_M, _SAME_MPS2 = 50.0, 1e-6


def _road_path(path: Path) -> Path:
    """A road that is there already is replaced only if it is one of these."""
    road = path.with_suffix(".xodr")
    if road.exists() and not (road.is_file() and _ROAD_NAME.encode() in road.read_bytes()[:1000]):
        raise InputError(f"The scenario's road would replace {road}; choose another name.")
    return road


def write_openscenario(replay: Replay, row: pd.Series, path: Path) -> None:
    description = f"Run {row.run_id} of a study, with the driver {row.driver}"
    table = replay.table[replay.table.car.isin(replay.bodies)]
    if table.time_s.max() > 0:  # unless it ended in the warm-up
        table = table[table.time_s >= 0]
    origin_m = table.position_m.min() - _MARGIN_M - max(b.length_m for b in replay.bodies.values())
    table = table.assign(time_s=table.time_s - table.time_s.min(), s_m=table.position_m - origin_m)
    cars = {str(name): rows for name, rows in table.groupby("car", sort=False)}
    ego = "leader" if "leader" in cars else "follower 1"
    entities, starts, groups = [], [], []
    for car, rows in cars.items():
        body, name = replay.bodies[car], "Ego" if car == ego else car.title().replace(" ", "")
        rows = rows.assign(s_m=rows.s_m + body.front_m - body.length_m / 2)
        entities.append(_tag("ScenarioObject", _vehicle(name, body), name=name))
        teleport = _nested("PrivateAction/TeleportAction", _position(rows.iloc[0]))
        starts.append(_tag("Private", teleport, _speed(rows.speed_mps.iloc[0]), entityRef=name))
        scripted = car in ("other car", "standing car") and not _swerve_was_stopped(rows, replay)
        if timed := list(_script(rows, replay) if scripted else [(0.0, _trajectory(name, rows))]):
            groups.append(_maneuver_group(name, timed))
    act = _tag("Act", *groups, _trigger("Start", 0.0), name="run")
    road = _road_path(path)
    road_name = "./" * road.name.startswith("$") + road.name  # or it would be a parameter
    scenario = _tag(
        "OpenSCENARIO",
        _tag(
            "FileHeader",
            revMajor=1,
            revMinor=2,
            date=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            description="".join(filter(str.isprintable, description)),
            author="fhmm-idm",
        ),
        _tag("CatalogLocations"),
        _tag("RoadNetwork", _tag("LogicFile", filepath=road_name)),
        _tag("Entities", *entities),
        _tag(
            "Storyboard",
            _nested("Init/Actions", *starts),
            _tag("Story", act, name="study"),
            _trigger("Stop", table.time_s.max()),
        ),
    )
    for root, target in ((_road(table.s_m.max() + 4 * _MARGIN_M), road), (scenario, path)):
        indent(root)
        with atomic_path(target) as temporary:
            ElementTree(root).write(temporary, "utf-8", xml_declaration=True)


def _swerve_was_stopped(rows: pd.DataFrame, replay: Replay) -> bool:
    """No LaneChangeAction is a part of a sinusoid."""
    run = replay.run
    if not run.sinusoidal or rows.lateral_m.nunique() == 1:
        return False
    whole_m = [lateral_m(run, run.onset + step) for step in range(len(rows))]
    return not np.allclose(rows.lateral_m, whole_m, atol=1e-3)


def _script(rows: pd.DataFrame, replay: Replay) -> Iterator[tuple[float, Element]]:
    """A SpeedAction for each stretch of steady acceleration, and the lane change."""
    time_s, speed_mps = rows.time_s.to_numpy(), rows.speed_mps.to_numpy()
    rate_mps2 = np.diff(speed_mps) / np.diff(time_s)
    firsts = np.flatnonzero(np.abs(np.diff(rate_mps2, prepend=np.inf)) > _SAME_MPS2)
    for first, last in zip(firsts, [*firsts[1:], len(rate_mps2)], strict=True):
        if abs(rate_mps2[first]) > _SAME_MPS2:
            yield time_s[first], _speed(speed_mps[last], abs(rate_mps2[first]))
    if rows.lateral_m.nunique() > 1:
        run = replay.run
        lane, offset_m = _lane(run.lane_offset_m + run.lane_change_m)
        shape = "sinusoidal" if run.sinusoidal else "linear"
        change = _tag(
            "LaneChangeAction",
            _dynamics("LaneChangeAction", shape, "time", run.lane_change_s),
            _nested("LaneChangeTarget", _tag("AbsoluteTargetLane", value=lane)),
            targetLaneOffset=offset_m,
        )
        yield run.lane_change_start_s, _nested("PrivateAction/LateralAction", change)


def _trajectory(name: str, rows: pd.DataFrame) -> Element:
    vertices = (_tag("Vertex", _position(row), time=row.time_s) for row in rows.itertuples())
    shape = _nested("Shape/Polyline", *vertices)
    action = _tag(
        "FollowTrajectoryAction",
        _tag("TimeReference", _tag("Timing", domainAbsoluteRelative="absolute", offset=0, scale=1)),
        _tag("TrajectoryFollowingMode", followingMode="position"),
        _tag("TrajectoryRef", _tag("Trajectory", shape, name=name, closed="false")),
    )
    return _nested("PrivateAction/RoutingAction", action)


def _maneuver_group(name: str, timed: list[tuple[float, Element]]) -> Element:
    events = (
        _tag(
            "Event",
            _tag("Action", action, name=f"{name} action {number}"),
            _trigger("Start", time_s),
            name=f"{name} event {number}",
            priority="parallel",
        )
        for number, (time_s, action) in enumerate(timed, 1)
    )
    actors = _tag("Actors", _tag("EntityRef", entityRef=name), selectTriggeringEntities="false")
    maneuver = _tag("Maneuver", *events, name=f"{name} maneuver")
    return _tag("ManeuverGroup", actors, maneuver, name=f"{name} group", maximumExecutionCount=1)


def _trigger(kind: str, time_s: float) -> Element:
    test = _tag("SimulationTimeCondition", value=float(time_s), rule="greaterOrEqual")
    test = _tag("ByValueCondition", test)
    condition = _tag("Condition", test, name="time", delay=0, conditionEdge="none")
    return _nested(f"{kind}Trigger/ConditionGroup", condition)


def _speed(target_mps: float, rate_mps2: float = 0.0) -> Element:
    dynamics = _dynamics("SpeedAction", "linear" if rate_mps2 else "step", "rate", rate_mps2)
    target = _tag("SpeedActionTarget", _tag("AbsoluteTargetSpeed", value=target_mps))
    return _nested("PrivateAction/LongitudinalAction/SpeedAction", dynamics, target)


def _dynamics(action: str, shape: str, dimension: str, value: float) -> Element:
    return _tag(f"{action}Dynamics", dynamicsShape=shape, dynamicsDimension=dimension, value=value)


def _position(row: Any) -> Element:
    lane, offset_m = _lane(row.lateral_m)
    return _tag("Position", _tag("LanePosition", roadId=1, laneId=lane, s=row.s_m, offset=offset_m))


def _lane(aside_m: float) -> tuple[int, float]:
    """The nearest one, and the offset from its middle."""
    lane = min(max(_EGO_LANE + round(aside_m / LANE_WIDTH_M), -_LANES), -1)
    return lane, aside_m - (lane - _EGO_LANE) * LANE_WIDTH_M


def _vehicle(name: str, body: Body) -> Element:
    """Its reference point is its middle. The schema asks for values that a study does not have."""
    size = _tag("Dimensions", length=body.length_m, width=body.width_m, height=1.5)
    wheels = {"wheelDiameter": 0.6, "trackWidth": 0.85 * body.width_m, "positionZ": 0.3}
    return _tag(
        "Vehicle",
        _tag("BoundingBox", _tag("Center", x=0, y=0, z=0.75), size),
        _tag("Performance", maxSpeed=100, maxAcceleration=1000, maxDeceleration=body.braking_mps2),
        _tag(
            "Axles",
            _tag("FrontAxle", maxSteering=0.5, positionX=0.3 * body.length_m, **wheels),
            _tag("RearAxle", maxSteering=0, positionX=0, **wheels),
        ),
        _tag("Properties"),
        name=name,
        vehicleCategory="car",
        mass=body.mass_kg,
    )


def _road(length_m: float) -> Element:
    def lane(number: int, kind: str, *widths: Element) -> Element:
        line = "broken" if -_LANES < number < 0 else "solid"
        mark = _tag("roadMark", sOffset=0, type=line, color="standard", width=0.15)
        return _tag("lane", *widths, mark, id=number, type=kind)

    length_m = float(math.ceil(length_m))
    lanes = (
        lane(-number, "driving", _tag("width", sOffset=0, a=LANE_WIDTH_M, b=0, c=0, d=0))
        for number in range(1, _LANES + 1)
    )
    section = _tag("laneSection", _tag("center", lane(0, "none")), _tag("right", *lanes), s=0)
    line = _tag("geometry", _tag("line"), s=0, x=0, y=0, hdg=0, length=length_m)
    parts = _tag("planView", line), _tag("lanes", section)
    return _tag(
        "OpenDRIVE",
        _tag("header", revMajor=1, revMinor=7, name=_ROAD_NAME),
        _tag("road", *parts, id=1, length=length_m, junction=-1),
    )


def _tag(tag: str, /, *children: Element, **attributes: Any) -> Element:
    texts = {
        name: f"{round(value, 6) + 0.0:.12g}" if isinstance(value, float) else str(value)
        for name, value in attributes.items()
    }
    (element := Element(tag, texts)).extend(children)
    return element


def _nested(path: str, *children: Element) -> Element:
    outer, _, inner = path.partition("/")
    return _tag(outer, _nested(inner, *children)) if inner else _tag(outer, *children)
