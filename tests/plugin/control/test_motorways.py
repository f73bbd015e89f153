"""Passing on the inside, and what happens in the queue behind a lane drop."""

import re
from collections import Counter

import numpy as np
import pytest

import fhmm_idm
from sumo_plugin.connection.process import running_sumo

FLOW = '<flow id="f" type="{}" route="r" period="exp({})" departLane="{}" departSpeed="{}"/>'


def motorway(lanes_after):
    edge = '<edge id="{}" from="{}" to="{}" speed="33.3" numLanes="{}"/>'
    return edge.format("in", "a", "b", 3) + edge.format("out", "b", "c", lanes_after)


def passes(sumo, end_s):
    """Count them by the lanes between the two cars, which are negative on the inside."""
    before, found = {}, Counter()
    for time_s in range(1, end_s):
        sumo.simulationStep(float(time_s))
        names = sumo.edge.getLastStepVehicleIDs("in")
        now = {n: (sumo.vehicle.getLanePosition(n), sumo.vehicle.getLaneIndex(n)) for n in names}
        both = [name for name in now if name in before and now[name][0] > 300]
        for one, other in ((a, b) for a in both for b in both if before[a] < before[b]):
            if now[one][0] > now[other][0]:
                found[now[one][1] - now[other][1]] += 1
        before = now
    return found


@pytest.mark.parametrize(("hand", "backend"), [([], "libsumo"), (["--lefthand"], "traci")])
def test_keep_right_ends_passing_on_the_inside(road, hand, backend):
    routes = '<vType id="car"/><vType id="lorry" vClass="truck" maxSpeed="24"/>'
    routes += FLOW.format("car", 1, "free", "avg")
    routes += FLOW.format("lorry", 0.1, 0, "avg").replace('"f"', '"t"')
    configuration = road(routes, edges=motorway(3), netconvert=hand)
    arguments = ["-c", str(configuration), "--collision.mingap-factor", "0", "--step-length", "0.5"]
    shares = []
    for keep_right in (False, True):
        with running_sumo([*arguments, "--no-step-log"], backend) as sumo:
            fhmm_idm.attach(sumo, keep_right=keep_right)
            found = passes(sumo, 200 if backend == "libsumo" else 140)
        assert found.total() > 100
        shares.append((found[-1] + found[-2]) / found.total())
    assert shares[0] > 0.04
    assert shares[1] < 0.01


def test_keep_right_lets_cars_pass_a_queue(road, run):
    routes = '<vType id="slow" vClass="truck" maxSpeed="10" lcKeepRight="0" lcSpeedGain="0"/>'
    routes += '<vehicle id="slow" type="slow" route="r" depart="0" departLane="1" departPos="300"/>'
    routes += '<vType id="car" lcSpeedGain="0" speedDev="0"/>'
    routes += '<vehicle id="ego" type="car" route="r" depart="0" departSpeed="max" departLane="0"/>'
    table = run(road(routes, edges=motorway(3)), end_s=40, keep_right=True).table
    assert table.speed_mps[table.vehicle_id == "ego"].min() > 25


def test_sumos_leave_to_pass_on_the_inside_is_warned_of(road, run):
    with pytest.warns(fhmm_idm.FhmmWarning, match="in spite of --keep-right"):
        run(road(""), "--lanechange.overtake-right", end_s=1, keep_right=True)


@pytest.fixture
def lane_drop(road, tmp_path):
    def simulated(routes, step_s, end_s, seed, *options, **settings):
        configuration = road(routes, edges=motorway(2), length_m=3000)
        settings["sumo_options"] = ["--step-length", step_s, "--end", end_s, *options]
        settings |= {"seed": seed, "trajectories": None}
        return fhmm_idm.simulate("default", configuration, tmp_path / "run", **settings).summary

    return simulated


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=pytest.mark.thorough) for s in (1, 2)] + [3]
)
def test_a_queue_holds_no_more_near_crashes_than_people_have(lane_drop, tmp_path, seed):
    """People on I-80 have about one an hour. This queue holds 5 hours, and SSM logs each twice."""
    ssm = ["--device.ssm.probability", 1, "--device.ssm.measures", "TTC"]
    ssm += ["--device.ssm.file", tmp_path / "ssm.xml"]
    summary = lane_drop(
        '<vType id="car"/>' + FLOW.format("car", 1.6, "free", "avg"), 0.5, 600, seed, *ssm
    )
    least_s = re.findall(r'<minTTC [^>]*value="([\d.]+)"', (tmp_path / "ssm.xml").read_text())
    assert summary["mean_speed_mps"] < 25  # a queue did form
    assert least_s
    assert (np.array(least_s, float) < 1).sum() <= 10
    assert summary["emergency_brakings"] == 0


def test_cars_with_weak_brakes_and_the_idm_do_not_collide(lane_drop):
    routes = '<vType id="car" carFollowModel="IDM" emergencyDecel="4"/>'
    summary = lane_drop(routes + FLOW.format("car", 1.5, "random", "desired"), 0.5, 500, 2)
    assert summary["collisions"] == summary["emergency_brakings"] == 0


def test_drivers_among_automated_cars_make_no_emergency_braking(lane_drop, tmp_path):
    routes = '<vTypeDistribution id="mix"><vType id="person"/>'
    routes += '<vType id="robot" carFollowModel="CACC" tau="0.6"/></vTypeDistribution>'
    trips = ["--tripinfo-output", tmp_path / "trips.xml", "--tripinfo-output.write-unfinished"]
    summary = lane_drop(routes + FLOW.format("mix", 1.5, "free", "avg"), 0.2, 400, 1, *trips)
    people = re.findall(r'id="(\S+)".*vType="person"', (tmp_path / "trips.xml").read_text())
    log = (tmp_path / "run/sumo.log").read_text()
    braking = re.findall(r"'(\S+)' performs emergency braking", log)
    assert len(people) > 200
    assert len(braking) == summary["emergency_brakings"] < 10
    assert set(braking) & set(people) == set()
