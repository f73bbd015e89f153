"""A script's commands hold on a driven car as they do in plain SUMO."""

import re
import subprocess
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import traci
from sumolib.miscutils import getFreeSocketPort

import fhmm_idm
from sumo_plugin.connection.process import running_sumo, sumo_binary
from sumo_plugin.control.commands import CALLS

PAIR = """
<vType id="person" speedDev="0"/><vType id="other" speedDev="0" maxSpeed="12"/>
<vType id="robot" carFollowModel="ACC" tau="2.5" speedDev="0"/>
<vType id="pace" maxSpeed="20" sigma="0" vClass="truck"/>
<vehicle id="lead" type="pace" route="r" depart="0" departPos="80" departSpeed="20"/>
<vehicle id="ego" type="person" route="r" depart="0" departPos="10" departSpeed="20"/>
"""


def speeds_mps(sumo, steps, name="ego"):
    found = []
    for _ in range(steps):
        sumo.simulationStep()
        found.append(sumo.vehicle.getSpeed(name))
    return np.array(found)


def said(caught):
    return [str(each.message) for each in caught if each.category is fhmm_idm.FhmmWarning]


@pytest.mark.parametrize(
    ("command", "lasts"),
    [
        (lambda vehicle: vehicle.setSpeed("ego", 10), True),
        (lambda vehicle: (vehicle.setSpeedMode("ego", 0), vehicle.setSpeed("ego", speed=3)), True),
        (lambda vehicle: vehicle.slowDown("ego", duration=10, speed=8), False),
        (lambda vehicle: vehicle.setAcceleration("ego", -1, 10), False),
    ],
)
def test_a_command_of_speed_gives_sumos_own_speeds_and_the_driver_goes_on(
    road, start, command, lasts
):
    with start(configuration := road(PAIR)) as sumo:
        drivers = fhmm_idm.attach(sumo)
        before_mps = speeds_mps(sumo, 50)[-1]
        command(sumo.vehicle)
        ours = speeds_mps(sumo, 50)
        assert drivers.summary["merging_share"] == pytest.approx(0.5, abs=0.02)
        assert (speeds_mps(sumo, 25)[-1] == ours[-1]) == lasts
        if lasts:
            sumo.vehicle.setSpeed("ego", -1)
        assert speeds_mps(sumo, 175)[-1] > 18
        assert drivers.summary["merging_share"] == pytest.approx((50 + 25 * lasts) / 300, abs=0.01)
    with start(configuration) as sumo:
        speeds_mps(sumo, 50)
        sumo.vehicle.setPreviousSpeed("ego", before_mps)
        command(sumo.vehicle)
        np.testing.assert_allclose(ours, speeds_mps(sumo, 50), atol=1e-9)


def test_a_command_holds_from_before_departure_until_after_detaching(road, start):
    with start(road(PAIR)) as sumo:
        drivers = fhmm_idm.attach(sumo)
        sumo.vehicle.add("new", "r", "person", departPos="500")
        sumo.vehicle.setSpeed("new", 4)
        assert speeds_mps(sumo, 30, "new")[-1] == 4
        sumo.vehicle.remove("new")
        sumo.vehicle.add("new", "r", "person", departPos="900")
        assert speeds_mps(sumo, 30, "new")[-1] > 8
        sumo.vehicle.setSpeed("ego", 7)
        drivers.detach()
        assert speeds_mps(sumo, 30)[-1] == 7


def test_calls_that_change_nothing_in_sumo_change_nothing_here(road, start):
    def ride(meddle):
        with start(configuration) as sumo:
            fhmm_idm.attach(sumo)
            for _ in range(100):
                sumo.simulationStep()
                if meddle:
                    sumo.vehicle.setSpeed("ego", -1)
                    sumo.vehicle.setSpeedMode("ego", 31)
                    sumo.vehicle.getSpeedMode("ego")
                    sumo.vehicle.setType("ego", "person")
            return sumo.vehicle.getDistance("ego")

    configuration = road(PAIR)
    assert ride(True) == ride(False)


