"""Saving and loading, by a script and by SUMO's options."""

import gzip
import json
import zlib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.driving.pool import Pool
from fhmm_core.model.fingerprint import driving_fingerprint
from fhmm_core.support.errors import collected_warnings
from sumo_plugin.control import saved_states

STORED = Path(__file__).parents[2] / "stored"
QUEUE = '<flow id="f" route="r" vehsPerHour="1200" departSpeed="max"/>'
QUIET = ["--no-warnings", "--no-step-log", "--collision.mingap-factor", "0"]


def snapshot(sumo, drivers):
    names = sumo.vehicle.getIDList()
    return {name: (drivers.regime(name), sumo.vehicle.getSpeed(name)) for name in names}


def collisions_until(sumo, time_s):
    sumo.simulationStep(float(time_s))
    return int(sumo.simulation.getParameter("", "stats.safety.collisions"))


@pytest.mark.parametrize("step_s", [0.2, 1])
def test_drivers_resume_where_the_state_was_saved(signal, start, tmp_path, step_s):
    state = str(tmp_path / "state.xml")
    with start(signal(QUEUE), "--step-length", step_s, "--save-state.precision", 6) as sumo:
        drivers = fhmm_idm.attach(sumo)
        sumo.simulationStep(145.0)
        sumo.simulation.saveState(state)
        saved = snapshot(sumo, drivers)
        sumo.simulationStep()
        following = snapshot(sumo, drivers)
        sumo.simulationStep(170.0)
        sumo.simulation.loadState(state)
        assert {name: drivers.regime(name) for name in saved} == {n: saved[n][0] for n in saved}
        sumo.simulationStep()
        for name in saved.keys() & following.keys():
            assert sumo.vehicle.getSpeed(name) == pytest.approx(following[name][1], abs=0.01)
        assert collisions_until(sumo, 200) == 0
    assert len({regime for regime, _ in saved.values()}) >= 4


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (["--save-state.times", 130, "--save-state.files", "{}/warm.xml"], "warm.xml"),
        (["--save-state.period", 65, "--save-state.prefix", "{}/s"], "s_130.00.xml.gz"),
        (
            ["--save-state.times", "0:2:10", "--save-state.prefix={}/s", "--output-prefix=TIME-"],
            "2*-s_130.00.xml.gz",
        ),
    ],
)
def test_a_state_from_simulate_is_safe_in_plain_sumo(signal, run, tmp_path, options, name):
    def simulate(*options):
        options = ["--end", 140, *(str(option).format(folder) for option in options)]
        return fhmm_idm.simulate("default", configuration, tmp_path, sumo_options=options)

    configuration, folder = signal(QUEUE), tmp_path / "states"
    folder.mkdir()
    saving = simulate(*options).trajectories()
    if name == "warm.xml":
        pd.testing.assert_frame_equal(saving, simulate().trajectories())
    (state,) = folder.glob(name)
    assert len(list(folder.iterdir())) == (3 if "--save-state.period" in options else 1)
    assert b"fhmm-idm.driver" in (gzip.open if state.suffix == ".gz" else open)(state, "rb").read()
    for drivers in ("Krauss", "default"):
        result = run(configuration, "--load-state", state, drivers=drivers, end_s=180)
        assert result.statistics["safety"]["collisions"] == 0


def test_a_state_of_the_first_release_leaves_no_car_blind(signal, start, tmp_path):
    state = str(tmp_path / "state.xml")
    with start(configuration := signal(QUEUE)) as sumo:
        sumo.simulationStep(120.0)
        for name in sumo.vehicle.getIDList():
            leader = (sumo.vehicle.getLeader(name, 250) or [""])[0]
            sumo.vehicle.setParameter(name, "carFollowModel.ignoreIDs", leader)
        sumo.simulation.saveState(state)
    with start(configuration, "--load-state", state) as sumo:
        fhmm_idm.attach(sumo, share=0.3)
        assert collisions_until(sumo, 135) == 0
        sumo.simulation.loadState(state)
        assert collisions_until(sumo, 135) == 0


def test_a_load_is_as_a_fresh_start_with_its_seed_and_step(signal, start):
    def options(seed, step_s):
        return ["--seed", str(seed), "--step-length", str(step_s), "--default.speeddev", "0"]

    configuration, cases = signal(QUEUE), [(1, 0.5), (2, 0.5), (2, 1)]
    started, loaded = [], []
    for case in cases:
        with start(configuration, *options(*case)) as sumo:
            drivers = fhmm_idm.attach(sumo)
            sumo.simulationStep(60.0)
            started.append(snapshot(sumo, drivers))
    with start(configuration) as sumo:
        drivers = fhmm_idm.attach(sumo)
        for case in cases:
            sumo.load(["-c", str(configuration), *QUIET, *options(*case)])
            sumo.simulationStep(60.0)
            loaded.append(snapshot(sumo, drivers))
    assert loaded == started
    assert started[0] != started[1]


@pytest.mark.parametrize(
    "change",
    [{}, {"state": 99}, {"behaviour": -1}, {"drift": float("nan")}, {"wait_s": "x"}, {"model": 1}],
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_driver_resumes_and_a_damaged_one_is_drawn_anew(change, version):
    model = fhmm_idm.load_model(STORED / "version-2/model.nc")
    saved, newest = (
        json.loads((STORED / f"version-{n}/saved-driver.json").read_text()) for n in (version, 2)
    )
    pool = Pool(model, 0, fhmm_idm.DrivingRules())
    (slot,) = pool.add(["a"])
    assert saved_states.resume(pool, slot, json.dumps(saved | change), 1) == (not change)
    again = saved_states.describe(pool, slot, saved["acceleration_mps2"])
    assert (json.loads(again) == newest) == (not change)
    assert pool.drivers.state[slot] == (-1 if change else saved["state"])


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_does_not_resume_the_waits_of_one_with_the_same_theta(signal, start, version):
    def waits_s(drivers):
        traffic, pool = drivers._controller.traffic, drivers._controller.registry.pools[0]
        return dict(zip(traffic.ids, pool.drivers.wait_s[traffic.cars.slot], strict=True))

    model, configuration = fhmm_idm.load_model("default"), signal(QUEUE)
    slower = replace(model, starts=model.starts._replace(wait_s=2 * model.starts.wait_s))
    state = configuration.with_name("state.xml")
    with start(configuration) as sumo:
        drivers = fhmm_idm.attach(sumo, model)
        sumo.simulationStep(40.0)
        sumo.simulation.saveState(str(state))
        saved_s = waits_s(drivers)
    if version == 1:
        by_theta = str(zlib.crc32(model.draws.theta.astype("<f8").tobytes()))
        text = state.read_text().replace(f"&quot;{driving_fingerprint(model)}&quot;", by_theta)
        state.write_text(text.replace("version&quot;:2", "version&quot;:1"))
    with start(configuration, "--load-state", state) as sumo, collected_warnings() as warnings:
        found_s = waits_s(fhmm_idm.attach(sumo, slower))
    assert len(saved_s) > 10
    assert found_s == pytest.approx({name: 2 * wait_s for name, wait_s in saved_s.items()})
    assert any("another model" in warning for warning in warnings) == (version == 2)
