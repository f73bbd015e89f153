import numpy as np
import pandas as pd
import pytest
from layouts import FOOT_M, assert_is_platoon, followers, pairs, platoon

from fhmm_idm import InputError, convert


def scaled(table, **factors):
    return table.assign(**{name: table[name] * factor for name, factor in factors.items()})


def with_difference(**settings):
    return followers(**settings)[["id", "time", "speed", "gap", "dv"]]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (scaled(with_difference(), dv=-1), "sign was turned"),
        (scaled(pairs(), speed=3.6, leader_speed=3.6), "km/h"),
        (scaled(with_difference(), speed=3.6, dv=-3.6), "km/h"),
        (scaled(pairs(), speed=1 / 0.44704, leader_speed=1 / 0.44704), "mph"),
        (
            scaled(with_difference(), speed=1 / 0.44704, dv=1 / 0.44704, gap=1 / FOOT_M),
            "feet",
        ),
        (scaled(pairs(), gap=1 / FOOT_M).rename(columns={"speed": "speed_mps"}), "feet"),
        (scaled(pairs(), time=1000), "milliseconds"),
        (scaled(pairs(), time=10).round({"time": 0}), "10 Hz"),
        (scaled(pairs(), acceleration=-1), "acceleration could not be squared"),
        (scaled(pairs(), acceleration=0), "acceleration could not be squared"),
        (
            followers().drop(columns=["gap", "leader"]).rename(columns={"spacing": "gap"}),
            "front to front",
        ),
    ],
)
def test_what_is_certain_is_corrected_and_said(table, said):
    result = convert(table)
    assert_is_platoon(result.episodes)
    assert said in " ".join(result.accounts[0].corrected)


def test_an_episode_table_with_the_wrong_sign_is_corrected():
    table = convert(pairs()).episodes
    assert_is_platoon(convert(scaled(table, relative_speed_mps=-1)).episodes)


IN_FEET = dict.fromkeys(["speed", "leader_speed", "gap", "acceleration"], 1 / FOOT_M)
QUEUING = {"cruise_mps": 3.2}


@pytest.mark.parametrize(
    ("table", "message", "options", "settings"),
    [
        (
            scaled(pairs(cruise_mps=25), **IN_FEET),
            "--units ft",
            {"units": "ft"},
            {"cruise_mps": 25},
        ),
        (
            scaled(pairs(rate_hz=25), time=2.5),
            "25 Hz give --rate",
            {"rate_hz": 25},
            {"rate_hz": 25},
        ),
        (
            pairs().eval("gap = gap + 4.5").rename(columns={"gap": "spacing"}),
            "front to front.*--vehicle-length",
            {"vehicle_length_m": 4.5},
            {},
        ),
        (
            pairs(**QUEUING).eval("gap = gap + 5"),
            "queues never close",
            {"vehicle_length_m": 5},
            QUEUING,
        ),
        (
            pairs().rename(columns={"speed": "leader_speed", "leader_speed": "speed"}),
            "swapped",
            {"columns": {"speed": "leader_speed", "leader_speed": "speed"}},
            {},
        ),
        (
            pairs().assign(velocity=0.0),
            "both speed and velocity",
            {"columns": {"speed": "speed"}},
            {},
        ),
        (
            pairs().rename(columns={"pair": "Fahrt"}),
            "its own id",
            {"columns": {"episode_id": "Fahrt"}},
            {},
        ),
    ],
)
def test_what_is_ambiguous_stops_with_the_option_that_settles_it(table, message, options, settings):
    with pytest.raises(InputError, match=message):
        convert(table)
    assert_is_platoon(convert(table, **options).episodes, **settings)


def test_a_sign_that_nothing_shows_is_asked_for_or_taken_from_the_other_files():
    steady = pd.DataFrame({"id": 9, "time": np.arange(20) / 5, "speed": 9, "gap": 20, "dv": 0.01})
    with pytest.raises(InputError, match="closing_speed=dv"):
        convert(steady)
    told = convert(steady, columns={"opening_speed": "dv"})
    together = convert([steady, scaled(with_difference(), dv=-1)])
    assert told.episodes.relative_speed_mps[0] == together.episodes.relative_speed_mps[0] == -0.01


def kmh(table):
    return scaled(table, speed=3.6)


def turned(table):
    return table.assign(x=0.6 * table.position, y=0.8 * table.position).drop(columns="position")