@pytest.mark.parametrize(("change", "bounded"), [(lambda mode: mode & ~1, 1), (lambda _: 25, 0)])
def test_a_script_reads_and_sets_the_cars_own_speed_mode(road, start, change, bounded):
    with start(road(PAIR)) as sumo:
        fhmm_idm.attach(sumo)
        before_mps, mode = speeds_mps(sumo, 10)[-1], sumo.vehicle.getSpeedMode("ego")
        sumo.vehicle.setSpeedMode("ego", change(mode))
        sumo.vehicle.setSpeed("ego", 0)
        assert (mode, sumo.vehicle.getSpeedMode("ego")) == (31, change(31))
        assert speeds_mps(sumo, 1)[0] == pytest.approx(bounded * (before_mps - 4.5 * 0.2))


def test_under_sumos_control_a_scripts_values_outlast_saving_and_detaching(road, start, tmp_path):
    with start(road(PAIR)) as sumo:
        drivers = fhmm_idm.attach(sumo, types=["person", "pace"], control="sumo")
        sumo.simulationStep(5.0)
        sumo.vehicle.setSpeedFactor("ego", 0.5)
        sumo.vehicle.setMass("lead", 3000)
        with pytest.warns(fhmm_idm.FhmmWarning, match="setMaxSpeed does not reach the driven cars"):
            sumo.vehicletype.setMaxSpeed("pace", 20)
        for act in (lambda: sumo.simulation.saveState(str(tmp_path / "s.xml")), drivers.detach):
            act()
            assert (sumo.vehicle.getSpeedFactor("ego"), sumo.vehicle.getMass("lead")) == (0.5, 3000)


def test_a_type_that_becomes_a_bus_loses_its_drivers(road, start):
    with start(road(PAIR)) as sumo:
        drivers = fhmm_idm.attach(sumo)
        sumo.simulationStep(5.0)
        assert drivers.regime("ego")
        sumo.vehicletype.setVehicleClass("person", "bus")
        assert not drivers.regime("ego")


@pytest.mark.parametrize(("mode", "passes"), [(31, False), (30, False), (7, True)])
def test_a_speed_mode_decides_whether_a_driver_stops_at_red(signal, start, mode, passes):
    with start(signal('<vehicle id="ego" route="r" depart="0" departSpeed="max"/>')) as sumo:
        fhmm_idm.attach(sumo)
        sumo.simulationStep()
        sumo.vehicle.setSpeedMode("ego", mode)
        sumo.simulationStep(45.0)
        assert (sumo.vehicle.getRoadID("ego") == "out") == passes


def test_a_car_that_is_moved_or_slowed_at_once_goes_on_from_there(road, start):
    with start(road(PAIR)) as sumo:
        fhmm_idm.attach(sumo)
        sumo.simulationStep(5.0)
        sumo.vehicle.setPreviousSpeed("ego", 5)
        assert np.diff(speeds_mps(sumo, 20), prepend=5).max() <= 2.6 * 0.2 + 1e-9
        x_m, y_m = sumo.vehicle.getPosition("ego")
        for step in range(1, 6):
            sumo.vehicle.moveToXY("ego", "in", 0, x_m + 2.5 * step, y_m, keepRoute=1)
            last_mps = speeds_mps(sumo, 1)[0]
        assert last_mps == pytest.approx(12.5)


@pytest.mark.parametrize("control", ["model", "sumo"])
def test_a_new_type_is_chosen_anew(road, start, control):
    with start(road(PAIR)) as sumo:
        drivers = fhmm_idm.attach(sumo, control=control)
        sumo.simulationStep(5.0)
        with pytest.warns(fhmm_idm.FhmmWarning, match="robot drives by ACC, so it is left to SUMO"):
            sumo.vehicle.setType("ego", "robot")
        sumo.simulationStep(60.0)
        assert (drivers.regime("ego"), sumo.vehicle.getTypeID("ego")) == (None, "robot")
        assert sumo.vehicle.getLeader("ego", 100)[1] == pytest.approx(2.5 * 20, rel=0.05)
        for kind, name in (("person", "lead"), ("person", "ego"), ("other", "ego")):
            sumo.vehicle.setType(name, kind)
            speeds_mps(sumo, 25)
            assert drivers.regime(name)
        assert sumo.vehicle.getSpeed("ego") == pytest.approx(12, abs=0.3)
        drivers.detach()
        assert sumo.vehicle.getTypeID("ego") == "other"


