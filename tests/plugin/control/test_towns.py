"""Queues, merges and mixed traffic, mostly at SUMO's default step of 1 s."""

import numpy as np
import pytest
from random_towns import DURATION_S, write_town

import fhmm_idm
from sumo_plugin.connection.process import running_sumo
from sumo_plugin.control.settings import VehicleSelection
from sumo_plugin.flows.measures import write_scenario
from sumo_plugin.runner.krauss_types import with_krauss_types

BALLISTIC = ["--step-method.ballistic"]


def edges(first="", second=""):
    return f'<edge id="in" from="a" to="b" {first}/><edge id="out" from="b" to="c" {second}/>'


@pytest.mark.parametrize(("step_s", "update"), [(1, []), (1, BALLISTIC), (0.5, []), (0.2, [])])
def test_queued_cars_neither_collide_nor_hop(signal, run, step_s, update):
    routes = '<vType id="car" minGap="1" accel="3"/><flow id="f" type="car" route="r" '
    routes += 'vehsPerHour="2400" departSpeed="max" departLane="random"/>'
    result = run(signal(routes, lanes=2), "--step-length", step_s, *update, end_s=500 * step_s**0.5)
    assert result.statistics["safety"]["collisions"] == 0
    assert result.statistics["safety"]["emergencyBraking"] <= 1
    speeds = result.table.groupby("vehicle_id").speed_mps
    stood = (speeds.shift(1) < 0.1) & (speeds.shift(-1) < 0.1)
    assert stood.sum() > 5000
    # A car that changes into a lane that is about to stop may rightly move for a single step.
    assert (result.table.speed_mps[stood] >= 1).sum() <= 1


def test_a_queue_sets_off_as_soon_after_green_at_any_step(signal, run):
    routes = '<flow id="f" route="r" period="90" departSpeed="max"/>'
    speeds_mps = []
    for step_s in (0.2, 1):
        table = run(signal(routes), "--step-length", step_s, end_s=900).table
        speeds_mps.append(table.speed_mps[np.isclose((table.time_s + step_s) % 90, 51)].mean())
    assert 5 < speeds_mps[0] == pytest.approx(speeds_mps[1], abs=0.6)


def test_the_guard_allows_for_a_leader_with_strong_brakes(signal, run):
    routes = '<vType id="car" accel="5" decel="10" emergencyDecel="10"/>'
    routes += '<flow id="f" type="car" route="r" period="exp(0.25)" departSpeed="max"/>'
    configuration = signal(routes, limit_mps=25, red_s=5, green_s=25, yellow_s=2, length_m=600)
    result = run(configuration, "--step-length", 1, *BALLISTIC, end_s=1800)
    assert result.statistics["safety"]["collisions"] == 0


@pytest.mark.parametrize("seed", [1, 5])
def test_an_oncoming_overtaker_is_no_leader_and_gets_back_in(road, tmp_path, seed):
    routes = '<vType id="slow" vClass="truck" maxSpeed="14"/>'
    for name, edge, more in (
        ("truck", "in", 'type="slow" period="40"'),
        ("east", "in", 'begin="10" period="10"'),
        ("west", "back", 'begin="10" period="exp(0.07)"'),
    ):
        routes += f'<flow id="{name}" from="{edge}" to="{edge}" departSpeed="max" {more}/>'
    both_ways = edges('speed="25"') + '<edge id="back" from="b" to="a" speed="25"/>'
    options = ["--no-turnarounds", "--opposites.guess"]
    configuration = road(routes, edges=both_ways, length_m=4000, netconvert=options)
    options = ["--step-length", 0.5, "--end", 600]
    result = fhmm_idm.simulate("default", configuration, tmp_path, seed=seed, sumo_options=options)
    table = result.trajectories()
    overtakers = table[table.vehicle_id.str.match("east") & (table.lane_id == "back_0")]
    assert overtakers.vehicle_id.nunique() > 10
    assert overtakers.leader_id.isna().all()
    assert table[table.vehicle_id.str.match("west")].leader_id.dropna().str.match("west").all()
    assert result.summary["collisions"] == 0