VEHICLES = platoon()[["id", "leader", "time", "position", "speed", "length"]]
NO_LEADER_SPEED = pairs().drop(columns="leader_speed")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (kmh(NO_LEADER_SPEED).rename(columns={"gap": "gap_m"}), {}),
        (
            scaled(NO_LEADER_SPEED, time=10)
            .round({"time": 0})
            .rename(columns={"time": "time_step"}),
            {},
        ),
        (kmh(with_difference()), {"columns": {"speed_kmh": "speed", "relative_speed_mps": "dv"}}),
        (kmh(with_difference()).rename(columns={"speed": "speed_kmh"}), {}),
        (pairs().assign(odometer_km=followers().position / 1000), {}),
        (pairs().assign(time=pairs().time // 1), {"rate_hz": 10}),
        (with_difference().assign(leader_speed=np.nan), {}),
        (turned(VEHICLES), {}),
        (VEHICLES.assign(distance=VEHICLES.position - 100), {}),
        (VEHICLES.drop(columns="leader").assign(trajectory_id=VEHICLES.id + 7), {}),
    ],
)
def test_one_column_is_not_misread_for_the_sake_of_another(table, options):
    assert_is_platoon(convert(table, **options).episodes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (kmh(pairs(cruise_mps=25)[["pair", "time", "speed", "gap"]]), "speed_kmh=speed"),
        (followers()[["id", "time", "speed"]].assign(distance=followers().position), "driven"),
        (pairs().eval("gap = gap / speed"), "seems a time"),
        (
            scaled(VEHICLES, position=1 / FOOT_M)
            .drop(columns="speed")
            .rename(columns={"position": "x_ft"}),
            "unit of the lengths",
        ),
    ],
)
def test_a_column_that_is_not_what_it_seems_stops(table, message):
    with pytest.raises(InputError, match=message):
        convert(table.drop(columns=["leader_speed"] * (message == "seems a time")))


def test_a_radar_that_sees_nobody_is_not_following():
    table = with_difference()
    table.loc[table.time.between(10, 20), ["gap", "dv"]] = 255, 0
    assert convert(table).episodes.gap_m.max() < 30


def test_rate_leaves_an_episode_table_alone_and_says_when_it_rescales():
    assert_is_platoon(convert(convert(pairs()).episodes, rate_hz=25).episodes)
    assert "rescaled" in convert(pairs(), rate_hz=11).accounts[0].corrected[0]


def test_no_checks_reads_it_as_it_is():
    episodes = convert(scaled(with_difference(), dv=-1), checks=False).episodes
    np.testing.assert_allclose(episodes.relative_speed_mps, -followers().dv, atol=1e-6)


def test_episodes_end_at_a_change_of_leader_or_lane_a_hole_and_a_contact():
    table = platoon().assign(lane=1)[
        ["id", "leader", "lane", "time", "position", "speed", "length"]
    ]
    table.loc[(table.id == 4) & (table.time >= 10), "leader"] = 2
    table.loc[(table.id == 4) & (table.time >= 20), "lane"] = 2
    table.loc[(table.id == 1) & (table.time == 30), "length"] = 99
    table = table[~((table.id == 3) & table.time.between(15, 16))]
    result = convert(table)
    spans = result.episodes.groupby("episode_id", observed=True).time_s.agg(["min", "max"])
    assert spans.T.to_dict("list") == {
        "2-1": [0, 29.9], "2-1#2": [30.1, 40], "3-2": [0, 14.9], "3-2#2": [16.1, 40],
        "4-3": [0, 9.9], "4-2": [10, 19.9], "4-2#2": [20, 40],
    }  # fmt: skip
    assert result.accounts[0].dropped == {"no leader": 401, "the gap is not above 0": 1}
    assert convert(table, min_duration_s=15).accounts[0].episodes == 3
    assert convert(table, bridge_s=1.5).accounts[0].episodes == 5


def test_a_leap_of_the_gap_is_a_new_leader_and_a_stand_in_is_no_speed():
    table = pairs().query("pair == 2").copy()
    table.loc[table.time >= 20, "gap"] += 15
    table.loc[table.time == 30, "speed"] = -999
    starts = convert(table).episodes.groupby("episode_id", observed=True).time_s.min()
    assert list(starts) == [0, 20, 30.1]


def test_far_leaders_are_said_and_can_be_dropped():
    table = pairs().eval("gap = gap + 80 * (pair == 3)")
    assert "--max-headway" in convert(table).accounts[0].assumed[-1]
    assert list(convert(table, max_headway_s=3).episodes.episode_id.unique()) == ["2", "4"]


def test_noise_is_smoothed_and_clean_rows_are_left_alone():
    clean, random = pairs(), np.random.default_rng(0)
    assert not convert(clean).accounts[0].corrected
    noisy = clean.drop(columns="acceleration")
    noisy[["speed", "leader_speed", "gap"]] += random.normal(0, 0.1, (len(clean), 3))

    def error_mps2(**options):
        return (convert(noisy, **options).episodes.acceleration_mps2 - clean.acceleration).std()

    assert error_mps2() < 0.12 < 0.6 < error_mps2(smoothing_s=0)


def test_jittered_times_become_even():
    table = pairs(rate_hz=100).query("pair == 2")
    rows = np.arange(0, len(table) - 9, 10) + np.random.default_rng(0).integers(0, 4, 400)
    episodes = convert(table.iloc[rows]).episodes
    np.testing.assert_allclose(np.diff(episodes.time_s), 0.1, atol=1e-6)
    truth_m = np.interp(episodes.time_s, table.time, table.gap)
    np.testing.assert_allclose(episodes.gap_m, truth_m, atol=0.005)
