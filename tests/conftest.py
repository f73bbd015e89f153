import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from waiting import wait_until

ROOT = Path(__file__).parent.parent

_cache = ROOT / ".numba_cache"
os.environ["NUMBA_CACHE_DIR"] = str(_cache)
os.environ["XDG_CACHE_HOME"] = str(_cache / "user")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # hundreds of processes import the same source
os.environ["OPENBLAS_NUM_THREADS"] = "1"

FIT = {"regimes": 3, "scenarios": 2, "chains": 2, "burn_in": 50, "draws": 100, "tuning_rounds": 15}


@pytest.fixture(scope="session")
def recorded():
    """The path of a file of real recordings, which are not part of the project."""
    folder = Path(os.environ.get("FHMM_IDM_DATA", ROOT.parent / "shared" / "data"))

    def find(name, part="episodes"):
        if not (folder / part / name).exists():
            pytest.skip(f"needs the recordings {part}/{name}; set FHMM_IDM_DATA to their folder")
        return folder / part / name

    return find


@pytest.fixture(scope="session")
def truth():
    from known_models import three_regime_model

    return three_regime_model()


@pytest.fixture(scope="session")
def episodes(truth):
    from fhmm_core.rollout.synthetic import simulated_episodes

    return simulated_episodes(truth, episodes=12, duration_s=60)


@pytest.fixture(scope="session")
def episodes_file(episodes, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "episodes.csv"
    episodes.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def model_file(episodes, tmp_path_factory):
    import fhmm_idm

    path = tmp_path_factory.mktemp("model") / "model.nc"
    fhmm_idm.calibrate(episodes, path, **FIT)
    return path


@pytest.fixture(scope="session")
def model(model_file):
    import fhmm_idm

    return fhmm_idm.load_model(model_file)


@pytest.fixture(scope="session")
def drive_model(episodes):
    """Its preset explains single rows, as that of `truth` does."""
    import fhmm_idm

    return fhmm_idm.calibrate(episodes, preset="drive", **FIT)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `fhmm-idm` in this process and an empty folder; return (status, stdout, stderr)."""
    from fhmm_idm.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["fhmm-idm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return (stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def cluster(tmp_path):
    """The address of a real scheduler on loopback, and its two workers."""
    import distributed

    with ExitStack() as running:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = running.enter_context(subprocess.Popen(command, cwd=tmp_path))
            running.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers
