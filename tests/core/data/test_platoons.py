"""Who follows whom, from every kind of source, and the stretches in which that holds."""

import layouts
import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.data.platoons import find_stretches
from fhmm_core.evaluation.splits import two_folds

RING_M, CARS = 130.0, 10
COLUMNS = {"id": "vehicle_id", "leader": "leader_id", "time": "time_s", "speed": "speed_mps"}
COLUMNS |= {"position": "position_m", "length": "length_m", "gap": "gap_m"}


def vehicles(*names, **settings):
    return layouts.platoon(**settings)[["id", "time", "speed", *names]].rename(columns=COLUMNS)


def places(table):
    firsts = table.drop_duplicates("episode_id").dropna(subset="platoon_id")
    return dict(zip(firsts.episode_id, firsts.platoon_position, strict=True))


def stretches(data):
    episodes = load_episodes(data, 0.2)
    return episodes, find_stretches(episodes)


def ring():
    """A wave goes once round the ring. Car 1 follows car 10."""
    time_s, car = (each.ravel() for each in np.meshgrid(np.arange(1201) / 10, np.arange(CARS)))
    phase = 0.3 * time_s - 2 * np.pi * car / CARS
    position_m = (RING_M - 13 * car + 4 * time_s + 3 * np.sin(phase)) % RING_M
    ids = {"vehicle_id": car + 1, "leader_id": (car - 1) % CARS + 1, "time_s": time_s}
    table = pd.DataFrame(ids).assign(speed_mps=4 + 0.9 * np.cos(phase), length_m=4.5)
    point = RING_M / 2 / np.pi * np.exp(2j * np.pi * position_m / RING_M)
    gap_m = 8.5 + 3 * (np.sin(phase + 2 * np.pi / CARS) - np.sin(phase))
    return table.assign(position_m=position_m, x_m=point.real, y_m=point.imag, gap_m=gap_m)


def motorway():
    """A car enters every 2 s, and is seen for 30 s. Car 20 leaves the lane after 15 s."""
    rows = []
    for car in range(40):
        time_s = 2 * car + np.arange(301) / 10
        phase = 0.4 * time_s - 0.7 * car
        track = {"vehicle_id": car, "time_s": time_s, "speed_mps": 15 + 1.6 * np.cos(phase)}
        track |= {"position_m": 15 * (time_s - 2 * car) + 4 * np.sin(phase), "length_m": 4.5}
        rows.append(pd.DataFrame(track).assign(lane=1 + (car == 20) * (time_s > 55)))
    return pd.concat(rows)


@pytest.mark.parametrize(
    "table",
    [
        vehicles("position", "length"),
        vehicles("position", "length", "leader"),
        vehicles("leader", "gap", "leader_speed").dropna(),
        layouts.on_a_bend(),
    ],
    ids=["by lane", "by id", "pairs", "along paths"],
)
def test_every_source_that_knows_leaders_gives_the_platoon(table):
    episodes = fhmm_idm.convert(table).episodes
    assert places(episodes) == {"2-1": 1, "3-2": 2, "4-3": 3}
    assert episodes.platoon_id.nunique() == 1
    assert [each.ring for each in stretches(episodes)[1]] == [False]


def test_a_file_for_each_pair_is_linked_but_two_recordings_are_not(tmp_path):
    pairs = vehicles("leader", "gap", "leader_speed").dropna()
    for name, rows in pairs.groupby("vehicle_id"):
        rows.to_csv(tmp_path / f"pair-{name}.csv", index=False)
    assert sorted(places(fhmm_idm.convert(tmp_path).episodes).values()) == [1, 2, 3]
    twice = fhmm_idm.convert([pairs, pairs]).episodes
    assert twice.groupby("platoon_id", observed=True).episode_id.nunique().tolist() == [3, 3]


def test_ids_that_match_on_clocks_that_do_not_make_no_platoon():
    pairs = vehicles("leader", "gap", "leader_speed").dropna()
    pairs["time_s"] += 4 * pairs.vehicle_id
    assert "platoon_id" not in fhmm_idm.convert(pairs).episodes


@pytest.mark.parametrize(
    "columns",
    ["leader_id gap_m", "x_m y_m", "position_m", "position_m leader_id"],
)
@pytest.mark.parametrize("speed", [["speed_mps"], []])
def test_a_closed_ring_is_recognised(columns, speed):
    wanted = ["vehicle_id", "time_s", "length_m", *columns.split()]
    wanted += ["speed_mps"] if "gap_m" in columns else speed
    episodes, (stretch,) = stretches(fhmm_idm.convert(ring()[wanted]).episodes)
    assert stretch.ring
    assert stretch.rows.shape[1] == CARS
    np.testing.assert_allclose(episodes.gap_m[stretch.rows].sum(axis=1), RING_M - 45, atol=0.5)


