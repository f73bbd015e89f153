from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fhmm_idm
from feeds import noisy, steady, swinging
from fhmm_core.calibration.leader_fit import fit_leader_model
from fhmm_core.model.leader import HORIZONS_S

TIME_S = np.arange(101) / 10


def held(ahead, truth, name):
    both = ahead.merge(truth.round({"time_s": 6}), on=["episode_id", "time_s"])
    inside = both[name].between(both[f"{name}_q5"], both[f"{name}_q95"])
    return inside.groupby(both.ahead_s).mean()[[1, 3, 5]]


@pytest.mark.parametrize("noise", [0, 1])
def test_the_bands_hold_behind_a_swinging_leader(noise):
    time_s = np.arange(251) / 10
    phases = [swinging(time_s + n).assign(episode_id=str(n), time_s=time_s) for n in range(20)]
    truth = pd.concat(phases, ignore_index=True)
    history = noisy(truth, noise).query("time_s <= 20")
    unknown = fhmm_idm.forecast("default", history, leader_unknown=True)
    for name in ("gap_m", "speed_mps"):
        assert held(unknown, truth, name).min() >= 0.85
    assert held(fhmm_idm.forecast("default", history), truth, "speed_mps")[5] < 0.7


def test_the_bands_hold_for_other_recorded_drivers(recorded):
    table = pd.read_csv(recorded("i80-train.csv"), dtype={"episode_id": str})
    table["time_s"] -= table.groupby("episode_id").time_s.transform("first")
    fitting = pd.factorize(table.episode_id)[0] % 2 == 0
    default = fhmm_idm.load_model("default")
    model = replace(default, leader=fit_leader_model(table[fitting], default.leader))
    others = table[~fitting]
    cuts = [
        others[others.time_s.between(end - 12.01, end + 5.01)].assign(
            episode_id=lambda rows, end=end: rows.episode_id + f"/{end}",
            time_s=lambda rows, end=end: rows.time_s - end,
        )
        for end in range(12, 45, 4)
    ]
    truth = pd.concat(cuts, ignore_index=True)
    history = noisy(truth).query("time_s < 0.01").assign(gap_m=lambda rows: rows.gap_m.clip(0.1))
    ahead = fhmm_idm.forecast(model, history, leader_unknown=True, runs=50)
    for name in ("gap_m", "speed_mps"):
        assert held(ahead, truth, name).between(0.82, 0.95).all()


def test_the_leader_model_is_fitted_to_what_leaders_did():
    """These leaders' acceleration fades with a time constant of 2 s."""
    random, time_s = np.random.default_rng(0), np.arange(30_000) / 5
    acceleration_mps2 = lfilter([0.15], [1, -np.exp(-0.1)], random.normal(size=len(time_s)))
    tables = []
    for number, part in enumerate(np.split(acceleration_mps2, 100)):
        speed_mps = 50 + part.cumsum() / 5
        rows = steady(time_s[:300], speed_mps=speed_mps, acceleration_mps2=part, gap_m=60.0)
        tables.append(rows.assign(episode_id=str(number)))
    leader = fit_leader_model(pd.concat(tables, ignore_index=True), None)
    model = replace(fhmm_idm.load_model("default"), leader=leader)
    history = pd.concat(tables).query("time_s <= 40")
    ahead = fhmm_idm.forecast(model, history, leader_unknown=True).query("ahead_s == 5")
    now = history.groupby("episode_id").last().loc[ahead.episode_id]
    change_mps = ahead.leader_speed_mps_q50.to_numpy() - now.speed_mps
    assert np.polyfit(now.acceleration_mps2, change_mps, 1)[0] == pytest.approx(
        2 * (1 - np.exp(-2.5)), rel=0.2
    )
    spread = 0.15**2 / (1 - np.exp(-0.2)) * 4 * (5 - 4 * (1 - np.exp(-2.5)) + 1 - np.exp(-5))
    width_mps = (ahead.leader_speed_mps_q95 - ahead.leader_speed_mps_q5).mean()
    assert width_mps == pytest.approx(2 * 1.645 * spread**0.5, rel=0.15)
    assert fit_leader_model(steady(np.arange(HORIZONS_S[-1])), leader) is None


def test_calibration_fits_one_and_older_files_use_the_bundled_one(model):
    assert not np.allclose(model.leader.weights, fhmm_idm.load_model("default").leader.weights)
    assert fhmm_idm.load_model("default-0.1").leader is None
    ahead = fhmm_idm.forecast("default-0.1", steady(TIME_S), leader_unknown=True).iloc[-1]
    assert ahead.leader_speed_mps_q5 < 9.7 < 10.3 < ahead.leader_speed_mps_q95


def test_a_braking_leader_raises_the_chance_of_a_short_time_to_collision():
    chances = []
    for braking_mps2 in (0, 6):
        since_s = (TIME_S - 9).clip(0)
        closing = {"relative_speed_mps": braking_mps2 * since_s}
        history = steady(
            TIME_S, speed_mps=20.0, gap_m=20 - braking_mps2 * since_s**2 / 2, **closing
        )
        ahead = fhmm_idm.forecast(
            "default", noisy(history), leader_unknown=True, ttc_threshold_s=2.5
        )
        assert ahead.p_ttc_under_threshold.is_monotonic_increasing
        chances.append(ahead.p_ttc_under_threshold.iloc[-1])
    assert chances[0] < 0.02 < 0.9 < chances[1]


def test_the_time_to_collision_is_gap_over_closing_speed():
    history = steady(TIME_S, relative_speed_mps=2.0, gap_m=40 - 2 * TIME_S)  # 10 s at the end
    chances = [
        fhmm_idm.forecast("default", history, horizon_s=0.2, ttc_threshold_s=threshold_s)
        for threshold_s in (9.5, 10.1)
    ]
    assert [each.p_ttc_under_threshold[0] for each in chances] == [0, 1]


def test_a_driver_is_drawn_back_to_their_usual_gap():
    time_s, gaps_m = np.arange(1500) / 5, []
    for usual_m in (8, 30):
        gap_m = np.interp(time_s, [260, 285], [usual_m, 15])
        history = steady(time_s, gap_m=gap_m, relative_speed_mps=-np.gradient(gap_m, time_s))
        gaps_m.append(
            fhmm_idm.forecast("default", history, horizon_s=10, runs=2000).gap_m_q50.iloc[-1]
        )
    assert gaps_m[0] < gaps_m[1] - 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leader_unknown": True, "leader_acceleration_mps2": -1}, "not both"),
        ({"leader_unknown": True, "leader": steady(TIME_S)}, "not both"),
        ({"ttc_threshold_s": -1}, "ttc_threshold_s must be between"),
        ({"sensor_noise": {"gap": 1}}, "sensor_noise knows"),
        ({"sensor_noise": {"gap_m": np.nan}}, "noise of gap_m"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        fhmm_idm.forecast("default", steady(TIME_S), **options)
