"""Study files, their mistakes, and the commands."""

import os
import shutil
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import binomtest

import fhmm_idm
from fhmm_scenarios.definition.study_file import find_study, load_definition

STUDY = find_study("lead-braking").read_text()


@pytest.mark.parametrize(
    "name", ["lead-braking", "cut-in", "cut-out", "ccr", "platoon", "recorded"]
)
def test_each_bundled_study_runs_by_name_and_as_a_copy(command, episodes_file, name):
    options = ["--runs", 4, "--workers", 1]
    if name == "recorded":
        from test_recorded import DATA

        DATA.to_csv("data.csv", index=False)
        options += ["--data", "data.csv"]
    status, printed, _ = command("study", "default", name, "-o", "named", *options)
    assert status == 0
    for words in ("Probability of a collision", "reaction time", "braking limit", "upper bound"):
        assert words in printed
    assert command("copy-study", name)[0] == 0
    assert "exists" in command("copy-study", name)[2]
    assert command("study", "default", f"{name}.toml", "-o", "copied", *options)[1] == printed

    runs = pd.read_parquet("named/runs.parquet")
    assert runs.run_id.tolist() == list(range(len(runs)))
    chosen = runs.query("driver == 'model'").least_gap_m.idxmin()
    assert command("rerun", "named", chosen, "-o", "run.csv", "--plot", "run.png")[0] == 0
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv("run.csv").car.nunique() >= 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            '"lead-braking"',
            '"braking"',
            "scenario cannot be 'braking'; choose from lead-braking, cut-in",
        ),
        ("runs = ", "rums = ", "rums is not a setting; choose from format_version, scenario"),
        ("runs = 1000", "runs = 1.5", "runs: Input should be a valid integer"),
        ("runs = 1000", "runs = 9000000", "100,000,000 runs in all"),
        ("seed = 0", "format_version = 2", "upgrade fhmm-idm"),
        ("seed = 0", "seed = ", "is not valid TOML"),
        ("seed = 0", "leader = 'mine'", "--controller mine="),
        ('"careful"]', '"carful"]', "no 'carful'; choose from human, model, idm, careful, fsm"),
        ('"careful"]', '"sumo-idm"]', "--engine sumo"),
        ('"careful"]', '"idm"]', "two are called 'idm'"),
        ('"careful"]', '{name = "a", regime = 9}]', "choose from the model's 1, 2, 3, 4, 5"),
        ('"careful"]', '{driver = "careful", regime = 1}]', "drivers.4.regime is not a setting of"),
        ("speed_kmh", "speed_mps", "parameters.speed_mps is not a setting; choose from speed_kmh"),
        ("reaction_time_s = 0.75", "", "parameters.reaction_time_s is missing"),
        ("headway_s = 2", "headway_s = -2", "parameters.headway_s must be between 0.1 and 10"),
        ("headway_s = 2", "headway_s = nan", "parameters.headway_s must be between"),
        ("headway_s = 2", 'headway_s = "2"', "parameters.headway_s must be a number"),
        ("headway_s = 2", "headway_s = []", "empty list"),
        ("headway_s = 2", "headway_s = {low = 1, high = 2}", "or a distribution: uniform"),
        ("headway_s = 2", "headway_s = {low = 1, high = 9, step = 1e-4}", "100,000 cells"),
        ("headway_s = 2", 'headway_s = {distribution = "beta"}', "choose from uniform, normal"),
        ("headway_s = 2", 'headway_s = {distribution = "normal", mean = 2}', "needs mean and sd"),
        ("headway_s = 2", 'headway_s = {distribution = "normal", mean = 50, sd = 1}', "hardly any"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(command, old, new, words):
    Path("study.toml").write_text(STUDY.replace(old, new))
    status, _, error = command("study", "default", "study.toml", "-o", "out")
    assert status == 1
    assert words in error
    assert not Path("out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_name_is_read_rightly_or_not_at_all(tmp_path, encoding):
    (path := tmp_path / "study.toml").write_text(f"# Straße\n{STUDY}", encoding, newline="\r\n")
    assert load_definition(path).settings == load_definition("lead-braking").settings
    path.write_text(f"{STUDY}[[cases]]\nname = 'Straße'", encoding)
    if encoding == "cp1252":
        with pytest.raises(fhmm_idm.InputError, match="save it as UTF-8"):
            load_definition(path)
    else:
        assert load_definition(path).cases[0].name == "Straße"


_LEAVES = st.one_of(
    st.booleans(), st.integers(), st.floats(), st.sampled_from(["normal", "idm", ""])
)
_KEYS = st.sampled_from(["distribution", "low", "high", "step", "mean", "sd", "name", "driver"])
_VALUES = st.recursive(_LEAVES, lambda inner: st.lists(inner) | st.dictionaries(_KEYS, inner))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(["drivers", "cases", "events", "scenario", "step_s", "speed_kmh"]), _VALUES)
def test_any_value_is_taken_or_refused_by_its_key(key, value):
    study = tomllib.loads(STUDY)
    (study["parameters"] if key == "speed_kmh" else study)[key] = value
    try:
        outcome = key if load_definition(study).cases else ""
    except fhmm_idm.InputError as error:
        outcome = str(error)
    assert key in outcome or "cells" in outcome


def test_a_controller_from_a_file_leads_in_worker_processes(command):
    Path("mine.py").write_text(
        "def phantom(view):\n"
        "    view.memory['steps'] = view.memory.get('steps', 0) + (view.time_s >= 0)\n"
        "    return -20 * (view.memory['steps'] > 10)\n"
    )
    Path("study.toml").write_text(STUDY.replace("[0.5, 3, 6, 8, 9.3]", "0"))
    controller = "--controller", "av=mine.py:phantom"
    study = "study", "default", "study.toml", "-o", "out", "--runs", 20, "--leader", "av"
    assert command(*study, *controller, "--workers", 2)[0] == 0
    assert "--controller av=" in command("rerun", "out", 0)[2]
    assert command("rerun", "out", 99, *controller, "-o", "run.csv")[0] == 0
    leader = pd.read_csv("run.csv").query("car == 'leader'").set_index("time_s")
    assert leader.acceleration_mps2[[0.9, 1.0]].tolist() == [0, -7.6]
    Path("mine.py").write_text("def phantom(view):\n    return 0\n")
    assert "differs in its controllers" in command(*study, *controller)[2]
    Path("mine.py").write_text("def phantom(view):\n    return view.nothing\n")
    assert "line 2 of mine.py" in command(*study, *controller, "--workers", 2, "--overwrite")[2]


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        (lambda view: 0 / (view.time_s < 1), "raised ZeroDivisionError.* at time_s = 1,"),
        (lambda view: None, "returned None"),
        (lambda view: float("nan"), "returned nan"),
    ],
)
def test_a_failing_controller_is_named(run_study, controller, words):
    parameters, options = (
        {"speed_kmh": 50, "braking_mps2": 1},
        {"controllers": {"mine": controller}},
    )
    with pytest.raises(fhmm_idm.InputError, match=f"The controller mine {words}"):
        run_study("lead-braking", parameters, options, drivers=["mine"])


