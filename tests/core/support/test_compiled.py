import os
import subprocess
import sys

import pytest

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
