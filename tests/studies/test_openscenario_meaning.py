"""What the parts of a scenario mean, against values worked out from the standard."""

import math

import pytest

from fhmm_core.support.errors import InputError
from fhmm_scenarios.openscenario.importing import study_table
from scenes import (
    BOX,
    BRAKE,
    EGO,
    GAP,
    LEADER,
    LIGHT,
    OVERTAKER,
    ROAD,
    SLOWER,
    WIDTH,
    change_lane,
    entity,
    event,
    gap,
    lane,
    speed,
    start,
    state,
    tag,
    time,
    trigger,
    write_scene,
)


@pytest.fixture
def read(tmp_path):
    def read(*parts, **more):
        table = study_table(write_scene(tmp_path, *parts, **more))
        return table["parameters"] | {"notes": " ".join(table["notes"])}

    return read


def check(found, **expected):
    assert {name: found.get(name) for name in expected} == pytest.approx(expected, abs=1e-5)


COLLISION = f"""<TimeToCollisionCondition {GAP} rule="lessThan" value="3">
<TimeToCollisionConditionTarget><EntityRef entityRef="Car"/></TimeToCollisionConditionTarget>
</TimeToCollisionCondition>"""
REACHING = tag("ReachPositionCondition", tag("Position", lane(-1, 161)), tolerance=1)
STRAIGHT = 'freespace="false" relativeDistanceType="cartesianDistance"'


@pytest.mark.parametrize(
    ("init", "conditions", "gap_m"),
    [
        (SLOWER, entity("Ego", COLLISION), 30),
        (SLOWER, entity("Ego", REACHING), 70),
        (SLOWER, entity("Car", tag("TraveledDistanceCondition", value=25)), 75),
        (SLOWER, gap("lessThan", 8.5, how=STRAIGHT), 7.5 - 4),
        (SLOWER, gap("lessThan", 0, edge="rising"), 0),
        (SLOWER, gap("greaterThan", 60, edge="falling", delay=1), 50),
        (SLOWER, gap("lessThan", 60) + time(7), 30),
        (OVERTAKER, gap("greaterThan", 0.5, "TimeHeadway", edge="rising"), 10),
        (OVERTAKER, gap("greaterThan", 8, edge="rising"), 8),
    ],
)
def test_when_a_cut_in_starts(read, init, conditions, gap_m):
    check(read(init, event("in", change_lane(), conditions)), gap_m=gap_m, final_offset_m=0)


@pytest.mark.parametrize(
    ("conditions", "act"),
    [
        (gap("lessThan", 60, edge="rising") + time(7), ""),
        (gap("lessThan", 60) + time(3, "lessThan"), ""),
        (gap("lessThan", 60, edge="rising"), trigger("Start", time(7))),
        (time(9), trigger("Stop", time(7))),
    ],
)
def test_an_event_that_never_starts_is_listed(read, conditions, act):
    found = read(SLOWER, event("in", change_lane(), conditions), act)
    assert "final_offset_m" not in found
    assert "the event in, wherever" in found["notes"]
    assert "never overlap the ego's path" in found["notes"]


@pytest.mark.parametrize(
    ("condition", "priority", "start_s"),
    [
        (entity("Car", tag("StandStillCondition", duration=2)), "parallel", 7),
        (entity("Car", tag("SpeedCondition", rule="lessThan", value=8)), "parallel", 3),
        (entity("Car", tag("TraveledDistanceCondition", value=40 + 32)), "parallel", 2),
        (state("act", "act", "startTransition", delay=4), "parallel", 2),
        (state("event", "m::brake", "runningState", edge="falling"), "parallel", 5),
        (time(3), "override", 1),
        (time(3), "skip", 5),
    ],
)
def test_when_a_second_event_starts(read, condition, priority, start_s):
    second = event("go", speed(30, 1), condition, priority=priority)
    check(read(LEADER, BRAKE + second), gap_m=40, change_1_s=0, change_2_s=start_s)


@pytest.mark.parametrize(
    ("second", "act"),
    [
        (event("light", LIGHT, time(4), priority="override"), ""),
        (event("hold", speed(0, 0), time(4)), ""),
        ("", trigger("Stop", time(4))),
    ],
)
def test_braking_that_is_stopped_keeps_the_speed_it_reached(read, second, act):
    stop = trigger("Stop", state("action", "brake action", "completeState", delay=10))
    check(read(LEADER, BRAKE + second, act, stop), change_1_kmh=12 * 3.6, end_s=12)