def test_a_leaders_own_collision_leaves_the_run_undecided(run_study):
    options = {"controllers": {"av": lambda view: -3 * (view.time_s >= 0)}}
    braking = {"distribution": "uniform", "low": 3, "high": 9}
    parameters = {"speed_kmh": [10, 50, 150], "braking_mps2": braking, "headway_s": 1.2}
    settings = {"leader": "av", "runs": 20, "drivers": ["careful"], "warm_up_s": 0}
    never, some, _ = run_study("lead-braking", parameters, options, **settings).cells.itertuples()
    assert never.undecided == 0 < some.undecided < 20
    assert never.p_collision == some.p_collision == some.p_collision_low == 0
    assert some.p_collision_high == pytest.approx(
        binomtest(some.undecided, 20).proportion_ci().high
    )
    blind = {"controllers": {"av": lambda view: 0}}
    cells = run_study("lead-braking", parameters, blind, **settings).cells
    assert cells.p_collision.isna().all()
    assert (cells.p_collision_high == 1).all()


def test_runs_that_end_too_soon_or_before_the_onset_are_told_apart(run_study):
    options = {"controllers": {"blind": lambda view: 0, "rash": lambda view: 2}}
    parameters = {"speed_kmh": 30, "other_speed_kmh": 20, "gap_m": [100, 400]}
    drivers = ["blind", "rash"]
    cells = run_study("ccr", parameters, options, drivers=drivers, followers=2).cells
    assert cells.cut_short.tolist() == [1, 0, 0, 0]
    assert cells.undecided.tolist() == [0, 0, 1, 1]
    assert cells.collisions.sum() == 0


@pytest.mark.parametrize(("least_mps", "cut_short"), [(0, 0), (0.5, 1)])
def test_creeping_up_after_a_stop_is_not_cut_short(run_study, least_mps, cut_short):
    def stop_and_go(view):
        wanted_mps = 5 if view.time_s < 0 else least_mps if view.time_s < 4 else 2
        return (wanted_mps - view.speed_mps) / view.step_s

    parameters = {"speed_kmh": 18, "other_speed_kmh": 0, "gap_m": 15}
    options = {"controllers": {"mine": stop_and_go}}
    cells = run_study("ccr", parameters, options, drivers=["mine"], duration_s=6).cells
    assert cells.cut_short.tolist() == [cut_short]


def test_a_controller_with_other_values_is_another_study(run_study, tmp_path):
    def braking(view, settings):
        return -settings.gains[0]

    def run(gain):
        controller = partial(braking, settings=SimpleNamespace(gains=np.array([gain])))
        options = {"controllers": {"mine": controller}, "output": tmp_path / "same"}
        return run_study(
            "lead-braking", {"speed_kmh": 50, "braking_mps2": 1}, options, drivers=["mine"]
        )

    with pytest.raises(fhmm_idm.InputError, match="returned"):
        run(np.nan)  # no run finished, so nothing stands in the way of the next
    assert run(1.0).cells.equals(run(1.0).cells)
    with pytest.raises(fhmm_idm.InputError, match="differs in its controllers"):
        run(2.0)


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
def test_a_run_can_be_watched_in_sumo_gui(run_study, tmp_path):
    parameters = {"speed_kmh": 70, "other_speed_kmh": 40, "gap_m": 25, "lateral_speed_mps": 1.5}
    results = run_study("cut-in", parameters, duration_s=3, warm_up_s=1)
    rerun = [sys.executable, "-m", "fhmm_idm", "rerun", results.folder, "0", "--gui"]
    environment = os.environ | {"LIBGL_ALWAYS_SOFTWARE": "1"}
    watched = ["xvfb-run", "-a", *rerun, "-o", tmp_path / "run.csv"]
    subprocess.run(watched, env=environment, check=True, timeout=120)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "run.csv"), results.rerun(0), atol=1e-3, check_dtype=False
    )


def test_one_driver_can_be_named_without_a_list(run_study):
    parameters = {"speed_kmh": 50, "braking_mps2": 2}
    results = run_study("lead-braking", parameters, {"drivers": "human"})
    assert results.cells.driver.tolist() == ["human"]
