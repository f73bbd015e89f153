"""The preset `persistent`, on recordings whose regimes were planted."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.diagnostics.convergence import convergence
from fhmm_core.model.parameters import EMPTY_SHARE
from planted import THETA, planted_episodes, recovered

SHORT = {"preset": "persistent", "chains": 2, "burn_in": 100, "draws": 200, "tuning_rounds": 0}


@pytest.fixture(scope="module")
def fit():
    return fhmm_idm.calibrate(planted_episodes(), **SHORT | {"draws": 800})


def test_planted_regimes_are_recovered_on_other_drivers_through_a_sensor(fit):
    kappa, found = recovered(fit, planted_episodes(episodes=20, seed=1))
    assert kappa >= 0.8
    assert fit.kept.all()
    assert (fit.preset, fit.step_s, fit.regimes, fit.scenarios) == ("persistent", 0.2, 5, 5)

    theta = fit.mean.theta[found]
    gaps_m = [values[:, 1] + 11 * values[:, 2] for values in (theta, THETA)]
    np.testing.assert_allclose(*gaps_m, rtol=0.1)
    assert theta[1, 3] > 2 * theta[2, 3]  # the two that differ only in how they respond

    summary = fhmm_idm.summarise(fit)
    used = summary.regimes[summary.regimes.share >= EMPTY_SHARE]
    assert used.name.is_unique
    assert summary.scenarios.name.is_unique
    assert used.dwell_s.iloc[found].between(15, 70).all()


def test_regimes_that_the_data_lacks_are_left_empty_with_no_alarm():
    table = planted_episodes(THETA[[0, 3]], episodes=20, duration_s=60)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fhmm_idm.calibrate(table, **SHORT)
    assert not [each for each in caught if "mpty" in str(each.message)]
    assert fhmm_idm.summarise(model).regimes.name.tolist()[2:] == ["empty"] * 3
    assert recovered(model, table)[0] > 0.85
    assert fhmm_idm.replay(model, table, runs=3).regime.max() == 2


def test_twenty_short_episodes_give_chains_that_agree(recorded):
    table = pd.read_csv(recorded("i80-train.csv"))
    table = table[table.episode_id.isin(table.episode_id.unique()[:20])]
    model = fhmm_idm.calibrate(table.groupby("episode_id").head(150), **SHORT | {"draws": 500})
    assert model.kept.all()
    assert convergence(model).r_hat < 1.05


def test_episodes_shorter_than_the_interval_draw_a_warning(episodes):
    with pytest.warns(fhmm_idm.FhmmWarning, match="No episode outlasts the 2 s"):
        fhmm_idm.calibrate(episodes[episodes.time_s < 1], regimes=2, scenarios=1, **SHORT)


def test_labels_use_no_later_row_and_need_no_recorded_acceleration(episodes):
    model, whole, early = "default-0.2", episodes.head(300), episodes.head(100)
    expected = fhmm_idm.filter_states(model, whole).head(100)
    pd.testing.assert_frame_equal(fhmm_idm.filter_states(model, early), expected)
    without = fhmm_idm.filter_states(model, early.drop(columns="acceleration_mps2"))
    pd.testing.assert_frame_equal(without, expected, atol=0.02)


def test_namesakes_are_told_apart(model):
    theta = np.broadcast_to([33, 2, 1.3, 1, 2], model.posterior.theta.shape).copy()
    theta[:, :, 2, 2] = 1.5
    alike = replace(model, posterior=model.posterior._replace(theta=theta))
    names = fhmm_idm.summarise(alike).regimes.name.tolist()
    assert names == [f"medium, steady, {end}" for end in ("1.3 s, no. 1", "1.3 s, no. 2", "1.5 s")]


def test_bounds_in_an_older_prior_file_take_the_ladders_mean_with_them(episodes):
    bounds = {"theta": {"upper": {"v_f": 34.0}}}
    model = fhmm_idm.calibrate(episodes.head(600), priors=bounds, regimes=2, scenarios=1, **SHORT)
    assert model.posterior.theta[..., 0].max() <= 34
