"""Drivers in a user's own script."""

import subprocess
import sys
from itertools import repeat

import pytest
from random_towns import write_town

import fhmm_idm
from fhmm_scenarios.networks import find_configuration
from sumo_plugin.connection.link import BatchedLink, Link, fastest_link
from sumo_plugin.connection.process import running_sumo, sumo_binary
from sumo_plugin.control import controller

MIXED = """
<vType id="car"/><vType id="slow_witted" actionStepLength="1"/><vType id="truck" vClass="truck"/>
<vehicle id="truck" type="truck" route="r" depart="0" departPos="200"/>
<vehicle id="slow" type="slow_witted" route="r" depart="0" departPos="150"/>
<flow id="f" type="car" route="r" number="40" period="3"/>
"""
QUESTIONS = (("places", ()), ("leaders", (99.0,)), ("neighbours", (2,)), ("next_signals", ()))


def speeds(sumo):
    return {name: sumo.vehicle.getSpeed(name) for name in sumo.vehicle.getIDList()}


def driven(sumo, drivers):
    return {name for name in sumo.vehicle.getIDList() if drivers.regime(name)}


def test_cars_are_chosen_by_class_type_and_share(road, start, truth):
    chosen, scenarios = {}, {}
    cases = {
        "usual": {},
        "typed": {"types": "truck"},
        "third": {"share": 0.3},
        "most": {"share": 0.7},
        "own": {"type_models": {"car": truth, "truck": truth}},
    }
    with start(road(MIXED)) as sumo:
        sumo.simulationStep(70.0)
        for case, options in cases.items():
            with fhmm_idm.attach(sumo, **options) as drivers:
                chosen[case] = driven(sumo, drivers)
                scenarios[case] = {drivers.scenario(name) for name in chosen[case] - {"slow"}}
        everyone = set(sumo.vehicle.getIDList())
    assert (chosen["usual"], chosen["typed"]) == (everyone - {"truck"}, {"truck"})
    assert scenarios["own"] == {1} != scenarios["usual"]  # that model has one scenario
    assert set() < chosen["third"] < chosen["most"] < chosen["usual"] < chosen["own"] == everyone


def test_a_released_car_obeys_the_script_and_can_be_handed_back(road, start):
    with start(road(MIXED)) as sumo:
        drivers = fhmm_idm.attach(sumo)
        sumo.simulationStep(20.0)
        drivers.release("f.1")
        sumo.vehicle.setSpeed("f.1", 3)
        sumo.simulationStep(40.0)
        assert (drivers.regime("f.1"), sumo.vehicle.getSpeed("f.1")) == (None, 3)
        drivers.control("f.1")
        drivers.control("truck")
        sumo.simulationStep(60.0)
        assert {"f.1", "truck"} <= driven(sumo, drivers)
        assert sumo.vehicle.getSpeed("f.1") > 15


def test_detaching_leaves_everything_as_it_was(road, start):
    def settings():
        getters = ("getSpeedMode", "getTypeID", "getActionStepLength", "getColor", "getTau")
        return [Link(sumo).read(getter, names) for getter in getters], sumo.simulationStep

    with start(road(MIXED)) as sumo:
        sumo.simulationStep(20.0)
        names = sumo.vehicle.getIDList()
        sumo.vehicle.setSpeedMode("f.0", 7)
        sumo.vehicle.subscribe("f.1", [0x40])
        before = settings()
        drivers = fhmm_idm.attach(sumo)
        sumo.simulationStep(40.0)
        assert settings() != before
        assert drivers.summary["plain_following_overridden_share"] < 0.01
        drivers.detach()
        drivers.detach()
        assert settings() == before
        sumo.vehicle.setSpeed("truck", 0)  # SUMO's own model must see its leaders again
        for _ in range(300):
            sumo.simulationStep()
            assert not sumo.simulation.getCollisions()
        assert speeds(sumo)["f.1"] < 0.1
        assert list(sumo.vehicle.getAllSubscriptionResults()) == ["f.1"]


