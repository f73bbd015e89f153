import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.rollout.synthetic import simulated_episodes


def leader_of(table):
    return table.assign(speed_mps=table.speed_mps - table.relative_speed_mps)


def test_the_true_model_gives_calibrated_forecasts(truth):
    table = simulated_episodes(truth, episodes=400, duration_s=25.2, seed=5)
    ahead = fhmm_idm.forecast(truth, table[table.time_s <= 20], leader=leader_of(table))
    ended = table.groupby("episode_id")[["acceleration_mps2", "true_regime"]].shift()
    both = ahead.merge(table.assign(**ended), on=["episode_id", "time_s"]).query("ahead_s == 5")
    assert len(both) == 400
    for name in ("gap_m", "speed_mps", "acceleration_mps2"):
        inside = both[name].between(both[f"{name}_q5"] - 1e-5, both[f"{name}_q95"] + 1e-5)
        assert inside.mean() == pytest.approx(0.9, abs=0.05), name
    probabilities = both.filter(like="p_regime").to_numpy()
    right = probabilities.argmax(axis=1) + 1 == both.true_regime
    assert right.mean() == pytest.approx(probabilities.max(axis=1).mean(), abs=0.06)


def test_a_sensors_noise_in_the_history_is_not_carried_on(model, truth):
    table = simulated_episodes(truth, episodes=60, duration_s=25.2, seed=6)
    clean = table[table.time_s <= 20]
    noise = np.random.default_rng(0).normal(0, 0.3, len(clean))
    noisy = clean.assign(acceleration_mps2=clean.acceleration_mps2 + noise)
    errors_m = []
    for history in (clean, noisy):
        ahead = fhmm_idm.forecast(model, history, leader=leader_of(table)).query("ahead_s == 5")
        both = ahead.merge(table, on=["episode_id", "time_s"])
        errors_m.append((both.gap_m_q50 - both.gap_m).abs().mean())
    assert errors_m[1] < 1.5 * errors_m[0]


def test_the_regimes_ahead_follow_the_chain(model, episodes):
    history = episodes.head(100)
    ahead = fhmm_idm.forecast(model, history, horizon_s=10).filter(like="p_regime")
    exact = fhmm_idm.predict_states(model, history, 50).filter(like="p_regime")
    np.testing.assert_allclose(ahead.iloc[-1], exact.iloc[-1], atol=1e-9)


def test_an_assumed_acceleration_is_a_path_that_ends_at_a_standstill(model, episodes):
    history = episodes.head(episodes.head(300).speed_mps.idxmax() + 1)
    now = leader_of(history).iloc[-1]
    time_s = now.time_s + np.arange(51) * 0.2
    path = {"time_s": time_s, "speed_mps": np.maximum(now.speed_mps - 4 * (time_s - now.time_s), 0)}
    assumed = fhmm_idm.forecast(model, history, horizon_s=10, leader_acceleration_mps2=-4)
    given = fhmm_idm.forecast(model, history, horizon_s=10, leader=pd.DataFrame(path))
    pd.testing.assert_frame_equal(assumed, given, atol=0.05)
    assert assumed.speed_mps_q50.iloc[-1] < 1 < fhmm_idm.forecast(model, history).speed_mps_q5.min()


@pytest.mark.parametrize("names", [{}, {"episode_id": "pair", "speed_mps": "follower_speed_mps"}])
@pytest.mark.parametrize("output", ["converted.csv", "converted.parquet"])
def test_a_derived_acceleration_changes_no_forecast(model, episodes, tmp_path, names, output):
    recording = episodes.drop(columns="acceleration_mps2").rename(columns=names)
    converted = fhmm_idm.convert(recording, tmp_path / output, step_s=0.1).episodes
    assert converted.acceleration_derived.all()
    recording = converted.drop(columns=["acceleration_mps2", "acceleration_derived"])
    whole = fhmm_idm.forecast(model, tmp_path / output)
    pd.testing.assert_frame_equal(whole, fhmm_idm.forecast(model, recording), atol=0.01)
    # Cut short after the conversion, its last acceleration is one that has seen the next speed.
    cut, as_recorded = (fhmm_idm.forecast(model, t[t.time_s <= 30]) for t in (converted, recording))
    pd.testing.assert_frame_equal(cut, as_recorded, atol=0.01)


def test_only_the_accelerations_that_were_missing_are_marked(episodes):
    assert "acceleration_derived" not in fhmm_idm.convert(episodes).episodes
    holes = episodes.assign(acceleration_mps2=episodes.acceleration_mps2.drop([7, 500]))
    twice = fhmm_idm.convert(fhmm_idm.convert(holes).episodes).episodes
    assert np.flatnonzero(twice.acceleration_derived).tolist() == [7, 500]


def test_one_row_of_history_is_enough(model, episodes):
    ahead = fhmm_idm.forecast(model, episodes.head(1).drop(columns="acceleration_mps2"))
    assert np.isfinite(ahead.iloc[:, 1:]).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon_s": 11}, "horizon_s must be between"),
        ({"quantiles": [50]}, "quantile must be between 0 and 1"),
        ({"runs": 2.5}, "runs must be a whole number"),
        (
            {"leader": pd.DataFrame({"time_s": [900, 999], "speed_mps": 3})},
            "starts at 900 s, after",
        ),
        ({"leader": [1, 2]}, "must be a DataFrame"),
        ({"leader": pd.DataFrame({"time_s": [0, 5], "speed_mps": 3})}, "ends at 5 s, before"),
    ],
)
def test_mistakes_are_named(model, episodes, options, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        fhmm_idm.forecast(model, episodes.head(50), **options)
