"""Slow and rounded errors, gaps alone, a vehicle's own bands, and a driver who does not react."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from feeds import braking, noisy, slowly_noisy, steady, swinging

TIME_S = np.arange(1200) / 10
CLEAN = swinging(TIME_S)
LEADER_MPS2 = np.gradient(CLEAN.speed_mps - CLEAN.relative_speed_mps, TIME_S)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_slow_errors_are_not_taken_for_motion():
    feed, white = slowly_noisy(CLEAN), {"gap_m": 0.04, "relative_speed_mps": 0.02}
    errors = [
        rms((tracker.send(feed).estimated_leader_acceleration_mps2 - LEADER_MPS2)[400:])
        for tracker in (fhmm_idm.Tracker(), fhmm_idm.Tracker(sensor_noise=white))
    ]
    assert errors[0] < 0.2 < 0.25 < errors[1]


def test_a_spike_is_no_braking_but_braking_still_shows_within_a_second():
    time_s = np.arange(-600, 11) / 10
    feed = slowly_noisy(braking(time_s, braking_mps2=6))
    feed.loc[500:501, "relative_speed_mps"] += 2
    leader_mps2 = fhmm_idm.Tracker().send(feed).estimated_leader_acceleration_mps2
    assert leader_mps2[495:530].abs().max() < 0.6
    assert leader_mps2.iloc[-1] < -5


@pytest.mark.parametrize("model", ["default", "default-0.2", "default-0.1"])
def test_a_relative_speed_is_found_from_gaps_in_whole_metres(model):
    closing_mps, gap_m = -2 * np.cos(TIME_S / 3), np.round(30 + 6 * np.sin(TIME_S / 3))
    feed = steady(TIME_S, speed_mps=20, gap_m=gap_m, relative_speed_mps=np.nan)
    found = fhmm_idm.Tracker(model).send(feed)
    assert set(found.status[1:]) == {"ok"}
    assert np.isfinite(found.select_dtypes("float")).all(axis=None)
    assert rms((found.estimated_relative_speed_mps - closing_mps)[100:]) < 0.45
    absent = fhmm_idm.Tracker(model).send(feed.drop(columns="relative_speed_mps"))
    pd.testing.assert_frame_equal(absent, found)


def test_the_library_warns_that_it_derives_a_poor_relative_speed_from_rounded_gaps(recwarn):
    alone = CLEAN.drop(columns="relative_speed_mps")
    fhmm_idm.forecast("default", alone, runs=2)
    assert not recwarn
    with pytest.warns(fhmm_idm.FhmmWarning, match="coarsely rounded"):
        fhmm_idm.forecast("default", alone.round({"gap_m": 0}), runs=2)


def test_the_first_step_of_a_rounded_gap_after_a_long_stand_is_no_leap():
    feed = steady(TIME_S, speed_mps=0, gap_m=np.where(TIME_S < 110, 5.0, 4.0))
    found = fhmm_idm.Tracker().send(feed.drop(columns="relative_speed_mps"))
    assert found.estimated_relative_speed_mps.abs().max() < 1.2


@pytest.mark.parametrize("rate_hz", [1, 2, 5, 10, 50])
def test_gaps_alone_show_a_standing_car_within_a_second(rate_hz):
    time_s = np.arange(rate_hz + 1) / rate_hz
    feed = steady(time_s, speed_mps=30, gap_m=np.round(60 - 30 * time_s))
    found = fhmm_idm.Tracker().send(feed.drop(columns="relative_speed_mps"))
    assert set(found.status[1:]) == {"ok"}
    assert found.estimated_relative_speed_mps[rate_hz] == pytest.approx(30, abs=2)


@pytest.mark.parametrize("rate_hz", [10, 20, 100])
@pytest.mark.parametrize("step_mps", [1 / 3.6, 1, None])
def test_rounded_readings_are_no_braking_at_any_rate(rate_hz, step_mps):
    """With no step, the relative speed is in km/h and stops coming after a minute."""
    time_s, unit_mps = np.arange(120 * rate_hz) / rate_hz, step_mps or 1 / 3.6
    closing_mps = np.round(-0.6 * np.cos(time_s / 4) / unit_mps) * unit_mps
    closing_mps[time_s > (np.inf if step_mps else 60)] = np.nan
    gap_m = np.round(10 + 2.4 * np.sin(time_s / 4))
    found = fhmm_idm.Tracker().send(steady(time_s, gap_m=gap_m, relative_speed_mps=closing_mps))
    assert found.estimated_leader_acceleration_mps2[time_s > 40].abs().max() < 1.5


@pytest.mark.parametrize("rate_hz", [10, 20, 50])
def test_full_braking_on_a_radar_with_slow_errors_is_no_new_leader(rate_hz):
    feed = braking(np.arange(-60 * rate_hz, rate_hz + 1) / rate_hz, braking_mps2=9)
    found = fhmm_idm.Tracker().send(slowly_noisy(feed))
    assert set(found.status[1:]) == {"ok"}
    assert found.estimated_relative_speed_mps.iloc[-1] == pytest.approx(9, abs=0.5)


@pytest.mark.parametrize("rate_hz", [10, 50])
def test_hard_braking_is_followed_though_half_the_relative_speeds_are_missing(rate_hz):
    feed = braking(np.arange(-60 * rate_hz, 1.5 * rate_hz) / rate_hz, braking_mps2=6).round(
        {"gap_m": 0}
    )
    feed["relative_speed_mps"] = feed.relative_speed_mps.mask(
        np.random.default_rng(0).random(len(feed)) < 0.5
    )
    found = fhmm_idm.Tracker().send(feed)
    assert set(found.status[1:]) == {"ok"}
    assert found.estimated_leader_acceleration_mps2.iloc[-1] < -4.5


def test_a_whole_episode_of_gaps_alone_is_labelled(client, episode):
    alone, whole = (client.label(episode.assign(relative_speed_mps=np.nan)), client.label(episode))
    assert (alone.regime == whole.regime).mean() > 0.8


def test_a_released_model_labels_as_if_the_noise_were_white_and_estimates_as_any_other():
    """The probabilities are those that 12b3c79 gave."""
    feed = slowly_noisy(CLEAN)
    live, offline = (
        fhmm_idm.Tracker("default-0.2").send(feed),
        fhmm_idm.filter_states("default-0.2", feed),
    )
    np.testing.assert_allclose(live.p_regime_3[::2], offline.p_regime_3, atol=1e-6)
    assert offline.p_regime_3[[100, 300, 500]].tolist() == pytest.approx(
        [0.9217731, 0.9167589, 0.9242243], abs=1e-6
    )
    estimates = [each.filter(like="estimated") for each in (live, fhmm_idm.Tracker().send(feed))]
    pd.testing.assert_frame_equal(*estimates)


def test_bands_come_to_hold_nine_outcomes_in_ten_behind_calm_leaders():
    random, cars, tracker, held = np.random.default_rng(0), 25, fhmm_idm.Tracker(), []
    time_s, rates = np.arange(0, 200, 0.2), random.uniform(0.15, 0.9, (cars, 12, 1))
    own = rates * time_s + random.uniform(0, 7, rates.shape)
    leaders, size_mps = own + 1.2 * rates, 0.06
    columns = {
        "speed_mps": 15 + size_mps * np.sin(own).sum(1),
        "relative_speed_mps": size_mps * (np.sin(own) - np.sin(leaders)).sum(1),
        "gap_m": 25 + size_mps * ((np.cos(own) - np.cos(leaders)) / rates).sum(1),
    }
    for start in range(0, 950, 50):
        rows = {name: values[:, start : start + 50].ravel() for name, values in columns.items()}
        clock = {"time_s": np.tile(time_s[start : start + 50], cars)}
        tracker.send_arrays({"vehicle_id": np.arange(cars).repeat(50), **clock, **rows})
        if start == 0 or start >= 400:
            ahead = tracker.forecast(range(cars), horizon_s=3, leader_unknown=True, runs=100)
            ahead, real_m = ahead[ahead.ahead_s == 3], columns["gap_m"][:, start + 64]
            held.append(np.mean((ahead.gap_m_q5 < real_m) & (real_m < ahead.gap_m_q95)))
    assert 0.82 < np.mean(held[1:]) < 0.96 < held[0]


def test_a_forecast_does_not_depend_on_its_horizon():
    tracker = fhmm_idm.Tracker()
    tracker.send(noisy(CLEAN))
    short, long = (tracker.forecast("a", horizon_s=s, leader_unknown=True) for s in (0.6, 5))
    pd.testing.assert_frame_equal(short, long[:3], atol=1e-5)


@pytest.mark.parametrize("follower_mps2", [0, -3, -9])
def test_a_follower_that_holds_its_acceleration_has_the_closed_form(client, follower_mps2):
    history = steady(TIME_S[:101], speed_mps=20, gap_m=60.0)
    asked = {"follower_acceleration_mps2": follower_mps2, "leader_acceleration_mps2": -2}
    stream = client.stream()
    stream.send(history)
    for ahead in (stream.forecast("a", **asked), fhmm_idm.forecast("default", history, **asked)):
        time_s = ahead.ahead_s
        moving_s = time_s.clip(upper=20 / -follower_mps2 if follower_mps2 else None)
        gap_m = 60 + 20 * (time_s - moving_s) - time_s**2 - follower_mps2 * moving_s**2 / 2
        np.testing.assert_allclose(ahead.gap_m_q50, gap_m, atol=0.05)
        np.testing.assert_allclose(ahead.speed_mps_q95, 20 + follower_mps2 * moving_s, atol=0.01)
    with pytest.raises(fhmm_idm.ServiceError, match="follower_acceleration_mps2"):
        stream.forecast("a", follower_acceleration_mps2=np.nan)


@pytest.mark.parametrize(("speed_mps", "gap_m", "certain_s"), [(25, 40, 0.4), (30, 60, 1.3)])
def test_the_warning_for_a_driver_who_does_not_react_comes_sooner(speed_mps, gap_m, certain_s):
    tracker, warned_s = fhmm_idm.Tracker(), {}
    tracker.send(braking(np.arange(-200, 0) / 10, speed_mps, gap_m))
    for time_s in np.arange(30) / 10:
        tracker.send(braking(time_s, speed_mps, gap_m))
        for held in (0, None):
            asked = {"leader_unknown": True, "ttc_threshold_s": 3, "horizon_s": 2}
            ahead = tracker.forecast("a", follower_acceleration_mps2=held, **asked)
            if ahead.p_ttc_under_threshold.iloc[-1] > 0.5:
                warned_s.setdefault(held, time_s)
    assert certain_s <= warned_s[0] <= min(certain_s + 0.7, warned_s[None] - 0.6)


def test_forecasts_of_a_real_cars_logs_beat_constant_speeds(recorded):
    logs, errors = pd.read_csv(recorded("i24-logs.csv", "radar")), {True: [], False: []}
    for name, log in logs.groupby("episode_id"):
        tracker, gap_m, closing_mps = (
            fhmm_idm.Tracker(),
            log.gap_m.values,
            log.relative_speed_mps.values,
        )
        for now in range(149, len(log) - 30, 150):
            tracker.send(log.iloc[now - 149 : now + 1])
            if abs(np.diff(gap_m[now - 20 : now + 31])).max() < 1.2 and gap_m[now] < 150:
                ahead = tracker.forecast(name, horizon_s=3, leader_unknown=True).iloc[-1]
                rate_mps = np.nan_to_num(closing_mps[now], nan=(gap_m[now - 20] - gap_m[now]) / 2)
                guesses_m = np.array([ahead.gap_m_q50, gap_m[now] - 3 * rate_mps])
                errors[bool(np.isnan(closing_mps[now]))].append(guesses_m - gap_m[now + 30])
    for ours, plain in map(np.transpose, errors.values()):
        assert rms(ours) < 0.95 * rms(plain)
