"""Starts are learned where the recordings hold them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.calibration.closed_loop.recorded_starts import find_starts, fit_starts, timings
from fhmm_core.data.loading import load_episodes
from fhmm_core.model.tuning import BUNDLED_STARTS
from fhmm_idm.report.model_text import starts_text

TIME_S = np.arange(125) / 5


def queue_starts(model, count, leader_mps2, highest_mps):
    """The model's drivers behind leaders that stand for 3 s and then move off."""
    leader_mps = np.clip(leader_mps2 * (TIME_S - 3), 0, highest_mps)
    gap_m = 2.5 + np.cumsum(leader_mps) / 5
    standing = {"time_s": TIME_S, "speed_mps": 0.0, "gap_m": gap_m}
    leaders = pd.concat(
        pd.DataFrame({"episode_id": str(number), "relative_speed_mps": -leader_mps, **standing})
        for number in range(count)
    )
    table = fhmm_idm.replay(model, leaders, runs=1, seed=5).drop(columns=["run", "regime"])
    table["relative_speed_mps"] = table.speed_mps - np.tile(leader_mps, count)
    return load_episodes(table, 0.2)


@pytest.fixture(scope="module")
def default():
    return fhmm_idm.load_model("default")


def test_the_timings_of_a_steady_acceleration():
    speed_mps = np.clip(1.5 * (TIME_S - 2), 0, [[20], [6]]).T
    found = timings(speed_mps, np.array([0, len(TIME_S)]), 0.2)
    assert found.moves_s[0] == pytest.approx(2 + 0.5 / 1.5)
    assert found.to_8_mps_s[0, 0] == pytest.approx(4)
    assert found.reaches_8_mps[0].tolist() == [True, False]


@pytest.mark.parametrize(("wait_s", "acceleration_mps2"), [(0.7, 2.0), (2.2, 3.0)])
def test_known_starts_are_found_again(default, wait_s, acceleration_mps2):
    truth = default.starts._replace(wait_s=wait_s, acceleration_mps2=acceleration_mps2)
    episodes = queue_starts(replace(default, starts=truth), 150, 2.8, 15)
    found = fit_starts(default, BUNDLED_STARTS, episodes)
    assert found.wait_s == pytest.approx(wait_s, rel=0.15)
    assert found.acceleration_mps2 == pytest.approx(acceleration_mps2, rel=0.12)
    assert found.starts == found.brisk_starts > 140


def test_congested_starts_teach_the_wait_alone_and_the_summary_says_so(default):
    slow = replace(default, starts=default.starts._replace(wait_s=2.5))
    found = fit_starts(default, BUNDLED_STARTS, queue_starts(slow, 40, 1.2, 4))
    assert found.wait_s == pytest.approx(2.5, rel=0.2)
    assert (found.acceleration_mps2, found.brisk_starts) == (BUNDLED_STARTS.acceleration_mps2, 0)
    text = starts_text(fhmm_idm.summarise(replace(default, starts=found)).fit)[0]
    assert f"fitted to {found.starts} recorded starts" in text
    assert "bundled model's value, as the recordings hold too few brisk starts" in text


def test_a_leader_that_creeps_is_no_start(default):
    assert len(find_starts(queue_starts(default, 10, 0.2, 4))[0]) == 0


def test_a_fit_to_running_traffic_takes_the_bundled_starts(model, drive_model):
    assert model.starts._replace(speed_scale_mps=0) == BUNDLED_STARTS._replace(speed_scale_mps=0)
    assert drive_model.starts is None


def test_the_bundled_starts_are_those_of_a_bundled_model():
    default = fhmm_idm.load_model("default-0.2")
    assert BUNDLED_STARTS[:-2] == pytest.approx(default.starts[:-2], abs=0.03)


@pytest.mark.parametrize(("preset", "ladder_sd"), [("persistent", 0), ("drive", 0.01)])
def test_a_prior_does_not_change_the_driving_rules(episodes, tmp_path, preset, ladder_sd):
    def speed_after_4_s_mps(priors):
        size = {"regimes": 2, "scenarios": 2, "chains": 1, "burn_in": 10, "draws": 10}
        path = tmp_path / "model.nc"
        fhmm_idm.calibrate(episodes, path, preset=preset, priors=priors, tuning_rounds=0, **size)
        drivers, speed_mps = fhmm_idm.Drivers(path), np.zeros(200)
        for _ in range(20):
            speed_mps += 0.2 * drivers.step(list(map(str, range(200))), speed_mps, 0, np.inf, 0.2)
        return np.median(speed_mps)

    # From rest, 3.5 exp(-v / 21) m/s² gives 21 ln(1 + t / 6) m/s. With no starts it is 1.5 t.
    expected_mps = 21 * np.log(1 + 4 / 6) if preset == "persistent" else 6
    for priors in (None, {"theta": {"ladder_sd": ladder_sd}}):
        assert speed_after_4_s_mps(priors) == pytest.approx(expected_mps, rel=0.05)
