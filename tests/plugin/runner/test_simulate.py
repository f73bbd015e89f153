"""Whole runs: their outputs, and how they end."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_scenarios.networks import find_configuration
from sumo_plugin.colours import regime_rgba
from sumo_plugin.connection.options import sumo_arguments
from sumo_plugin.connection.process import running_sumo

ENDLESS = '<flow id="f" route="r" end="1000000" period="3"/>'
needs_proc = pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="needs Linux's /proc")


def descendants(process_id):
    lists = Path(f"/proc/{process_id}/task").glob("*/children")
    children = [int(word) for path in lists for word in path.read_text().split()]
    return children + [later for child in children for later in descendants(child)]


def test_both_back_ends_and_formats_give_the_same_trajectories(tmp_path):
    def run(name, seed=2, **options):
        options |= {"seed": seed, "sumo_options": ["--end", "120"]}
        return fhmm_idm.simulate("default", "junction", tmp_path / name, **options).trajectories()

    direct = run("libsumo", trajectories="parquet")
    pd.testing.assert_frame_equal(
        run("traci", backend="traci", trajectories="parquet"), direct, check_exact=True
    )
    pd.testing.assert_frame_equal(run("csv"), direct, check_dtype=False, atol=1e-4)
    thinned = run("thinned", trajectories="parquet", record_every_s=2)
    pd.testing.assert_frame_equal(thinned, direct[direct.time_s % 2 == 0].reset_index(drop=True))
    assert not run("other", seed=3, trajectories="parquet").equals(direct)


def test_sumos_own_outputs_work_and_agree_with_ours(command, road):
    configuration = road('<flow id="=f" route="r" number="10" period="3"/>')
    fcd = "--fcd-output fcd.xml --precision 4 --fcd-output.max-leader-distance 200"
    options = [*fcd.split(), "--fcd-output.acceleration", "--tripinfo-output", "trips.xml"]
    status, printed, _ = command("simulate", "default", configuration, "--json", "--", *options)
    summary = json.loads(Path("simulation/summary.json").read_text())
    assert (status, json.loads(printed)) == (0, summary)
    assert summary["arrived"] == len(ElementTree.parse("trips.xml").getroot()) == 10

    steps = ElementTree.parse("fcd.xml").getroot()
    theirs = pd.DataFrame(step.attrib | car.attrib for step in steps for car in step)
    ours = pd.read_csv("simulation/trajectories.csv")
    assert list(ours.vehicle_id) == list("'" + theirs.id)
    known = (theirs.leaderID != "") & ours.acceleration_mps2.notna()
    np.testing.assert_allclose(
        ours[["time_s", "speed_mps", "acceleration_mps2", "lane_position_m", "gap_m"]][known],
        theirs[["time", "speed", "acceleration", "pos", "leaderGap"]][known].astype(float),
        atol=2e-4,
    )


def test_our_defaults_yield_to_the_users(tmp_path):
    path = tmp_path / "a.sumocfg"
    path.write_text('<c><collision.mingap-factor value="1"/><!-- <no-step-log/> --></c>')
    arguments = sumo_arguments(path, ["-d", "4"], seed=1, gui=True)
    assert arguments[2:] == (
        "--no-step-log=true",
        "--start=true",
        "--quit-on-end=true",
        "--seed=1",
        "-d",
        "4",
    )


def test_a_type_that_never_comes_is_reported(road, tmp_path):
    configuration = road('<vehicle id="v" route="r" depart="0"/>')
    with pytest.warns(fhmm_idm.FhmmWarning, match="No vehicle had the type lorry.*DEFAULT_VEHTYPE"):
        result = fhmm_idm.simulate("default", configuration, tmp_path / "out", types=["lorry"])
    assert result.trajectories().empty


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_a_refusal_gives_sumos_reason_and_replaces_no_result(road, tmp_path, backend):
    earlier = [tmp_path / name for name in ("trajectories.csv", "summary.json", "sumo.log")]
    for path in earlier:
        path.write_text("earlier")
    for options, reason in (
        (["--net-file", "absent.net.xml"], r"absent\.net\.xml' is not accessible"),
        (["--no-such-option"], "no-such-option"),
        (["--step-length", "2"], "step length in s must be between"),
    ):
        with pytest.raises(fhmm_idm.SumoError, match=reason):
            fhmm_idm.simulate("default", road(""), tmp_path, backend=backend, sumo_options=options)
    assert {path.read_text() for path in earlier} == {"earlier"}
    assert "step length" in (tmp_path / "sumo.next.log").read_text()
    fhmm_idm.simulate("default", road(""), tmp_path, backend=backend)
    assert "earlier" not in {path.read_text() for path in earlier}
    assert not (tmp_path / "sumo.next.log").exists()


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_an_error_in_mid_run_keeps_the_output_so_far(road, tmp_path, backend):
    wrong_way = (
        '<vehicle id="v" route="r" depart="0"/><trip id="t" depart="50" from="out" to="in"/>'
    )
    with pytest.raises(fhmm_idm.SumoError, match=r"'t' has no valid route.*first 50 s are kept"):
        fhmm_idm.simulate("default", road(wrong_way), tmp_path, backend=backend)
    assert len(pd.read_csv(tmp_path / "trajectories.csv")) == 250
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"


@needs_proc
@pytest.mark.parametrize("backend", ["libsumo", "traci"])
@pytest.mark.parametrize("ending", ["crash", "ctrl-c"])
def test_a_run_cut_short_keeps_its_output_and_leaves_no_process(road, tmp_path, backend, ending):
    configuration, others, started = road(ENDLESS), descendants(os.getpid()), []

    def progress(stage, done, total):
        if done > 20 and not started:
            started.extend(child for child in descendants(os.getpid()) if child not in others)
            if ending == "ctrl-c":
                raise KeyboardInterrupt
            os.kill(started[-1], signal.SIGKILL)

    options = {"backend": backend, "trajectories": "parquet", "progress": progress}
    if ending == "crash":
        with pytest.raises(fhmm_idm.SumoError, match="died of signal 9"):
            fhmm_idm.simulate("default", configuration, tmp_path, **options)
    else:
        result = fhmm_idm.simulate("default", configuration, tmp_path, **options)
        assert result.summary["status"] == "interrupted"
    assert pd.read_parquet(tmp_path / "trajectories.parquet").time_s.max() > 20
    assert not [child for child in started if Path(f"/proc/{child}").exists()]


@pytest.fixture
def screen(monkeypatch):
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x800x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        monkeypatch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
        yield
        server.terminate()


def test_the_gui_shows_cars_in_their_regimes_colours(screen, tmp_path):
    from matplotlib.image import imread

    arguments = ["-c", str(find_configuration("junction")), "--start", "--quit-on-end"]
    with running_sumo([*arguments, "--collision.mingap-factor", "0"], "traci", gui=True) as sumo:
        drivers = fhmm_idm.attach(sumo, colours=True)
        sumo.gui.setBoundary("View #0", 230, 250, 370, 350)
        sumo.simulationStep(80.0)
        regimes = {name: drivers.regime(name) for name in sumo.vehicle.getIDList()}
        for name, regime in regimes.items():
            assert not regime or sumo.vehicle.getColor(name) == regime_rgba(regime)
        sumo.gui.screenshot("View #0", str(tmp_path / "view.png"))
        sumo.simulationStep()
    shown = set(map(tuple, (imread(tmp_path / "view.png")[..., :3] * 255).round().reshape(-1, 3)))
    assert sum(regime_rgba(regime)[:3] in shown for regime in range(1, 6)) >= 3


def test_simulate_with_the_gui_drives_as_without_it(screen, tmp_path):
    def run(gui, *options):
        options = ["--end", "30", *options]
        return fhmm_idm.simulate(
            "default", "junction", tmp_path, gui=gui, sumo_options=options
        ).trajectories()

    pd.testing.assert_frame_equal(run(True, "--delay", "0"), run(False))


def test_the_gui_without_a_display_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("DISPLAY", "none")  # unset, it would be :0, which another test may have open
    with pytest.raises(fhmm_idm.SumoError, match="found no display"):
        fhmm_idm.simulate("default", "ring", tmp_path, gui=True)


def test_sumos_random_option_reaches_the_drivers(tmp_path):
    options = {"sumo_options": ["--random", "--end", "1"]}
    seeds = {
        fhmm_idm.simulate("default", "ring", tmp_path, **options).summary["seed"] for _ in "ab"
    }
    assert len(seeds) == 2


def test_the_caller_of_a_run_leaves_the_slow_imports_to_its_worker(tmp_path):
    script = (
        "import sys, fhmm_idm; run = fhmm_idm.simulate('default', sumo_options=['--end', '2']);"
        "print(run.summary['status'], {'numpy', 'numba', 'traci'} & sys.modules.keys())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed == "finished set()\n"


def test_drivers_that_the_worker_refuses_leave_no_folder(tmp_path):
    (tmp_path / "model.nc").write_text("no model")
    with pytest.raises(fhmm_idm.InputError, match="is not a model file"):
        fhmm_idm.simulate(*os.scandir(tmp_path), "ring", tmp_path / "run")
    with pytest.raises(fhmm_idm.InputError, match="share must be between"):
        fhmm_idm.simulate("default", "ring", tmp_path / "run", share=2, types=iter(["car"]))
    assert not (tmp_path / "run").exists()


@needs_proc
def test_ctrl_c_during_the_fit_of_sumos_control_leaves_no_process(tmp_path, monkeypatch, truth):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    others, started = descendants(os.getpid()), []

    def progress(stage, done, total):
        assert stage.startswith("Fitting")
        time.sleep(1)  # for its own workers to start
        started.extend(child for child in descendants(os.getpid()) if child not in others)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fhmm_idm.simulate(truth, "ring", tmp_path / "run", control="sumo", progress=progress)
    assert len(started) > 1
    for _ in range(100):
        if not (left := [child for child in started if is_running(child)]):
            break
        time.sleep(0.1)
    assert not left
    assert not (tmp_path / "run").exists()


def is_running(process_id):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{process_id}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False