def test_a_condition_starts_every_event_although_the_first_one_ends_it(read):
    slow = tag("SpeedCondition", rule="lessThan", value=8)
    events = event("go", speed(20, 1), entity("Car", slow))
    events += event("out", change_lane(-1), entity("Car", slow, delay=1))
    check(read(LEADER, BRAKE + events), change_2_s=3, lane_change_start_s=4)


def test_an_event_may_wait_for_one_that_has_no_effect(read):
    cut_in = event("in", change_lane(), state("event", "light", "completeState", delay=2))
    check(read(SLOWER, event("light", LIGHT, time(1)) + cut_in), gap_m=70)


def test_a_car_beside_the_path_may_change_speed_before_the_onset(read):
    events = event("slow", speed(0, 1), time(0)) + event("in", change_lane(), gap("lessThan", 52))
    check(read(SLOWER, events), gap_m=52, other_speed_kmh=6 * 3.6, change_1_s=0, change_1_kmh=0)


def test_the_end_waits_for_the_drivers(read):
    found = read(start("Car", lane(-1, 204)), stop=trigger("Stop", gap("lessThan", 1)))
    check(found, end_s=5 + 20)
    assert "conditions for the end" in found["notes"]
    check(read(LEADER, event("brake", speed(0, 0.5), time(2))), end_s=40 + 20)


def test_a_controller_that_starts_after_the_end_does_not_delay_the_driver(read):
    late = event("on", tag("ActivateControllerAction"), time(10_000))
    edit = '<EntityRef entityRef="Car"', '<EntityRef entityRef="Ego"'
    found = read(start("Car", lane(-1, 204)), late, stop=trigger("Stop", time(30)), edit=edit)
    check(found, gap_m=100, end_s=30)


def test_the_first_actions_may_come_in_any_order(read):
    side = {"entityRef": "Ego", "displacement": "leadingReferencedEntity"}
    distance = tag("LongitudinalDistanceAction", timeGap=2, freespace=True, continuous=0, **side)
    relative = {"entityRef": "Ego", "speedTargetValueType": "delta", "continuous": "false"}
    place = tag("RelativeLanePosition", entityRef="Ego", dLane=0, ds=9)
    car = start("Car", place, distance, speed(-5, None, "RelativeTargetSpeed", **relative))
    check(read(EGO, ego=car), gap_m=40, other_speed_kmh=54)


@pytest.mark.parametrize(
    ("place", "action", "expected"),
    [
        (tag("RoadPosition", roadId=1, s=150, t=-6), change_lane(1, "Car"), (4, 0, 4)),
        (
            tag("RelativeRoadPosition", entityRef="Ego", ds=50, dt=-4),
            change_lane(1, "Car"),
            (4, 0, 4),
        ),
        (lane(-1, 150), change_lane(1), (0, 4, 4)),
        (lane(-2, 150, tag("Orientation", type="absolute", h=1)), change_lane(), (4, 0, 4)),
        (lane(-2, 150), change_lane(shape="cubic", dimension="rate", value=2), (4, 0, 3)),
        (
            lane(-2, 150),
            tag(
                "LaneOffsetAction",
                tag("LaneOffsetActionDynamics", dynamicsShape="sinusoidal", maxLateralAcc=1.5),
                tag("LaneOffsetTarget", tag("AbsoluteTargetLaneOffset", value=3)),
                continuous="false",
            ),
            (4, 1, math.pi),
        ),
    ],
)
def test_moves_sideways(read, place, action, expected):
    found = read(start("Car", place, speed(20)), event("move", action, time(1)))
    names = "offset_m", "final_offset_m", "lane_change_s"
    check(found, gap_m=46, **dict(zip(names, expected, strict=True)))


@pytest.mark.parametrize(
    "place",
    [
        lane(-2, 150),
        tag("RoadPosition", roadId=1, s=150, t=-6),
        tag("RelativeRoadPosition", entityRef="Ego", ds=50, dt=-4),
        tag("RelativeObjectPosition", entityRef="Ego", dx=50, dy=-4),
    ],
)
def test_a_drift_stays_in_the_lane_that_the_car_is_in_however_it_was_placed(read, place):
    how = tag("LaneOffsetActionDynamics", dynamicsShape="sinusoidal", maxLateralAcc=1.5)
    target = tag("LaneOffsetTarget", tag("AbsoluteTargetLaneOffset", value=0.3))
    drift = tag("LaneOffsetAction", how, target, continuous="false")
    found = read(start("Car", place, speed(20)), event("move", drift, time(1)))
    check(found, offset_m=4, final_offset_m=3.7)


