from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fhmm_idm
from fhmm_core.calibration.closed_loop.search import tune
from fhmm_core.data.loading import load_episodes
from fhmm_core.driving.behaviour import no_tuning
from fhmm_core.evaluation.baselines import of_model
from fhmm_core.evaluation.measures import measure
from fhmm_core.rollout.synthetic import simulated_episodes


def test_tuning_finds_drivers_who_differ_from_the_posterior(truth):
    hidden = no_tuning(truth)._replace(
        theta_factor=np.tile([1, 1, 1.4, 1, 1], (3, 1)), driver_effect_sd=0.3
    )
    training, test = (
        load_episodes(simulated_episodes(replace(truth, tuning=hidden), 50, 60, seed), 0.2)
        for seed in (1, 2)
    )
    tuned = tune(truth, training, rounds=40, workers=2)
    models = (
        truth,
        tuned,
        replace(truth, tuning=hidden._replace(observation_sd=0.3, usual_headway_s=1.8)),
    )
    before, after, best = (measure(of_model(model), test, 40, 0).mean() for model in models)
    assert after.gap_crps_m < 1.1 * best.gap_crps_m < before.gap_crps_m
    assert before.gap_coverage_90 < 0.7 < 0.78 < after.gap_coverage_90
    assert tuned.tuning.theta_factor[:, 2].mean() == pytest.approx(1.4, abs=0.2)
    assert tuned.tuning.driver_effect_sd == pytest.approx(0.3, abs=0.1)


def test_labelling_ignores_the_tuning(model, episodes):
    tuned, plain = (fhmm_idm.label(m, episodes) for m in (model, replace(model, tuning=None)))
    pd.testing.assert_frame_equal(tuned, plain)


def test_short_episodes_are_fitted_but_not_tuned_and_that_is_said(episodes):
    with pytest.warns(fhmm_idm.FhmmWarning, match="not tuned in closed loop"):
        model = fhmm_idm.calibrate(episodes[episodes.time_s < 5], regimes=1, scenarios=1, draws=8)
    assert model.tuning is None


def test_pieces_keep_every_row_of_the_long_episodes(episodes):
    whole = load_episodes(episodes.head(620), 0.2)
    pieces = whole.pieces(8, 25)
    assert pieces.lengths.tolist() == [100] * 6
    np.testing.assert_array_equal(pieces.gap_m, whole.gap_m[:600])
    np.testing.assert_allclose(pieces.index().time_s, whole.index().time_s[:600])
