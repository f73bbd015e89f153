"""Replaying the events of recordings."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm


def recording(name, braking_mps2):
    """The leader slows from 15 to 9 m/s at 20 s, and the follower does so 0.8 s later."""
    time_s = np.arange(600) / 10
    leader, follower = (np.clip(15 - braking_mps2 * (time_s - at), 9, 15) for at in (20, 20.8))
    closing = follower - leader
    gap_m = 18 - (np.cumsum(closing) - closing / 2) / 10
    columns = {"speed_mps": follower, "relative_speed_mps": closing, "gap_m": gap_m}
    return pd.DataFrame({"episode_id": name, "time_s": time_s, **columns})


DATA = pd.concat([recording("mild", 1), recording("=hard", 3), recording("harder", 5)])


def test_events_are_found_and_their_real_followers_measured(run_study):
    results = run_study("recorded", {"braking_factor": [1, 2]}, {"data": DATA}, runs=50)
    events = results.events
    assert events.episode_id.tolist() == ["harder", "=hard"]
    assert "'=hard" in (results.folder / "events.csv").read_text()
    np.testing.assert_allclose(events.leader_braking_mps2, [5, 3])
    np.testing.assert_allclose(events.peak_braking_mps2, [5, 3])
    np.testing.assert_allclose(events.least_gap_m, 18 - 6 * 0.8, atol=0.02)
    assert events.onset_time_s.between(18, 19).all()

    cars = dict(list(results.rerun(50).groupby("car")))
    assert cars["recorded leader"].speed_mps.min() == pytest.approx(9)
    assert cars["other car"].speed_mps.min() == pytest.approx(3)
    assert cars["follower 1"].gap_m.iloc[0] == pytest.approx(18)
    gaps_m = results.cells.mean_least_gap_m
    assert gaps_m[1] < gaps_m[0]


def test_a_replay_starts_from_the_regime_filtered_so_far(run_study, episodes):
    default = fhmm_idm.load_model("default-0.1")  # whose regimes the first gap does not bear on
    search, options = {"braking_mps2": 0.5, "most": 3}, {"data": episodes, "model": default}
    results = run_study("recorded", {}, options, runs=2000, events=search, duration_s=1)
    shares = results.regimes.pivot(index="event", columns="onset_regime", values="share")
    shares = shares.reindex(columns=range(1, 6)).fillna(0)
    assert len(results.events) == 3
    for event in results.events.itertuples():
        own = episodes[episodes.episode_id == event.episode_id]
        filtered = fhmm_idm.filter_states(default, own[own.time_s < event.onset_time_s + 0.01])
        expected = filtered.filter(like="p_regime").iloc[-1]
        np.testing.assert_allclose(shares.loc[event.event], expected, atol=0.04)


def test_a_longer_reaction_time_is_worse_on_the_same_random_numbers(run_study):
    drivers = ["model", {"name": "slow", "reaction_time_s": 2}]
    runs = run_study("recorded", {}, {"data": DATA}, runs=100, drivers=drivers).runs()
    gaps_m = runs.pivot(index=["cell", "number"], columns="driver", values="least_gap_m")
    assert (gaps_m.slow < gaps_m.model).mean() > 0.9


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (recording("mild", 1), "hardest braking is 1.00"),
        (DATA[DATA.time_s < 3], "No episode lasts"),
        (None, "--data"),
    ],
)
def test_recordings_with_no_event_are_explained(run_study, data, cause):
    with pytest.raises(fhmm_idm.InputError, match=cause):
        run_study("recorded", {}, {"data": data})
