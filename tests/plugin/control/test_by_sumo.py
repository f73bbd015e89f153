"""`--control sumo`, and the export of its drivers."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.model.file import BUNDLED_MODELS
from sumo_plugin.colours import regime_rgba
from sumo_plugin.flows import krauss_fit
from sumo_plugin.flows.matching import scaled
from sumo_plugin.flows.measures import Trial, saturation_flow_veh_h

QUEUE = '<vType id="car"/><flow id="f" type="car" route="r" period="1.5" departSpeed="max"/>'


def test_cars_keep_the_gaps_of_their_regimes_and_change_them_gently(road, tmp_path):
    routes = '<vType id="slow" vClass="truck" maxSpeed="10" sigma="0"/>'
    routes += '<vehicle id="lead" type="slow" route="r" depart="0" departSpeed="max"/>'
    routes += '<flow id="f" route="r" begin="1" number="60" period="2" departSpeed="10"/>'
    options = {"control": "sumo", "seed": 1, "sumo_options": ["--end", 290]}
    result = fhmm_idm.simulate("default", road(routes), tmp_path, **options)
    table = result.trajectories().query("time_s > 170")
    gaps_m = table.groupby("regime").gap_m.median()
    assert (len(gaps_m), gaps_m.is_monotonic_increasing, gaps_m[5] > 2 * gaps_m[1]) == (
        5,
        True,
        True,
    )
    switches = table.groupby("vehicle_id").regime.diff().abs().gt(0).mean() * 300  # a minute
    assert 0.5 < switches < 3
    assert table.acceleration_mps2.min() > -2
    assert (result.summary["control"], result.summary["controlled_cars"]) == ("sumo", 60)
    assert (
        "SUMO&#39;s own model"
        in fhmm_idm.write_report(result, output=tmp_path / "p.html").read_text()
    )


def test_recording_and_the_back_end_do_not_change_the_run(tmp_path):
    def run(**options):
        options |= {"control": "sumo", "trajectories": "parquet", "sumo_options": ["--end", 100]}
        table = fhmm_idm.simulate("default", "junction", tmp_path, **options).trajectories()
        kept = ["time_s", "vehicle_id", "speed_mps", "acceleration_mps2", "regime"]
        return table.loc[table.time_s % 7 == 0, kept].reset_index(drop=True)

    pd.testing.assert_frame_equal(run(), run(backend="traci", record_every_s=7), check_exact=True)


def test_a_script_sees_regimes_and_colours_and_gets_its_cars_back(signal, start):
    def values(name):
        return [get(name) for get in (cars.getTypeID, cars.getTau, cars.getMinGap, cars.getColor)]

    with start(signal(QUEUE, length_m=400)) as sumo:
        cars, drivers = sumo.vehicle, fhmm_idm.attach(sumo, control="sumo", colours=True)
        for _ in range(400):
            sumo.simulationStep()
            assert all(map(drivers.regime, cars.getIDList()))
            assert not any(map(drivers.regime, sumo.simulation.getArrivedIDList()))
        first, *names = cars.getIDList()
        assert all(cars.getColor(name) == regime_rgba(drivers.regime(name)) for name in names)
        assert np.std(list(map(cars.getTau, names))) > 0.3
        cars.setMaxSpeed(first, 7)
        drivers.detach()
        assert {tuple(values(name)) for name in names} == {("car", 1, 2.5, (255, 255, 0, 255))}
        assert (values(first)[1:3], cars.getMaxSpeed(first)) == ([1, 2.5], 7)


def test_saving_changes_nothing_and_the_drivers_resume(signal, start, tmp_path):
    def snapshot():
        return {n: (drivers.regime(n), sumo.vehicle.getSpeed(n)) for n in sumo.vehicle.getIDList()}

    state, ends = tmp_path / "state.xml", []
    for saving in (False, True):
        with start(signal(QUEUE), "--step-length", 1) as sumo:
            drivers = fhmm_idm.attach(sumo, control="sumo")
            sumo.simulationStep(130.0)
            if saving:
                sumo.simulation.saveState(str(state))
                saved = snapshot()
            sumo.simulationStep(170.0)
            ends.append(snapshot())
            if saving:
                sumo.simulation.loadState(str(state))
                assert all(drivers.regime(name) == saved[name][0] for name in saved)
                sumo.simulationStep(200.0)
                assert sumo.simulation.getParameter("", "stats.safety.collisions") == "0"
    assert ends[0] == ends[1]
    assert "car@" not in state.read_text()


def test_detectors_still_know_the_type_and_other_outputs_are_warned_of(road, run, tmp_path):
    loop = '<inductionLoop id="cars" lane="in_0" pos="50" vTypes="car" file="loops.xml"/>'
    routes = '<vType id="car"/><flow id="f" type="car" route="r" number="17" period="3"/>'
    with pytest.warns(fhmm_idm.FhmmWarning, match="type@vehicle"):
        run(road(routes, loop, length_m=600), end_s=100, control="sumo")
    assert ElementTree.parse(tmp_path / "loops.xml").find("interval").get("nVehContrib") == "17"


def test_another_model_underneath_is_warned_of(road, run):
    with pytest.warns(fhmm_idm.FhmmWarning, match="has the model IDM, .* leave out --default"):
        run(road(QUEUE), "--default.carfollowmodel", "IDM", end_s=5, control="sumo")


@pytest.mark.parametrize("option", [["--reaction-time", 1], ["--no-guard"]])
def test_options_that_it_cannot_honour_are_refused(command, option):
    status, _, said = command("simulate", "default", "--control", "sumo", *option)
    assert (status, f"cannot honour {option[0]}" in said) == (1, True)


@pytest.mark.parametrize("name", [name for name in BUNDLED_MODELS if name != "acc-long"])
def test_the_bundled_fits_still_discharge_as_the_drivers_do(name, monkeypatch):
    monkeypatch.delattr(krauss_fit, "fit")
    factors = krauss_fit.flow_factors(model := fhmm_idm.load_model(name))
    ours, sumos = (saturation_flow_veh_h(Trial(model, 50, 1.0, 9, 60, f)) for f in (None, factors))
    assert sumos == pytest.approx(ours, rel=0.05)


def test_a_fit_finds_the_flows_and_is_made_once(monkeypatch, tmp_path):
    def flows_veh_h(pool, model, factors, seeds):
        rounds.append(factors)
        return wanted if factors is None else 3600 / (0.7 + np.array(factors) * [0.9, 1.1, 0.8])

    wanted, rounds, model = np.array([1600, 1600, 2300]), [], fhmm_idm.load_model("default")
    model = scaled(model, model.tuning, 0.8, 1.2)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(krauss_fit, "_flows_veh_h", flows_veh_h)
    factors, made = krauss_fit.flow_factors(model), len(rounds)
    assert factors == pytest.approx([1.55 / 0.9, 1.55 / 1.1, 0.8652 / 0.8], rel=0.02)
    assert (krauss_fit.flow_factors(model), len(rounds)) == (factors, made)
    (kept,) = tmp_path.rglob("krauss-*.json")
    kept.write_text(json.dumps([[9, 9, 9], [0, 0, 0]]))
    assert (krauss_fit.flow_factors(model), len(rounds)) == (factors, 2 * made)


def test_the_export_passes_as_many_cars_as_the_plugin(command, signal, run):
    def arrivals(*options, **settings):
        result = run(configuration, "--step-length", 1, *options, end_s=900, **settings)
        return result.statistics["vehicleTripStatistics"]["count"]

    assert command("export", "default", "-o", "types.add.xml", "--name", "DEFAULT_VEHTYPE")[0] == 0
    configuration = signal('<flow id="f" route="r" period="1.5" departSpeed="max"/>', length_m=500)
    exported = arrivals("-a", "types.add.xml,additional.xml", drivers="Krauss")
    used = {trip.get("vType") for trip in ElementTree.parse("trips.xml").getroot()}
    assert used == {kind.get("id") for kind in ElementTree.parse("types.add.xml").iter("vType")}
    assert exported == pytest.approx(arrivals(), rel=0.05)
