"""Replaying the events of recordings."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_idm.report.study_text import event_table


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


def crash(braking_at_s, rate_hz=10):
    """The follower never brakes, and so hits at 12 m/s, 4 s after its leader begins to."""
    time_s = np.arange(rate_hz * (braking_at_s + 4) + 1) / rate_hz
    since_s = np.maximum(time_s - braking_at_s, 0)
    columns = {"relative_speed_mps": 3 * since_s, "gap_m": 24 - 1.5 * since_s**2}
    return pd.DataFrame({"episode_id": "crash", "time_s": time_s, "speed_mps": 15.0, **columns})


@pytest.mark.parametrize("braking_at_s", [6, 0])
def test_a_recorded_crash_is_one_and_a_feeble_assistant_does_not_avoid_it(run_study, braking_at_s):
    controllers = {
        "asleep": lambda view: 0.0,
        "feeble": lambda view: -1.0 if view.gap_m < 2 * view.relative_speed_mps else None,
    }
    options = {"data": pd.concat([DATA, crash(braking_at_s)]), "controllers": controllers}
    results = run_study(
        "recorded", {"braking_factor": [1, 1.12]}, options, drivers=["asleep"], assistant="feeble"
    )
    real = results.events.iloc[0]
    assert results.events.collision.tolist() == [True, False, False]
    assert real.onset_time_s + real.collision_time_s == pytest.approx(braking_at_s + 4)
    assert (real.impact_speed_mps, real.least_gap_m) == pytest.approx((12, 0))
    page = fhmm_idm.write_report(results, output=results.folder / "report.html")
    assert "at 12.0 m/s" in page.read_text()
    runs = results.runs().query("event == 1")
    assert runs.collision.tolist() == [True] * 4
    assert runs.impact_speed_mps.iloc[0] == pytest.approx(12, abs=0.01)
    assert results.assistance.query("event == 1").avoided.tolist() == [0, 0]


def goes_on(gap_m):
    """The cars then slide on together, and the sensor shows this gap."""
    time_s = 10 + np.arange(30) / 10
    after = {"speed_mps": 9 - 3 * (time_s - 10), "relative_speed_mps": 0.0, "gap_m": gap_m}
    return pd.concat(
        [crash(6)[:-1], pd.DataFrame({"episode_id": "crash", "time_s": time_s, **after})]
    )


def closing(speed_mps, closing_mps, last_gap_m, rate_hz):
    time_s = np.arange(10 * rate_hz + 1) / rate_hz
    gap_m = last_gap_m + closing_mps * (10 - time_s)
    columns = {"speed_mps": speed_mps, "relative_speed_mps": closing_mps, "gap_m": gap_m}
    return pd.DataFrame({"episode_id": "closing", "time_s": time_s, **columns})


@pytest.mark.parametrize(
    ("data", "crashed"),
    [
        (crash(6, rate_hz=1), "at 12.0 m/s"),
        (crash(6, rate_hz=25), "at 12.0 m/s"),
        (crash(6)[:-1], "at 12.0 m/s"),
        (goes_on(0.3), "at 12.0 m/s"),
        (goes_on(np.resize([0.04, -0.04], 30)), "at 12.0 m/s"),
        (closing(3.0, 3.0, 0, 10), "at 3.0 m/s"),  # under events.least_speed_mps
        (closing(20.0, 10.0, 9.5, 1), "unknown"),  # as before a lane change
        (closing(5.0, 1.2, 0.1, 10), "unknown"),  # as when a gap drifts
        (recording("near miss", 5).eval("gap_m = gap_m - 13"), "no"),
    ],
)
def test_what_counts_as_a_crash(run_study, data, crashed):
    assert event_table(run_study("recorded", {}, {"data": data}).events)[1][-1] == crashed


def test_a_crash_is_replayed_from_before_its_emergency_and_warns_if_that_ends_too_soon(run_study):
    with pytest.warns(fhmm_idm.FhmmWarning, match="raise duration_s"):
        real = run_study("recorded", {}, {"data": crash(6)}, duration_s=3).events.iloc[0]
    assert real.collision
    assert real.onset_time_s == pytest.approx(6 - 2, abs=0.21)


def test_a_replay_begins_before_the_real_driver_brakes(run_study):
    """The follower brakes from 8 s on, yet comes closest to a collision only after 11 s."""
    time_s = np.arange(160) / 10
    closing_mps = np.clip(12 - 2.5 * (time_s - 8), 0, 12)
    gap_m = 125.3 - (np.cumsum(closing_mps) - (closing_mps + 12) / 2) / 10
    columns = {"speed_mps": 5 + closing_mps, "relative_speed_mps": closing_mps, "gap_m": gap_m}
    data = pd.DataFrame({"episode_id": "late", "time_s": time_s, **columns})
    assert 7 <= run_study("recorded", {}, {"data": data}).events.onset_time_s[0] < 8
    with pytest.warns(fhmm_idm.FhmmWarning, match="braking hard already"):
        run_study("recorded", {}, {"data": data[85:]}, events={"lead_in_s": 1})