def test_only_a_vehicle_in_the_cars_path_is_its_leader(road, run, tmp_path):
    routes = '<vType id="car" latAlignment="left"/>'
    routes += '<vType id="bike" vClass="bicycle" latAlignment="right"/>'
    routes += '<flow id="b" type="bike" route="r" end="200" period="20" departPosLat="right"/>'
    routes += '<flow id="f" type="car" route="r" end="200" period="5" departSpeed="max" '
    routes += 'departPosLat="left"/>'
    wide = 'speed="13.89" width="5"'
    configuration = road(routes, edges=edges(wide, wide), length_m=1000)
    options = ["--lateral-resolution", 0.8]
    sumos, ours = (run(configuration, *options, drivers=d, end_s=300) for d in ("IDM", "default"))
    speeds_mps = [r.table[r.table.vehicle_id > "f"].speed_mps.mean() for r in (sumos, ours)]
    assert speeds_mps[1] == pytest.approx(speeds_mps[0], rel=0.04)
    assert ours.statistics["safety"] == {
        "collisions": 0,
        "emergencyStops": 0,
        "emergencyBraking": 0,
    }

    options += ["--end", 150]
    table = fhmm_idm.simulate("default", configuration, tmp_path, sumo_options=options)
    table = table.trajectories().query("lane_id == 'in_0'")
    pairs = table.merge(table, left_on=["time_s", "leader_id"], right_on=["time_s", "vehicle_id"])
    assert table.leader_id.dropna().str.match("f").all()
    assert len(pairs) > 0.7 * len(table)  # so they see each other past the cyclists
    apart_m = pairs.lane_position_m_y - pairs.lane_position_m_x
    np.testing.assert_allclose(pairs.gap_m_x, apart_m - 5, atol=0.01)


def test_a_leader_that_waits_to_turn_with_its_rear_on_the_lane_stays_the_leader(tmp_path):
    result = fhmm_idm.simulate("default", "junction", tmp_path, seed=2)
    table = result.trajectories()
    close = table[table.vehicle_id.str.contains("straight") & (table.gap_m < 2.5)]
    at_the_line = close[close.lane_id.str.match("from") & (close.lane_position_m > 287)]
    assert at_the_line[at_the_line.leader_id.str.contains("left")].vehicle_id.nunique() >= 5
    assert result.summary["emergency_brakings"] == 0


