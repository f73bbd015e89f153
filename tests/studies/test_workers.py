"""The same results wherever the work runs, and whatever interrupts it."""

import subprocess
import sys

import numpy as np
import psutil
import pytest

import fhmm_idm
from fhmm_core.support.errors import collected_warnings
from fhmm_core.support.workers import cluster as on_cluster
from waiting import wait_until

STUDY = {
    "scenario": "lead-braking",
    "drivers": ["model", "idm"],
    "runs": 30_000,
    "rare_events": True,
    "parameters": {
        "speed_kmh": [50, 90],
        "braking_mps2": 5,
        "reaction_time_s": {"distribution": "lognormal", "median": 0.3, "log_sd": 0.3},
        "max_braking_mps2": 7.6,
    },
}


def contents(folder):
    return [(folder / name).read_bytes() for name in ("runs.parquet", "cells.csv", "regimes.csv")]


@pytest.fixture(scope="module")
def expected(default, tmp_path_factory):
    return contents(
        fhmm_idm.study(default, STUDY, tmp_path_factory.mktemp("one"), workers=1).folder
    )


def test_two_processes(default, expected, tmp_path):
    assert contents(fhmm_idm.study(default, STUDY, tmp_path, workers=2).folder) == expected


def killing(worker, stage):
    """A progress listener that kills the worker a third of the way through."""

    def progress(name, done, total):
        if name == stage and total / 3 < done < total:
            worker.kill()

    return progress


def test_a_study_on_a_cluster_that_loses_a_worker(default, expected, cluster, tmp_path):
    address, workers = cluster
    progress = killing(workers[0], "Driving")
    results = fhmm_idm.study(default, STUDY, tmp_path / "out", scheduler=address, progress=progress)
    assert workers[0].wait(10) < 0
    assert contents(results.folder) == expected


def test_losing_the_last_worker_is_told_once():
    import distributed

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(n_workers=1, **local) as small,
        collected_warnings() as said,
        on_cluster(small.scheduler_address) as pool,
    ):
        small.scale(0)
        wait_until(lambda: not small.scheduler.workers)
        small.loop.add_callback(small.loop.call_later, 7, small.scale, 1)
        assert list(pool.each(pow, 2, [3])) == [(3, 8)]
    assert len(said) == 1
    assert "has no worker" in said[0]


@pytest.mark.thorough
def test_a_controllers_file_need_not_be_on_the_cluster(command, cluster, tmp_path):
    (tmp_path / "far").mkdir()
    (tmp_path / "far" / "own.py").write_text("def brake(view):\n    return -3\n")
    study = (
        "study",
        "default",
        "ccr",
        "--runs",
        1,
        "--drivers",
        "a",
        "--controller",
        "a=far/own.py:brake",
    )
    assert command(*study, "-o", "there", "--scheduler", cluster[0])[0] == 0
    assert command(*study, "-o", "here", "--workers", 1)[0] == 0
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


@pytest.mark.thorough
def test_calibrate_and_select_on_a_cluster_that_loses_a_worker(episodes, cluster):
    address, workers = cluster
    settings = {"regimes": 2, "scenarios": 2, "chains": 2, "burn_in": 300, "draws": 500}
    settings["tuning_rounds"] = 0
    here = fhmm_idm.calibrate(episodes, **settings)
    progress = killing(workers[0], "Sampling")
    there = fhmm_idm.calibrate(episodes, scheduler=address, progress=progress, **settings)
    assert workers[0].wait(10) < 0
    for ours, theirs in zip(
        here.posterior + here.statistics, there.posterior + there.statistics, strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)
    sizes = {"regimes": [1, 2], "scenarios": 2}
    assert fhmm_idm.select(episodes, scheduler=address, **sizes).equals(
        fhmm_idm.select(episodes, **sizes)
    )


def test_a_killed_study_goes_on_without_redoing_or_losing_a_run(default, expected, tmp_path):
    script = f"import fhmm_idm; fhmm_idm.study('default', {STUDY}, {str(tmp_path)!r}, workers=2)"
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        wait_until(lambda: len(list(tmp_path.glob("unfinished-runs/[0-9]*"))) >= 3)
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    wait_until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))
    with pytest.raises(fhmm_idm.InputError, match="unfinished"):
        fhmm_idm.load_study(tmp_path)

    kept, reports = len(list(tmp_path.glob("unfinished-runs/[0-9]*"))), []
    fhmm_idm.study(default, STUDY, tmp_path, workers=1, progress=lambda *seen: reports.append(seen))
    assert reports[0] == ("Driving", 5000 * kept, 120_000)
    assert len(reports) == 1 + 24 - kept
    assert contents(tmp_path) == expected
    assert not (tmp_path / "unfinished-runs").exists()


def test_a_folder_keeps_its_study_unless_told_otherwise(default, tmp_path):
    def run(**options):
        return fhmm_idm.study(default, "ccr", tmp_path, workers=1, **{"runs": 2} | options)

    first = run().cells
    assert run(progress=lambda *_: pytest.fail("it ran again")).cells.equals(first)
    with pytest.raises(fhmm_idm.InputError, match=r"differs in its runs, seed.*--overwrite"):
        run(runs=3, seed=1)
    with pytest.raises(fhmm_idm.InputError, match=r"its model, which is .*model\.nc"):
        fhmm_idm.study("default-0.2", "ccr", tmp_path, workers=1, runs=2)
    assert fhmm_idm.study(tmp_path / "model.nc", "ccr", tmp_path, runs=2).cells.equals(first)
    assert set(run(runs=3, overwrite=True).cells.runs) == {3}
    (tmp_path / "study.json").unlink()  # model.nc might now be the user's own
    with pytest.raises(fhmm_idm.InputError, match="already holds"):
        run(overwrite=True)


def test_a_scheduler_that_is_not_there(default, tmp_path, monkeypatch):
    import socket

    monkeypatch.setattr("fhmm_core.support.workers._CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(fhmm_idm.InputError, match="No Dask scheduler answers"):
            fhmm_idm.study(default, "ccr", tmp_path, scheduler=address)
