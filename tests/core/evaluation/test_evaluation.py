import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fhmm_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.evaluation.one_step import model_log_scores
from fhmm_core.inference.emissions import scenario_log_density
from fhmm_core.model.observations.rows import SingleRows
from fhmm_core.rollout import scores
from fhmm_core.rollout.synthetic import simulated_episodes
from planted import THETA, planted_episodes


def test_crps_matches_the_closed_form_for_a_gaussian():
    z = 0.7
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    draws = np.random.default_rng(0).normal(size=200_000)
    assert scores.crps(draws[None], np.array([z]))[0] == pytest.approx(exact, abs=0.005)
    fair = scores.crps(draws.reshape(-1, 4), np.full(50_000, z), fair=True)
    assert fair.mean() == pytest.approx(exact, abs=0.005)


def test_the_one_step_score_matches_enumeration(drive_model, episodes):
    model = drive_model
    rows, mean = load_episodes(episodes.iloc[100:104], 0.2), model.mean
    regime = np.exp(SingleRows(model.priors.noise, 0.2).regime_log_density(rows, mean))
    scenario = np.exp(scenario_log_density(rows.situation, mean))
    with_last = without_last = 0
    for path in map(np.array, itertools.product(range(6), repeat=4)):
        chance = mean.initial[path[0]] * mean.transition[path[:-1], path[1:]].prod()
        chance *= scenario[path % 2, range(4)].prod() * regime[path[:3] // 2, range(3)].prod()
        without_last += chance
        with_last += chance * regime[path[3] // 2, 3]
    assert model_log_scores(model, rows)[0][3] == pytest.approx(np.log(with_last / without_last))


@pytest.fixture(scope="module")
def unseen(truth):
    return simulated_episodes(truth, episodes=20, duration_s=40, seed=9)


def test_validate_ranks_the_true_kind_of_model_first_and_agrees_with_replay(
    drive_model, episodes, unseen, recwarn
):
    model = drive_model
    table = fhmm_idm.validate(model, unseen, training=episodes)
    assert not [warning for warning in recwarn if "trained on" in str(warning.message)]
    assert len(table) == 6
    assert table.log_score.idxmax() == table.forecast_crps_m.idxmin() == "this model"
    assert table.gap_crps_m["this model"] < table.gap_crps_m["fitted IDM"]

    runs = fhmm_idm.replay(model, unseen).pivot(index=["episode_id", "time_s"], columns="run")
    recorded = unseen.set_index(["episode_id", "time_s"]).sort_index()
    errors = runs.gap_m.sub(recorded.gap_m, axis=0).drop(0.0, level="time_s")
    gaps = errors.to_numpy()
    crps = np.abs(gaps).mean() - np.abs(gaps[:, None] - gaps[:, :, None]).mean() / 2
    jerk = [
        np.diff(runs.speed_mps.loc[name], 2, axis=0).std() / np.diff(rows.speed_mps, 2).std()
        for name, rows in recorded.groupby("episode_id")
    ]
    rmse = np.sqrt((errors.mean(axis=1) ** 2).groupby("episode_id").mean()).mean()
    figures = table.loc["this model", ["gap_crps_m", "gap_rmse_m", "jerk_ratio"]]
    np.testing.assert_allclose(figures, [crps, rmse, np.mean(jerk)], rtol=1e-6)


@pytest.mark.thorough
def test_validate_knows_its_training_data_under_other_ids(command, model_file, episodes):
    episodes.head(600).assign(episode_id="x" + episodes.episode_id).to_csv("data.csv", index=False)
    status, printed, said = command("validate", model_file, "data.csv", "--json", "--runs", 5)
    assert status == 0
    assert "trained on 2 of these 2 episodes" in said
    assert [row["driver"] for row in json.loads(printed)][-1] == "SUMO's default IDM"


def test_one_short_steady_episode_gives_what_figures_it_can(command, model_file):
    steady = {"time_s": np.arange(20) * 0.2, "speed_mps": 9, "relative_speed_mps": 0, "gap_m": 14}
    pd.DataFrame(steady).assign(episode_id="e").to_csv("data.csv", index=False)
    status, printed, said = command("validate", model_file, "data.csv")
    assert status == 0
    assert "no baselines" in said
    assert printed.splitlines()[4].split().count("-") == 4


@pytest.mark.parametrize(
    "preset", ["persistent", pytest.param("drive", marks=pytest.mark.thorough)]
)
def test_select_finds_the_true_number_of_regimes(command, episodes_file, preset):
    if preset == "persistent":  # its regimes are planted in an IDM with no lag
        planted_episodes(THETA[[0, 1, 3]], 12, 90).to_csv(episodes_file := "planted.csv")
    sizes = "--regimes", "1-4", "--scenarios", 1
    status, printed, _ = command("select", episodes_file, *sizes, "--preset", preset)
    assert status == 0
    assert "--regimes 3 --scenarios 1" in printed