def test_a_bus_that_merges_in_is_no_leader_while_its_rear_is_beside_the_car(tmp_path):
    places = {"a": (-60, 0), "b": (0, 0), "c": (100, 0), "d": (0, -60)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    roads = edges('priority="2"', 'priority="2"') + '<edge id="side" from="d" to="b" priority="1"/>'
    routes = '<vType id="long" length="18" maxSpeed="1"/>'
    routes += '<trip id="bus" type="long" from="in" to="out" depart="0" departPos="-1"/>'
    routes += '<trip id="car" from="side" to="out" depart="1"/>'
    configuration = write_scenario(tmp_path, nodes, roads, routes)
    result = fhmm_idm.simulate("default", configuration, tmp_path / "run", seed=1)
    table = result.trajectories()
    bus, car = (table[table.vehicle_id == name].set_index("time_s") for name in ("bus", "car"))
    following = bus.loc[car.index[car.leader_id == "bus"]]
    assert len(following) > 20
    assert (following.lane_id == "out_0").all()
    assert following.lane_position_m.min() >= 18
    assert result.summary["collisions"] == 0


@pytest.mark.parametrize("step_s", [0.2, 1])
def test_a_jammed_zipper_passes_about_as_many_cars_as_with_sumos_idm(road, run, step_s):
    routes = '<flow id="f" route="r" vehsPerHour="3000" departSpeed="max" departLane="random"/>'
    narrowing = edges('speed="22" numLanes="2"', 'speed="22"')
    configuration = road(routes, edges=narrowing, node="zipper", length_m=600)
    ours, sumos = (
        run(configuration, "--step-length", step_s, drivers=drivers, end_s=500).statistics
        for drivers in ("default", "IDM")
    )
    passed = ours["vehicleTripStatistics"]["count"] / sumos["vehicleTripStatistics"]["count"]
    assert passed > 0.95  # seeds differ by some 3%
    assert ours["safety"]["collisions"] == 0


@pytest.mark.parametrize(
    ("control", "seed"),
    [
        *(("model", seed) for seed in (0, 1, 6, 33, 118)),
        *(("sumo", seed) for seed in (0, 1, 2)),
        *(
            pytest.param(control, seed, marks=pytest.mark.thorough)
            for control in ("model", "sumo")
            for seed in range(10, 30)
        ),
    ],
)
def test_random_towns_have_no_collision_that_sumo_would_not_have(tmp_path, control, seed):
    """In 6 and 33 a leader stands just past a junction, and in 118 one stops within a step."""

    def collisions(driven):
        with running_sumo([*arguments, "--no-warnings"], "libsumo") as sumo:
            drivers = fhmm_idm.attach(sumo, share=driven, control=control)
            sumo.simulationStep(float(DURATION_S))
            assert (drivers.summary["controlled_cars"] > 50) == driven
            return int(sumo.simulation.getParameter("", "stats.safety.collisions"))

    arguments = write_town(tmp_path, seed)
    ours = collisions(True)
    assert ours == 0 or ours <= collisions(False)


@pytest.mark.parametrize(
    "seed", [4, 42, 56, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(10, 25))]
)
def test_random_towns_are_as_safe_whatever_their_types_name(tmp_path, seed):
    """The types draw their models, action steps and brakes. Those of 4 and 56 are very weak."""

    def incidents(share):
        selection = VehicleSelection.checked("default", None, share, None)
        with (
            with_krauss_types([*arguments, "--no-warnings"], selection) as changed,
            running_sumo(changed, "libsumo") as sumo,
        ):
            drivers = fhmm_idm.attach(sumo, share=share)
            sumo.simulationStep(float(DURATION_S))
            assert (drivers.summary["controlled_cars"] > 20) == share
            keys = ("stats.safety.collisions", "stats.safety.emergencyBraking")
            return [int(sumo.simulation.getParameter("", key)) for key in keys]

    arguments = write_town(tmp_path, seed, varied=True)
    (collisions, brakings), (sumos_collisions, sumos_brakings) = incidents(1), incidents(0)
    assert collisions <= sumos_collisions
    assert brakings < sumos_brakings + 10


BUS = '<vType id="bus" vClass="bus" actionStepLength="2" tau="2"/>'
BUS += '<vehicle id="bus" type="bus" depart="0"><route edges="out"/></vehicle>'


@pytest.mark.parametrize(
    ("bus", "options", "ballistic"),
    [
        (BUS, [], True),
        (BUS, ["--step-method.ballistic=false"], False),
        ("", ["--default.action-step-length", 2], True),
        ("", ["--step-method.ballistic=True"], True),
        ("", [], False),
    ],
)
def test_cars_are_moved_as_sumo_moves_them_whatever_it_says(signal, start, bus, options, ballistic):
    routes = bus + '<flow id="f" route="r" period="2.5" departSpeed="max"/>'
    with start(signal(routes), "--step-length", 1, *options) as sumo:
        drivers = fhmm_idm.attach(sumo)
        sumo.simulationStep(400.0)
        assert drivers._controller.traffic.step["ballistic"] == ballistic
        assert sumo.simulation.getParameter("", "stats.safety.collisions") == "0"


@pytest.mark.parametrize("spelling", ["true", "1", "Yes"])
def test_a_mesoscopic_run_is_refused_in_any_spelling(signal, tmp_path, spelling):
    with pytest.raises(fhmm_idm.FhmmError, match="mesoscopic"):
        fhmm_idm.simulate("default", signal(""), tmp_path, sumo_options=[f"--mesosim={spelling}"])
