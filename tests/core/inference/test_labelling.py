"""Labels and summaries of a fitted model."""

import numpy as np
import pandas as pd
import pytest

import fhmm_idm


@pytest.mark.parametrize("method", ["smooth", "filter", "path"])
def test_labels_match_the_regimes_that_drove(truth, episodes, method):
    labels = fhmm_idm.label(truth, episodes, method=method)
    pd.testing.assert_series_equal(labels.time_s, episodes.time_s)
    assert (labels.regime == episodes.true_regime).mean() > 0.9
    assert set(labels.regime_name[labels.regime == 1]) == {"close, brisk, erratic"}


def test_the_filter_sees_no_future_and_ends_where_the_smoother_does(model, episodes):
    first = episodes[episodes.episode_id == "simulated-1"]
    whole = fhmm_idm.filter_states(model, first).filter(like="p_")
    part = fhmm_idm.filter_states(model, first.head(100)).filter(like="p_")
    smoothed = fhmm_idm.smooth_states(model, first).filter(like="p_")
    np.testing.assert_allclose(part, whole.head(100), atol=1e-12)
    np.testing.assert_allclose(smoothed.iloc[-1], whole.iloc[-1], atol=1e-12)


def test_prediction_decays_as_the_closed_form_says(truth, episodes):
    now = fhmm_idm.filter_states(truth, episodes).p_regime_1
    later = fhmm_idm.predict_states(truth, episodes, 40).p_regime_1
    np.testing.assert_allclose(later, 1 / 3 + (now - 1 / 3) * (1 - 1.5 * 0.01) ** 40, atol=1e-9)


def test_dwell_times_match_the_closed_form_and_are_undefined_for_one_label(truth):
    summary = fhmm_idm.summarise(truth)
    np.testing.assert_allclose(summary.regimes.dwell_s, 20)
    assert summary.to_dict()["scenarios"][0]["dwell_s"] is None


def test_intervals_hold_nine_tenths_of_the_draws(model):
    table, headway_s = fhmm_idm.summarise(model).regimes, model.draws.theta[:, :, 2]
    inside = (table.T_low.to_numpy() <= headway_s) & (headway_s <= table.T_high.to_numpy())
    np.testing.assert_allclose(inside.mean(axis=0), 0.9, atol=0.011)
    assert table.share.sum() == pytest.approx(1)