def world(s_m, t_m, **more):
    """The road heads 1 rad north of east."""
    point = complex(s_m, t_m) * complex(math.cos(1), math.sin(1))
    return {"x": point.real, "y": point.imag, **more}


@pytest.mark.parametrize(
    "parts",
    [
        {"edit": ("</Vehicle>", '<Trailer><TrailerRef entityRef=""/></Trailer></Vehicle>')},
        {"act": trigger("Stop", entity("Ego", tag("TraveledDistanceCondition", value=1500)))},
        {"act": trigger("Stop", entity("Ego", tag("CollisionCondition")))},
        {"init": start("Car", tag("WorldPosition", **world(144, -2, h=1)), speed(20))},
        {"ego": start("Ego", tag("WorldPosition", **world(100, -2, h=1)), speed(20))},
        {
            "init": start(
                "Car",
                tag(
                    "RelativeWorldPosition",
                    entityRef="Ego",
                    dx=44 * math.cos(1),
                    dy=44 * math.sin(1),
                ),
                speed(20),
            )
        },
    ],
)
def test_other_ways_to_write_the_same_lead_braking(read, parts):
    found = read(**{"init": LEADER, "events": BRAKE} | parts)
    check(found, gap_m=40, offset_m=0, change_1_mps2=4, change_1_kmh=0)


def test_the_driver_takes_the_place_of_the_egos_own_braking(read):
    edit = (
        '<EntityRef entityRef="Car"></EntityRef></Actors>',
        '<EntityRef entityRef="Ego"/></Actors>',
    )
    braking = event("brake", speed(0, 6), entity("Ego", COLLISION))
    found = read(start("Car", lane(-1, 204), speed(1)), braking, edit=edit)
    check(found, gap_m=100, speed_kmh=72, triggers=None)
    assert "the ego's SpeedActions after the onset" in found["notes"]


def test_an_ego_is_first_brought_up_to_speed(read):
    found = read(start("Car", lane(-1, 204)), ego=start("Ego", lane(-1, 100), speed(10, 2)))
    check(found, gap_m=100 - 25, speed_kmh=36)


def test_left_hand_traffic(read):
    road = ROAD.replace('id="1">', 'id="1" rule="LHT">', 1)
    check(read(SLOWER, road=road, edit=('laneId="-', 'laneId="')), gap_m=100, offset_m=4)


def test_a_lane_that_widens_gives_no_offset_within_it(read):
    found = read(LEADER, road=ROAD.replace(WIDTH, WIDTH + '<width sOffset="120" a="4" b="0.1"/>'))
    check(found, offset_m=0)
    assert "changes of the lanes" in found["notes"]


@pytest.mark.parametrize(("lanes", "clearing_m"), [(1, 2.5), (-1, 1.5)])
def test_a_cut_out_clears_an_obstacle_sooner_on_its_far_side(read, lanes, clearing_m):
    obstacle = start("Third", lane(-1, 300, offset=0.5))
    found = read(LEADER + obstacle, event("out", change_lane(lanes), time(1)))
    check(found, distance_m=132, clearing_offset_m=clearing_m)


def test_a_follower_is_listed(read):
    found = read(LEADER + start("Third", lane(-1, 50), speed(20)), BRAKE)
    check(found, gap_m=40)
    assert "behind the ego" in found["notes"]


@pytest.mark.parametrize(
    ("init", "events", "message"),
    [
        (LEADER, event("go", speed(9), state("event", "brk", "endTransition")), "no event has"),
        (LEADER, event("back", speed(-2, 1), time(1)), "Car driving backwards"),
        (start("Car", lane(1, 300), speed(9)), "", "Car, who comes towards the ego"),
        (SLOWER, event("in", change_lane(dimension="distance", value=50), time(1)) + BRAKE, "over"),
    ],
)
def test_what_cannot_be_scripted_is_refused(read, init, events, message):
    with pytest.raises(InputError, match=message):
        read(init, events)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            ("</Vehicle>", '<Trailer><TrailerRef entityRef="Car"/></Trailer></Vehicle>'),
            "the Trailer of Ego",
        ),
        ((tag("Vehicle", BOX), tag("CatalogReference", catalogName="c", entryName="e")), "holds"),
        (("SimulationTimeCondition", "ParameterCondition"), "is not declared"),
        (('s="144"', 's="1e300"'), "too large"),
    ],
)
def test_other_refusals(read, edit, message):
    with pytest.raises(InputError, match=message):
        read(LEADER, BRAKE, edit=edit)