@pytest.mark.parametrize("control", ["model", "sumo"])
def test_what_cannot_hold_warns_once_and_only_for_driven_cars(road, start, control):
    with start(road(PAIR)) as sumo, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fhmm_idm.attach(sumo, control=control, colours=True)
        sumo.simulationStep(5.0)
        sumo.vehicle.setTau("lead", 2)
        sumo.vehicletype.setMinGap("pace", 2)
        sumo.vehicle.setParameter("ego", "note", "mine")
        assert said(caught) == []
        for _ in range(2):
            sumo.vehicle.setTau("ego", 4)
            sumo.vehicletype.setMinGap("person", 9)
            sumo.vehicle.setColor("ego", (1, 2, 3))
            sumo.simulationStep()
        setters = [text.split()[0] for text in said(caught)]
    assert setters == ["vehicle.setTau", "vehicletype.setMinGap", "vehicle.setColor"]


def test_a_new_route_is_followed_to_its_own_signal_at_once(signal, start):
    with start(signal('<vehicle id="ego" route="r" depart="0" departSpeed="max"/>')) as sumo:
        fhmm_idm.attach(sumo)
        while not sumo.vehicle.getIDList() or sumo.vehicle.getLanePosition("ego") < 330:
            sumo.simulationStep()
        sumo.vehicle.changeTarget("ego", "in")  # which ends before the red light
        assert speeds_mps(sumo, 20)[-1] > 11


def test_the_docs_list_every_setter_of_traci():
    asking = ("_", "get", "is", "could", "wants", "subscribe", "unsubscribe", "addSub", "domain")
    setters = {n for n in dir(traci.vehicle) if n[0].islower() and not n.startswith(asking)}
    page = (Path(__file__).parents[3] / "docs/sumo.md").read_text()
    section = page.partition("### Commanding a driven car")[2].partition("\n##")[0]
    assert len(setters) > 60
    assert {call.partition(".")[2] for call in CALLS} <= setters
    assert setters - set(re.findall(r"`(\w+)`", section)) == set()


def test_closing_gives_the_cars_back_to_a_sumo_that_runs_on(signal):
    def other_client():
        second.setOrder(2)
        second.simulationStep(200.0)
        found.append(second.simulation.getParameter("", "stats.safety.collisions"))
        found.append(set(map(second.vehicle.getSpeedMode, second.vehicle.getIDList())))
        second.close()

    configuration = signal('<flow id="f" route="r" period="2.5" departSpeed="max"/>')
    port, found = getFreeSocketPort(), []
    options = ["--num-clients", "2", "--remote-port", str(port), "--collision.mingap-factor", "0"]
    with subprocess.Popen([sumo_binary(), "-c", configuration, "--no-step-log", *options]) as sumo:
        try:
            first, second = (traci.connect(port, 600, "127.0.0.1", sumo, 0.05) for _ in range(2))
            (thread := threading.Thread(target=other_client)).start()
            first.setOrder(1)
            fhmm_idm.attach(first)
            first.simulationStep(70.0)
            first.close(wait=False)
            thread.join(60)
        finally:
            sumo.kill()
    assert found == ["0", {31}]


@pytest.mark.parametrize("version", ["SUMO 1.20.0", "SUMO v1_23_1+0123-abcdef", "SUMO 0.32.0"])
def test_an_older_sumo_is_refused_by_name(road, monkeypatch, version):
    with running_sumo(["-c", str(road(PAIR))], "traci") as sumo:
        monkeypatch.setattr(sumo, "getVersion", lambda: (20, version))
        with pytest.raises(fhmm_idm.SumoError, match=r"need SUMO 1\.24 or later, and this is \d"):
            fhmm_idm.attach(sumo)


def test_a_state_is_saved_by_a_sumo_that_has_no_output_suffix(road, monkeypatch, tmp_path):
    def option(name):
        assert name != "output-suffix"
        return real(name)

    saving = ["--save-state.times", "5", "--save-state.files", str(state := tmp_path / "state.xml")]
    with running_sumo(["-c", str(road(PAIR)), *saving], "traci") as sumo:
        real = sumo.simulation.getOption
        monkeypatch.setattr(sumo, "getVersion", lambda: (22, "SUMO 1.24.0"))
        monkeypatch.setattr(sumo.simulation, "getOption", option)
        fhmm_idm.attach(sumo)
        sumo.simulationStep(6.0)
    assert "fhmm-idm.driver" in state.read_text()
