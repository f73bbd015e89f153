"""Stopping a fit, by Ctrl-C or by a kill, and going on."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import fhmm_idm
from fhmm_core.calibration.initialisation import START_SWEEPS

SETTINGS = {
    "regimes": 3,
    "scenarios": 2,
    "chains": 2,
    "burn_in": 200,
    "draws": 400,
    "tuning_rounds": 4,
}


@pytest.fixture(scope="module")
def table(episodes):
    return episodes.head(600)


@pytest.fixture(scope="module")
def unbroken(table):
    return fhmm_idm.calibrate(table, **SETTINGS)


def ctrl_c_after(sweeps):
    def progress(stage, done, total):
        if stage == "Sampling" and done >= sweeps * SETTINGS["chains"]:
            raise KeyboardInterrupt

    return progress


def assert_same_draws(first, second):
    for name, values in first.posterior._asdict().items():
        np.testing.assert_array_equal(values, getattr(second.posterior, name), err_msg=name)


@pytest.fixture
def stopped(table, tmp_path):
    output = tmp_path / "model.nc"
    with pytest.warns(fhmm_idm.FhmmWarning, match="stopped after"):
        fhmm_idm.calibrate(table, output, progress=ctrl_c_after(START_SWEEPS + 300), **SETTINGS)
    return output


def test_ctrl_c_keeps_the_draws_so_far_and_resume_finishes_them(table, unbroken, stopped):
    partial = fhmm_idm.load_model(stopped)
    assert partial.interrupted
    assert 100 <= partial.posterior.sigma.shape[1] < 400
    resumed = fhmm_idm.calibrate(table, stopped, resume=True, **SETTINGS)
    assert_same_draws(resumed, unbroken)
    assert not resumed.interrupted
    assert [path.name for path in stopped.parent.iterdir()] == ["model.nc"]


@pytest.mark.parametrize("sweeps", [100, START_SWEEPS + 50])
def test_ctrl_c_before_any_draw_writes_no_model_and_can_be_resumed(
    table, unbroken, tmp_path, sweeps
):
    output = tmp_path / "model.nc"
    with pytest.raises(KeyboardInterrupt):
        fhmm_idm.calibrate(table, output, progress=ctrl_c_after(sweeps), **SETTINGS)
    assert not output.exists()
    assert_same_draws(fhmm_idm.calibrate(table, output, resume=True, **SETTINGS), unbroken)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_resume_after_a_signal_gives_the_draws_of_an_unbroken_run(table, tmp_path, stop):
    table.to_csv(tmp_path / "data.csv", index=False)
    output, checkpoint = tmp_path / "model.nc", tmp_path / "model.nc.checkpoint"
    options = ["--regimes=3", "--scenarios=2", "--chains=1", "--burn-in=0", "--draws=100000"]
    arguments = ["-m", "fhmm_idm", "calibrate", tmp_path / "data.csv", "-o", output, *options]
    process = subprocess.Popen(
        [sys.executable, *arguments],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not checkpoint.exists() and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(getattr(signal, stop))
    assert process.wait() == (130 if stop == "SIGINT" else -9)

    with np.load(checkpoint) as arrays:
        draws = len(arrays.get("0/records/sigma", [])) + 50
    settings = SETTINGS | {"chains": 1, "burn_in": 0, "draws": draws}
    sweeps = []
    resumed = fhmm_idm.calibrate(
        table, output, resume=True, progress=lambda *report: sweeps.append(report[1]), **settings
    )
    assert sweeps[0] >= START_SWEEPS + draws - 50
    assert_same_draws(resumed, fhmm_idm.calibrate(table, **settings))


def test_resume_refuses_another_fit_or_a_damaged_checkpoint(table, stopped):
    with pytest.raises(fhmm_idm.InputError, match="a fit with seed 0"):
        fhmm_idm.calibrate(table, stopped, resume=True, seed=1, **SETTINGS)
    with pytest.raises(fhmm_idm.InputError, match="a fit with other data"):
        fhmm_idm.calibrate(table.head(500), stopped, resume=True, **SETTINGS)
    with pytest.raises(fhmm_idm.InputError, match="already holds"):
        fhmm_idm.calibrate(table, stopped, resume=True, **SETTINGS | {"draws": 10})
    checkpoint = stopped.with_name("model.nc.checkpoint")
    checkpoint.write_bytes(checkpoint.read_bytes()[:5000])
    with pytest.raises(fhmm_idm.InputError, match="damaged"):
        fhmm_idm.calibrate(table, stopped, resume=True, **SETTINGS)


def test_forgetting_resume_does_not_lose_the_checkpoint(table, stopped):
    saved = stopped.with_name("model.nc.checkpoint").read_bytes()
    with pytest.warns(fhmm_idm.FhmmWarning, match="unfinished fit"):
        fhmm_idm.calibrate(table, stopped, **SETTINGS | {"draws": 10})
    assert stopped.with_name("model.nc.checkpoint.previous").read_bytes() == saved


def test_ctrl_c_during_tuning_keeps_every_draw_and_resumes_to_the_same_model(
    table, unbroken, tmp_path
):
    def progress(stage, done, total):
        if stage == "Tuning" and done == 2:
            raise KeyboardInterrupt

    with pytest.warns(fhmm_idm.FhmmWarning, match="before tuning"):
        fhmm_idm.calibrate(table, tmp_path / "model.nc", progress=progress, **SETTINGS)
    assert_same_draws(fhmm_idm.load_model(tmp_path / "model.nc"), unbroken)
    resumed = fhmm_idm.calibrate(table, tmp_path / "model.nc", resume=True, workers=3, **SETTINGS)
    np.testing.assert_equal(resumed.tuning, unbroken.tuning)
