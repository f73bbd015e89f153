"""The bundled models."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.model.file import BUNDLED_MODELS
from fhmm_core.model.fingerprint import driving_fingerprint


def test_default_has_five_distinct_regimes_in_use_and_nothing_to_warn_of():
    summary = fhmm_idm.summarise("default")
    gaps = summary.regimes.name.str.split(",").str[0]
    assert gaps.tolist() == ["very close", "close", "medium", "far", "very far"]
    assert summary.regimes.share.min() > 0.05
    assert (summary.regimes.T_low.to_numpy()[1:] > summary.regimes.T_high.to_numpy()[:-1]).all()
    assert summary.regimes.a_max_low.max() > summary.regimes.a_max_high.min()
    assert (summary.fit["chains_kept"], summary.warnings) == ([1, 2, 3, 4], [])
    assert BUNDLED_MODELS["default"].stat().st_size < 500_000


def test_the_first_default_drives_as_it_did_in_its_release():
    time_s = np.arange(300) / 5
    leader_mps = np.clip(6 + 8 * np.sin(time_s / 6), 0, None)
    rows = {"time_s": time_s, "speed_mps": leader_mps, "relative_speed_mps": 0, "gap_m": 12}
    runs = fhmm_idm.replay("default-0.1", pd.DataFrame({"episode_id": "waves", **rows}), runs=5)
    assert runs.gap_m.mean() == pytest.approx(18.458178, rel=0.005)


@pytest.mark.parametrize(("name", "time_gap_s"), [("acc-short", 1.15), ("acc-long", 2.5)])
def test_cruise_control_keeps_its_setting_and_the_short_one_amplifies_a_dip(name, time_gap_s):
    """The time gaps are those of the recorded cars at 20 m/s."""
    drivers, ids = fhmm_idm.Drivers(name), list("abcdefgh")
    speed_mps, gap_m, speeds, gaps = np.full(8, 20.0), np.full(8, 20 * time_gap_s), [], []
    for time_s in np.arange(1200) / 5:
        head_mps = 20 - 3 * np.exp(-(((time_s - 150) / 6) ** 2))
        closing_mps = speed_mps - np.r_[head_mps, speed_mps[:-1]]
        speed_mps = speed_mps + 0.2 * drivers.step(ids, speed_mps, closing_mps, gap_m, 0.2)
        gap_m = gap_m - 0.2 * (speed_mps - np.r_[head_mps, speed_mps[:-1]])
        speeds, gaps = [*speeds, speed_mps], [*gaps, gap_m]
    assert np.mean(gaps[300:600]) / 20 == pytest.approx(time_gap_s, rel=0.15)
    assert (np.min(speeds[600:], axis=0)[-1] < 17) == (name == "acc-short")


def test_the_second_default_is_the_released_one():
    assert driving_fingerprint(fhmm_idm.load_model("default-0.2")) == "769e18d0538c1963"


def test_default_makes_the_waves_of_real_rings():
    """Twenty strangers with a mean gap of 8 m. On real rings speeds oscillate by 24 to 31%."""
    drivers, ids = fhmm_idm.Drivers("default", seed=1), [f"{n}" for n in range(200)]
    speed_mps, gap_m, speeds = np.zeros((10, 20)), np.full((10, 20), 8.0), []
    for _ in range(2000):
        closing_mps = speed_mps - np.roll(speed_mps, 1, axis=1)
        given = (each.ravel() for each in (speed_mps, closing_mps, gap_m))
        speed_mps = speed_mps + 0.2 * drivers.step(ids, *given, 0.2).reshape(10, 20)
        gap_m = gap_m - 0.1 * (closing_mps + speed_mps - np.roll(speed_mps, 1, axis=1))
        speeds.append(speed_mps)
    settled = np.array(speeds[500:])
    assert 0.2 < np.median(settled.std(axis=(0, 2)) / settled.mean(axis=(0, 2))) < 0.4
    assert np.mean(settled < 0.5) < 0.05