def test_runs_that_start_again_together_are_no_ring():
    run = vehicles("position", "length", duration_s=120)
    again = run.assign(time_s=run.time_s + 120.1)
    assert set(places(fhmm_idm.convert(pd.concat([run, again])).episodes).values()) == {1, 2, 3}


def test_a_motorways_short_chains_count_and_each_car_follows_the_one_before():
    episodes, found = stretches(fhmm_idm.convert(motorway()).episodes)
    rows = np.concatenate([each.rows.ravel() for each in found])
    assert len(set(rows)) == len(rows) > 0.3 * episodes.rows
    for each in found:
        assert not each.ring
        assert 50 <= len(each.rows) < 150
        speed_mps = episodes.speed_mps[each.rows]
        leader_mps = speed_mps - episodes.relative_speed_mps[each.rows]
        np.testing.assert_allclose(leader_mps[:, 1:], speed_mps[:, :-1], atol=0.07)
        assert np.ptp(episodes.time_s[each.rows], axis=1).max() < 0.11


@pytest.mark.parametrize("name", ["episodes.csv", "episodes.parquet"])
def test_the_columns_survive_a_file_and_a_lone_pair_has_none(tmp_path, name):
    lone = vehicles("position", "length").query("vehicle_id < 3")
    table = fhmm_idm.convert([motorway(), lone], tmp_path / name).episodes
    assert table.platoon_id.isna().sum() == table.platoon_position.isna().sum() >= 401
    assert places(fhmm_idm.convert(tmp_path / name).episodes) == places(table)


@pytest.fixture
def chain():
    return fhmm_idm.convert(vehicles("position", "length")).episodes.astype({"episode_id": str})


def test_two_tables_may_use_one_platoon_id_and_one_platoon_may_be_in_two_tables(chain):
    assert len(stretches([chain, chain.assign(episode_id="b" + chain.episode_id)])[1]) == 2
    assert len(stretches([rows for _, rows in chain.groupby("episode_id")])[1]) == 1


def test_the_columns_are_read_beside_headers_of_the_users_own(chain):
    own = {"episode_id": "Pair", "platoon_id": "Platoon No", "platoon_position": "PlatoonPos"}
    assert places(fhmm_idm.convert(chain.rename(columns=own)).episodes) == places(chain)


def test_a_platoon_id_without_positions_is_no_fault_where_the_leaders_are_known():
    converted = fhmm_idm.convert(vehicles("position", "length").assign(platoon_id="a"))
    assert places(converted.episodes) == {"2-1": 1, "3-2": 2, "4-3": 3}
    assert "in no platoon" not in str(converted.accounts)


def test_positions_that_count_from_the_rear_are_not_believed(chain):
    with pytest.warns(fhmm_idm.FhmmWarning, match="2 episodes do not follow.*from the front"):
        assert not stretches(chain.assign(platoon_position=4 - chain.platoon_position))[1]


@pytest.mark.parametrize("position", ["first", 1.5, None])
def test_a_position_that_is_no_whole_number_is_named_and_the_pairs_are_kept(chain, position):
    with pytest.warns(fhmm_idm.FhmmWarning, match="3 episodes are in no platoon"):
        episodes, found = stretches(chain.assign(platoon_position=position))
    assert (len(episodes.ids), found) == (3, [])


def test_a_car_whose_leader_is_far_ahead_can_only_be_a_head_car():
    table = fhmm_idm.convert(ring().drop(columns=["x_m", "y_m", "position_m"])).episodes
    table.loc[table.platoon_position == 1, "gap_m"] += 300
    (stretch,) = stretches(table)[1]
    assert (stretch.rows.shape[1], stretch.ring) == (CARS - 1, False)


@pytest.mark.parametrize("seed", range(4))
def test_halves_keep_a_platoon_whole_even_if_its_drivers_come_again(chain, seed):
    runs = [
        chain.assign(
            platoon_id=name, episode_id=name + chain.episode_id, driver_id=chain.episode_id
        )
        for name in "abcd"
    ]
    for half in two_folds(load_episodes(runs, 0.2), seed)[0]:
        assert [each.rows.shape for each in find_stretches(half)] == [(201, 3)] * 2


def test_a_lone_platoon_is_cut_in_time_and_a_sample_keeps_a_ring_closed():
    episodes = load_episodes(ring().drop(columns=["x_m", "y_m", "position_m"]), 0.2)
    early, late = two_folds(episodes, 0)[0]
    assert early.time_s.max() < late.time_s.min()
    assert early.rows + late.rows == episodes.rows
    sample = episodes.at_most(2000, np.random.default_rng(0))
    assert sample.rows == 2000
    assert [find_stretches(part)[0].ring for part in (early, late, sample)] == [True] * 3
