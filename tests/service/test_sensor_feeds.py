"""Feeds as real sensors and real clocks give them."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from feeds import SD, noisy, steady, swinging

TIME_S = np.arange(300) / 10


@pytest.fixture(scope="module")
def default_server():
    with fhmm_idm.serve("default", "127.0.0.1:0") as server:
        yield server


@pytest.fixture
def client(default_server):
    with fhmm_idm.connect(default_server.address) as connected:
        yield connected


@pytest.mark.parametrize("dropped", [[], ["acceleration_mps2"]])
def test_the_regime_and_the_state_survive_noise(streamed, dropped):
    clean = swinging(TIME_S)
    found = streamed(noisy(clean).drop(columns=dropped))
    chances = [each.filter(regex=r"^p_regime").to_numpy() for each in (found, streamed(clean))]
    assert chances[0].shape[1] == 5
    assert abs(chances[0] - chances[1]).sum(axis=1).mean() / 2 < 0.08
    for name, sd in SD.items():
        assert (found[f"estimated_{name}"] - clean[name])[50:].std() < sd


def test_the_library_labels_and_forecasts_a_noisy_recording_alike(client):
    feed, stated = noisy(swinging(TIME_S[:-1])), {"gap_m": 0.5}
    asked = {"leader_unknown": True, "ttc_threshold_s": 20}
    labels = client.stream().send(feed)[::2].filter(regex="^p_")
    np.testing.assert_allclose(
        labels, fhmm_idm.filter_states("default", feed)[labels.columns], atol=1e-6
    )
    made = []
    for noise in (None, stated):
        stream = client.stream(sensor_noise=noise)
        stream.send(feed)
        expected = fhmm_idm.forecast("default", feed, sensor_noise=noise, **asked).iloc[:, 1:]
        made.append(stream.forecast("a", **asked).iloc[:, 2:])
        pd.testing.assert_frame_equal(made[-1], expected, atol=1e-4)
    assert not np.allclose(*made, atol=1e-3)


def test_the_usual_time_gap_is_learned_and_outlives_the_leader(streamed):
    time_s = np.arange(3000) / 5
    feed = steady(time_s, gap_m=np.where(time_s < 599, 28.0, 22.0))
    found = streamed(noisy(feed))
    first, last = found.iloc[0], found.iloc[-1]
    assert "new_leader" in set(found.status[-6:])
    assert last.usual_time_gap_low_s < 2.8 < last.usual_time_gap_high_s
    assert last.usual_time_gap_s == pytest.approx(2.8, abs=0.2)
    widths = [row.usual_time_gap_high_s / row.usual_time_gap_low_s for row in (first, last)]
    assert widths[1] < 1.4 < 2 < widths[0]
    assert found.regime[2000] == found.regime[100] > 3  # it is not pulled to the middle


def test_a_noisy_standstill_is_in_range(streamed):
    assert not streamed(noisy(steady(TIME_S, speed_mps=0.0, gap_m=3.0))).outside_range.any()


@pytest.mark.parametrize("column", ["gap_m", "speed_mps"])
def test_an_estimate_runs_out_under_unusable_rows(client, column):
    feed, stream = steady(TIME_S), client.stream()
    feed.loc[100:, column] = np.nan
    regimes = stream.send(feed).regime
    assert (regimes[:149] > 0).all()
    assert (regimes[150:] == 0).all()
    assert list(stream.forecast("a").status) == ["no_leader"]


@pytest.mark.parametrize(("gap_m", "closing_mps"), [(4, 3), (4, 0), (8, 4)])
def test_a_near_cut_in_is_a_new_leader(streamed, gap_m, closing_mps):
    feed = steady(TIME_S[:103], gap_m=8.0)
    feed.loc[100:, "gap_m"] = gap_m - closing_mps * TIME_S[:3]
    feed.loc[100:, "relative_speed_mps"] = closing_mps
    assert streamed(noisy(feed)).status[100] == "new_leader"


def test_heavy_noise_is_no_new_leader(streamed):
    assert set(streamed(noisy(swinging(TIME_S), 6)).status[20:]) == {"ok"}


def test_rows_sent_again_are_late_and_a_clock_set_back_is_followed(streamed):
    resent = streamed(steady(np.r_[TIME_S[:200], TIME_S[100:110], TIME_S[200]]))
    assert list(resent.status[200:]) == ["late"] * 10 + ["ok"]
    set_back = streamed(steady(np.r_[TIME_S[:200], TIME_S[100:140]])).status[200:]
    assert set_back.value_counts().to_dict() == {"late": 26, "new": 1, "ok": 13}


@pytest.mark.parametrize(
    "origin", [pd.Timedelta(0), pd.Timestamp("2026-01-01"), pd.Timestamp("2026-01-01", tz="CET")]
)
def test_durations_and_dates_are_seconds(streamed, origin):
    found = streamed(steady(TIME_S).assign(time_s=origin + pd.to_timedelta(TIME_S, unit="s")))
    np.testing.assert_allclose(found.time_s - found.time_s[0], TIME_S, atol=1e-5)


def test_milliseconds_draw_a_warning(client):
    stream = client.stream()
    with pytest.warns(fhmm_idm.FhmmWarning, match="time_s is in seconds") as said:
        list(map(stream.send, map(steady, 1000 * TIME_S[:30])))
    assert len(said) == 1


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ({"relative_speed_mps": -1}, "follower's speed minus"),
        ({"speed_mps": 2.24, "relative_speed_mps": 2.24}, "much more slowly"),
        ({"gap_m": 3.28}, "much faster"),
        ({"speed_mps": 3.6}, "speeds are in m/s"),
        ({"acceleration_mps2": -1}, "negative for braking"),
    ],
)
def test_a_wrong_sign_or_unit_draws_a_warning(client, factors, words):
    feed = noisy(swinging(TIME_S))
    with pytest.warns(fhmm_idm.FhmmWarning) as said:
        client.stream().send(feed.assign(**{name: k * feed[name] for name, k in factors.items()}))
    assert sum(words in str(warning.message) for warning in said) == 1


def test_noise_bias_and_cut_ins_are_not_taken_for_a_wrong_unit(client, recwarn):
    feed, stream = noisy(swinging(np.arange(1200) / 10), factor=3), client.stream()
    feed["gap_m"] += 8 * (feed.time_s // 7 % 2)
    feed["acceleration_mps2"] += 0.8
    for start in range(0, len(feed), 50):
        stream.send(feed[start : start + 50])
    assert not recwarn


def test_a_model_that_takes_noise_for_regimes_warns_of_a_noisy_feed(recwarn):
    with (
        fhmm_idm.serve("default-0.1", "127.0.0.1:0") as server,
        fhmm_idm.connect(server.address) as client,
    ):
        client.stream().send(swinging(TIME_S))
        assert not recwarn
        with pytest.warns(fhmm_idm.FhmmWarning, match="noisier than"):
            client.stream().send(noisy(swinging(TIME_S)))


def test_a_whole_number_is_the_same_id_as_a_float(client):
    stream, statuses = client.stream(), []
    for step, other in enumerate([8, None, 8]):
        frame = steady([step / 10] * 2, episode_id=["a", "b"], leader_id=[7, other])
        statuses.append(stream.send(frame).status[0])
    assert statuses == ["new", "ok", "ok"]
