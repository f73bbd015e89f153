"""The record of the driver's values."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.driving.adjusting import DESCRIBED
from fhmm_core.model.driver_parameters import DESCRIPTIONS
from fhmm_core.model.fingerprint import driving_fingerprint
from fhmm_core.model.records import parameters_of
from sumo_plugin.flows.matching import scaled

ROOT = Path(__file__).parents[3]
UNITS = {"m": "m", "s": "s", "mps": "m/s", "mps2": "m/s²", "mps3": "m/s³", "rad_s": "rad/s"}


@pytest.fixture(scope="module")
def bundled():
    return replace(fhmm_idm.load_model("default"), flow_match=None)


def stops_before_a_line_m(model):
    drivers, ids = fhmm_idm.Drivers(model), list(map(str, range(50)))
    speed_mps, line_m = np.full(len(ids), 10.0), np.full(len(ids), 100.0)
    for _ in range(150):
        change_mps = 0.2 * drivers.step(ids, speed_mps, 0, np.inf, 0.2, 13.9, line_m)
        line_m, speed_mps = line_m - 0.2 * (speed_mps + change_mps / 2), speed_mps + change_mps
    return np.median(line_m)


def test_every_value_is_used_and_has_its_unit_meaning_and_origin():
    files = [*(ROOT / "fhmm_core/driving").rglob("*.py"), *(ROOT / "sumo_plugin").rglob("*.py")]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    used = set(re.findall(r"parameters\.(\w+)", source))
    for name, each in DESCRIPTIONS.items():
        ending = re.search(rf"_({'|'.join(UNITS)})$", name)
        assert each.unit in ([UNITS[ending[1]]] if ending else ["", "sd", "steps", "s/s"])
        assert each.meaning.endswith(".")
        assert each.origin
        assert name in used


def test_a_value_that_is_set_is_stored_shown_and_driven_by(command):
    status, _, said = command("adjust", "default", "before_the_line_m=6", "-o", "mine.nc")
    assert status == 0
    assert "match" in said
    assert 0.6 <= stops_before_a_line_m("default") <= 1.2
    assert 3 <= stops_before_a_line_m("mine.nc") <= 6
    assert re.search(r"before_the_line_m +6 +m +set by you", command("summary", "mine.nc")[1])
    with h5py.File("mine.nc") as file:
        stored = json.loads(np.asarray(file.attrs["driver"]).item())
    assert stored["values"] == asdict(parameters_of(fhmm_idm.load_model("mine.nc")))


@pytest.mark.parametrize("name", ["default", "default-0.1"])
def test_every_value_can_be_set_to_its_ends_and_the_car_still_drives(name, tmp_path):
    model = replace(fhmm_idm.load_model(name), flow_match=None)
    names, random = fhmm_idm.summarise(model).driver.index, np.random.default_rng(0)
    ids, rules = list(map(str, range(40))), fhmm_idm.DrivingRules(driver="human")
    for trial in range(12):
        ends = {
            n: [*DESCRIBED[n][3:5], "off" if DESCRIBED[n].off else DESCRIBED[n].lowest]
            for n in names
        }
        values = {n: each[random.integers(3)] for n, each in ends.items()}
        changed = fhmm_idm.adjust(model, values, None if trial else tmp_path / "model.nc")
        if not trial:
            shown = fhmm_idm.summarise(tmp_path / "model.nc").driver.value
            numbers = {n: DESCRIBED[n].off if v == "off" else v for n, v in values.items()}
            assert shown.to_dict() == pytest.approx(numbers)
        drivers = fhmm_idm.Drivers(changed, rules=rules)
        speed_mps, gap_m = (
            random.uniform(0, 30, 40) * (np.arange(40) > 9),
            random.uniform(1, 80, 40),
        )
        for step_s in [0.1, 1.0] * 10:
            line_m = np.where(np.arange(40) % 3, np.inf, gap_m / 2)
            change = drivers.step(ids, speed_mps, speed_mps - 3, gap_m, step_s, 20, line_m)
            assert np.abs(change).max() <= 9 + 1e-9
            speed_mps = speed_mps + change * step_s


def test_labels_stay_but_stored_work_can_tell_the_drivers_apart(bundled, episodes):
    changes = [{"wait_s": 2}, {"T_factor": 1.2}, {"relative_speed_gain_per_s": 0.1}]
    changes += [{"guard_margin_m": 1}, {"looking_back_s": 1}, {"discharge_weight": "off"}]
    models = [bundled, *(fhmm_idm.adjust(bundled, values) for values in changes)]
    assert len(set(map(driving_fingerprint, models))) == len(models)
    pd.testing.assert_frame_equal(*(fhmm_idm.label(models[n], episodes) for n in (0, 2)))


def test_a_stored_model_keeps_its_values_when_a_default_changes(bundled, tmp_path, monkeypatch):
    fhmm_idm.save_model(bundled, tmp_path / "model.nc")
    later = replace(parameters_of(bundled), before_the_line_m=5.0)
    monkeypatch.setattr("fhmm_core.model.records.DEFAULT_PARAMETERS", later)
    assert parameters_of(fhmm_idm.load_model(tmp_path / "model.nc")).before_the_line_m == 1.2


def test_the_starts_that_a_match_gives_bring_their_rules_but_undo_nothing_of_yours(tmp_path):
    fhmm_idm.adjust("default-0.1", {"discharge_weight": "off"}, tmp_path / "model.nc")
    model = fhmm_idm.load_model(tmp_path / "model.nc")
    before, after = map(parameters_of, (model, scaled(model, model.tuning, 1, 1)))
    assert (before.firmness_mps2, after.firmness_mps2, after.discharge_weight) == (1.5, 4, 0)


@pytest.mark.parametrize(
    ("model", "setting", "message"),
    [
        ("default", "wait=1", "did you mean wait_sd?|did you mean wait_s?"),
        ("default", "wait_s", "as NAME=VALUE"),
        ("default", "wait_s=-1", "wait_s must be a number from 0 to 30 s, not -1"),
        ("default", "wait_s=nan", "must be a number"),
        ("default", "wait_s=1,5", "must be a number"),
        ("default", "wait_s=off", "must be a number"),
        ("default-0.1", "wait_s=1", "has no starts"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_cause(command, model, setting, message):
    status, _, said = command("adjust", model, setting, "-o", "mine.nc")
    assert status == 1
    assert re.search(message, said)
    assert not Path("mine.nc").exists()
