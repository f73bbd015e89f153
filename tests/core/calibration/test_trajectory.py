"""The preset `trajectory`, on recordings whose regimes were planted and on real ones."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.diagnostics.convergence import convergence
from fhmm_core.model.idm import PARAMETERS
from planted import THETA, planted_episodes, recovered

SHORT = {"scenarios": 2, "chains": 2, "burn_in": 50, "draws": 300, "tuning_rounds": 0}


@pytest.fixture(scope="module")
def fit():
    return fhmm_idm.calibrate(planted_episodes(), **SHORT)


def test_planted_regimes_are_recovered_on_other_drivers_through_a_sensor(fit):
    kappa, found = recovered(fit, planted_episodes(episodes=20, seed=1))
    assert kappa >= 0.75
    assert (fit.preset, fit.regimes, fit.kept.all()) == ("trajectory", 5, True)
    regimes = fhmm_idm.summarise(fit).regimes
    assert regimes.name.iloc[[*found, 4]].tolist() == [
        "very close, brisk" if regimes["T"].iloc[0] < 0.7 else "close, brisk",
        "medium, brisk",
        "medium, slow to respond",
        "very far, steady" if regimes["T"].iloc[3] > 2.4 else "far, steady",
        "empty",
    ]
    np.testing.assert_allclose(fit.mean.theta[found, 2], THETA[:, 2], rtol=0.05)
    np.testing.assert_allclose(fit.mean.theta[found, 3], THETA[:, 3], rtol=0.12)

    low, high = (
        regimes[[name + end for name in PARAMETERS]].iloc[found] for end in ("_low", "_high")
    )
    assert ((low <= THETA) & (high.to_numpy() >= THETA)).mean(axis=None) >= 0.75


def test_the_summary_says_how_far_the_data_moved_each_value(fit, command):
    regimes = (summary := fhmm_idm.summarise(fit)).regimes.head(4)
    assert regimes.T_prior.tolist() == pytest.approx([1.3] * 4)
    assert regimes.T_moved.iloc[0] == pytest.approx(0.7 / 1.3 - 1, abs=0.03)
    assert (regimes.T_spread_kept < 0.1).all()
    assert "T of" not in summary.fit["set_by_prior"]
    fhmm_idm.save_model(fit, "fit.nc")
    printed = " ".join(command("summary", "fit.nc")[1].split())
    assert f"{regimes.T_moved.iloc[0]:+.0%}" in printed
    assert "8% beyond the intervals" in printed
    assert "change of regime blur" in printed
    assert "blur" not in command("summary", "acc-short")[1]  # which has one regime


def test_a_firm_prior_is_owned_up_to():
    summary = fhmm_idm.summarise("default-0.2")
    assert "a_max of regimes 1, 2, 3, 4 and 5" in summary.fit["set_by_prior"]
    assert summary.regimes.T_prior.tolist() == pytest.approx([0.69, 1.03, 1.35, 1.77, 2.63], 0.01)


@pytest.mark.parametrize("planted", [[1], [1, 2]])
def test_the_data_decide_the_number_also_of_regimes_that_differ_only_in_response(planted):
    table = planted_episodes(THETA[planted], episodes=30, duration_s=60)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fhmm_idm.calibrate(table, **SHORT)
    assert not [
        each for each in caught if "mpty" in str(each.message) or "few" in str(each.message)
    ]
    found = np.sort(model.mean.theta[model.regime_share > 0, 3])
    np.testing.assert_allclose(found, np.sort(THETA[planted, 3]), rtol=0.15)
    labels = fhmm_idm.label(model, table)
    assert labels.regime.max() == fhmm_idm.replay(model, table, runs=3).regime.max() == len(planted)
    assert "p_regime_5" in labels


def test_few_drivers_draw_a_warning_and_a_stated_number_of_regimes_is_kept():
    table = planted_episodes(THETA[[1]], episodes=12, duration_s=30)
    table["driver_id"] = table.episode_id.str[-1]
    with pytest.warns(fhmm_idm.FhmmWarning, match="Too few drivers.* have 10,"):
        model = fhmm_idm.calibrate(table, priors={"theta": {"regimes_in_use": 2}}, **SHORT)
    assert np.count_nonzero(model.mean.initial) == 2 * SHORT["scenarios"]


def test_short_episodes_at_motorway_speed_fit_soundly():
    theta = THETA[[0, 3]] * [4 / 3, 1, 1, 1, 1]
    table = planted_episodes(theta, episodes=120, duration_s=15, cruise_mps=(24, 30))
    model = fhmm_idm.calibrate(table, **SHORT)
    assert model.kept.all()
    assert recovered(model, table)[0] > 0.8
    gaps_m = [
        (each[:, 1] + 27 * each[:, 2]) / np.sqrt(1 - (27 / each[:, 0]) ** 4)
        for each in (model.mean.theta[model.regime_share > 0], theta)
    ]
    np.testing.assert_allclose(*gaps_m, rtol=0.1)


def test_episodes_shorter_than_a_quarter_of_a_window_draw_a_warning(episodes):
    with pytest.warns(fhmm_idm.FhmmWarning, match="No episode outlasts the 2 s"):
        fhmm_idm.calibrate(episodes[episodes.time_s < 1], regimes=2, scenarios=1, chains=1, draws=8)


def test_labels_use_no_later_row_and_need_no_recorded_acceleration(model, episodes):
    expected = fhmm_idm.filter_states(model, episodes.head(300)).head(100)
    pd.testing.assert_frame_equal(fhmm_idm.filter_states(model, episodes.head(100)), expected)
    without = fhmm_idm.filter_states(model, episodes.drop(columns="acceleration_mps2"))
    assert (without.regime == fhmm_idm.filter_states(model, episodes).regime).mean() > 0.95


def test_pairs_alone_tune_one_factor_for_the_gap_and_undo_little_of_the_fit(model):
    _, s0, headway, a_max, b = model.tuning.theta_factor[model.regime_share > 0].T
    np.testing.assert_allclose(s0, headway[0])
    assert np.abs(np.log([headway, a_max, b])).max() <= np.log(2)


@pytest.mark.thorough
def test_the_regimes_of_real_drivers_are_the_datas_and_not_the_priors(recorded):
    table, gaps_m = pd.read_csv(recorded("i80-train.csv")), []
    for time_gap_s in (0.9, 1.8):
        priors = {"theta": {"mean": {"T": time_gap_s}}}
        model = fhmm_idm.calibrate(table, priors=priors, tuning_rounds=0, chains=2)
        assert model.kept.all()
        assert convergence(model).r_hat < 1.1
        regimes = fhmm_idm.summarise(model).regimes.query("share > 0.05")
        assert regimes.a_max_low.max() > regimes.a_max_high.min()
        gaps_m.append(regimes.s0 + 6 * regimes["T"])
    np.testing.assert_allclose(*gaps_m, rtol=0.15)
