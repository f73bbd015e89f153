import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fhmm_idm
from fhmm_core.calibration.single_idm import SUMO_THETA, fit_single_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.driving.behaviour import plain_behaviours
from fhmm_core.driving.stages.perception import sought_gap_m
from fhmm_core.rollout import replay as replay_module
from fhmm_core.rollout.engine import roll_out, whole_episodes


def exact_idm(theta, step_s):
    """A follower behind a swaying leader, integrated by SciPy."""
    v_f, s0, headway, a_max, b = theta
    time_s = np.arange(0, 120, step_s)

    def leader(time_s):
        return 12 + 9 * np.sin(time_s / 9) + 2 * np.sin(time_s / 2)

    def rates(time_s, state):
        speed, gap = state
        closing = speed - leader(time_s)
        wanted = s0 + max(speed * headway + speed * closing / (2 * np.sqrt(a_max * b)), 0)
        return a_max * (1 - (speed / v_f) ** 4 - (wanted / gap) ** 2), -closing

    speed, gap = solve_ivp(rates, (0, 120), (12, 20), t_eval=time_s, rtol=1e-9).y
    columns = {"speed_mps": speed, "gap_m": gap, "relative_speed_mps": speed - leader(time_s)}
    return load_episodes(pd.DataFrame({"episode_id": "e", "time_s": time_s, **columns}), step_s)


def test_the_engine_integrates_a_plain_idm():
    episodes = exact_idm(SUMO_THETA, 0.04)
    trials = whole_episodes(episodes)
    rollouts = roll_out(plain_behaviours(SUMO_THETA[None], 0.04), trials, trials.streams(0, 1))
    np.testing.assert_allclose(rollouts.gap_m[:, 0], episodes.gap_m, atol=0.1)


def test_the_single_idm_recovers_known_parameters():
    theta = [28, 3, 1.3, 1.1, 2.2]
    np.testing.assert_allclose(fit_single_idm(exact_idm(theta, 0.04)).theta, theta, rtol=0.05)


@pytest.mark.parametrize("columns", [[], ["acceleration_mps2"]])
def test_replay_uses_nothing_of_the_follower_after_its_first_row(model, episodes, columns):
    episodes = episodes.drop(columns=columns)
    later = np.where(episodes.time_s > 0, 1.0, 0.0)
    changed = episodes.assign(
        **{name: episodes[name] + later for name in episodes.filter(regex="_m")}
    )
    first, second = (fhmm_idm.replay(model, table, runs=3) for table in (episodes, changed))
    pd.testing.assert_frame_equal(first, second, atol=1e-6)


def test_a_run_depends_on_its_seed_episode_and_number_alone(model, episodes, monkeypatch):
    whole = fhmm_idm.replay(model, episodes, runs=5).set_index(["episode_id", "run", "time_s"])
    assert len(whole) == 5 * len(episodes)
    monkeypatch.setattr(replay_module, "_BATCH_ROWS", 100)
    part = fhmm_idm.replay(model, episodes.tail(600), runs=3).set_index(whole.index.names)
    pd.testing.assert_frame_equal(part, whole.loc[part.index])
    other = fhmm_idm.replay(model, episodes, runs=5, seed=1)
    assert not np.allclose(other.gap_m, whole.gap_m)


def test_the_guard_is_off(model):
    time_s = np.arange(0, 5, 0.2)
    doomed = {"time_s": time_s, "speed_mps": 30, "relative_speed_mps": 30, "gap_m": 20}
    with pytest.warns(fhmm_idm.FhmmWarning, match="outside the model's calibrated range"):
        rollouts = fhmm_idm.replay(model, pd.DataFrame(doomed).assign(episode_id="e"), runs=2)
    assert rollouts.gap_m.min() < 0


def test_the_command_writes_the_same_table_in_parts(command, model_file, episodes, monkeypatch):
    episodes.replace({"simulated-1": "=1+1"}).to_csv("data.csv", index=False)
    expected = fhmm_idm.replay(model_file, "data.csv", runs=2).replace({"=1+1": "'=1+1"})
    monkeypatch.setattr(replay_module, "_BATCH_ROWS", 2000)
    assert command("replay", model_file, "data.csv", "-o", "runs.csv", "--runs", 2)[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("runs.csv"), expected, check_dtype=False, atol=1e-6)


def test_a_driver_who_speeds_up_at_the_first_row_is_taken_to_want_a_shorter_gap():
    def later_gap_m(model, first_mps2):
        rows = {"time_s": np.arange(200) / 5, "speed_mps": 10, "relative_speed_mps": 0, "gap_m": 16}
        table = pd.DataFrame({"episode_id": "e", **rows, "acceleration_mps2": first_mps2})
        return fhmm_idm.replay(model, table, runs=200).query("time_s > 20").gap_m.mean()

    assert later_gap_m("default", 1.0) < 0.9 * later_gap_m("default", 0.0)
    assert later_gap_m("default", -1.0) > 1.04 * later_gap_m("default", 0.0)
    earlier = [later_gap_m("default-0.2", each) for each in (1.0, 0.0)]
    assert earlier[0] == pytest.approx(earlier[1], rel=0.01)


def test_the_sought_gap_lies_halfway_to_that_of_the_idm_which_made_the_acceleration():
    speed_mps, closing_mps, gap_m, steady_m = 10.0, 1.0, 20.0, 14.0
    desired_m = steady_m + speed_mps * closing_mps / (2 * np.sqrt(1.5 * 2))
    acceleration_mps2 = 1.5 * (1 - (desired_m / gap_m) ** 2)
    found_m = sought_gap_m(speed_mps, closing_mps, gap_m, acceleration_mps2)
    assert found_m == pytest.approx(np.sqrt(gap_m * steady_m))
    assert sought_gap_m(speed_mps, closing_mps, gap_m, np.nan) == gap_m
