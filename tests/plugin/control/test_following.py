"""The model governs following, and SUMO the rules of the road."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import fhmm_idm
from fhmm_scenarios.networks import find_configuration

PAIR = """
<vType id="car" accel="4" speedDev="0"/>
<vehicle id="leader" type="car" route="r" depart="0" departPos="1125" departSpeed="12"/>
<vehicle id="e/0" type="car" route="r" depart="0" departPos="1100" departSpeed="12"/>
"""
STREAM = '<flow id="f" route="r" end="60" period="2.5" departSpeed="avg"/>'


def close_follower():
    model = fhmm_idm.load_model("default")
    factor = model.tuning.theta_factor * [1, 0.3, 0.3, 1, 1]
    tuning = model.tuning._replace(theta_factor=factor, driver_effect_sd=0.0, usual_headway_s=0.5)
    return replace(model, tuning=tuning)


@pytest.mark.parametrize("step_s", [pytest.param(0.01, marks=pytest.mark.thorough), 0.2, 1.0])
@pytest.mark.parametrize("make_model", [lambda: fhmm_idm.load_model("default"), close_follower])
def test_sumo_and_the_library_give_the_same_follower(road, start, make_model, step_s):
    """For 60 s and through a junction, far closer than SUMO's own model would allow."""
    model, time_s = make_model(), np.arange(round(60 / step_s) + 1) * step_s
    rules = fhmm_idm.DrivingRules(speed_factor_sd=0)  # as the type has
    leader_mps, positions_m = 12 + 4 * np.sin(time_s / 5), []
    with start(road(PAIR), "--step-length", step_s, "--step-method.ballistic") as sumo:
        fhmm_idm.attach(sumo, model, exclude=["leader"], seed=4)
        for later_mps in [*leader_mps[1:], 0]:
            sumo.simulationStep()
            positions_m.append([sumo.vehicle.getDistance(name) for name in ("leader", "e/0")])
            sumo.vehicle.setSpeedMode("leader", 32)
            sumo.vehicle.setSpeed("leader", later_mps)
    drivers, speeds_mps, gaps_m = fhmm_idm.Drivers(model, seed=4, rules=rules), [12.0], [20.0]
    for now_mps, later_mps in pairwise(leader_mps):
        speed_mps = speeds_mps[-1]
        gain_mps = (
            step_s
            * drivers.step(["e/0"], speed_mps, speed_mps - now_mps, gaps_m[-1], step_s, 30)[0]
        )
        speeds_mps.append(speed_mps + gain_mps)
        gaps_m.append(gaps_m[-1] + (now_mps + later_mps - 2 * speed_mps - gain_mps) / 2 * step_s)
    np.testing.assert_allclose(20 - np.diff(positions_m)[:, 0], gaps_m, atol=0.01)
    if make_model is close_follower and step_s < 1:
        assert np.min(np.divide(gaps_m, speeds_mps)) < 0.6


@pytest.mark.parametrize("first_mps", [5, 12])
def test_a_close_follower_takes_a_queues_room_without_a_jolt(road, start, first_mps):
    """It sets out 3 m behind a leader that crawls at 5 m/s, or that eases down to that."""
    routes = PAIR.replace("1125", "1108").replace('"12"', f'"{first_mps}" insertionChecks="none"')
    speeds_mps, gaps_m = [], []
    with start(road(routes)) as sumo:
        fhmm_idm.attach(sumo, close_follower(), exclude=["leader"], seed=4)
        for time_s in np.arange(0, 40, 0.2):
            sumo.simulationStep()
            sumo.vehicle.setSpeed("leader", max(first_mps - 0.5 * time_s, 5))
            speeds_mps.append(sumo.vehicle.getSpeed("e/0"))
            gaps_m.append(sumo.vehicle.getDistance("leader") + 3 - sumo.vehicle.getDistance("e/0"))
    assert np.diff(speeds_mps).min() / 0.2 > -2.2  # about its own comfortable braking
    assert min(gaps_m[-50:]) == pytest.approx(1 + 0.6 * 5, abs=0.2)


@pytest.mark.parametrize("step_s", [pytest.param(0.05, marks=pytest.mark.thorough), 0.5, 1.0])
@pytest.mark.parametrize("method", [[], ["--step-method.ballistic"]])
def test_a_junction_with_turns_works_at_any_step_and_by_either_method(tmp_path, step_s, method):
    options = ["--end", 300, "--step-length", step_s, *method]
    result = fhmm_idm.simulate("default", "junction", tmp_path, seed=1, sumo_options=options)
    assert result.summary["collisions"] == result.summary["teleports"] == 0
    assert result.summary["arrived"] > 120
    assert result.summary["plain_following_overridden_share"] < 0.02


