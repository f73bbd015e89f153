"""False targets, cut-ins, several targets, flickering ids and wrong times."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import fhmm_idm
from feeds import braking, noisy, row_by_row, steady

TIME_S = np.arange(100) / 10


@pytest.fixture
def tracker():
    return fhmm_idm.Tracker()


def risk(tracker):
    ahead = tracker.forecast("a", horizon_s=2, leader_unknown=True, ttc_threshold_s=3)
    return ahead.p_ttc_under_threshold.iloc[-1]


@pytest.mark.parametrize("samples", [1, 2])
@pytest.mark.parametrize("ids", [("", ""), ("car", "car"), ("car", "bridge")])
@pytest.mark.parametrize(("gap_m", "closing_mps"), [(90, 30), (10, 0), (10, 30), (200, 0)])
def test_a_false_target_is_as_if_it_had_not_been_sent(tracker, gap_m, closing_mps, ids, samples):
    feed, false = steady(TIME_S, speed_mps=30, gap_m=90.0, leader_id=ids[0]), [80, 81][:samples]
    feed.loc[false, ["gap_m", "relative_speed_mps", "leader_id"]] = gap_m, closing_mps, ids[1]
    tracker.send(feed[:80])
    assert set(row_by_row(tracker, feed.loc[false]).status) == {"unconfirmed"}
    assert risk(tracker) == 0
    later, without = tracker.send(feed[80 + samples :]), fhmm_idm.Tracker().send(feed.drop(false))
    pd.testing.assert_frame_equal(later, without.loc[later.index])
    assert later.track_age_s[99] == pytest.approx(9.9)


def test_a_false_target_on_an_empty_road_gives_no_risk(tracker):
    tracker.send(steady(TIME_S, speed_mps=30, gap_m=np.inf))
    bridge = tracker.send(steady(10.0, speed_mps=30, gap_m=60.0, relative_speed_mps=30))
    assert list(bridge.status) == ["unconfirmed"]
    assert list(tracker.forecast("a").status) == ["no_leader"]


@pytest.mark.parametrize("measured", [True, False])
@pytest.mark.parametrize("step_s", [0.01, 0.04, 0.05, 0.1, 0.2, 0.3, 0.5, 1])
def test_a_cut_in_is_confirmed_within_three_tenths_of_a_second(tracker, step_s, measured):
    before, since_s = steady(step_s * np.arange(-100, 0), gap_m=40.0), step_s * np.arange(6)
    after = steady(since_s, gap_m=14 - 2 * since_s, relative_speed_mps=2.0)
    dropped = [] if measured else ["relative_speed_mps"]
    tracker.send(before.drop(columns=dropped))
    found = row_by_row(tracker, after.drop(columns=dropped))
    (confirmed,) = found.index[found.status == "new_leader"]
    assert found.time_s[confirmed] <= 0.3
    assert list(found.status[:confirmed]) == ["unconfirmed"] * confirmed
    assert found.estimated_gap_m[confirmed] == pytest.approx(after.gap_m[confirmed], abs=0.3)
    assert found.track_age_s[confirmed] == pytest.approx(since_s[confirmed])


def test_a_frame_that_holds_the_confirming_rows_need_not_wait(tracker):
    feed = steady(TIME_S, gap_m=np.where(TIME_S < 5, 40.0, 14.0))
    whole, single = tracker.send(feed), row_by_row(fhmm_idm.Tracker(), feed)
    assert list(whole.status[49:54]) == ["ok", "new_leader", "ok", "ok", "ok"]
    assert list(single.status[49:54]) == ["ok", "unconfirmed", "unconfirmed", "new_leader", "ok"]
    pd.testing.assert_frame_equal(whole[53:], single[53:])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from([0.05, 0.1, 0.1, 0.4, -0.1]),
            st.sampled_from([9, 30, 60, np.inf]),
            st.integers(1, 4),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_a_track_ends_alike_however_its_rows_are_split_or_resumed(rows):
    steps_s, gaps_m, counts = np.transpose(rows)
    counts = counts.astype(int)
    time_s = steps_s.repeat(counts).cumsum() + 1e-3 * np.arange(counts.sum())
    feed = steady(time_s, gap_m=gaps_m.repeat(counts))
    whole, split = fhmm_idm.Tracker(), fhmm_idm.Tracker()
    whole.send(feed)
    row_by_row(split, feed[: len(feed) // 2]) if len(feed) > 1 else None
    split = fhmm_idm.Tracker(state=split.state())
    row_by_row(split, feed[len(feed) // 2 :])
    later = steady(time_s.max() + np.arange(1, 5) / 10, gap_m=feed.gap_m.iloc[-1])
    pd.testing.assert_frame_equal(row_by_row(whole, later), row_by_row(split, later))


def test_leaders_can_be_trusted_at_once():
    feed = steady(TIME_S[:4], gap_m=[40.0, 40, 14, 14], leader_id=["", "", "one", "two"])
    found = row_by_row(fhmm_idm.Tracker(confirm_leaders=False), feed)
    assert list(found.status) == ["new", "ok", "new_leader", "new_leader"]


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [0, 2, 1]])
def test_the_nearest_of_several_targets_is_the_leader(tracker, order):
    time_s, same = TIME_S[:5], {"speed_mps": 20}
    near = steady(time_s, gap_m=12 - 8 * time_s, relative_speed_mps=8.0, **same)
    targets = near, steady(time_s, gap_m=80.0, **same), steady(time_s, gap_m=np.inf, **same)
    feed = pd.concat([targets[n] for n in order], keys=order).sort_values("time_s", kind="stable")
    found = tracker.send(feed)
    pd.testing.assert_frame_equal(found.loc[0], fhmm_idm.Tracker().send(near))
    assert set(found.status.drop(0)) == {"not_nearest"}
    assert risk(tracker) == 1


@pytest.mark.parametrize("apart_s", [0, 0.05])
def test_a_near_target_wins_though_the_far_one_comes_first_in_its_own_frame(tracker, apart_s):
    tracker.send(steady(TIME_S - 10, gap_m=80.0))
    both = pd.concat([steady(TIME_S[:9], gap_m=80.0), steady(TIME_S[:9] + apart_s, gap_m=12.0)])
    found = row_by_row(tracker, both.sort_values("time_s", kind="stable"))
    (confirmed_s,) = found.time_s[found.status == "new_leader"]
    assert confirmed_s <= 0.3
    assert set(found.estimated_gap_m[found.time_s > confirmed_s].dropna().round()) == {12}


def test_a_false_nearest_target_leaves_the_leader_its_row(tracker):
    tracker.send(steady(TIME_S))
    found = tracker.send(steady([10.0, 10.0], gap_m=[15.0, 4.0]))
    assert list(found.status) == ["ok", "unconfirmed"]


def test_one_car_under_two_ids_is_one_leader(tracker):
    feed = braking(np.arange(-20, 2.2, 0.05))
    found = tracker.send(feed.assign(leader_id=7 + feed.index // 3 % 2))
    assert set(found.status[1:]) == {"ok"}
    assert found.estimated_leader_acceleration_mps2.iloc[-1] == pytest.approx(-4, abs=0.2)


def test_after_a_silence_a_new_id_is_a_new_leader(tracker):
    found = tracker.send(steady([0, 0.1, 3, 6], leader_id=["one", "one", "one", "two"]))
    assert list(found.status) == ["new", "ok", "after_dropout", "new_leader"]


def test_samples_that_never_agree_are_not_held_for_ever(tracker):
    tracker.send(steady(TIME_S - 10))
    found = tracker.send(steady(TIME_S[:20], gap_m=40 * 1.15 ** np.arange(20)))
    assert list(found.status[:13]) == ["unconfirmed"] * 12 + ["new_leader"]


@pytest.mark.parametrize("wrong_by_s", [0.7, 1, 4, 60])
def test_one_time_that_is_too_late_costs_one_good_row(tracker, wrong_by_s):
    feed = noisy(steady(TIME_S))
    feed.loc[50, "time_s"] += wrong_by_s
    assert list(tracker.send(feed).status[51:]) == ["late", "new"] + ["ok"] * 47


def test_rows_that_were_overtaken_do_not_start_the_track_again(tracker):
    found = tracker.send(steady([0, 0.1, 0.4, 0.2, 0.3, 0.5]))
    assert list(found.status) == ["new", "ok", "ok", "late", "late", "ok"]


def confirmed_s(tracker, frames):
    """When a target at 30 m, which closes at 10 m/s from time 0 on, has become the leader."""
    for time_s, gaps_m in frames:
        closing_mps = [10.0 * (gap_m == 30) for gap_m in gaps_m]
        gap_m = np.subtract(gaps_m, np.multiply(closing_mps, time_s))
        found = tracker.send(
            steady([time_s] * len(gaps_m), gap_m=gap_m, relative_speed_mps=closing_mps)
        )
        if (found.estimated_relative_speed_mps > 9).any():
            return time_s
    return np.inf


@pytest.mark.parametrize("phase", range(3))
@pytest.mark.parametrize(
    ("step_s", "pattern", "within_s"),
    [
        (0.1, [[30, 60], [30, 60], [3, 30, 60]], 0.2),  # with a nearer false target
        (0.1, [[30, 45, 70], [30, 45, 70], [3, 30, 45, 70]], 0.2),
        (0.1, [[30], [30], [90]], 0.4),  # in turn with a farther one
        (0.2, [[30, 60], [60]], 1),  # seen only now and then
    ],
)
def test_other_targets_do_not_hide_a_cut_in(tracker, step_s, pattern, within_s, phase):
    tracker.send(steady(step_s * np.arange(-50, 0), gap_m=60.0))
    frames = [(step_s * n, pattern[(n + phase) % len(pattern)]) for n in range(12)]
    assert confirmed_s(tracker, frames) <= within_s + 1e-9


def test_an_empty_slot_beside_a_false_target_keeps_the_forecast(tracker):
    tracker.send(steady(TIME_S))
    found = tracker.send(steady([10.0, 10.0], gap_m=[50.0, np.inf]))
    assert list(found.status) == ["unconfirmed", "not_nearest"]
    assert risk(tracker) == 0


def test_a_few_lost_frames_do_not_make_a_false_target_trusted(tracker):
    tracker.send(steady(TIME_S, gap_m=40.0))
    assert list(tracker.send(steady([10.4, 10.4], gap_m=[15.0, 40.0])).status) == [
        "unconfirmed",
        "ok",
    ]


def test_several_wrong_times_cost_no_more_than_one(tracker):
    feed = steady(TIME_S + 3 * np.isin(np.arange(100), [50, 51]))
    assert list(tracker.send(feed).status[52:55]) == ["late", "new", "ok"]
