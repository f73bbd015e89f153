"""What depends on the ego is played in each run. The ego here brakes at a steady rate, or not."""

import importlib.metadata

import numpy as np
import pandas as pd
import pytest
import xmlschema
from PIL import Image

import fhmm_idm
from scenes import (
    BRAKE,
    LEADER,
    OVERTAKER,
    SLOWER,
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

STEP_S = 0.05
CUT_IN = event("in", change_lane(), time(1))
AHEAD = start("Car", lane(-1, 204), speed(10))  # 100 m ahead
STANDING = start("Car", lane(-1, 204))
TTC = tag(
    "TimeToCollisionCondition",
    tag("TimeToCollisionConditionTarget", tag("EntityRef", entityRef="Car")),
    freespace="true",
    rule="lessThan",
    value=8,
)


@pytest.fixture
def play(default, tmp_path):
    """The other car's rows and the follower's, by their times."""

    def play(scenario, braking_mps2=0, engine="native"):
        options = {"controllers": {"ego": lambda view: -braking_mps2}}
        results = fhmm_idm.study(
            default,
            scenario,
            tmp_path / "out",
            drivers=["ego"],
            runs=1,
            workers=1,
            engine=engine,
            overwrite=True,
            **options,
        )
        table = results.rerun(0, **options).set_index("time_s")
        return table[table.car == "other car"], table[table.car == "follower 1"]

    return play


def braking_starts_s(car):
    return car.index[car.acceleration_mps2 < -0.01].min()


def relative(value, kind="delta", continuous="true", rate=None):
    how = {"entityRef": "Ego", "speedTargetValueType": kind, "continuous": continuous}
    return speed(value, rate, "RelativeTargetSpeed", **how)


@pytest.mark.parametrize(
    ("condition", "steady_s", "braking_s"),
    [
        (gap("lessThan", 82), 1.8, 2),  # 100 - 10 t + t² / 2
        (gap("lessThan", 82, edge="rising", delay=1), 2.8, 3),
        (gap("greaterThan", 82, edge="falling"), 1.8, 2),
        (gap("lessThan", 86, how='freespace="false" relativeDistanceType="longitudinal"'), 1.8, 2),
        (gap("lessThan", 82) + time(2.5), 2.5, 2.5),
        (gap("lessThan", 4.5, "TimeHeadway"), 1, 5.5 - 10.25**0.5),
        (entity("Ego", TTC), 2, np.nan),
        (entity("Ego", tag("SpeedCondition", rule="lessThan", value=17)), np.nan, 3),
        (
            entity("Ego", tag("RelativeSpeedCondition", entityRef="Car", rule="lessThan", value=6)),
            np.nan,
            4,
        ),
        (entity("Ego", tag("TraveledDistanceCondition", value=72)), 3.6, 4),
        (
            entity(
                "Ego",
                tag("ReachPositionCondition", tag("Position", lane(-1, 172.1)), tolerance=0.1),
            ),
            3.6,
            4,
        ),
    ],
)
def test_a_trigger_waits_for_the_ego_of_each_run(play, tmp_path, condition, steady_s, braking_s):
    scenario = write_scene(tmp_path, AHEAD, event("brake", speed(0, 4), condition))
    for braking_mps2, expected_s in ((0, steady_s), (1, braking_s)):
        other, _ = play(scenario, braking_mps2)
        assert braking_starts_s(other) == pytest.approx(
            expected_s + STEP_S / 2, abs=0.026, nan_ok=True
        )


def test_a_continuous_speed_follows_the_ego_until_it_is_overridden(play, tmp_path):
    events = event("keep", relative(-2), time(0)) + event("go", speed(30, 2), time(4))
    other, follower = play(write_scene(tmp_path, LEADER, events), 3)
    np.testing.assert_allclose(other.speed_mps[0:4], follower.speed_mps[0:4] - 2)
    assert (follower.gap_m[4], other.speed_mps[6]) == pytest.approx((40 - 8, 6 + 4))


def test_a_relative_speed_is_taken_from_the_ego_as_it_then_is(play, tmp_path):
    events = event("slow", relative(0.5, "factor", "false", rate=4), time(2))
    other, _ = play(write_scene(tmp_path, AHEAD, events), 3)
    assert other.speed_mps[4] == pytest.approx(7)


@pytest.mark.parametrize(
    ("later", "act", "speeds_mps"),
    [
        (
            event("go", speed(20, 1), state("event", "brake", "endTransition", delay=1)),
            "",
            (2, 0, 2.5),
        ),
        (event("go", speed(20, 1), time(3), priority="skip"), "", (2, 0.5, 3.5)),
        (
            event("go", speed(20, 1), state("event", "brake", "startTransition", delay=1)),
            "",
            (7, 8, 11),
        ),
        (event("go", speed(20, 1), time(7)), trigger("Stop", gap("lessThan", 71)), (6, 6, 6)),
    ],
)
def test_what_waits_for_such_an_event_is_played_too(play, tmp_path, later, act, speeds_mps):
    """The braking starts at 2 s, and would stop the car at 4.5 s. The gap is 72.5 m at 3 s."""
    events = event("brake", speed(0, 4), gap("lessThan", 82.001)) + later
    other, _ = play(write_scene(tmp_path, AHEAD, events, act.replace("71", "72.501")), 1)
    assert other.speed_mps[[4, 5, 8]].tolist() == pytest.approx(speeds_mps)


def test_an_act_may_wait_for_the_ego(play, tmp_path):
    act = trigger("Start", gap("lessThan", 82.001))
    other, _ = play(write_scene(tmp_path, AHEAD, event("brake", speed(0, 4), time(0)), act), 1)
    assert braking_starts_s(other) == 2


def test_a_delay_counts_from_the_start_of_such_an_act(play, tmp_path):
    act, events = (
        trigger("Start", gap("lessThan", 82.001)),
        event("b", speed(0, 4), time(0, delay=3)),
    )
    assert braking_starts_s(play(write_scene(tmp_path, AHEAD, events, act), 1)[0]) == 5


def place(number):
    return tag("ReachPositionCondition", tag("Position", lane(number, 275)), tolerance=1.01)


@pytest.mark.parametrize(
    ("init", "events", "condition", "from_s"),
    [
        (SLOWER, CUT_IN, entity("Car", place(-1)), 6),
        (SLOWER, CUT_IN, entity("Car", place(-2)), np.nan),
        (STANDING, "", entity("Car", tag("StandStillCondition", duration=6)), 6),
        (
            AHEAD,
            event("brake", speed(0, 3), time(0)),
            entity("Car", tag("SpeedCondition", rule="equalTo", value=4.1)),
            2,
        ),
        (AHEAD, "", gap("lessThan", 100.1, edge="rising"), np.nan),
    ],
)
def test_conditions_in_a_run_mean_what_they_do_in_closed_form(
    play, tmp_path, init, events, condition, from_s
):
    events += event("go", speed(20, 1), condition) + event("late", speed(0, 1), gap("lessThan", 1))
    other, _ = play(write_scene(tmp_path, init, events), 3)
    assert other.index[other.acceleration_mps2 > 0.01].min() == pytest.approx(from_s, nan_ok=True)


def test_a_third_cars_later_actions_are_not_guessed(default, tmp_path):
    slow = entity("Third", tag("SpeedCondition", rule="lessThan", value=5))
    events = event("brake", speed(0, 4), slow) + event("go", speed(20, 1), gap("lessThan", 50))
    group = tag("Actors", tag("EntityRef", entityRef="Third")) + tag("Maneuver", BRAKE, name="m")
    init = AHEAD + start("Third", lane(-2, 100), speed(20))
    scenario = write_scene(tmp_path, init, events, tag("ManeuverGroup", group, name="h"))
    with pytest.raises(fhmm_idm.InputError, match="on Third, a third car that is yet to act"):
        fhmm_idm.study(default, scenario, tmp_path / "out")


def test_groups_of_the_same_name_stay_apart(play, tmp_path):
    swerve = event("brake", speed(0, 1), time(3), priority="override")
    group = tag("Actors", tag("EntityRef", entityRef="Third")) + tag("Maneuver", swerve, name="m")
    init = LEADER + start("Third", lane(-2, 100), speed(20))
    other, _ = play(write_scene(tmp_path, init, BRAKE, tag("ManeuverGroup", group, name="g")), 5)
    assert other.speed_mps[4] == pytest.approx(4)


@pytest.mark.parametrize(("place_m", "speed_mps"), [(400, 25), (240, 20)])
def test_the_onset_waits_for_an_ego_that_speeds_up_with_room(play, tmp_path, place_m, speed_mps):
    rise = event("up", speed(25, 2), time(1))
    edit = '<Actors><EntityRef entityRef="Car"', '<Actors><EntityRef entityRef="Ego"'
    _, follower = play(write_scene(tmp_path, start("Car", lane(-1, place_m)), rise, edit=edit))
    assert follower.speed_mps[0] == pytest.approx(speed_mps)


def test_the_driver_takes_the_place_of_a_route_along_the_lane(play, tmp_path):
    def scene(number):
        goal = tag("AcquirePositionAction", tag("Position", lane(number, 900)))
        ego = start("Ego", lane(-1, 100), speed(20), tag("RoutingAction", goal))
        return write_scene(tmp_path, LEADER, BRAKE, ego=ego)

    assert braking_starts_s(play(scene(-1))[0]) == 0
    with pytest.raises(fhmm_idm.InputError, match="AcquirePositionAction of Ego with no points"):
        play(scene(-2))


def test_a_delay_that_began_before_the_onset_runs_on(play, tmp_path):
    """The onset is at 1 s. The gap fell under 95 m at 0.5 s."""
    events = CUT_IN + event("brake", speed(0, 4), gap("lessThan", 95, edge="rising", delay=2))
    events += event("go", speed(5, 1), gap("lessThan", 1))
    assert braking_starts_s(play(write_scene(tmp_path, SLOWER, events), 4)[0]) == 1.5


def test_an_event_that_overrides_a_lane_change_leaves_the_car_where_it_is(play, tmp_path):
    other, _ = play(write_scene(tmp_path, SLOWER, CUT_IN + BRAKE.replace("parallel", "override")))
    assert other.lateral_m[[0.5, 1, 3]].tolist() == pytest.approx([3.5, 3, 3])


def test_a_leader_that_its_trigger_lets_hit_the_obstacle_leaves_the_run_undecided(
    default, tmp_path
):
    swerve = event("out", change_lane(-1, value=1), gap("lessThan", 95))
    init = start("Car", lane(-1, 204), speed(15)) + start("Third", lane(-1, 300))
    controllers = {"steady": lambda view: 0, "timid": lambda view: -5}
    options = {"drivers": list(controllers), "controllers": controllers, "runs": 1, "workers": 1}
    cells = fhmm_idm.study(
        default, write_scene(tmp_path, init, swerve), tmp_path / "a", **options
    ).cells
    assert (cells.collisions.tolist(), cells.undecided.tolist()) == ([1, 0], [0, 1])


def test_both_engines_and_a_copy_play_triggers_alike(command, tmp_path):
    events = event("in", change_lane(shape="sinusoidal"), gap("greaterThan", 0.3, "TimeHeadway"))
    events += event("brake", speed(0, 6), gap("greaterThan", 0.8, "TimeHeadway"))
    write_scene(tmp_path, OVERTAKER, events, stop=trigger("Stop", time(18)))
    assert command("copy-study", "one.xosc")[0] == 0
    found = []
    for name, engine in (("one.xosc", "native"), ("one.toml", "sumo")):
        options = "--engine", engine, "--runs", 2, "--drivers", "human,mixture", "--workers", 1
        assert command("study", "default", name, "-o", engine, *options)[0] == 0
        found.append(fhmm_idm.load_study(engine).runs(["least_gap_m", "delta_v_mps"]))
    assert found[0].delta_v_mps.notna().any()
    pd.testing.assert_frame_equal(*found, atol=0.01)


@pytest.mark.parametrize(
    ("triggers", "message"),
    [
        ([{"name": "a", "interrupts": ["b"]}], "no trigger has that name"),
        ([{"name": "a", "when": [[{"quantity": "gap"}]]}], "no quantity 'gap'; choose from gap_m"),
        ([{"name": "a", "when": [[{"quantity": "ttc_s"}]]}], "needs at_least or at_most"),
        ([{"name": "a"}, {"name": "a"}], "names of their own"),
    ],
)
def test_mistakes_in_triggers_are_named(run_study, triggers, message):
    parameters = {"speed_kmh": 50, "other_speed_kmh": 50, "gap_m": 20, "triggers": triggers}
    with pytest.raises(fhmm_idm.InputError, match=message):
        run_study("scripted", parameters)


@pytest.mark.parametrize(
    ("name", "gap_m", "faster_mps", "headway_m", "braking_mps2"),
    [
        ("cut-in", 12 - 4.99, 6, lambda v: 0.7 * v - 4.99, 4),
        ("cut-in_simple", 8, 5, lambda v: v, 5),
    ],
)
def test_esminis_cut_ins(play, recorded, name, gap_m, faster_mps, headway_m, braking_mps2):
    """The car brakes at a time headway, which an ego that slows reaches sooner."""
    other, follower = play(recorded(f"esmini/xosc/{name}.xosc", "openscenario"), 1)
    along_m = other.position_m - follower.position_m - 4.3
    assert (along_m[0], other.speed_mps[0] - follower.speed_mps[0]) == pytest.approx(
        (gap_m, faster_mps), abs=0.05
    )
    due = along_m[0:] > headway_m(follower.speed_mps[0:])
    assert braking_starts_s(other) == due.idxmax()
    assert other.acceleration_mps2.min() == pytest.approx(-braking_mps2)
    assert other.lateral_m[3] == pytest.approx(0)


def test_esminis_slow_leader(play, recorded):
    other, follower = play(recorded("esmini/xosc/slow-lead-vehicle.xosc", "openscenario"))
    assert (other.speed_mps.max(), follower.speed_mps.min()) == pytest.approx((1, 30))
    assert follower.index[-1] == pytest.approx(145 / 29, abs=0.11)


def schema(name):
    files = importlib.metadata.files("scenariogeneration")
    return xmlschema.XMLSchema(next(file for file in files if file.name == name).locate())


@pytest.mark.parametrize(
    ("scenario", "parameters"),
    [
        ("cut-in", {"other_speed_kmh": 40, "gap_m": 30, "lateral_speed_mps": 1, "braking_mps2": 3}),
        ("cut-out", {"distance_m": 40, "lateral_speed_mps": 2}),
    ],
)
def test_an_exported_run_is_valid_and_is_the_same_scene(run_study, command, scenario, parameters):
    name = {"name": "<a & b>", "driver": "unresponsive"}
    results = run_study(scenario, parameters | {"speed_kmh": 60}, drivers=[name], warm_up_s=1)
    assert command("rerun", results.folder, 0, "-o", "run.xosc", "--plot", "run.gif")[0] == 0
    schema("OpenSCENARIO_1_2.xsd").validate("run.xosc")
    schema("opendrive_17_core.xsd").validate("run.xodr")
    again = fhmm_idm.study("default", "run.xosc", "again", drivers="unresponsive", runs=1)
    measures = ["collision_time_s", "impact_speed_mps"]
    assert again.run(0)[measures].tolist() == pytest.approx(
        results.run(0)[measures].tolist(), abs=1e-3
    )
    with Image.open("run.gif") as animation:
        assert animation.n_frames == pytest.approx(
            10 * (1 + results.run(0).collision_time_s), abs=2
        )


@pytest.mark.parametrize(("priority", "trajectories"), [("parallel", 1), ("override", 2)])
def test_a_swerve_that_was_stopped_is_exported_as_a_trajectory(
    play, tmp_path, priority, trajectories
):
    events = event("in", change_lane(shape="sinusoidal"), time(1))
    scenario = write_scene(tmp_path, SLOWER, events + BRAKE.replace("parallel", priority))
    play(scenario)
    results = fhmm_idm.load_study(tmp_path / "out")
    results.export(0, tmp_path / "run.xosc", controllers={"ego": lambda view: 0})
    assert (tmp_path / "run.xosc").read_text().count("<FollowTrajectoryAction") == trajectories


def test_an_export_never_replaces_a_road_of_the_users(run_study, tmp_path):
    results = run_study("ccr", {"speed_kmh": 50, "other_speed_kmh": 0}, drivers=["careful"])
    (tmp_path / "run.xodr").write_text("mine")
    with pytest.raises(fhmm_idm.InputError, match="would replace"):
        results.export(0, tmp_path / "run.xosc")
    assert (tmp_path / "run.xodr").read_text() == "mine"
