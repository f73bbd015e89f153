"""A run that went wrong says so."""

import re
import warnings
from xml.etree import ElementTree

import pytest

import fhmm_idm
from fhmm_core.support.errors import collected_warnings

STOPPER = '<vType id="sharp" decel="9"/><flow id="s" type="sharp" route="r" period="30" '
STOPPER += 'departSpeed="max"><stop lane="in_0" endPos="900" duration="{}"/></flow>'
STREAM = '<flow id="f" route="r" begin="1" period="1.5" departSpeed="max"/>'


def test_the_counts_are_sumos_and_the_warnings_give_places_and_times(road, tmp_path):
    options = ["--end", 400, "--time-to-teleport", 5, "--statistic-output", tmp_path / "s.xml"]
    rules = fhmm_idm.DrivingRules(guard=False, reaction_time_s=2)
    settings = {"rules": rules, "types": ["DEFAULT_VEHTYPE"], "sumo_options": options}
    with pytest.warns(fhmm_idm.FhmmWarning) as caught:
        run = fhmm_idm.simulate("default", road(STOPPER.format(20) + STREAM), tmp_path, **settings)
    sumos = ElementTree.parse(tmp_path / "s.xml")
    assert run.summary["collisions"] == int(sumos.find("safety").get("collisions"))
    assert run.summary["teleports"] == int(sumos.find("teleports").get("total"))
    brakings = int(sumos.find("safety").get("emergencyBraking"))
    assert run.summary["emergency_brakings"] == pytest.approx(brakings, rel=0.1)
    collisions, teleports, brakings = (str(each.message) for each in caught)
    log = (tmp_path / "sumo.log").read_text()
    first = re.search(r"'(\S+)'; collision with vehicle '(\S+)', lane='(\S+)'.*time=([\d.]+)", log)
    assert (
        "{} into {} on lane {} at {:g} s".format(*first.groups()[:3], float(first[4])) in collisions
    )
    assert "guard on" in collisions
    assert re.search(r"teleports(:|, the first being) f\.\d+ on lane in_0 at [\d.]+ s", teleports)
    assert brakings.count(" on lane ") == 3


@pytest.mark.parametrize(("stop_s", "expected"), [(2, 0), (60, 1)])
def test_a_script_is_warned_when_sumo_closes_and_only_if_need_be(road, start, stop_s, expected):
    routes = STOPPER.format(stop_s) + STREAM.replace("1.5", "9")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fhmm_idm.FhmmWarning)
        with start(road(routes), "--time-to-teleport", 20) as sumo:
            fhmm_idm.attach(sumo)
            sumo.simulationStep(90.0)
    assert ["teleport" in str(each.message) for each in caught] == [True] * expected


def test_a_stop_that_jumps_is_no_teleport(road, tmp_path):
    routes = '<vehicle id="v" route="r" depart="0">'
    routes += '<stop edge="in" endPos="100" duration="2" jump="10"/></vehicle>'
    with warnings.catch_warnings():
        warnings.simplefilter("error", fhmm_idm.FhmmWarning)
        run = fhmm_idm.simulate("default", road(routes, length_m=600), tmp_path)
    assert (run.summary["teleports"], run.summary["arrived"]) == (0, 1)


@pytest.mark.parametrize("step_s", [0.5, 1])
def test_the_advice_after_a_collision_is_never_the_step_in_use(road, start, step_s):
    with (
        collected_warnings() as said,
        start(road(STREAM), "--step-length", step_s) as sumo,
    ):
        fhmm_idm.attach(sumo)
        sumo.simulationStep(10.0)
        sumo.vehicle.setSpeedMode("f.1", 0)
        sumo.vehicle.setSpeed("f.1", 35)
        sumo.vehicle.setSpeed("f.0", 10)
        while not sumo.simulation.getCollisions():
            sumo.simulationStep()
    assert said[0].startswith("There was 1 collision")
    assert ("step of 0.5 s" in said[0]) == (step_s > 0.5)
