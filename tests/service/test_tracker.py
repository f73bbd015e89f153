"""The tracker in process, and drivers' profiles there and on a server."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from feeds import noisy, steady
from waiting import wait_until

TIME_S = np.arange(1200) / 2
STORED_PROFILE = Path(__file__).parents[1] / "stored/version-1/driver-profile.json"


def test_a_tracker_answers_exactly_as_a_stream_and_they_take_each_others_states(
    model, client, episodes
):
    table, ids = noisy(episodes).sort_values("time_s"), episodes.episode_id.unique()
    table.loc[table.index[::97], "gap_m"] += 20
    both = [fhmm_idm.Tracker(model), client.stream()]
    for rows in (table[:7], table[7:2000], table[2000:]):
        pd.testing.assert_frame_equal(*(each.send(rows) for each in both), check_exact=True)
        made = (each.forecast([*ids, "nobody"], leader_unknown=True, runs=20) for each in both)
        pd.testing.assert_frame_equal(*made, check_exact=True)
        assert both[0].profile(rows.episode_id.iloc[0]) == both[1].profile(rows.episode_id.iloc[0])
        both = [fhmm_idm.Tracker(model, both[1].state()), client.stream(both[0].state())]


def test_a_tracker_needs_no_grpc():
    code = "import sys, fhmm_idm; fhmm_idm.Tracker; sys.exit('grpc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_tracker_refuses_with_no_effect():
    with pytest.raises(fhmm_idm.InputError, match="noise of gap_m"):
        fhmm_idm.Tracker(sensor_noise={"gap_m": -1})
    with pytest.raises(fhmm_idm.InputError, match="damaged"):
        fhmm_idm.Tracker(state=b"hello")
    with fhmm_idm.Tracker() as tracker:
        tracker.send(steady(0.0))
        with pytest.raises(fhmm_idm.InputError, match="horizon_s"):
            tracker.forecast("a", horizon_s=99)
        assert list(tracker.send(steady(0.1)).status) == ["ok"]
    with pytest.raises(fhmm_idm.InputError, match="closed"):
        tracker.state()


def test_a_profile_knows_its_driver_on_another_day_in_another_car():
    yesterday, today = fhmm_idm.Tracker(), fhmm_idm.Tracker("default-0.2")
    learned = yesterday.send(steady(TIME_S, speed_mps=25, gap_m=50.0)).iloc[-1]
    today.set_profile("b", yesterday.profile("a"))
    today.set_profile("stored", STORED_PROFILE.read_text())
    first = today.send(steady([0] * 3, episode_id=["b", "stored", "c"], speed_mps=25, gap_m=30.0))
    assert list(first.usual_time_gap_s[:2]) == pytest.approx(
        [learned.usual_time_gap_s] * 2, abs=0.1
    )
    assert list(first.unusually_close) == [True, True, False]


def test_one_gap_in_twenty_is_unusually_close_for_steady_and_changeable_drivers():
    random, kept, drivers = np.random.default_rng(0), np.exp(-1 / 20), 60
    sds, wander = np.repeat([0.2, 0.45], drivers // 2), [random.normal(size=drivers)]
    for _ in range(1499):
        wander.append(kept * wander[-1] + random.normal(0, (1 - kept**2) ** 0.5, drivers))
    gap_m = 12 * np.exp(random.normal(0, 0.2, drivers) + sds * np.array(wander))
    cars = np.tile(np.arange(drivers), 1500)
    feed = steady(np.arange(1500).repeat(drivers), episode_id=cars, gap_m=gap_m.ravel())
    found = fhmm_idm.Tracker(sensor_noise={"gap_m": 0}).send(feed)
    close = found.unusually_close.to_numpy().reshape(-1, 2, drivers // 2)
    assert not close[:55].any()
    assert close[500:].mean(axis=(0, 2)) == pytest.approx([0.05, 0.05], abs=0.025)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"format_version": 2}, "format 2"),
        ({"kind": "other"}, "damaged"),
        ({"precision": -1.0}, "damaged"),
        ({"precision": 0.0}, "damaged"),
        ({"speed_mps": 0.0}, "damaged"),
        ({"speed_mps": "fast"}, "damaged"),
        ({"weighted_sum": np.nan}, "damaged"),
        ({"note": "x" * 10_000}, "damaged"),
    ],
)
def test_a_wrong_profile_is_refused_and_changes_nothing(client, change, reason):
    stream = client.stream()
    stream.send(steady(TIME_S[:50]))
    profile = stream.profile("a")
    with pytest.raises(fhmm_idm.ServiceError, match=reason):
        stream.set_profile("a", json.dumps(json.loads(profile) | change))
    assert stream.profile("a") == profile


def test_an_unknown_vehicle_has_no_profile():
    with pytest.raises(fhmm_idm.InputError, match="No vehicle 'a'"):
        fhmm_idm.Tracker().profile("a")


def test_a_driver_who_is_forgotten_can_be_given_back_even_across_a_restart(model):
    server = fhmm_idm.serve(model, "127.0.0.1:0", limits=fhmm_idm.ServiceLimits(idle_s=0.5))
    with fhmm_idm.connect(server.address) as client:
        stream = client.stream()
        before_s = stream.send(steady(TIME_S, gap_m=30.0)).usual_time_gap_s.iloc[-1]
        with pytest.warns(fhmm_idm.FhmmWarning, match="forgot 'a'"):
            wait_until(lambda: stream.forecast("a").status[0] == "unknown_vehicle")
        stream.set_profile("a", stream.forgotten["a"])
        server.stop()
        with fhmm_idm.serve(model, server.address):
            after_s = stream.send(steady(0.0, gap_m=30.0)).usual_time_gap_s[0]
    assert after_s == pytest.approx(before_s, abs=0.03)