def test_steps_that_sumo_overrode_are_not_counted_as_learned(road, run):
    def learned_share(profile):
        routes = f'<vType id="car" speedDev="0" {profile}/>'
        routes += '<vType id="pace" maxSpeed="9" vClass="bus"/>'
        routes += '<vehicle id="pace" type="pace" route="r" depart="0" departPos="40"/>'
        routes += '<vehicle id="ego" type="car" route="r" depart="0"/>'
        return run(road(routes), end_s=60).summary

    free, held = learned_share(""), learned_share('speedTable="0 30" maxAccelProfile="0.15 0.15"')
    assert free["learned_share"] == pytest.approx(1 - free["outside_range_share"], abs=0.03)
    assert held["learned_share"] <= 1 - held["overridden_share"] < 0.7
    assert held["learned_share"] < 1 - held["outside_range_share"] - 0.1


def test_cars_wait_at_red_and_come_up_to_it_gently(start):
    with start(find_configuration("junction")) as sumo:
        fhmm_idm.attach(sumo)
        sumo.trafficlight.setRedYellowGreenState("centre", "r" * 16)
        hardest_mps2 = 0
        for _ in range(300):
            sumo.simulationStep()
            heads = [
                sumo.lane.getLastStepVehicleIDs(f"from_{arm}_0")[-1:] for arm in ("east", "north")
            ]
            hardest_mps2 = min([hardest_mps2, *map(sumo.vehicle.getAcceleration, sum(heads, ()))])
        assert all(sumo.vehicle.getRoadID(n).startswith("from") for n in sumo.vehicle.getIDList())
        assert all(sumo.vehicle.getNextTLS(name)[0][2] < 8 for (name,) in heads)
    assert hardest_mps2 > -4  # SUMO's own model would brake at 4.5


def test_cars_make_room_for_a_merge(tmp_path):
    options = ["--end", 700]
    result = fhmm_idm.simulate("default", "motorway", tmp_path, seed=1, sumo_options=options)
    table = result.trajectories()
    on_ramp = table[table.vehicle_id.str.match("joining|rush")].groupby("vehicle_id").last()
    assert result.summary["collisions"] == result.summary["teleports"] == 0
    assert result.summary["merging_share"] > 0
    assert (on_ramp.lane_position_m[on_ramp.time_s < 699] > 700).sum() > 70
    assert (
        table[table.lane_id == "after-AddedOnRampEdge_0"].groupby("vehicle_id").size().max() < 300
    )


def test_stops_and_parking_are_kept(road, start):
    stops = """
    <vehicle id="halts" route="r" depart="0">
        <stop lane="in_0" endPos="300" duration="20"/></vehicle>
    <vehicle id="parks" route="r" depart="4">
        <stop lane="in_0" endPos="600" duration="30" parking="true"/></vehicle>
    <flow id="f" route="r" begin="8" number="5" period="3"/>"""
    stood, arrived = {"halts": 0, "parks": 0}, 0
    with start(road(stops)) as sumo:
        drivers = fhmm_idm.attach(sumo)
        for _ in range(1500):
            sumo.simulationStep()
            arrived += sumo.simulation.getArrivedNumber()
            assert not sumo.simulation.getCollisions()
            for name in stood.keys() & sumo.vehicle.getIDList():
                stood[name] += 0.2 * sumo.vehicle.isStopped(name)
    assert stood == pytest.approx({"halts": 20, "parks": 30}, abs=0.5)
    assert arrived == drivers.summary["controlled_cars"] == 7


def test_teleported_removed_and_reused_ids_leave_no_state(road, start):
    blocker = '<vehicle id="blocker" route="r" depart="0" departPos="200">'
    blocker += '<stop lane="in_0" endPos="250" duration="150"/></vehicle>'
    teleports = 0
    with start(road(blocker + STREAM), "--time-to-teleport", 10) as sumo:
        drivers = fhmm_idm.attach(sumo)
        sumo.simulationStep(10.0)
        sumo.vehicle.remove("f.1")
        sumo.vehicle.remove("f.2")
        sumo.vehicle.add("f.2", "r", departPos="900")
        sumo.simulationStep(12.0)
        traffic = drivers._controller.traffic
        mode = traffic.cars.mode_in_force[traffic.row_of["f.2"]]
        assert (drivers.regime("f.1"), mode) == (None, 25)
        while sumo.simulation.getMinExpectedNumber():
            sumo.simulationStep()
            teleports += sumo.simulation.getStartingTeleportNumber()
            assert not sumo.simulation.getCollisions()
    registry = drivers._controller.registry
    assert teleports > 3
    assert drivers.summary["controlled_cars"] == 26
    assert len(registry.pools[0]) == len(registry._held) == 0


def test_where_sumo_counts_min_gap_as_a_collision_the_drivers_keep_it(start):
    with start(find_configuration("junction"), "--collision.mingap-factor", -1) as sumo:
        with pytest.warns(fhmm_idm.FhmmWarning, match="mingap-factor 0"):
            fhmm_idm.attach(sumo)
        for _ in range(1500):
            sumo.simulationStep()
            assert not sumo.simulation.getCollisions()
