"""The record of the driver's values."""

import re
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import fhmm_idm
from fhmm_core.model import driver_parameters
from fhmm_core.model.driver_parameters import DriverParameters

ROOT = Path(__file__).parents[3]
UNITS = {"m": "m", "s": "s", "mps": "m/s", "mps2": "m/s²", "mps3": "m/s³", "rad_s": "rad/s"}


def test_every_value_is_used_and_has_its_unit_meaning_and_origin():
    files = [*(ROOT / "fhmm_core/driving").rglob("*.py"), *(ROOT / "sumo_plugin").rglob("*.py")]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    used = set(re.findall(r"parameters\.(\w+)", source))
    for field in fields(DriverParameters):
        ending = re.search(rf"_({'|'.join(UNITS)})$", field.name)
        assert field.metadata["unit"] in (
            [UNITS[ending[1]]] if ending else ["", "sd", "steps", "s/s"]
        )
        assert field.metadata["meaning"].endswith(".")
        assert field.metadata["origin"]
        assert field.name in used


@pytest.mark.parametrize("before_the_line_m", [1.2, 6])
def test_the_driver_reads_the_record(monkeypatch, before_the_line_m):
    changed = replace(DriverParameters(), before_the_line_m=float(before_the_line_m))
    monkeypatch.setattr(driver_parameters, "DEFAULT_PARAMETERS", changed)
    drivers, ids = fhmm_idm.Drivers("default"), list(map(str, range(50)))
    speed_mps, line_m = np.full(len(ids), 10.0), np.full(len(ids), 100.0)
    for _ in range(150):
        change_mps = 0.2 * drivers.step(ids, speed_mps, 0, np.inf, 0.2, 13.9, line_m)
        line_m, speed_mps = line_m - 0.2 * (speed_mps + change_mps / 2), speed_mps + change_mps
    assert before_the_line_m / 2 <= np.median(line_m) <= before_the_line_m
