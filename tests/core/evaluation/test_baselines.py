"""Baselines are given all that the model is given, and nothing from the future."""

from dataclasses import replace

import numpy as np
import pytest

from fhmm_core.data.loading import load_episodes
from fhmm_core.evaluation.baselines import fit_ridge, of_plain_idms
from fhmm_core.evaluation.measures import measure, measure_ridge
from fhmm_core.rollout.engine import forecast_windows
from planted import THETA, planted_episodes


@pytest.fixture(scope="module")
def types_of_driver():
    """To train on and to score on. Nobody ever changes regime."""
    tables = (planted_episodes(THETA[[0, 3]], 16, 40, (99, 99), seed) for seed in (0, 1))
    return [load_episodes(table, 0.2) for table in tables]


def test_a_population_knows_a_driver_by_the_first_gap(types_of_driver):
    training, test = types_of_driver
    told = of_plain_idms(THETA[[0, 3]], training)
    scores = [measure(each, test, 20, 0).mean() for each in (told, told._replace(weighers=None))]
    assert scores[0].gap_crps_m < 0.5 < 3 < scores[1].gap_crps_m
    assert scores[0].forecast_crps_m < 0.5 < scores[1].forecast_crps_m


def test_the_ridge_forecasts_with_an_honest_band(types_of_driver):
    training, test = types_of_driver
    scores = measure_ridge(fit_ridge(training), test).mean()
    first, lengths = forecast_windows(test)
    unchanged_m = np.abs(test.gap_m[first + lengths - 1] - test.gap_m[first]).mean()
    assert scores.forecast_crps_m < 0.3 * unchanged_m
    assert 0.8 < scores.forecast_coverage_90 < 0.97


def test_neither_sees_what_the_follower_does_next(types_of_driver):
    training, test = types_of_driver
    first, changed = np.array([30]), test.situation.copy()
    changed[:, 31:] += 3  # the leader's speed stays as it was
    other = replace(test, situation=changed).derived_again()
    ridge, weigh = fit_ridge(training), of_plain_idms(THETA, training).weighers[1]
    np.testing.assert_allclose(ridge.gaps_m(other, first, 9), ridge.gaps_m(test, first, 9))
    np.testing.assert_allclose(weigh(other, first), weigh(test, first))