def test_a_leap_in_time_is_the_same_as_single_steps(road, start):
    results = []
    for leap in (True, False):
        with start(road(MIXED)) as sumo:
            drivers = fhmm_idm.attach(sumo)
            while sumo.simulation.getTime() < 30:
                sumo.simulation.step(30.0 * leap)
            results.append(speeds(sumo))
        drivers.detach()
    assert results[0] == results[1]


def test_attaching_twice_is_refused(road, start):
    with (
        start(road(MIXED)) as sumo,
        fhmm_idm.attach(sumo),
        pytest.raises(fhmm_idm.InputError, match="already attached"),
    ):
        fhmm_idm.attach(sumo)


def test_labelled_connections_are_driven_apart(road):
    script = f"""
import traci, fhmm_idm
command = [{str(sumo_binary())!r}, "-c", {str(road(MIXED))!r}, "--collision.mingap-factor", "0"]
for label in "ab":
    traci.start(command, label=label)
first, second = fhmm_idm.attach("a"), fhmm_idm.attach(traci, types=["truck"])
for label in "ab":
    traci.switch(label)
    traci.simulationStep(10.0)
assert first.regime("f.0") and second.regime("truck") and not second.regime("f.0")
for label in "ab":
    traci.getConnection(label).close()
first.detach()
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_batched_commands_do_what_single_ones_do(monkeypatch):
    results = []
    for make_link in (fastest_link, Link):
        monkeypatch.setattr(controller, "fastest_link", make_link)
        with running_sumo(["-c", str(find_configuration("junction"))], "traci") as sumo:
            fhmm_idm.attach(sumo)
            sumo.simulationStep(70.0)
            results.append(speeds(sumo))
    assert results[0] == results[1]


def test_a_batch_tells_what_single_commands_tell(tmp_path):
    arguments = [*write_town(tmp_path, 1), "--no-warnings", "--time-to-teleport", "5"]
    happened = set()
    with running_sumo(arguments, "traci") as sumo:
        batched, plain = fastest_link(sumo), Link(sumo)
        for step in range(150):
            sumo.simulationStep()
            ours, theirs = batched.events(), plain.events()
            assert [tuple(each) if isinstance(each, list) else each for each in ours] == [*theirs]
            happened |= {name for name, value in ours._asdict().items() if value}
            ids = batched.vehicle_ids()
            assert ids == plain.vehicle_ids()
            if step % 30 == 29:
                for question, given in QUESTIONS:
                    one, other = (getattr(link, question)(ids, *given) for link in (batched, plain))
                    assert list(map(list, one)) == list(map(list, other)), question
                reckless = ids[step % len(ids) :: 2]
                batched.write("setSpeedMode", reckless, repeat(0))
                batched.write("setSpeed", reckless, repeat(25.0))
    assert happened >= {"departed", "teleported", "arrived", "collided"}


def test_a_batch_takes_any_id_and_survives_a_refusal(road):
    name = "größer" * 60
    configuration = road(f'<vehicle id="{name}" route="r" depart="0" departSpeed="7"/>')
    with running_sumo(["-c", str(configuration)], "traci") as sumo:
        sumo.simulationStep()
        link = fastest_link(sumo)
        assert isinstance(link, BatchedLink)
        with pytest.raises(fhmm_idm.SumoError, match="'nobody' is not known"):
            link.read("getSpeed", [name, "nobody"])
        with pytest.raises(fhmm_idm.SumoError, match="'nobody' is not known"):
            link.write("setSpeed", [name, "nobody"], [1, 1])
        assert link.read("getSpeed", [name]) == [sumo.vehicle.getSpeed(name)] == [7]
    assert type(fastest_link(object())) is Link


def test_sumos_idm_underneath_cannot_stop_a_car_dead(road, start):
    with start(road(MIXED), "--default.carfollowmodel", "IDM") as sumo:
        fhmm_idm.attach(sumo)
        sumo.simulationStep(60.0)
        for edge in ("in", "out"):
            sumo.edge.setMaxSpeed(edge, 8)
        sumo.vehicle.setSpeed("truck", 0)
        for _ in range(300):
            before = speeds(sumo)
            sumo.simulationStep()
            assert max(before.get(name, 0) - now for name, now in speeds(sumo).items()) < 9.01 * 0.2
            assert not sumo.simulation.getCollisions()
