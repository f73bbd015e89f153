"""What a real server says, against the library's filter on whole recordings."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import fhmm_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.inference.kinematics.estimator import estimate_episodes
from fhmm_core.inference.labelling import filter_episodes
from fhmm_core.model.scenarios import outside_share
from planted import planted_episodes


def probabilities(table):
    return table.filter(regex="^p_").to_numpy()


def assert_agree(estimates, expected, within=1e-6):
    np.testing.assert_allclose(
        probabilities(estimates), probabilities(expected), atol=within, rtol=0
    )


def in_frames(client, table, random):
    """Vehicles are mixed at random, each keeping its own order, and cut into frames of any size."""
    turn = pd.Series(random.random(len(table)), table.index).groupby(table.episode_id).cumsum()
    pace = random.uniform(0.2, 5, len(table))[pd.factorize(table.episode_id)[0]]
    mixed = table.loc[(turn * pace).sort_values().index]
    cuts = [0, 1, 2, *np.sort(random.integers(2, len(table), 60)), len(table)]
    with client.stream() as stream:
        parts = [stream.send(mixed.iloc[a:b]) for a, b in pairwise(cuts) if b > a]
    return pd.concat(parts).sort_index()


def at_rate(episode, step_s):
    time_s = np.arange(0, episode.time_s.max() + 1e-9, step_s)
    numbers = episode.select_dtypes("number")
    columns = {name: np.interp(time_s, episode.time_s, numbers[name]) for name in numbers}
    return pd.DataFrame(columns).assign(episode_id="car")


@pytest.mark.parametrize("seed", range(3))
def test_any_split_into_frames_gives_the_filter(client, model, episodes, seed):
    estimates = in_frames(client, episodes, np.random.default_rng(seed))
    expected = fhmm_idm.filter_states(model, episodes)
    assert_agree(estimates, expected)
    assert (estimates.regime == expected.regime).all()
    assert (estimates.scenario == expected.scenario).all()
    surprise = -filter_episodes(
        model, estimate_episodes(load_episodes(episodes, 0.2))[0]
    ).log_likelihood
    np.testing.assert_allclose(estimates.surprise_nats, surprise, atol=1e-4)


@pytest.mark.parametrize("step_s", [0.04, 0.2, 0.9])
def test_a_vehicles_figures_do_not_depend_on_the_others_in_its_frame(streamed, step_s):
    """To the last bit, with more vehicles than the filter takes together, and jittering clocks."""
    frame, car = np.divmod(np.arange(60 * 70), 70)
    time_s = step_s * (frame + np.random.default_rng(0).uniform(0, 0.3, len(car)))
    wave, slope = np.sin(time_s / 2 + car), np.cos(time_s / 2 + car) / 2
    moving = {"speed_mps": 1 + car / 4 + wave, "relative_speed_mps": -slope, "gap_m": 9 + wave}
    table = pd.DataFrame({"episode_id": car.astype(str), "time_s": time_s, **moving})
    together, in_turn = streamed(table), streamed(table.sort_values(["episode_id", "time_s"]))
    assert together.regime.nunique() > 1
    pd.testing.assert_frame_equal(together, in_turn.sort_index(), check_exact=True)


def test_recordings_at_the_models_rate_and_as_a_rough_feed(recorded):
    table, random = pd.read_csv(recorded("i80-test.csv")), np.random.default_rng(0)
    on_grid = table[table.groupby("episode_id").cumcount() % 2 == 0]
    expected = fhmm_idm.filter_states("default", on_grid).set_index(on_grid.index)
    rough = table.assign(time_s=table.time_s + random.uniform(-0.02, 0.02, len(table)))
    with (
        fhmm_idm.serve("default", "127.0.0.1:0") as server,
        fhmm_idm.connect(server.address) as client,
    ):
        assert_agree(in_frames(client, on_grid, random), expected)
        estimates = in_frames(client, rough[random.random(len(table)) > 0.05], random)
    agrees = estimates.regime == expected.regime.reindex(table.index).ffill()[estimates.index]
    assert agrees.mean() > 0.9


def test_a_model_with_no_memory_and_gaussian_noise(episodes, episode):
    settings = {"regimes": 2, "scenarios": 1, "chains": 1, "burn_in": 10, "draws": 10}
    model = fhmm_idm.calibrate(episodes, preset="paper", **settings)
    with fhmm_idm.serve(model, "127.0.0.1:0") as server, fhmm_idm.connect(server.address) as client:
        assert_agree(client.stream().send(episode), fhmm_idm.filter_states(model, episode))


@pytest.mark.parametrize("step_s", [0.04, 0.1, 1.0])
def test_any_rate_counts_the_evidence_once(streamed, model, episode, step_s):
    feed = at_rate(episode, step_s)
    estimates, expected = streamed(feed), fhmm_idm.filter_states(model, feed)
    both = np.intersect1d(estimates.time_s.round(6), expected.time_s, return_indices=True)
    assert len(both[0]) >= 20
    assert_agree(estimates.iloc[both[1]], expected.iloc[both[2]])


def test_an_epoch_clock_changes_nothing(streamed, episode):
    assert_agree(streamed(episode.assign(time_s=episode.time_s + 1.8e9)), streamed(episode))


@pytest.mark.parametrize("rows", [1, 2, 3, 40])
def test_with_no_acceleration_it_is_the_filter_of_the_history(streamed, model, episode, rows):
    history = episode.iloc[:rows].drop(columns="acceleration_mps2")
    assert_agree(streamed(history).tail(1), fhmm_idm.filter_states(model, history).tail(1))


@pytest.mark.parametrize(
    ("column", "value", "status"),
    [
        ("speed_mps", np.nan, "bad_speed"),
        ("speed_mps", 120, "bad_speed"),
        ("gap_m", -1, "bad_gap"),
        ("gap_m", np.nan, "bad_gap"),
        ("relative_speed_mps", np.inf, "bad_relative_speed"),
        ("acceleration_mps2", -np.inf, "bad_acceleration"),
        ("time_s", np.nan, "bad_time"),
        ("time_s", 1.0, "late"),
        ("time_s", 9.8, "late"),
        ("episode_id", "", "bad_id"),
        ("episode_id", "é" * 65, "bad_id"),
        ("gap_m", np.inf, "no_leader"),
        ("gap_m", 300, "unconfirmed"),
    ],
)
def test_a_bad_row_is_as_if_it_had_not_been_sent(streamed, episode, column, value, status):
    other = episode.assign(episode_id="other").set_index(episode.index + 1000)
    episode.loc[50, column] = value
    estimates = streamed(pd.concat([episode, other]))
    assert estimates.status[50] == status
    assert np.isnan(estimates.next_acceleration_mean_mps2[50])
    assert probabilities(estimates.loc[[50]]).sum() == pytest.approx(2)
    without = pd.concat([streamed(episode.drop(50)), streamed(other)])
    pd.testing.assert_frame_equal(estimates.drop(50), without)


@pytest.mark.parametrize("named", [True, False])
def test_a_new_leader_starts_a_new_episode(streamed, model, episode, named):
    if named:
        episode["leader_id"] = np.where(episode.index < 50, "first", "second")
    episode.loc[50:, "gap_m"] += 12
    estimates = streamed(episode)
    assert estimates.status[estimates.status != "ok"].to_dict() == {0: "new", 50: "new_leader"}
    assert_agree(estimates[50:], fhmm_idm.filter_states(model, episode[50:]), within=0.01)


def test_a_dropout_is_crossed_with_no_evidence(drive_model, episode):
    model = drive_model
    with fhmm_idm.serve(model, "127.0.0.1:0") as server, fhmm_idm.connect(server.address) as client:
        estimates = client.stream().send(episode.drop(range(50, 60)))
    assert estimates.status[60] == "after_dropout"
    before = filter_episodes(model, load_episodes(episode[:50], 0.2)).probabilities[-1]
    mean, row = model.mean, episode.loc[60, ["speed_mps", "relative_speed_mps", "gap_m"]]
    scenarios = zip(mean.scenario_mean, mean.scenario_covariance, strict=True)
    densities = [stats.multivariate_normal(*scenario).pdf(row) for scenario in scenarios]
    joint = (before @ np.linalg.matrix_power(mean.transition, 11)).reshape(3, -1) * densities
    expected = joint.sum(axis=1) / joint.sum()
    np.testing.assert_allclose(probabilities(estimates.loc[[60]])[0, :3], expected, atol=1e-6)


def test_lasting_regimes_outlast_dropouts(streamed, episodes):
    whole = streamed(episodes)
    broken = streamed(episodes[episodes.time_s % 10 < 8])
    assert (broken.regime == whole.regime[broken.index]).mean() > 0.9


def test_a_window_reaches_back_across_a_dropout(streamed):
    episodes = planted_episodes(episodes=10)
    whole, broken = streamed(episodes), streamed(episodes[episodes.time_s % 10 < 8])
    assert (broken.regime == whole.regime[broken.index]).mean() > 0.88


def test_long_silences_and_clock_jumps_start_again(streamed, episode):
    assert streamed(episode.drop(range(30, 60))).status[60] == "new"
    episode.loc[50, "time_s"] = 1e6
    assert list(streamed(episode).status[49:54]) == ["ok", "new", "late", "new", "ok"]


def test_a_car_with_no_leader_has_no_regime(streamed, episode):
    episode.loc[:9, ["gap_m", "relative_speed_mps"]] = np.inf, np.nan
    estimates = streamed(episode)
    assert (estimates.regime[:10] == 0).all()
    assert estimates.outside_range[:10].all()
    assert_agree(estimates[10:], streamed(episode[10:]))


def test_a_derived_acceleration_is_not_sent_as_a_measured_one(streamed, episode):
    bare = episode.drop(columns="acceleration_mps2")
    assert_agree(streamed(fhmm_idm.convert(bare).episodes), streamed(bare))


def test_the_service_the_driver_and_validation_agree_on_the_range(streamed, model):
    situation = np.random.default_rng(0).uniform([0, -6, 1], [35, 6, 90], (400, 3))
    scenarios = zip(model.mean.scenario_mean, model.mean.scenario_covariance, strict=True)
    distances = [cdist(situation, [m], "mahalanobis", VI=np.linalg.inv(c)) for m, c in scenarios]
    outside = np.hstack(distances).min(axis=1) > 5
    assert 0.2 < outside.mean() < 0.9

    table = pd.DataFrame(situation, columns=["speed_mps", "relative_speed_mps", "gap_m"])
    table["episode_id"] = table.index.astype(str)
    np.testing.assert_array_equal(streamed(table.assign(time_s=0)).outside_range, outside)
    moving = table[(table.speed_mps > table.relative_speed_mps)]  # no leader reverses
    drivers = fhmm_idm.Drivers(model)
    drivers.step(list(moving.episode_id), *situation[moving.index].T, 0.2)
    assert drivers.fallback_steps == outside[moving.index].sum()
    assert outside_share(model, situation.T) == pytest.approx(outside.mean())


def test_the_range_is_flagged(streamed, episodes):
    assert streamed(episodes).outside_range.mean() < 0.01
    assert streamed(episodes.assign(speed_mps=episodes.speed_mps + 50)).outside_range.all()


def test_the_next_acceleration_is_calibrated(streamed, episodes):
    estimates = streamed(episodes)
    later = episodes.groupby("episode_id").acceleration_mps2.shift(-1)
    error = (later - estimates.next_acceleration_mean_mps2).dropna()
    # A change of regime is a jump of many sds, so the errors' own sd would measure those few.
    within = error.abs() < stats.norm.ppf(0.95) * estimates.next_acceleration_sd_mps2[error.index]
    assert within.mean() == pytest.approx(0.9, abs=0.08)
    assert error.std() < (later - estimates.estimated_acceleration_mps2).std()


def test_forecasts_are_the_librarys(client, model, episodes):
    history = episodes.groupby("episode_id").head(40)
    wanted = {"horizon_s": 2, "leader_acceleration_mps2": -1, "quantiles": [0.1, 0.9], "seed": 4}
    stream = client.stream()
    stream.send(history)
    made = stream.forecast(history.episode_id.unique(), **wanted)
    expected = fhmm_idm.forecast(model, history, **wanted)
    columns = [*expected.filter(like="_q"), "time_s", "ahead_s"]
    np.testing.assert_allclose(made[columns], expected[columns], atol=1e-4)
    ahead = fhmm_idm.predict_states(model, history, 10).groupby("episode_id").tail(1)
    assert_agree(made[made.ahead_s == 2], ahead.filter(like="p_regime"))


def test_vehicles_that_cannot_be_forecast_say_why(client, episode):
    stream = client.stream()
    stream.send(pd.concat([episode[:1].assign(episode_id="alone", gap_m=np.inf), episode[:1]]))
    made = stream.forecast(["alone", episode.episode_id[0], "nobody"], horizon_s=0.2)
    assert list(made.status) == ["ok", "no_leader", "unknown_vehicle"]
    assert made.gap_m_q50.notna().tolist() == [True, False, False]


@pytest.mark.parametrize("method", ["smooth", "filter", "path"])
def test_a_whole_episode_is_labelled_as_by_the_library(client, model, episode, method):
    feed = at_rate(episode, 0.1)
    labels, expected = client.label(feed, method=method), fhmm_idm.label(model, feed, method=method)
    np.testing.assert_allclose(labels, expected[labels.columns], atol=1e-6)
    assert_agree(labels, expected)


def test_an_episodes_faults_reach_the_client(client, episode):
    with pytest.warns(fhmm_idm.FhmmWarning, match="speed_mps lies outside"):
        client.label(episode.assign(speed_mps=100.0))
    with pytest.raises(fhmm_idm.ServiceError, match="row 0: gap_m") as refused:
        client.label(episode.assign(gap_m=-1.0))
    assert refused.value.code == "INVALID_ARGUMENT"


def test_the_description_is_the_models(client, model):
    description = client.describe()
    assert [r["headway_s"] for r in description["regimes"]] == list(model.mean.theta[:, 2])
    assert description["highest"]["gap_m"] == model.training.highest[2]
    assert description["limits"]["streams"] == fhmm_idm.ServiceLimits().streams


_ANY = st.floats() | st.floats(0, 30) | st.sampled_from([0.001, 1.0, 15.0, 1000.0])


@settings(max_examples=150, deadline=None, derandomize=True)
@given(rows=st.lists(st.tuples(st.floats(-1, 7), _ANY, _ANY, _ANY, _ANY), min_size=1, max_size=12))
def test_any_numbers_give_probabilities(server, rows):
    names = ["time_s", "speed_mps", "relative_speed_mps", "gap_m", "acceleration_mps2"]
    table = pd.DataFrame(rows, columns=names).assign(vehicle_id=7)
    with fhmm_idm.connect(server.address) as client:
        estimates = client.stream().send(table.assign(time_s=table.time_s.cumsum()))
    np.testing.assert_allclose(probabilities(estimates).sum(axis=1), 2, atol=1e-5)
    used = estimates[estimates.status.isin(["ok", "new", "new_leader", "after_dropout"])]
    assert np.isfinite(used.select_dtypes("float")).all(axis=None)


def test_an_empty_answer_has_the_usual_columns(episode):
    with (
        fhmm_idm.serve("default", "127.0.0.1:0") as server,
        fhmm_idm.connect(server.address) as client,
    ):
        stream = client.stream()
        assert list(stream.send(episode[:0])) == list(stream.send(episode))
        known = stream.forecast(episode.episode_id[:1])
        assert list(stream.forecast(["nobody"])) == list(known)
        assert known.notna().all(axis=None)
