"""Whole fits: recovery of known regimes, awkward data, and what the user is told."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.calibration.assembly import match_labels, relabel
from fhmm_core.diagnostics.convergence import agreeing_chains, convergence, r_hat
from fhmm_core.diagnostics.findings import findings
from fhmm_core.model.parameters import Parameters, SampleStatistics
from fhmm_core.model.presets import load_priors
from fhmm_core.rollout.synthetic import simulated_episodes

QUICK = {"regimes": 3, "scenarios": 2, "chains": 1, "burn_in": 10, "draws": 20, "tuning_rounds": 2}


@pytest.fixture(scope="module")
def recovery(truth):
    table = simulated_episodes(truth, seed=1)
    return table, fhmm_idm.calibrate(
        table, preset="drive", regimes=3, scenarios=1, burn_in=200, draws=600, tuning_rounds=0
    )


def test_four_chains_recover_known_regimes(truth, recovery):
    table, model = recovery
    assert model.kept.all()
    assert convergence(model).r_hat_all_chains < 1.05
    np.testing.assert_allclose(model.mean.theta, truth.mean.theta, rtol=0.1)
    np.testing.assert_allclose(model.mean.sigma, truth.mean.sigma, rtol=0.06)
    assert (fhmm_idm.label(model, table).regime == table.true_regime).mean() > 0.97
    np.testing.assert_allclose(fhmm_idm.summarise(model).regimes.dwell_s, 20, rtol=0.35)


@pytest.mark.thorough
def test_four_chains_recover_known_regimes_and_scenarios_under_the_papers_model():
    random, rows = np.random.default_rng(0), 6000
    state = np.repeat(random.integers(4, size=rows // 25), 25)
    means = np.array([[6.0, 0.5, 14.0], [22.0, -0.5, 45.0]])
    theta = np.array([[30, 1.5, 1.1, 1.8, 2.0], [36, 2.8, 1.9, 1.0, 1.4]])
    speed, closing, gap = (means[state % 2] + random.normal(size=(rows, 3)) * [1.5, 0.8, 2.5]).T
    v_f, s0, headway, a_max, b = theta[state // 2].T
    wanted = s0 + speed * headway + speed * closing / (2 * np.sqrt(a_max * b))
    acceleration = a_max * (1 - (speed / v_f) ** 4 - (wanted / gap) ** 2)
    table = pd.DataFrame(
        {
            "episode_id": np.arange(rows) // 300,
            "time_s": np.arange(rows) * 0.2,
            "speed_mps": speed,
            "relative_speed_mps": closing,
            "gap_m": gap,
            "acceleration_mps2": acceleration + 0.1 * random.normal(size=rows),
        }
    )
    model = fhmm_idm.calibrate(table, preset="paper", regimes=2, scenarios=2, draws=400)
    assert convergence(model).r_hat_all_chains < 1.05
    spread = model.draws.theta.std(axis=0)
    assert (np.abs(model.mean.theta - theta) < 3.5 * spread).all()
    assert (spread < 0.06 * theta).all()
    np.testing.assert_allclose(model.mean.scenario_mean, means, atol=0.15)


def awkward(episodes, case):
    table = episodes[episodes.time_s < 10].copy()
    if case == "constant speeds":
        return table.assign(speed_mps=20.0, gap_m=30.0, relative_speed_mps=0, acceleration_mps2=0)
    if case == "long standstills":
        table.loc[table.time_s > 2, ["speed_mps", "relative_speed_mps", "acceleration_mps2"]] = 0.0
        return table
    if case == "one-row episodes":
        return table.assign(episode_id=np.arange(len(table))).head(100)
    if case == "a single row":
        return table.head(1)
    table.loc[7, ["acceleration_mps2", "gap_m", "speed_mps"]] = 1e6, 1e-4, 900
    table.loc[30, "gap_m"] = 1e8
    return table


def assert_finite(model, table):
    assert all(np.isfinite(values).all() for values in (*model.posterior, *model.statistics))
    assert np.isfinite(fhmm_idm.label(model, table).filter(like="p_")).all(axis=None)
    assert np.isfinite(fhmm_idm.Drivers(model).step(["a"], 10, 1, 15, 0.2)).all()
    assert len(fhmm_idm.summarise(model).to_dict()["regimes"]) == model.regimes


@pytest.mark.parametrize("preset", ["trajectory", "persistent", "drive", "paper", "paper-fixed"])
@pytest.mark.parametrize(
    "case",
    [
        "constant speeds",
        "long standstills",
        "one-row episodes",
        "a single row",
        "wild outliers",
    ],
)
def test_awkward_data_gives_a_finite_model_that_can_be_saved(episodes, preset, case, tmp_path):
    table = awkward(episodes, case)
    fhmm_idm.calibrate(table, tmp_path / "model.nc", preset=preset, **QUICK)
    assert_finite(fhmm_idm.load_model(tmp_path / "model.nc"), table)


@pytest.mark.parametrize("preset", ["drive", "paper"])
def test_far_too_many_states_stay_finite_and_are_reported_empty(episodes, preset):
    table = episodes.head(40)
    with pytest.warns(fhmm_idm.FhmmWarning) as caught:
        model = fhmm_idm.calibrate(table, preset=preset, **QUICK | {"regimes": 10, "scenarios": 10})
    assert_finite(model, table)
    assert any(str(warning.message).startswith("Empty") for warning in caught)
    assert fhmm_idm.summarise(model).scenarios.name.iloc[-1] == "empty"


def test_the_number_of_workers_does_not_change_the_draws(episodes):
    settings = QUICK | {"chains": 3}
    one, three = (fhmm_idm.calibrate(episodes.head(600), workers=n, **settings) for n in (1, 3))
    other = fhmm_idm.calibrate(episodes.head(600), seed=1, **settings)
    for first, second in zip(one.posterior, three.posterior, strict=True):
        np.testing.assert_array_equal(first, second)
    assert not np.array_equal(one.posterior.theta, other.posterior.theta)


def test_regimes_are_ordered_by_desired_gap_and_scenarios_by_speed(model):
    theta = model.mean.theta
    assert (np.diff(theta[:, 1] + model.training.median[0] * theta[:, 2]) > 0).all()
    assert (np.diff(model.mean.scenario_mean[:, 0]) > 0).all()


def test_labels_that_switch_within_and_between_chains_are_matched():
    random = np.random.default_rng(0)
    true = random.integers(4, size=200)
    names = random.permuted(np.tile(np.arange(4), (3, 20, 1)), axis=-1)
    noisy = np.where(random.random((3, 20, 200)) < 0.3, random.integers(4, size=(3, 20, 200)), true)
    orders = match_labels(np.take_along_axis(names, noisy, -1).astype(np.uint8), 4, best_chain=1)
    meaning = np.take_along_axis(np.argsort(names, axis=-1), orders, -1)
    assert (meaning == meaning[0, 0]).all()


def test_relabelling_leaves_the_likelihood_unchanged(model, episodes):
    posterior = Parameters(*(values.copy() for values in model.posterior))
    statistics = SampleStatistics(*(values.copy() for values in model.statistics))
    relabel(posterior, statistics, np.array([2, 0, 1]), np.array([1, 0]))
    before = fhmm_idm.smooth_states(model, episodes)
    after = fhmm_idm.smooth_states(
        replace(model, posterior=posterior, statistics=statistics), episodes
    )
    np.testing.assert_allclose(after.p_regime_1, before.p_regime_3, atol=1e-9)
    np.testing.assert_allclose(after.p_scenario_1, before.p_scenario_2, atol=1e-9)


def test_a_chain_that_disagrees_is_named_and_left_out_of_the_means(recovery):
    model = recovery[1]
    theta = model.posterior.theta.copy()
    theta[2, :, 0, 2] *= 1.5
    shifted = replace(model, posterior=model.posterior._replace(theta=theta))
    shifted = replace(shifted, kept=agreeing_chains(shifted, best=0))
    assert shifted.kept.tolist() == [True, True, False, True]
    np.testing.assert_allclose(shifted.mean.theta, model.mean.theta, rtol=0.01)
    (disagreement,) = [finding for finding in findings(shifted) if "disagree" in finding]
    assert "only chains 1, 2 and 4" in disagreement
    assert "not chain 3" in disagreement
    assert not any("disagree" in finding for finding in findings(model))


def test_a_single_drifting_chain_has_a_high_r_hat():
    noise = np.random.default_rng(0).normal(size=(1, 1000, 1))
    assert r_hat(noise) < 1.02 < 1.2 < r_hat(noise + np.linspace(0, 4, 1000)[:, None])


def test_slow_traffic_does_not_identify_the_free_speed(episodes):
    with pytest.warns(fhmm_idm.FhmmWarning, match="Not identified.*v_f of regimes 1, 2 and 3"):
        fhmm_idm.calibrate(
            episodes[episodes.time_s < 4].assign(speed_mps=3.0),
            preset="drive",
            **QUICK | {"draws": 300},
        )


def test_implausible_parameters_are_reported(model):
    theta = model.posterior.theta.copy()
    theta[:, :, 1, 1] *= 1e6
    wild = replace(model, posterior=model.posterior._replace(theta=theta))
    assert any("implausible: s0 of regime 2" in finding for finding in findings(wild))


def test_a_prior_file_changes_the_fit(episodes, tmp_path):
    (tmp_path / "priors.toml").write_text("[theta.mean]\nT = 0.5\n[theta.upper]\nT = 0.6\n")
    model = fhmm_idm.calibrate(episodes.head(600), priors=tmp_path / "priors.toml", **QUICK)
    assert model.posterior.theta[..., 2].max() <= 0.6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[theta.mean]\nspeed = 1", "theta.mean.speed is not a setting; choose from v_f, s0"),
        ("[variance]\nshape = -1", "variance.shape"),
        ("[theta.lower]\nT = 9", "T needs lower < mean < upper"),
        ("theta = 3", "theta"),
        ("not toml", "not valid TOML"),
    ],
)
def test_a_mistake_in_a_prior_file_is_named(tmp_path, text, message):
    (tmp_path / "priors.toml").write_text(text)
    with pytest.raises(fhmm_idm.InputError, match=message):
        load_priors("drive", tmp_path / "priors.toml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regimes": 11}, "regimes must be between 1 and 10"),
        ({"scenarios": 0}, "scenarios must be between 1 and 10"),
        ({"seed": -1}, "seed"),
        ({"preset": "fast"}, "choose from drive, paper, paper-fixed"),
        ({"regimes": 10, "scenarios": 10, "draws": 50_000}, "at most 6,250"),
        ({"resume": True}, "give the output file"),
    ],
)
def test_a_bad_setting_is_refused(episodes, settings, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        fhmm_idm.calibrate(episodes, **settings)


@pytest.mark.parametrize("jitter_mps", [0, 0.05])
def test_cars_that_never_move_are_refused(episodes, jitter_mps):
    speed_mps = np.random.default_rng(0).uniform(0, jitter_mps, len(episodes))
    standing = {"speed_mps": speed_mps, "relative_speed_mps": 0, "acceleration_mps2": 0, "gap_m": 2}
    with pytest.raises(fhmm_idm.InputError, match="No car moves"):
        fhmm_idm.calibrate(episodes.assign(**standing))
