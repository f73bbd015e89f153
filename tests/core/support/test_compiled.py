import os
import subprocess
import sys
import zipfile
from pathlib import Path

import h5netcdf
import pytest

import fhmm_core

SOURCE = """
from fhmm_core.support.compiled import kernel

@kernel
def double(x):
    return 2 * x

print(double(21))
"""


def run(folder, **environment):
    command = [sys.executable, "-B", folder / "script.py"]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
    return done.stderr


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "script.py").write_text(SOURCE)
    return tmp_path


def test_with_nowhere_to_write_it_compiles_and_names_the_setting(folder):
    (blocked := folder / "__pycache__").touch()  # not even root can make a folder in a file
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked))
    assert "set NUMBA_CACHE_DIR" in run(folder, **places)


def test_a_damaged_cache_is_compiled_again_and_mended(folder):
    run(folder, NUMBA_CACHE_DIR=str(folder))
    for pattern in ("*.nbc", "*.nbi"):
        (damaged := next(folder.rglob(pattern))).write_bytes(b"")
        assert not run(folder, NUMBA_CACHE_DIR=str(folder))
        assert damaged.stat().st_size


FREE_ROAD = """
import numpy as np
from fhmm_core.model.idm import Lag
from fhmm_core.model.observations import rows

situation, theta = np.array([[10.0], [0], [1e9]]), np.array([[20.0, 2, 1, 1, 1]])
kernel = rows._innovations
print(-kernel(situation, np.zeros(1), theta, Lag(0.0, 1.0, 0.0), True).item())
print(kernel.stats.cache_hits.total())
"""


def release(folder, version, exponent):
    """A wheel of the core, whose IDM has this exponent on the speed."""
    path, core = folder / f"core-{version}-py3-none-any.whl", Path(fhmm_core.__file__).parent
    with zipfile.ZipFile(path, "w") as wheel:
        for file in core.rglob("*.py"):
            text = file.read_text().replace("theta.v_f) ** 4", f"theta.v_f) ** {exponent}")
            wheel.writestr(str(file.relative_to(core.parent)), text)
        about = f"core-{version}.dist-info"
        wheel.writestr(
            f"{about}/METADATA", f"Metadata-Version: 2.1\nName: core\nVersion: {version}"
        )
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr(f"{about}/RECORD", "")
    return path


def test_an_upgrade_reaches_a_kernel_whose_own_file_is_unchanged(tmp_path):
    site, cache = tmp_path / "site", tmp_path / "cache"
    environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(cache)}

    def python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)

    for version, exponent in ((1, 4), (2, 2)):
        wheel = release(tmp_path, version, exponent)
        python("-m", "pip", "install", "-qU", "--no-index", "--no-compile", "-t", site, wheel)
        for cache_hits in (0, 1):
            found = list(map(float, python("-c", FREE_ROAD).split()))
            assert found == pytest.approx([1 - 0.5**exponent, cache_hits])
        assert len(list(cache.rglob("*.nbc"))) == 1


def test_the_fit_that_compiles_gives_the_model_of_those_that_follow(tmp_path, episodes_file):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    options = {"regimes": 2, "scenarios": 2, "chains": 1, "burn_in": 10, "draws": 20}
    script = (
        f"import sys, fhmm_idm; fhmm_idm.calibrate(*sys.argv[1:], tuning_rounds=2, **{options})"
    )
    checksums = []
    for path in (tmp_path / "first.nc", tmp_path / "second.nc"):
        command = [sys.executable, "-c", script, episodes_file, path]
        subprocess.run(command, env=environment, check=True, capture_output=True)
        with h5netcdf.File(path) as stored:
            checksums.append(stored.attrs["checksum"])
    assert checksums[0] == checksums[1]


def test_compiling_is_told_of_and_loading_is_not(tmp_path):
    script = """
from fhmm_core.support import compiled, errors
from fhmm_core.model.scenarios import scenario_table
import numpy as np

compiled._FIRST_NOTICE_S = 0
errors.send_notices_to(print)
scenario_table(np.zeros((1, 3)), np.eye(3)[None], True)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        for _ in range(2)
    )
    assert first.startswith("Compiling for first use")
    assert second == ""
